//! The worked examples of section 7 of McCloskey and Sagiv. Where the paper has a list segment,
//! these have a node that a variable points to and a summary of those that it reaches.

use crate::quantified::canonical::{Element, Evaluator, NULL, Variable};
use crate::quantified::{
    Class, Definition, Drawn, Field, FieldType, Part, Predicate, Size, Sort, Specification,
    Structure, Truth,
};
use crate::{
    Bump, Comparison, Cond, Context, Differences, Domain, Merge, Pair, Phase, Position, Query,
    Ranges, Subterm, Term, Var, Width,
};

type Scalars<'a> = Subterm<'a, Pair<Ranges<'a>, Differences<'a>>>;
type State<'a> = Element<'a, Scalars<'a>>;

const VALUE: Field = Field::Stored(8, Width::W64);

/// `exit` only brings predicates into the vocabulary.
fn specification(parameters: &[&str], entry: &[&str], exit: &[&str]) -> Specification {
    let mut list = Structure::new(16).unwrap();
    list.add_field("next", 0, FieldType::Node, None).unwrap();
    list.add_field("value", 8, FieldType::Integer(Width::W64), None)
        .unwrap();
    list.add_predicate("zero(n) = value(n) == 0").unwrap();
    list.add_predicate("init(n) = exists m: zero(n) && next(n) == m")
        .unwrap();
    let mut function = list.function(parameters, None).unwrap();
    entry
        .iter()
        .for_each(|text| function.add_entry(text).unwrap());
    exit.iter()
        .for_each(|text| function.add_exit(text).unwrap());
    function.finish()
}

/// One list from `x` that holds every node.
fn one_list() -> Specification {
    specification(&["x"], &["x != null", "forall n: reach(next, x, n)"], &[])
}

fn variable(cx: &Context<'_>, slot: u32) -> Term {
    cx.var(
        Width::W64,
        Var {
            at: Position(1),
            slot,
        },
    )
}

fn number(cx: &Context<'_>, value: u64) -> Term {
    cx.constant(Width::W64, value)
}

fn at_most(a: Term, b: Term) -> Cond {
    Cond::new(Comparison::ULE, a, b)
}

/// The one shape that the entry conditions allow.
fn entered<'a>(cx: &Context<'a>, specification: &'a Specification) -> State<'a> {
    let parameters = [10, 11].map(|slot| variable(cx, slot));
    let shapes = State::enter(
        cx,
        specification,
        Scalars::top(),
        &parameters[..specification.roots.len() - 1],
    )
    .unwrap();
    assert_eq!(shapes.len(), 1);
    shapes[0]
}

fn assuming<'a>(cx: &Context<'a>, state: State<'a>, conds: &[Cond]) -> State<'a> {
    conds
        .iter()
        .fold(state, |state, &cond| state.assume(cx, cond).unwrap())
}

fn root(state: &State<'_>, root: u8) -> Class {
    state.heap.class(Variable::Root(root)).unwrap()
}

fn reach(state: &State<'_>) -> Predicate {
    state.shared.vocabulary.closures().next().unwrap().0
}

/// The number of nodes in the list from a parameter.
fn length<'a>(cx: &Context<'a>, state: &State<'a>, from: u8) -> Term {
    let facts = state.facts();
    let is_reached = |class: &Class| {
        facts
            .get(reach(state), &[root(state, from), *class])
            .definite()
            .unwrap()
    };
    let sizes = facts
        .of_sort(Sort::Node)
        .into_iter()
        .filter(is_reached)
        .map(|class| state.numeric.size(class).unwrap());
    sizes.fold(number(cx, 0), |total, size| cx.add(total, size))
}

