//! Chang and Leino, "Abstract Interpretation with Alien Expressions and Heap Structures". The
//! programs of its Fig. 0 are filetests.

use crate::notation::{MERGE, Paper, WIDTH, eq, le, lt};
use clif_opt_domains::{
    Access, Bump, Comparison, Cond, Congruence, Differences, Domain, Heap, Memory, Merge, Op, Pair,
    Position, Query, Ranges, Region, Symbol, Term, assume, eliminate, equivalent,
};

/// Two base domains.
type Closure<'a> = Congruence<'a, Pair<Ranges<'a>, Differences<'a>>>;

#[test]
fn example_0_one_union_causes_others() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [w, x, y] = p.vars();
    let (f, h) = (|x| p.call('f', &[x]), |x| p.call('h', &[x]));
    let g = |x, y| p.call('g', &[x, y]);
    let graph = [eq(w, f(x)), eq(g(x, y), f(y)), eq(w, h(w))];
    let before = p.given(Closure::top(), &graph);
    assert!(p.proves(&before, eq(h(h(f(x))), w)));

    let after = p.given(before, &[eq(x, y)]);
    for member in [f(y), g(x, y), g(y, x), h(g(x, x))] {
        assert!(!p.proves(&before, eq(member, w)) && p.proves(&after, eq(member, w)));
    }
    assert!(p.is_at_most(&after, &before) && !p.is_at_most(&before, &after));
}

#[test]
fn a_base_domain_reasons_about_alien_expressions() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y, z, o] = p.vars();
    let field = p.call('s', &[o]);
    let distance = p.cx.apply(Op::Abs, WIDTH, &[p.cx.sub(y, z)]);
    let start = p.bounded(Closure::top(), &[(x, 1, 1000), (field, -1000, 1000)]);
    let state = p.given(start, &[le(p.cx.add_scaled(field, x, 2), distance)]);
    assert!(p.proves(&state, lt(p.cx.offset(field, 1), distance)));
    assert!(!p.proves(&state, lt(p.cx.offset(field, 2), distance)));
}

#[test]
fn equalities_pass_both_ways() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y, a, b] = p.vars();
    let f = |x| p.call('f', &[x]);
    let half = p.given(Closure::top(), &[le(x, y)]);
    assert!(!p.proves(&half, eq(f(x), f(y))));
    assert!(p.proves(&p.given(half, &[le(y, x)]), eq(f(x), f(y))));

    let named = p.given(Closure::top(), &[eq(a, f(x)), eq(b, f(y))]);
    let state = p.given(p.bounded(named, &[(a, 0, 7)]), &[eq(x, y)]);
    assert_eq!(p.bounds(state.base(), b), (0, 7));
    let apart = p.bounded(named, &[(a, 0, 7), (b, 8, 9)]);
    assert!(assume(&p.cx, apart, eq(x, y)).is_none());
}

#[test]
fn elimination_passes_facts_to_an_equivalent_expression() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y, z] = p.vars();
    let f = |x| p.call('f', &[x]);
    let known = p.bounded(Closure::top(), &[(f(x), 0, 7), (z, 1, 2)]);
    let mentions_x = |state| (p.subjects(state).iter()).any(|&term| p.cx.may_contain(term, x));

    // Only a base domain knows that the two are equal.
    let state = p.given(known, &[le(x, y), le(y, x)]);
    assert_eq!(equivalent(&p.cx, &state, x), Some(y));
    let rest = eliminate(&p.cx, &state, x);
    assert!(mentions_x(&state) && !mentions_x(&rest));
    assert_eq!(p.bounds(&rest, f(y)), (0, 7));

    // With no equivalent, `f(x)` is garbage.
    assert_eq!(equivalent(&p.cx, &known, x), None);
    assert_eq!(p.subjects(&eliminate(&p.cx, &known, x)), [z]);
}

/// The exact join is `g(f^i(x)) = g(f^i(y))` for every `i`, which no e-graph holds.
#[test]
fn example_1_an_infinite_join_is_cut_short() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y] = p.vars();
    let (f, g) = (|x| p.call('f', &[x]), |x| p.call('g', &[x]));
    let sides = [
        p.given(Closure::top(), &[eq(x, y)]),
        p.given(Closure::top(), &[eq(g(x), g(y)), eq(x, f(x)), eq(y, f(y))]),
    ];
    let (joined, []) = p.join(sides, []);
    assert!(p.proves(&joined, eq(g(x), g(y))));
    for lost in [eq(x, y), eq(x, f(x)), eq(f(x), f(y))] {
        assert!(!p.proves(&joined, lost));
    }
    assert!(sides.iter().all(|side| p.is_at_most(side, &joined)));
}

