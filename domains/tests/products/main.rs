//! The worked examples of Gulwani and Tiwari's "Combining Abstract Interpreters", with the results
//! that the paper states. Its Figure 1 is a program, and is among the filetests.

mod integers;
mod properties;

use clif_opt_domains::{
    AffineEqualities, Apart, Bump, Comparison, Cond, Context, Encoding, Mixing, Op, Position,
    Product, Range, Sharing, Sign, Symbol, Term, UninterpretedFunctions, Var, Width,
};
use integers::Integers;
use properties::{Parity, Positivity, has_parity, is_positive};

type Equalities<'a, S> = Product<'a, AffineEqualities, UninterpretedFunctions, S>;
type Inequalities<'a, S> = Product<'a, Integers, UninterpretedFunctions, S>;

fn variables<const N: usize>(cx: &Context<'_>) -> [Term; N] {
    let at = Position::START;
    std::array::from_fn(|slot| {
        let slot = slot as u32;
        cx.var(Width::W64, Var { at, slot })
    })
}

fn function(cx: &Context<'_>, name: u32, args: &[Term]) -> Term {
    cx.uninterpreted(Op::Function(Symbol(name)), args, &Range::full(Width::W64))
}

fn eq(a: Term, b: Term) -> Cond {
    Cond::equal(a, b)
}

fn le(a: Term, b: Term) -> Cond {
    Cond::new(Comparison::SLE, a, b)
}

#[track_caller]
fn assert_equivalent(cx: &Context<'_>, found: &[Cond], stated: &[Cond]) {
    let show = |facts: &[Cond]| Vec::from_iter(facts.iter().map(|it| it.show(cx, &|_| None)));
    let implies = |premises: &[Cond], goals: &[Cond]| {
        (goals.iter()).all(|&goal| Inequalities::<Mixing>::follows(cx, premises, goal))
    };
    assert!(
        implies(found, stated) && implies(stated, found),
        "found {:?}, and the paper has {:?}",
        show(found),
        show(stated)
    );
}

#[test]
fn figure_2_saturation_passes_equalities_back_and_forth() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let ([x1, x2, x3], f) = (variables(cx), |arg| function(cx, 0, &[arg]));
    let t1 = cx.sub(cx.scale(x2, 2), x1);
    let t2 = f(t1);
    let facts = [le(x3, t2), le(x1, x3), eq(x1, f(x1)), eq(x2, f(f(x1)))];
    for other in [x2, t1, t2, x3] {
        assert!(Inequalities::<Sharing>::follows(cx, &facts, eq(x1, other)));
    }
    // Apart, only the first step is made.
    for (other, follows) in [(x2, true), (t1, false), (t2, false), (x3, false)] {
        let goal = eq(x1, other);
        assert_eq!(Inequalities::<Apart>::follows(cx, &facts, goal), follows);
    }
}

#[test]
fn figure_3_a_swap_keeps_the_sum_and_none_of_the_infinite_family() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let ([x, y, a, b], f) = (variables(cx), |arg| function(cx, 0, &[arg]));
    let (left, right) = ([eq(x, a), eq(y, b)], [eq(x, b), eq(y, a)]);
    let joined = Equalities::<Mixing>::join_facts(cx, &left, &right);
    assert_equivalent(cx, &joined, &[eq(cx.add(x, y), cx.add(a, b))]);
    let functions_alone =
        Product::<UninterpretedFunctions, (), Apart>::join_facts(cx, &left, &right);
    assert_eq!(functions_alone, []);
    for c in 0..3 {
        let [x, y, a, b] = [x, y, a, b].map(|it| f(cx.offset(it, c)));
        let member = eq(cx.add(x, y), cx.add(a, b));
        let follows = |facts: &[Cond]| Equalities::<Mixing>::follows(cx, facts, member);
        assert!(follows(&left) && follows(&right) && !follows(&joined));
    }
}

#[test]
fn figure_4_an_alien_term_need_only_occur_semantically() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let [x, y, a, b] = variables(cx);
    let f = |arg| function(cx, 0, &[cx.offset(arg, 1)]);
    let [left, right] = [a, b].map(|it| [eq(x, f(it)), eq(y, it)]);
    let joined = Equalities::<Mixing>::join_facts(cx, &left, &right);
    assert_equivalent(cx, &joined, &[eq(x, f(y))]);
    assert_eq!(Equalities::<Sharing>::join_facts(cx, &left, &right), []);
}

