//! Solves a [`Case`] in one domain, and holds each state to the truth.

use crate::case::{Case, INPUTS, Outline, State, Test, Truth};
use crate::samples::some_function;
use clif_opt_domains::{
    Bump, Cond, Context, Edge, Fact, Flow, Limits, Memory, NodeId, Parameter, Program, Query,
    Shape, Term, Visit, assume, eliminate, meet, solve,
};
use std::ops::AddAssign;

/// The solver runs a loop's head at least this often before it gives up.
const UNSETTLED_RUNS: u32 = 9;
/// Of a node's true questions, and of its false ones, so many are tried by cases.
const QUESTIONS_BY_CASES: usize = 6;
/// Facts are evaluated on about this many of a node's states.
const SAMPLED_STATES: usize = 64;

/// How much there was to check.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub programs: u64,
    /// True questions that the domain proved, and that the terms alone do not decide.
    pub proved: u64,
    /// Those that it took cases to prove.
    pub by_cases: u64,
    pub facts: u64,
    pub implications: u64,
    pub unsettled: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.programs += other.programs;
        self.proved += other.proved;
        self.by_cases += other.by_cases;
        self.facts += other.facts;
        self.implications += other.implications;
        self.unsettled += other.unsettled;
    }
}

/// The last run of a node.
#[derive(Clone)]
struct Solved<D> {
    state: D,
    leaves: Vec<Term>,
    arguments: Vec<Term>,
    /// The questions that cases have proved, and whether each is true.
    by_cases: Vec<(Cond, bool)>,
}

struct Run<'c, 'a, D> {
    cx: &'c Context<'a>,
    case: &'c Case,
    name: &'c str,
    inputs: Vec<Term>,
    solved: Vec<Option<Solved<D>>>,
    runs: Vec<u32>,
}

fn cond(cx: &Context<'_>, test: &Test, leaves: &[Term]) -> Cond {
    Cond::new(test.0, test.1.term(cx, leaves), test.2.term(cx, leaves))
}

impl<'a, D: Memory<'a>> Program<'a, D> for Run<'_, 'a, D> {
    fn length(&self, _: NodeId) -> u32 {
        1
    }

    fn parameters(&self, _: NodeId) -> impl Iterator<Item = Parameter> {
        [Parameter::new(self.case.width); INPUTS].into_iter()
    }

    fn argument(&self, edge: Edge, parameter: usize) -> Term {
        self.solved[edge.from.index()].as_ref().unwrap().arguments[parameter]
    }

    fn run(&mut self, mut visit: Visit<'_, 'a, D>, mut state: D) {
        let (cx, index) = (self.cx, visit.node.index());
        let node = &self.case.nodes[index];
        if index == 0 {
            self.inputs = visit.names.to_vec();
        }
        let leaves = [&self.inputs, visit.names].concat();
        let arguments = Vec::from_iter(node.arguments.iter().map(|tree| tree.term(cx, &leaves)));
        let test = node
            .test
            .as_ref()
            .map(|test| cond(cx, test, &leaves).simplified(cx));
        for term in test
            .iter()
            .flat_map(|test| [test.lhs, test.rhs])
            .chain(arguments.iter().copied())
        {
            state = state.define(Query::new(cx, &state), term);
        }
        let truth = &self.case.truths[index];
        let questions = [(&truth.sometimes_false, false), (&truth.always_true, true)];
        let mut by_cases = Vec::new();
        for (tests, is_true) in questions.into_iter().filter(|_| index > 0) {
            for test in tests.iter().rev().take(QUESTIONS_BY_CASES) {
                let question = cond(cx, test, &leaves).simplified(cx);
                if Query::new(cx, &state).proves(question) {
                    continue;
                }
                if visit.cases.prove(cx, state, question, visit.conditions) {
                    by_cases.push((question, is_true));
                } else if is_true == self.case.seed.is_multiple_of(3) {
                    visit.cases.leave_open(state, question, visit.start);
                }
            }
        }
        visit.conditions.extend(test);
        for (exit, holds) in visit.exits.iter_mut().zip([true, false]) {
            *exit = test.map_or(Some(state), |test| {
                assume(cx, state, test.with_outcome(holds))
            });
        }
        self.solved[index] = Some(Solved {
            state,
            leaves,
            arguments,
            by_cases,
        });
        self.runs[index] += 1;
    }

    fn skip(&mut self, node: NodeId) {
        self.solved[node.index()] = None;
    }
}

impl<'a, D: Memory<'a>> Run<'_, 'a, D> {
    fn require(&self, holds: bool, place: &str, state: &D, claim: impl Fn() -> String) {
        if holds {
            return;
        }
        let mut facts = Vec::new();
        state.facts(self.cx, &D::top(), &mut |fact| {
            facts.push(fact.show(self.cx, &|_| None))
        });
        let Case {
            outline,
            seed,
            nodes,
            ..
        } = self.case;
        let nodes = Vec::from_iter(nodes.iter().map(|node| format!("{node:?}"))).join("\n");
        panic!(
            "{}, {outline:?} {seed}, {place}: it is false that {}\nfacts: {facts:#?}\n{nodes}",
            self.name,
            claim()
        );
    }

    /// The value of `term`, unless it has a variable that only the domain knows of.
    fn evaluate(&self, term: Term, leaves: &[Term], values: &State) -> Option<u64> {
        let mut is_known = true;
        let value = self.cx.evaluate(term, &mut |leaf, args| {
            let index = leaves.iter().position(|&other| other == leaf);
            is_known &= index.is_some() || !matches!(self.cx.shape(leaf), Shape::Var(_));
            index.map_or_else(|| some_function(args), |index| values[index])
        });
        value.filter(|_| is_known)
    }

