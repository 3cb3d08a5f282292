//! Gange, Navas, Schachte, Søndergaard and Stuckey, "An Abstract Domain of Uninterpreted
//! Functions".

use crate::notation::{Paper, eq, le, lt};
use clif_opt_domains::{Bump, Domain, Query, Ranges, Shape, Subterm, Term, assume, meet};

type Terms<'a> = Subterm<'a, Ranges<'a>>;

/// A state in which each variable has been assigned its term.
fn assigned<'a>(p: &Paper<'a>, assignments: &[(Term, Term)]) -> Terms<'a> {
    let assign = |state: Terms<'a>, &(var, term)| state.defining(&p.cx, var, term);
    assignments.iter().fold(Terms::top(), assign)
}

/// `state` after the program has computed `term`.
fn computing<'a, D: Domain<'a>>(p: &Paper<'a>, state: D, term: Term) -> D {
    state.define(Query::new(&p.cx, &state), term)
}

/// The bounds of `z` after `z = x * y; if y < 0 { z = -z }`.
fn figure_1a<'a, D: Domain<'a>>(p: &Paper<'a>) -> (i128, i128) {
    let [x, y] = p.vars();
    let (z, zero) = (p.times(x, y), p.number(0));
    let start = computing(p, p.bounded(D::top(), &[(x, 0, 10), (y, -10, 10)]), z);
    let negated = p.cx.sub(zero, z);
    let sides = [
        computing(p, p.given(start, &[lt(y, zero)]), negated),
        p.given(start, &[le(zero, y)]),
    ];
    let (state, [z]) = p.join(sides, [[negated, z]]);
    p.bounds(&state, z)
}

/// The state after `if * { t = u + v } else { t = u + w }`, and `t` and `u`.
fn figure_4<'a, D: Domain<'a>>(p: &Paper<'a>) -> (D, Term, Term) {
    let [u, v, w] = p.vars();
    let start = p.bounded(D::top(), &[(u, 0, 10), (v, 0, 10), (w, 0, 10)]);
    let sums = [p.cx.add(u, v), p.cx.add(u, w)];
    let (state, [t]) = p.join(sums.map(|sum| computing(p, start, sum)), [sums]);
    (state, t, u)
}

/// The bounds of `t` and `u` after that and `if t < 3 { u += 3 } else { u = 3 }`.
fn figure_1b<'a, D: Domain<'a>>(p: &Paper<'a>) -> [(i128, i128); 2] {
    let (state, t, u) = figure_4::<D>(p);
    let (three, raised) = (p.number(3), p.cx.offset(u, 3));
    let sides = [
        computing(p, p.given(state, &[lt(t, three)]), raised),
        p.given(state, &[le(three, t)]),
    ];
    let ranges = sides.map(|side| p.bounds(&side, t));
    // The second merge has the first one's place, so `t` cannot be asked about after it.
    let (state, [u]) = p.join(sides, [[raised, three]]);
    [(ranges[0].0, ranges[1].1), p.bounds(&state, u)]
}

#[test]
fn table_1_at_point_b() {
    let arena = Bump::new();
    assert_eq!(figure_1a::<Terms>(&Paper::new(&arena)), (0, 100));
    assert_eq!(figure_1a::<Ranges>(&Paper::new(&arena)), (-100, 100));
}

#[test]
fn table_1_at_point_c() {
    let arena = Bump::new();
    assert_eq!(figure_1b::<Terms>(&Paper::new(&arena)), [(0, 20), (3, 5)]);
    assert_eq!(figure_1b::<Ranges>(&Paper::new(&arena)), [(0, 20), (3, 13)]);
}

#[test]
fn example_1_a_meet_does_not_unify() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y, z] = p.vars();
    let first = assigned(p, &[(x, p.cx.offset(y, 7))]);
    let second = assigned(p, &[(x, p.cx.offset(z, 3))]);
    let both = meet(&p.cx, first, second).unwrap();
    // Unifying the two sums would have made y 3 and z 7.
    let point = p.bounded(both, &[(x, 7, 7), (y, 0, 0), (z, 4, 4)]);
    assert_eq!(p.bounds(&point, y), (0, 0));
    assert!(p.is_at_most(&both, &first) || p.is_at_most(&both, &second));
}