/// Calls `with` on a merge of `states`, and on their join.
fn joining<'a, T>(
    cx: &Context<'a>,
    states: &[State<'a>],
    phase: Phase,
    with: impl FnOnce(&Merge<'_, 'a>, State<'a>) -> T,
) -> T {
    let sides: Vec<Query<'_, 'a>> = states.iter().map(|state| state.query(cx)).collect();
    let mut merge = Merge::new(cx, Position(5), &sides);
    merge.set_phase(phase);
    let members: Vec<_> = states.iter().copied().enumerate().collect();
    with(
        &merge,
        State::join(&members, None, Scalars::top(), &merge).unwrap(),
    )
}

fn join<'a>(cx: &Context<'a>, states: &[State<'a>]) -> State<'a> {
    joining(cx, states, Phase::Branches, |_, joined| joined)
}

/// Section 7.1.
#[test]
fn implication_matches_classes_and_then_compares_the_sides() {
    let (arena, specification) = (Bump::new(), one_list());
    let cx = &Context::new(&arena);
    let any = entered(cx, &specification);
    let n = variable(cx, 0);
    let counted = assuming(cx, any, &[Cond::equal(n, length(cx, &any, 0))]);
    let short = assuming(cx, counted, &[at_most(n, number(cx, 3))]);
    for state in [any, counted, short] {
        assert!(state.implies(cx, &state));
    }
    assert!(short.implies(cx, &counted) && counted.implies(cx, &any) && short.implies(cx, &any));
    assert!(!any.implies(cx, &counted) && !counted.implies(cx, &short));
}

/// Section 7.2: one list has one node and the other `n - 1`, or the other way round.
#[test]
fn a_join_finds_that_two_lengths_add_up() {
    let entry = [
        "x != null && y != null",
        "forall n: reach(next, x, n) || reach(next, y, n)",
        "forall n: !reach(next, x, n) || !reach(next, y, n)",
    ];
    let (arena, specification) = (Bump::new(), specification(&["x", "y"], &entry, &[]));
    let cx = &Context::new(&arena);
    let (start, n, one) = (entered(cx, &specification), variable(cx, 0), number(cx, 1));
    let side = |short, long| {
        let state = assuming(cx, start, &[Cond::equal(length(cx, &start, short), one)]);
        assuming(
            cx,
            state,
            &[Cond::equal(cx.add(length(cx, &state, long), one), n)],
        )
    };
    let joined = join(cx, &[side(0, 1), side(1, 0)]);
    let [g, h] = [0, 1].map(|from| length(cx, &joined, from));
    assert!(joined.proves(cx, Cond::equal(cx.add(g, h), n)));
    assert!(joined.proves(cx, at_most(one, g)) && joined.proves(cx, at_most(one, h)));
    assert!(!joined.proves(cx, Cond::equal(g, one)) && !joined.proves(cx, Cond::equal(h, one)));
}

/// Section 7.3: a predicate of the numeric side, on a function of the heap side. The fact is about
/// some individual of a class, and reaches the numeric side once that is a class of its own.
#[test]
fn an_assumption_is_translated_for_each_side() {
    let entry = ["x != null && next(x) != x"];
    let (arena, specification) = (
        Bump::new(),
        specification(&["x"], &entry, &["value(next(x)) < 10"]),
    );
    let cx = &Context::new(&arena);
    let start = entered(cx, &specification);
    let mut facts = start.facts();
    Evaluator::new(cx, start.heap, &[])
        .force(&mut facts, &specification.exit[0].1, true)
        .unwrap();
    let next = specification.vocabulary.edge(0).unwrap();
    let assumed = start.saturate(cx, facts).unwrap();
    let [(state, second)] = assumed.focus_pointer(cx, next, &[root(&start, 0)])[..] else {
        panic!("the next node is neither null nor `x`");
    };
    let is_small = |class| {
        state.proves(
            cx,
            at_most(state.numeric.field(class, VALUE).unwrap(), number(cx, 9)),
        )
    };
    assert!(is_small(second) && !is_small(root(&state, 0)));
}

/// Section 7.4: `z` divides a list into `n` nodes and `k`, and then becomes null.
#[test]
fn classes_that_are_no_longer_apart_add_their_sizes() {
    let (arena, specification) = (Bump::new(), one_list());
    let cx = &Context::new(&arena);
    let (start, [n, k, z]) = (
        entered(cx, &specification),
        [0, 1, 2].map(|slot| variable(cx, slot)),
    );
    let facts = start.facts();
    let before = facts
        .of_sort(Sort::Node)
        .into_iter()
        .find(|&class| class != root(&start, 0))
        .unwrap();
    let (mut parts, share) = (facts.identity(), |size| {
        Part::new(Sort::Node, size, Drawn::Share, &[before])
    });
    let (middle, after) = (Class(parts.len()), Class(parts.len() + 1));
    parts[before.0] = share(Size::Any);
    parts.extend([share(Size::One), share(Size::Any)]);
    let mut heap = start.heap;
    heap.point(cx, Variable::Value(z), middle);
    let state = start.repartition(cx, heap, &parts).unwrap();
    let [a, b] = [before, after].map(|class| cx.offset(state.numeric.size(class).unwrap(), 1));
    let mut state = assuming(cx, state, &[Cond::equal(a, n), Cond::equal(b, k)]);

    state.heap.point(cx, Variable::Value(z), NULL);
    let merged = join(cx, &[state]);
    assert_eq!(merged.facts().of_sort(Sort::Node).len(), 2);
    assert!(merged.proves(cx, Cond::equal(length(cx, &merged, 0), cx.add(n, k))));
    assert!(
        merged.proves(cx, at_most(number(cx, 1), n))
            && merged.proves(cx, at_most(number(cx, 1), k))
    );
}

/// Section 7.4: `init` of the heap side is defined by `zero` of the numeric side.
#[test]
fn an_assignment_reaches_the_predicates_of_both_sides() {
    let (arena, specification) = (
        Bump::new(),
        specification(
            &["x"],
            &["x != null", "forall n: init(n)"],
            &["zero(x)", "init(x)"],
        ),
    );
    let cx = &Context::new(&arena);
    let before = entered(cx, &specification);
    let written = root(&before, 0);
    let after = before
        .write(cx, written, VALUE, number(cx, 1), None)
        .unwrap();
    let truths = |state: State<'_>, node| {
        let predicates = specification.vocabulary.iter().filter(|entry| {
            matches!(entry.1.definition, Definition::Formula(_)) && entry.1.sorts.len() == 1
        });
        Vec::from_iter(predicates.map(|entry| state.facts().get(entry.0, &[node])))
    };
    let others = after
        .facts()
        .of_sort(Sort::Node)
        .into_iter()
        .find(|&class| class != written)
        .unwrap();
    assert_eq!(truths(before, written), [Truth::TRUE; 2]);
    assert_eq!(truths(after, written), [Truth::FALSE; 2]);
    assert_eq!(truths(after, others), [Truth::TRUE; 2]);
}

/// Section 7.5: a list has one node and then up to two, and `i` counts them.
#[test]
fn widening_drops_the_bound_on_a_size_and_keeps_its_relations() {
    let (arena, specification) = (Bump::new(), one_list());
    let cx = &Context::new(&arena);
    let (start, [i, n]) = (
        entered(cx, &specification),
        [0, 1].map(|slot| variable(cx, slot)),
    );
    let with_length = |most| {
        let counted = [
            Cond::equal(i, length(cx, &start, 0)),
            at_most(i, number(cx, most)),
            at_most(i, n),
        ];
        assuming(cx, start, &counted)
    };
    let (first, second) = (join(cx, &[with_length(1)]), with_length(2));
    let widened = joining(cx, &[first, second], Phase::Widen, |merge, joined| {
        first.widen(joined, Scalars::top(), merge)
    });
    let size = length(cx, &widened, 0);
    for fact in [
        at_most(number(cx, 1), size),
        Cond::equal(i, size),
        at_most(i, n),
    ] {
        assert!(widened.proves(cx, fact), "{}", fact.show(cx, &|_| None));
    }
    assert!(!widened.proves(cx, at_most(size, number(cx, 1000))));
}
