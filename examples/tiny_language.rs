//! The domains without Cranelift: proves the assertions of a language with assignments and loops.
//!
//! The solver wants SSA form. The simplest kind does: every node takes every variable as a
//! parameter.

use clif_opt_domains::{
    Bump, Comparison, Cond, Context, Differences, Domain, Edge, Flow, Memory, NodeId, Pair,
    Parameter, Program, Query, Ranges, Subterm, Term, Visit, Width, assume, solve,
};
use std::collections::BTreeMap;

const VARIABLES: usize = 3;

/// A variable plus a constant, or a constant alone.
#[derive(Clone, Copy)]
struct Expression(Option<usize>, u64);

#[derive(Clone, Copy)]
struct Test(Expression, Comparison, Expression);

enum Statement {
    Assign(usize, Expression),
    Assert(&'static str, Test),
    While(Test, Vec<Statement>),
}

/// Each statement is a node. A loop's first edge enters its body, and its second leaves.
struct Node<'p>(Option<&'p Statement>, Vec<NodeId>);

/// Adds the nodes of `statements`, after which control goes to `next`, and returns the first.
fn lower<'p>(statements: &'p [Statement], next: NodeId, nodes: &mut Vec<Node<'p>>) -> NodeId {
    statements.iter().rev().fold(next, |next, statement| {
        let id = NodeId(nodes.len() as u32);
        nodes.push(Node(Some(statement), vec![next]));
        if let Statement::While(_, body) = statement {
            let first = lower(body, id, nodes);
            nodes[id.index()].1.insert(0, first);
        }
        id
    })
}

struct Checker<'c, 'a> {
    cx: &'c Context<'a>,
    nodes: &'c [Node<'c>],
    /// The terms of the variables after each node.
    after: Vec<Vec<Term>>,
    proved: BTreeMap<&'static str, bool>,
}

impl<'a, D: Memory<'a>> Program<'a, D> for Checker<'_, 'a> {
    fn length(&self, _: NodeId) -> u32 {
        1
    }

    fn parameters(&self, _: NodeId) -> impl Iterator<Item = Parameter> {
        std::iter::repeat_n(
            Parameter {
                width: Width::W32,
                relevant: true,
            },
            VARIABLES,
        )
    }

    fn argument(&self, edge: Edge, variable: usize) -> Term {
        self.after[edge.from.index()][variable]
    }

    // A node may be run many times, and the last run is the one that counts.
    fn run(&mut self, visit: Visit<'_, 'a, D>, state: D) {
        let (cx, mut variables) = (self.cx, visit.names.to_vec());
        let term = |Expression(variable, constant)| match variable {
            Some(variable) => cx.offset(visit.names[variable], constant),
            None => cx.constant(Width::W32, constant),
        };
        let cond = |Test(lhs, comparison, rhs)| Cond::new(comparison, term(lhs), term(rhs));
        match self.nodes[visit.node.index()].0 {
            Some(&Statement::Assign(variable, expression)) => {
                variables[variable] = term(expression);
                visit.exits[0] = Some(state);
            }
            Some(&Statement::Assert(name, test)) => {
                self.proved
                    .insert(name, Query::new(cx, &state).proves(cond(test)));
                visit.exits[0] = Some(state);
            }
            Some(&Statement::While(test, _)) => {
                // The loop's own condition tells widening where to stop.
                visit.conditions.push(cond(test));
                visit.exits[0] = assume(cx, state, cond(test));
                visit.exits[1] = assume(cx, state, cond(test).negated());
            }
            None => visit.exits.fill(Some(state)),
        }
        self.after[visit.node.index()] = variables;
    }
}

/// Whether each assertion that can be reached is proved.
fn check(program: &[Statement]) -> BTreeMap<&'static str, bool> {
    let mut nodes = vec![Node(None, Vec::new()), Node(None, Vec::new())];
    let (entry, exit) = (NodeId(0), NodeId(1));
    let first = lower(program, exit, &mut nodes);
    nodes[entry.index()].1.push(first);

    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let flow = Flow::new(&arena, nodes.len(), entry, |id| {
        nodes[id.index()].1.iter().copied()
    });
    let (after, proved) = (vec![Vec::new(); nodes.len()], BTreeMap::new());
    let mut checker = Checker {
        cx,
        nodes: &nodes,
        after,
        proved,
    };
    let top = Subterm::<Pair<Ranges, Differences>>::top();
    solve(cx, &flow, &mut checker, top);
    checker.proved
}

fn main() {
    use Statement::{Assert, Assign, While};
    let [i, j, n] = [0, 1, 2].map(|variable| Expression(Some(variable), 0));
    let step = |variable| Assign(variable, Expression(Some(variable), 1));
    let body = vec![
        Assert("j < n in the loop", Test(j, Comparison::ULT, n)),
        step(0),
        step(1),
        Assert("j < n after the step", Test(j, Comparison::ULT, n)),
    ];
    let proved = check(&[
        Assign(0, Expression(None, 0)),
        Assign(1, Expression(None, 0)),
        While(Test(i, Comparison::ULT, n), body),
        Assert("n <= j at the end", Test(n, Comparison::ULE, j)),
    ]);
    for (name, is_proved) in &proved {
        println!("{name}: {}", if *is_proved { "proved" } else { "may fail" });
    }
    assert!(proved["j < n in the loop"] && proved["n <= j at the end"]);
    assert!(!proved["j < n after the step"]);
}
