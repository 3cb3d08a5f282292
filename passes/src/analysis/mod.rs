//! The abstract interpreter, and what it finds.

mod interpreter;
mod plan;
mod states;

pub(crate) use interpreter::interpret;
pub(crate) use states::{StateId, States};

use crate::slice::Scope;
use crate::stacks::Stack;
use clif_opt_domains::{
    Access, Binding, Bump, Cond, Context, Edge, Flow, LoopId, Op, Position, Positions, Query,
    Range, Shape, Strategy, Symbol, Term, Width,
};
use clif_opt_ir_adapter::body::{Block, Body, Check, Inst, Kind, Place, Value};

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
    fn allows(self, load: Inst) -> bool {
        self.0.get(load.index()) == Some(&true)
    }
}

/// What to analyse, and how.
pub(crate) struct Setup<'s, 'a> {
    pub(crate) arena: &'a Bump,
    pub(crate) body: &'s Body<'a>,
    pub(crate) flow: Flow<'a>,
    pub(crate) stack: Stack,
    pub(crate) paths: Paths,
    pub(crate) scope: Scope<'a>,
    pub(crate) reuse: Reuse<'a>,
    /// Whether to keep the exact state before every instruction, and not just where passes ask.
    pub(crate) is_detailed: bool,
}

impl Setup<'_, '_> {
    /// For each loop, whether it gets more than the one pass that assumes nothing.
    pub(crate) fn iterated_loops(&self) -> Vec<bool> {
        let (plan, ids) = (plan::Plan::new(self), 0..self.flow.loops().len() as u32);
        Vec::from_iter(ids.map(|id| plan.strategy(LoopId(id)) != Strategy::Once))
    }
}

/// What the interpreter concluded about an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// No execution gets here.
    Unreached,
    /// Nothing in particular.
    Open,
    /// A trap cannot fire, a load reads bytes accessed before, or a store changes nothing.
    Redundant,
    /// A trap always fires.
    Fails,
    /// A selection's condition always has this outcome.
    Chooses(bool),
}

/// What the variables of a merge stand for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Merged<'a> {
    /// The edge of each side.
    pub(crate) edges: &'a [Edge],
    pub(crate) bindings: &'a [Binding<'a>],
}

#[derive(Clone, Copy)]
struct InstFacts {
    verdict: Verdict,
    state: StateId,
    position: Position,
}

#[derive(Clone, Copy)]
struct BlockFacts<'a> {
    merged: Merged<'a>,
    start: Option<StateId>,
    terminator: Inst,
}

/// The dense tables that the interpreter fills.
struct Tables<'a> {
    terms: &'a mut [Term],
    insts: &'a mut [InstFacts],
    blocks: &'a mut [BlockFacts<'a>],
    is_taken: &'a mut [bool],
}

/// The result of an analysis. It describes the body as it was then.
pub(crate) struct Facts<'a> {
    pub(crate) cx: &'a Context<'a>,
    pub(crate) flow: Flow<'a>,
    pub(crate) positions: Positions<'a>,
    pub(crate) paths: Paths,
    /// Whether they may rest on a load that [`Reuse`] allows.
    pub(crate) counts_on_reuse: bool,
    pub(crate) states: &'a dyn States<'a>,
    tables: Tables<'a>,
}

/// Stands for a test of a value that is not interpreted.
const IS_NONZERO: Symbol = Symbol(u32::MAX - 8);

/// That a value with this term is not zero.
fn is_set(cx: &Context<'_>, body: &Body<'_>, value: Value, term: Term) -> Cond {
    match body.ty(value).width() {
        Some(_) => Cond::is_true(cx, term),
        None => Cond::is_true(
            cx,
            cx.uninterpreted(Op::Function(IS_NONZERO), &[term], &Range::full(Width::W8)),
        ),
    }
}