#[test]
fn figure_6_pair_variables_give_a_mixed_fact() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let ([u, v, w], f) = (variables(cx), |arg| function(cx, 0, &[arg]));
    let left = [eq(u, f(w)), eq(w, cx.offset(v, 1))];
    let right = [eq(u, f(u)), eq(v, cx.offset(f(u), u64::MAX))];
    let stated = [eq(u, f(cx.offset(v, 1)))];
    for joined in [
        Equalities::<Mixing>::join_facts(cx, &left, &right),
        Equalities::<Mixing>::widen_facts(cx, &left, &right),
        Inequalities::<Mixing>::join_facts(cx, &left, &right),
    ] {
        assert_equivalent(cx, &joined, &stated);
    }
    assert_eq!(Equalities::<Sharing>::join_facts(cx, &left, &right), []);
}

#[test]
fn figure_7_elimination_replaces_what_it_can_define() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let ([x, y, u, v], f) = (variables(cx), |arg| function(cx, 0, &[arg]));
    let next = cx.offset(y, 1);
    let facts = [le(x, y), le(y, u), eq(x, f(f(next))), eq(v, f(next))];
    let keep = |term| term == u || term == v;
    let rest = Inequalities::<Mixing>::project_facts(cx, &facts, &keep);
    assert_equivalent(cx, &rest, &[le(f(v), u)]);
    assert_eq!(
        Inequalities::<Sharing>::project_facts(cx, &facts, &keep),
        []
    );
}

#[test]
fn figure_8_theories_that_share_a_symbol_lose_a_fact() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let [old, x] = variables(cx);
    let after_adding = |step: i64| {
        let assignment = eq(x, cx.offset(old, step as u64));
        let facts = [has_parity(cx, old, 0), is_positive(cx, old), assignment];
        Product::<Parity, Positivity, Mixing>::project_facts(cx, &facts, &|term| term == x)
    };
    // `x` is positive too, but only both theories together could tell.
    assert_eq!(after_adding(-1), [has_parity(cx, x, 1)]);
    assert_eq!(after_adding(1), [has_parity(cx, x, 1), is_positive(cx, x)]);
}

#[test]
fn section_4_3_widening_is_built_like_the_join() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let [x, y] = variables(cx);
    let number = |value| cx.constant(Width::W64, value);
    let mixed = eq(y, function(cx, 0, &[cx.offset(x, 1)]));
    let up_to = |most| [le(number(0), x), le(x, number(most)), mixed];
    let joined = Inequalities::<Mixing>::join_facts(cx, &up_to(1), &up_to(2));
    assert_equivalent(cx, &joined, &up_to(2));
    let widened = Inequalities::<Mixing>::widen_facts(cx, &up_to(1), &up_to(2));
    assert_equivalent(cx, &widened, &[le(number(0), x), mixed]);
}

/// Claim 2, for every term of two levels over two variables.
#[test]
fn section_5_the_encodings_keep_exactly_the_equal_terms_equal() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let mut encoding = Encoding::default();
    // Each entry is a term, which is in normal form, and its encoding.
    let mut terms = Vec::from(variables::<2>(cx).map(|var| (var, var)));
    for _ in 0..2 {
        let smaller = terms.clone();
        for (a, b) in (smaller.iter()).flat_map(|a| smaller.iter().map(move |b| (a, b))) {
            let commutes = |x, y| cx.apply(Op::MulHigh(Sign::Signed), Width::W64, &[x, y]);
            let ordered = |x, y| function(cx, 1, &[x, y]);
            let ternary = |x, y| function(cx, 2, &[x, y, x]);
            for apply in [&commutes as &dyn Fn(_, _) -> _, &ordered, &ternary] {
                let encoded = encoding.encode(cx, apply(a.1, b.1)).unwrap();
                terms.push((apply(a.0, b.0), encoded));
            }
        }
    }
    assert!(terms.len() > 500);
    for a in &terms {
        assert!(terms.iter().all(|b| (a.0 == b.0) == (a.1 == b.1)));
    }
}

#[test]
fn affine_equalities_respect_zero_divisors() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let [x, y] = variables(cx);
    let follows = |factor| {
        let scaled = eq(cx.scale(x, factor), cx.scale(y, factor));
        Equalities::<Apart>::follows(cx, &[scaled], eq(x, y))
    };
    assert!(follows(3) && !follows(2));
}