#[test]
fn example_2_a_join_keeps_the_common_addend() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let (state, t, u) = figure_4::<Terms>(p);
    let rest = p.cx.sub(Query::new(&p.cx, &state).expand(t), u);
    assert!(matches!(p.cx.shape(rest), Shape::Var(_)));
    assert_eq!(p.bounds(&state, rest), (0, 10));
}

#[test]
fn figure_3_equal_pairs_generalize_to_one_variable() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [a, b, k] = p.vars();
    let f = |x| p.call('f', &[x, k]);
    let g = |x| p.call('g', &[f(x), x]);
    let values = [[a, b], [f(a), f(b)], [g(a), g(b)], [f(a), g(b)]];
    let (_, [x, of_f, of_g, mixed]) = p.join([Terms::top(); 2], values);
    assert_eq!([of_f, of_g], [f(x), g(x)]);
    assert!(matches!(p.cx.shape(mixed), Shape::Var(_)) && mixed != x);
}

#[test]
fn examples_3_and_4_a_cyclic_meet_keeps_its_equal_variables() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [w, x, y, z] = p.vars();
    let sum = p.cx.add(x, z);
    let (first, second) = (
        assigned(p, &[(w, x), (y, sum)]),
        assigned(p, &[(y, x), (w, sum)]),
    );
    assert!(!p.proves(&first, eq(w, y)) && !p.proves(&second, eq(w, y)));
    for (a, b) in [(first, second), (second, first)] {
        let both = meet(&p.cx, a, b).unwrap();
        assert!(p.proves(&both, eq(w, x)) && p.proves(&both, eq(x, y)));
        assert!(!p.proves(&both, eq(x, z)));
        // The cycle is broken: what is left of each variable is one without a definition.
        let q = Query::new(&p.cx, &both);
        assert_eq!([w, x, y].map(|var| q.definition(q.expand(var))), [None; 3]);
    }
}

#[test]
fn figure_6_the_meet_closes_under_congruence() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [a, b, u, v] = p.vars();
    let squares = assigned(p, &[(u, p.times(a, a)), (v, p.times(b, b))]);
    let equal = p.bounded(assigned(p, &[(b, a)]), &[(a, 2, 3)]);
    let both = meet(&p.cx, squares, equal).unwrap();
    assert!(p.proves(&both, eq(u, v)) && !p.proves(&squares, eq(u, v)));
    assert_eq!(p.bounds(&both, v), (4, 9));
}

#[test]
fn a_more_special_term_is_lower_in_the_order() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y, z] = p.vars();
    let general = assigned(p, &[(x, p.cx.add(y, z))]);
    let special = assigned(p, &[(z, y), (x, p.cx.scale(y, 2))]);
    assert!(p.is_at_most(&special, &general) && !p.is_at_most(&general, &special));
    // The meet with a higher state changes nothing.
    let both = meet(&p.cx, special, general).unwrap();
    assert!(p.is_at_most(&both, &special) && p.is_at_most(&special, &both));
}

#[test]
fn figure_8_a_product_tightens_its_factors() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y] = p.vars();
    let positive = [lt(p.number(0), p.times(x, y))];
    let start = p.bounded(Terms::top(), &[(x, 0, 1 << 30), (y, -1 << 30, 1 << 30)]);
    let state = p.given(start, &positive);
    assert_eq!([x, y].map(|var| p.bounds(&state, var)), [(1, 1 << 30); 2]);
    // With no bounds the product can wrap, and a negative `y` can make it positive.
    let unbounded = p.given(p.given(Terms::top(), &[le(p.number(0), x)]), &positive);
    assert!(p.bounds(&unbounded, x).0 == 1 && p.bounds(&unbounded, y).0 < 0);
}

/// To the end, tightening would take a step for each value of `x`.
#[test]
fn figure_9_and_example_5_tightening_ends() {
    let steps = |limit| {
        let arena = Bump::new();
        let p = &Paper::new(&arena);
        let [x, y, z] = p.vars();
        let terms = assigned(p, &[(z, p.cx.offset(x, 1)), (y, p.cx.sub(x, z))]);
        let start = p.bounded(terms, &[(x, 0, limit), (z, 0, limit)]);
        // A contradiction is a right answer, and so is any state.
        _ = assume(&p.cx, start, eq(y, p.number(0)));
        p.cx.steps()
    };
    assert_eq!(steps(1_000_000), steps(1 << 60));
    assert!(steps(1_000_000) < 100);
}
