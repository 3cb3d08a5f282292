//! Polyhedra over plain dimensions, against the enumeration of their points.

use clif_opt_domains::{Bump, Constraint, Context, Dim, Polyhedron};
use fastrand::Rng;

const X: Dim = Dim(0);
const Y: Dim = Dim(1);
const Z: Dim = Dim(2);

type Point = [i128; 3];

fn points() -> impl Iterator<Item = Point> {
    (0..729).map(|it| [it % 9 - 4, it / 9 % 9 - 4, it / 81 - 4])
}

fn satisfies(constraint: &Constraint, point: Point) -> bool {
    constraint.holds_at(|dim| point[dim.0 as usize])
}

fn contains(shape: &Polyhedron, point: Point) -> bool {
    shape.constraints().iter().all(|it| satisfies(it, point))
}

fn at(point: &[i128]) -> Polyhedron {
    let fix = |(dim, &value): (u32, &i128)| Constraint::zero([(Dim(dim), 1)], -value);
    (0..).zip(point).map(fix).collect()
}

fn random_constraint(rng: &mut Rng) -> Constraint {
    let parts = [X, Y, Z].map(|dim| (dim, rng.i128(-3..=3) * rng.i128(0..=1)));
    match rng.u8(..6) {
        0 => Constraint::zero(parts, rng.i128(-3..=3)),
        _ => Constraint::at_most_zero(parts, rng.i128(-6..=3)),
    }
}

fn random_shape(rng: &mut Rng) -> Polyhedron {
    (0..rng.u8(1..7)).map(|_| random_constraint(rng)).collect()
}

#[test]
fn no_operation_loses_a_point() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    for seed in 0..600 {
        let rng = &mut Rng::with_seed(seed);
        let (a, b, goal) = (random_shape(rng), random_shape(rng), random_constraint(rng));
        let joined = a.join(cx, &b);
        let widened = a.widen(cx, &joined);
        let (shadow, least) = (a.project(cx, |dim| dim != Y), a.clone().minimized(cx));
        let (is_empty, entails) = (a.is_empty(cx), a.entails(cx, &goal));
        assert!(!shadow.dims().contains(&Y));
        for point in points() {
            let is_in_a = contains(&a, point);
            assert_eq!(contains(&least, point), is_in_a, "seed {seed}");
            if is_in_a {
                assert!(!is_empty && contains(&shadow, point), "seed {seed}");
                assert!(!entails || satisfies(&goal, point), "seed {seed}");
            }
            if is_in_a || contains(&b, point) {
                let all = [&joined, &widened];
                assert!(all.iter().all(|it| contains(it, point)), "seed {seed}");
            }
        }
    }
}

#[test]
fn the_hull_of_points_entails_exactly_what_holds_at_each() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let corners: Vec<Point> = (0..rng.u8(1..7))
            .map(|_| [(); 3].map(|()| rng.i128(-3..=3)))
            .collect();
        let hull = (corners.iter()).fold(Polyhedron::empty(), |all, it| all.join(cx, &at(it)));
        let shadow = hull.project(cx, |dim| dim != Y);
        for _ in 0..20 {
            let goal = random_constraint(rng);
            let holds = corners.iter().all(|&corner| satisfies(&goal, corner));
            assert_eq!(hull.entails(cx, &goal), holds, "seed {seed}: {goal:?}");
            if goal.dims().all(|dim| dim != Y) {
                assert_eq!(shadow.entails(cx, &goal), holds, "seed {seed}: {goal:?}");
            }
        }
    }
}

#[test]
fn numbers_past_128_bits_stay_exact() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let huge = 1 << 100;
    let chain = Polyhedron::from_iter([
        Constraint::at_most_zero([(X, huge), (Y, -1)], 0),
        Constraint::at_most_zero([(Y, huge), (Z, -1)], 0),
    ]);
    let shadow = chain.project(cx, |dim| dim != Y);
    assert_eq!(shadow.constraints()[0].to_i128(), None);
    assert!(!contains(&shadow, [1, 0, i128::MAX]));
    assert!(contains(&shadow, [-1, 0, i128::MIN]));
}

#[test]
fn widening_keeps_relations_and_drops_bounds() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let x_at_most = |limit: i128| Constraint::at_most_zero([(X, 1)], -limit);
    let start = at(&[0, 0]);
    let next = start.join(cx, &at(&[1, 2]));
    let widened = start.widen(cx, &next);
    assert!(widened.entails(cx, &Constraint::zero([(X, 2), (Y, -1)], 0)));
    assert!(widened.entails(cx, &Constraint::at_most_zero([(X, -1)], 0)));
    assert!(!widened.entails(cx, &x_at_most(1000)));
}

#[test]
fn a_pack_past_the_bound_keeps_the_common_constraints() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let step = |dim, gap| Constraint::at_most_zero([(Dim(dim), 1), (Dim(dim + 1), -1)], gap);
    let chain = |gap| (0..20).map(|dim| step(dim, gap)).collect::<Polyhedron>();
    let joined = chain(1).join(cx, &chain(2));
    for (a, b) in [(&joined, &chain(1)), (&chain(1), &joined)] {
        assert!(b.constraints().iter().all(|goal| a.entails(cx, goal)));
    }
}