/// Whether `cond` compares with a location that never decreases. A memory's bound says nothing
/// about how a program's own values relate.
pub(crate) fn is_about_bound(cx: &Context<'_>, cond: Cond) -> bool {
    [cond.lhs, cond.rhs].into_iter().any(|side| {
        let base = cx.split_offset(side).0;
        base.is_some_and(|it| matches!(cx.shape(it), Shape::Apply(Op::Rising(..), _)))
    })
}

impl<'a> Facts<'a> {
    /// The term of a value that was there, and is reached.
    #[inline]
    pub(crate) fn term(&self, value: Value) -> Term {
        self.tables.terms[value.index()]
    }

    /// Whether `value` was there.
    #[inline]
    pub(crate) fn knows(&self, value: Value) -> bool {
        value.index() < self.tables.terms.len()
    }

    /// That `value` is not zero.
    pub(crate) fn is_set(&self, body: &Body<'_>, value: Value) -> Cond {
        is_set(self.cx, body, value, self.term(value))
    }

    /// The condition under which `check` passes.
    pub(crate) fn passes(&self, body: &Body<'_>, check: Check) -> Cond {
        self.is_set(body, check.flag)
            .with_outcome(!check.fails_if_set)
    }

    /// Whether `cond` holds whenever `edge` is taken.
    pub(crate) fn holds_on(&self, body: &Body<'_>, edge: Edge, cond: Cond) -> bool {
        let last = self.terminator(edge.from);
        match body.kind(last) {
            Kind::Branch => {
                let taken = self.is_set(body, body.args(last)[0]);
                (self.states).would_prove(
                    self.state(last),
                    taken.with_outcome(edge.index == 0),
                    cond,
                )
            }
            _ => self.ask(last).proves(cond),
        }
    }

    /// What a load or a store at `address` accesses.
    pub(crate) fn access(&self, body: &Body<'_>, place: Place, address: Value) -> Access {
        body.class(place.class)
            .at(self.cx, self.term(address), place.offset)
    }

    /// The verdict on `inst`. One added since has none.
    #[inline]
    pub(crate) fn verdict(&self, inst: Inst) -> Option<Verdict> {
        self.tables.insts.get(inst.index()).map(|it| it.verdict)
    }

    /// The position of `inst`.
    #[inline]
    pub(crate) fn position(&self, inst: Inst) -> Position {
        self.tables.insts[inst.index()].position
    }

    /// The state before a reached `inst`. What it says of memory is current only at a conditional
    /// trap or a terminator, unless the analysis was detailed.
    #[inline]
    pub(crate) fn state(&self, inst: Inst) -> StateId {
        self.tables.insts[inst.index()].state
    }

    /// Asks the [state](Self::state) before `inst`.
    #[inline]
    pub(crate) fn ask(&self, inst: Inst) -> Query<'a, 'a> {
        self.states.query(self.state(inst))
    }

    /// The state at the start of `block`, if it is reached.
    pub(crate) fn start(&self, block: Block) -> Option<StateId> {
        self.tables.blocks.get(block.index())?.start
    }

    /// The blocks that are reached, each after those that dominate it.
    pub(crate) fn reached_blocks(&self) -> impl Iterator<Item = Block> + '_ {
        self.flow
            .order()
            .iter()
            .copied()
            .filter(|&block| self.start(block).is_some())
    }

    /// The terminator that `block` had.
    pub(crate) fn terminator(&self, block: Block) -> Inst {
        self.tables.blocks[block.index()].terminator
    }

    /// Whether some execution may take `edge`.
    pub(crate) fn is_taken(&self, edge: Edge) -> bool {
        self.tables.is_taken[self.flow.edge_number(edge)]
    }

    /// What the variables of the merge at `block` stand for.
    pub(crate) fn merged(&self, block: Block) -> Merged<'a> {
        self.tables.blocks[block.index()].merged
    }

    /// The block whose parameters have the position `at`.
    pub(crate) fn block_at(&self, at: Position) -> Option<Block> {
        let order = self.flow.order();
        order
            .binary_search_by_key(&at, |&block| self.positions.head(block))
            .ok()
            .map(|rank| order[rank])
    }
}