    fn is_true(&self, fact: &Fact<'_>, leaves: &[Term], values: &State) -> Option<bool> {
        let value = |term| self.evaluate(term, leaves, values);
        Some(match fact {
            Fact::Range(term, range) => range.contains(value(*term)?),
            Fact::Holds(cond) => {
                cond.comparison
                    .holds(self.cx.width(cond.lhs), value(cond.lhs)?, value(cond.rhs)?)
            }
            Fact::Linear(linear) => {
                let parts = linear.parts().iter().map(|&(atom, factor)| {
                    Some(
                        self.cx.width(atom.term).read(atom.sign, value(atom.term)?)
                            * i128::from(factor),
                    )
                });
                parts.sum::<Option<i128>>()? + linear.constant() <= 0
            }
            _ => return None,
        })
    }

    /// Checks that `state` covers each of the states of `truth`.
    fn covers(&self, place: &str, state: &D, leaves: &[Term], truth: &Truth, tally: &mut Tally) {
        let (cx, q) = (self.cx, Query::new(self.cx, state));
        let show = |term| cx.show(term, &|_| None);
        let sample = || {
            truth
                .states
                .iter()
                .step_by((truth.states.len() / SAMPLED_STATES) | 1)
        };
        let require_fact = |fact: Fact<'_>| {
            let is_false = sample()
                .map_while(|values| self.is_true(&fact, leaves, values))
                .any(|holds| !holds);
            self.require(!is_false, place, state, || fact.show(cx, &|_| None));
        };
        for (probe, values) in &truth.probes {
            let term = probe.term(cx, leaves);
            let range = q.range(term);
            let is_inside = values.iter().all(|&value| range.contains(value));
            self.require(is_inside, place, state, || {
                format!("{probe:?}, which is {}, is in {range:?}", show(term))
            });
            for equal in [q.canonical(term), q.expand(term)]
                .into_iter()
                .filter(|&equal| equal != term)
            {
                require_fact(Fact::Holds(Cond::equal(term, equal)));
            }
        }
        for test in &truth.sometimes_false {
            let cond = cond(cx, test, leaves);
            let is_claimed = q.proves(cond) || assume(cx, *state, cond.negated()).is_none();
            self.require(!is_claimed, place, state, || {
                format!("{test:?}, which is {}", cond.show(cx, &|_| None))
            });
        }
        let truths = truth.always_true.iter().map(|test| cond(cx, test, leaves));
        tally.proved += truths
            .filter(|cond| cond.decided(cx).is_none() && q.proves(*cond))
            .count() as u64;
        state.facts(cx, &D::top(), &mut |fact| {
            tally.facts += 1;
            require_fact(fact);
        });
    }

    /// The laws of two states over the same variables: the arms of a diamond, and its top.
    fn compare(&self, tally: &mut Tally) {
        let cx = self.cx;
        for (first, second) in [(1, 2), (2, 1), (2, 3), (3, 2), (3, 1)] {
            let (Some(a), Some(b)) = (&self.solved[first], &self.solved[second]) else {
                continue;
            };
            let (truth, unused) = (&self.case.truths[first], &mut Tally::default());
            if second != 1 && a.state.implies(Query::new(cx, &a.state), &b.state) {
                tally.implications += 1;
                self.covers(
                    &format!("node {first} implies {second}"),
                    &b.state,
                    &a.leaves,
                    truth,
                    unused,
                );
            }
            if second == 1 && !truth.states.is_empty() {
                let met = meet(cx, b.state, a.state);
                self.require(met.is_some(), "meet", &a.state, || {
                    "the states contradict each other".to_owned()
                });
                let rest = eliminate(cx, &met.unwrap(), a.leaves[first - 2]);
                self.covers(
                    &format!("node {first}, met and eliminated"),
                    &rest,
                    &a.leaves,
                    truth,
                    unused,
                );
            }
        }
    }
}

pub fn check<'a, D: Memory<'a>>(arena: &'a Bump, case: &Case, name: &str) -> Tally {
    // Some runs spend their budget on the way, which must cost facts and nothing else.
    let budget = if case.seed.is_multiple_of(8) {
        case.seed / 8 % 150
    } else {
        u64::MAX
    };
    // Some operations run only under the precise limits.
    let limits = if case.seed % 4 == 1 {
        Limits::PRECISE
    } else {
        Limits::FAST
    };
    let (cx, count) = (
        &Context::with_limits(arena, limits, budget),
        case.nodes.len(),
    );
    let successors = |node: NodeId| {
        case.nodes[node.index()]
            .successors
            .iter()
            .map(|&next| NodeId(next as u32))
    };
    let flow = Flow::new(arena, count, NodeId(0), successors);
    let mut run = Run {
        cx,
        case,
        name,
        inputs: Vec::new(),
        solved: vec![None; count],
        runs: vec![0; count],
    };
    solve(cx, &flow, &mut run, D::top());

    let mut tally = Tally {
        programs: 1,
        unsettled: (run.runs[1] >= UNSETTLED_RUNS).into(),
        ..Tally::default()
    };
    for (index, truth) in case
        .truths
        .iter()
        .enumerate()
        .skip(1)
        .filter(|(_, truth)| !truth.states.is_empty())
    {
        let place = format!("node {index}");
        match &run.solved[index] {
            Some(solved) => {
                run.covers(&place, &solved.state, &solved.leaves, truth, &mut tally);
                for (question, is_true) in &solved.by_cases {
                    run.require(*is_true, &place, &solved.state, || {
                        question.show(cx, &|_| None) + ", by cases"
                    });
                    tally.by_cases += 1;
                }
            }
            None => run.require(false, &place, &D::top(), || "it is unreachable".to_owned()),
        }
    }
    if case.outline == Outline::Diamond {
        run.compare(&mut tally);
    }
    tally
}
