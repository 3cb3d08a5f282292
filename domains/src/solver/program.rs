//! What the solver needs to know of a program.

use super::Cases;
use crate::collections::ArenaVec;
use crate::{Access, Binding, Cond, Edge, Effects, Effort, LoopId, NodeId, Position, Term, Width};

/// A value that a node takes from the edge by which it is entered.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// The width of its term.
    pub width: Width,
    /// Whether a condition or an address depends on it.
    pub relevant: bool,
}

impl Parameter {
    /// A relevant parameter.
    #[inline]
    pub fn new(width: Width) -> Self {
        Self {
            width,
            relevant: true,
        }
    }
}

/// How much work a loop is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// One pass, knowing nothing of what the loop changes.
    Once,
    /// Passes until the head's state is stable.
    Widen,
    /// Like `Widen`, and one more pass if that gives back some of what widening lost.
    Narrow,
}

/// One run of a node.
#[non_exhaustive]
pub struct Visit<'v, 'a, D> {
    /// The node.
    pub node: NodeId,
    /// The first of the node's own positions.
    pub start: Position,
    /// The terms of its parameters.
    pub names: &'v [Term],
    /// The state on each outgoing edge, to be filled in. An edge left `None` is never taken.
    pub exits: &'v mut [Option<D>],
    /// The conditions met so far, which the node adds to. They become [hints](crate::Hints).
    pub conditions: &'v mut ArenaVec<'a, Cond>,
    /// The same for loads.
    pub loads: &'v mut ArenaVec<'a, Access>,
    /// Proves what the node's state alone does not.
    #[doc(hidden)]
    pub cases: Cases<'v, 'a, D>,
}

/// A program in SSA form, whose graph is a [`Flow`](crate::Flow).
///
/// A node may be run many times. When the solver returns, the last call to `run` or `skip` for
/// each node is the one that is true of every execution.
pub trait Program<'a, D> {
    /// How many positions the node uses.
    fn length(&self, node: NodeId) -> u32;

    /// The node's parameters.
    fn parameters(&self, node: NodeId) -> impl Iterator<Item = Parameter>;

    /// What `edge` passes for a parameter, as of the last run of its source.
    fn argument(&self, edge: Edge, parameter: usize) -> Term;

    /// Interprets a node, starting from `state`.
    fn run(&mut self, visit: Visit<'_, 'a, D>, state: D);

    /// Notes that the node cannot be reached.
    fn skip(&mut self, _node: NodeId) {}

    /// Notes what the variables of the node's merge stand for. Side `i` is `edges[i]`.
    fn merged(&mut self, _node: NodeId, _edges: &[Edge], _bindings: &[Binding<'a>]) {}

    /// What a loop may do to memory.
    fn effects(&self, _id: LoopId) -> Effects<'_> {
        Effects::ANY
    }

    /// How much work a loop is worth.
    fn strategy(&self, _id: LoopId) -> Strategy {
        Strategy::Narrow
    }

    /// How much work a node's merge is worth.
    fn effort(&self, _node: NodeId) -> Effort {
        Effort::Thorough
    }
}