/// The paper's join needs `f(x)` to be a node on both sides. Here all states share their nodes,
/// so Ex. 2a and Ex. 2b are one state, and it gives the better result.
#[test]
fn example_2_the_join_keeps_an_implied_congruence() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x, y] = p.vars();
    let images = eq(p.call('f', &[x]), p.call('f', &[y]));
    let [a, b] = [eq(x, y), images].map(|cond| p.given(Closure::top(), &[cond]));
    for sides in [[a, b], [b, a]] {
        let (joined, []) = p.join(sides, []);
        assert!(p.proves(&joined, images) && !p.proves(&joined, eq(x, y)));
    }
}

#[test]
fn figure_2_a_pair_of_classes_is_a_class() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [a, b, c, d] = p.vars();
    let f = |x| p.call('f', &[x]);
    let sides = [eq(b, f(a)), eq(d, f(c))].map(|cond| p.given(Closure::top(), &[cond]));
    let (joined, [x, y]) = p.join(sides, [[a, c], [b, d]]);
    assert!(p.proves(&joined, eq(y, f(x))) && !p.proves(&joined, eq(b, f(a))));
}

/// Joins alone would follow the chain `x = f(x)`, `x = f(f(x))`, `x = f(f(f(f(x))))` for ever.
#[test]
fn widening_ends_on_an_ascending_chain() {
    let arena = Bump::new();
    let p = &Paper::new(&arena);
    let [x] = p.vars();
    let link = |i: u32| {
        let cycle = (0..1 << i).fold(x, |inner, _| p.call('f', &[inner]));
        p.given(Closure::top(), &[eq(x, cycle)])
    };
    let (mut head, mut changes) = (link(0), Vec::new());
    for round in 1..6 {
        let sides = [link(0), link(round)];
        let queries = sides.each_ref().map(|side| Query::new(&p.cx, side));
        let mut merge = Merge::new(&p.cx, MERGE, &queries);
        // The released way to set the phase keeps working.
        #[expect(deprecated)]
        {
            merge.round = Some(round);
        }
        let next = head.widen(Closure::join(&sides, Some(head), &mut merge), &merge);
        changes.push(!p.is_at_most(&next, &head));
        head = next;
    }
    assert_eq!(changes[2..], [false; 3]);
}

fn field(object: Term, name: char) -> Access {
    let mut access = Access::new(object, 8, Symbol(name.into()));
    access.region = Region::Named(name.into());
    access
}

/// The bounds of `p.y` after `assume p.y == 8; o.<stored> = z`.
fn after_update<'a, D: Memory<'a>>(p: &Paper<'a>, stored: char, apart: bool) -> (i128, i128) {
    let [o, q, z] = p.vars();
    let [o_field, q_field] = [o, q].map(|object| p.cx.scale(object, 8));
    let mut state = p.bounded(D::top(), &[(o, 0, 1 << 40), (q, 0, 1 << 40)]);
    if apart {
        state = p.given(state, &[Cond::new(Comparison::Ne, o, q)]);
    }
    let (state, loaded) = state.load(&p.cx, &field(q_field, 'y'), Position(2));
    let state = p.given(state, &[eq(loaded.value, p.number(8))]);
    let state = state.store(&p.cx, &field(o_field, stored), z, Position(3));
    let (state, loaded) = state.load(&p.cx, &field(q_field, 'y'), Position(4));
    p.bounds(&state, loaded.value)
}

#[test]
fn succession_keeps_another_field_or_another_object() {
    let (arena, unknown) = (Bump::new(), (i64::MIN.into(), i64::MAX.into()));
    let p = &Paper::new(&arena);
    assert_eq!(after_update::<Heap<Closure>>(p, 'x', false), (8, 8));
    assert_eq!(after_update::<Heap<Closure>>(p, 'y', true), (8, 8));
    assert_eq!(after_update::<Heap<Closure>>(p, 'y', false), unknown);
    assert_eq!(after_update::<Closure>(p, 'x', false), unknown);
}
