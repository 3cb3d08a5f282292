//! The domains without Cranelift: proves the assertions of a language with numbered lines.
//!
//! The solver wants SSA form. The simplest kind does: each line is a node, which takes every
//! variable as a parameter.

use Statement::{Assert, End, Goto, If, Let};
use clif_opt_domains::{
    Bump, Comparison, Cond, Context, Differences, Domain, Edge, Flow, Memory, NodeId, Pair,
    Parameter, Program, Query, Ranges, Subterm, Term, Visit, Width, assume, solve,
};

const VARIABLES: usize = 3;
const I: usize = 0;
const J: usize = 1;
const N: usize = 2;

#[derive(Clone, Copy)]
enum Statement {
    /// Sets a variable to a constant, plus perhaps a variable.
    Let(usize, u64, Option<usize>),
    /// Goes on if the comparison holds, and else to the given line.
    If(usize, Comparison, usize, u32),
    Goto(u32),
    Assert(usize, Comparison, usize),
    End,
}

const PROGRAM: [Statement; 10] = [
    Let(I, 0, None),
    Let(J, 0, None),
    If(I, Comparison::ULT, N, 8),
    Assert(J, Comparison::ULT, N),
    Let(I, 1, Some(I)),
    Let(J, 1, Some(J)),
    Assert(J, Comparison::ULT, N), // It fails in the last iteration.
    Goto(2),
    Assert(N, Comparison::ULE, J),
    End,
];

/// For each line, the terms of the variables after it, and whether it is a proved assertion.
struct Checker<'c, 'a>(&'c Context<'a>, Vec<(Vec<Term>, bool)>);

impl<'a, D: Memory<'a>> Program<'a, D> for Checker<'_, 'a> {
    fn length(&self, _: NodeId) -> u32 {
        1
    }

    fn parameters(&self, _: NodeId) -> impl Iterator<Item = Parameter> {
        std::iter::repeat_n(Parameter::new(Width::W32), VARIABLES)
    }

    fn argument(&self, edge: Edge, variable: usize) -> Term {
        self.1[edge.from.index()].0[variable]
    }

    // A node may be run many times, and the last run is the one that counts.
    fn run(&mut self, visit: Visit<'_, 'a, D>, state: D) {
        let (cx, mut terms, mut is_proved) = (self.0, visit.names.to_vec(), false);
        let cond = |a: usize, test, b: usize| Cond::new(test, visit.names[a], visit.names[b]);
        visit.exits.fill(Some(state));
        match PROGRAM[visit.node.index()] {
            Let(to, number, None) => terms[to] = cx.constant(Width::W32, number),
            Let(to, number, Some(from)) => terms[to] = cx.offset(terms[from], number),
            If(a, test, b, _) => {
                // A loop's own condition tells widening where to stop.
                visit.conditions.push(cond(a, test, b));
                visit.exits[0] = assume(cx, state, cond(a, test, b));
                visit.exits[1] = assume(cx, state, cond(a, test, b).negated());
            }
            Assert(a, test, b) => is_proved = Query::new(cx, &state).proves(cond(a, test, b)),
            Goto(_) | End => {}
        }
        self.1[visit.node.index()] = (terms, is_proved);
    }
}

fn successors(line: NodeId) -> impl Iterator<Item = NodeId> + Clone {
    let lines = match PROGRAM[line.index()] {
        Let(..) | Assert(..) => vec![line.0 + 1],
        If(.., otherwise) => vec![line.0 + 1, otherwise],
        Goto(target) => vec![target],
        End => vec![],
    };
    lines.into_iter().map(NodeId)
}

fn main() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let flow = Flow::new(&arena, PROGRAM.len(), NodeId(0), successors);
    let mut checker = Checker(cx, vec![Default::default(); PROGRAM.len()]);
    let top = Subterm::<Pair<Ranges, Differences>>::top();
    solve(cx, &flow, &mut checker, top);
    let proved = Vec::from_iter((0..PROGRAM.len()).filter(|&line| checker.1[line].1));
    println!("proved: the assertions on lines {proved:?}");
    assert_eq!(proved, [3, 8]);
}
