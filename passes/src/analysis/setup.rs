//! What to analyse, and how.

use super::facts::Facts;
use super::outline::Outline;
use super::plan::Plan;
use super::slice::{self, Scope};
use super::stacks::Stack;
use crate::policy::Allowance;
use crate::stats::Stats;
use clif_opt_domains::{Bump, Flow, LoopId, Strategy};
use clif_opt_ir_adapter::body::{Body, Inst};

/// Which executions the facts are true of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Paths {
    /// Those that really happen.
    Architectural,
    /// Also those on which any branch, trap or store was mispredicted. Only data flow counts.
    Speculative,
}

/// By instruction, whether it is a load of shared memory that may be taken to give what this thread
/// has loaded or stored before. The facts are then true only once each such load has been replaced.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reuse<'a>(pub(crate) &'a [bool]);

impl Reuse<'_> {
    pub(super) fn allows(self, load: Inst) -> bool {
        self.0.get(load.index()) == Some(&true)
    }
}

/// One way to analyse a function.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Method {
    pub(crate) stack: Stack,
    pub(crate) allowance: Allowance,
    pub(crate) paths: Paths,
    /// Whether it attends only to a [slice](super::slice).
    pub(crate) is_sliced: bool,
    /// Whether its facts are the ones by which tests are added.
    pub(crate) adds_tests: bool,
}

impl Method {
    /// For all of a function, on the paths that really happen.
    pub(crate) fn new(stack: Stack, allowance: Allowance) -> Self {
        Self {
            stack,
            allowance,
            paths: Paths::Architectural,
            is_sliced: false,
            adds_tests: true,
        }
    }
}

/// One analysis that is about to run.
#[derive(Clone)]
pub(crate) struct Setup<'s, 'a> {
    pub(crate) arena: &'a Bump,
    pub(crate) body: &'s Body<'a>,
    pub(crate) flow: Flow<'a>,
    pub(crate) outline: Outline<'a>,
    pub(crate) method: Method,
    pub(crate) reuse: Reuse<'a>,
    /// Whether to keep the exact state before every instruction, and not just where passes ask.
    pub(crate) is_detailed: bool,
}

impl<'s, 'a> Setup<'s, 'a> {
    /// For facts about `body` as it is, so each load of shared memory is a new unknown.
    pub(crate) fn detailed(arena: &'a Bump, body: &'s Body<'a>, method: Method) -> Self {
        let flow = body.flow(arena);
        Self {
            arena,
            body,
            outline: Outline::new(arena, body, &flow),
            flow,
            method,
            reuse: Reuse::default(),
            is_detailed: true,
        }
    }

    /// Analyses all of the body, whatever the method is meant for.
    pub(crate) fn analyze_whole(self) -> Facts<'a> {
        (self.method.stack.interpret)(self, Scope::Whole)
    }

    /// Analyses as much of the body as the method is meant for. An empty slice gives no facts.
    /// The work of finding the slice goes to `stats`.
    pub(crate) fn analyze(self, stats: &mut Stats) -> Option<Facts<'a>> {
        let scope = match self.method.is_sliced {
            true => slice::find(&self, stats)?,
            false => Scope::Whole,
        };
        Some((self.method.stack.interpret)(self, scope))
    }

    /// For each loop, whether it gets more than the one iteration that assumes nothing.
    pub(crate) fn iterated_loops(&self) -> Vec<bool> {
        let plan = Plan::new(self, Scope::Whole);
        let ids = 0..self.flow.loops().len() as u32;
        Vec::from_iter(ids.map(|id| plan.strategy(LoopId(id)) != Strategy::Once))
    }
}
