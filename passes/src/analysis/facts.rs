//! What the interpreter has found.

use super::states::{StateId, States};
use super::{Outline, Paths};
use crate::policy::limits::BINDINGS_OF_A_MERGE;
use clif_opt_domains::{
    Access, Binding, Cond, Context, Edge, Effort, Flow, LoopId, Op, Position, Positions, Query,
    Range, ReservedSymbol, Shape, Symbol, Term, Width,
};
use clif_opt_ir_adapter::body::{Block, Body, Check, Inst, Kind, Place, Value};

/// What the interpreter concluded about an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// No execution gets here.
    Unreached,
    /// Nothing in particular.
    Open,
    /// A trap cannot fire, a load reads bytes accessed before, or a store changes nothing.
    Redundant,
    /// A computation that is no literal has a constant for a term.
    Constant,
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
pub(super) struct InstFacts {
    pub(super) verdict: Verdict,
    pub(super) state: StateId,
    pub(super) position: Position,
}

#[derive(Clone, Copy)]
pub(super) struct BlockFacts<'a> {
    pub(super) merged: Merged<'a>,
    pub(super) start: Option<StateId>,
    pub(super) terminator: Inst,
    /// How hard proofs were searched for.
    pub(super) effort: Effort,
}

/// The dense tables that the interpreter fills.
pub(super) struct Tables<'a> {
    pub(super) terms: &'a mut [Term],
    pub(super) insts: &'a mut [InstFacts],
    pub(super) blocks: &'a mut [BlockFacts<'a>],
    pub(super) is_taken: &'a mut [bool],
}

/// The result of an analysis. It describes the body as it was then.
pub(crate) struct Facts<'a> {
    pub(crate) cx: &'a Context<'a>,
    pub(crate) flow: Flow<'a>,
    pub(super) outline: Outline<'a>,
    pub(crate) positions: Positions<'a>,
    pub(crate) paths: Paths,
    /// Whether they may rest on a load that [`Reuse`](super::Reuse) allows.
    pub(crate) counts_on_reuse: bool,
    pub(crate) states: &'a dyn States<'a>,
    pub(super) tables: Tables<'a>,
}

/// That a value with this term is not zero.
pub(super) fn is_set(cx: &Context<'_>, body: &Body<'_>, value: Value, term: Term) -> Cond {
    if body.ty(value).width().is_some() {
        return Cond::is_true(cx, term);
    }
    let is_nonzero = Op::Function(ReservedSymbol::IsNonzero.symbol());
    let flag = cx.uninterpreted(is_nonzero, &[term], &Range::full(Width::W8));
    Cond::is_true(cx, flag)
}

/// Whether `cond` compares with a location that never decreases. A memory's bound says nothing
/// about how a program's own values relate.
pub(super) fn is_about_bound(cx: &Context<'_>, cond: Cond) -> bool {
    [cond.lhs, cond.rhs].into_iter().any(|side| {
        let base = cx.split_offset(side).0;
        base.is_some_and(|base| cx.is_rising(base))
    })
}

/// The kind of access and the address, if `term` is what a load gives.
pub(crate) fn loaded_from(cx: &Context<'_>, term: Term) -> Option<(Symbol, Term)> {
    match cx.shape(term) {
        Shape::Apply(op, &[address]) => Some((op.loaded_symbol()?, address)),
        _ => None,
    }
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
            Kind::Branch if self.knows(body.args(last)[0]) => {
                let taken = self.is_set(body, body.args(last)[0]);
                let taken = taken.with_outcome(edge.index == 0);
                self.states.would_prove(self.state(last), taken, cond)
            }
            _ => self.ask(last).proves(cond),
        }
    }

    /// The edges into `merge`, which is no loop's head, that decide `branch`. Each has the outcome.
    /// Control gets from the merge to the branch through no other merge.
    pub(crate) fn outcomes_by_edge(
        &self,
        body: &Body<'_>,
        merge: Block,
        branch: Inst,
    ) -> Vec<(Edge, bool)> {
        let (cx, merged) = (self.cx, self.merged(merge));
        let cond = self.is_set(body, body.args(branch)[0]);
        let outcome = |edge: Edge| {
            let side = merged.edges.iter().position(|&own| own == edge);
            // What else is defined from there on is unknown on the edge.
            let mut passed = |part| {
                let mut bindings = merged.bindings.iter().take(BINDINGS_OF_A_MERGE);
                Some(bindings.find(|binding| binding.name == part)?.args[side?])
            };
            let lhs = cx.rewrite(cond.lhs, &mut passed)?;
            let cond = Cond::new(cond.comparison, lhs, cx.rewrite(cond.rhs, &mut passed)?);
            let holds = |&holds: &bool| self.holds_on(body, edge, cond.with_outcome(holds));
            Some((edge, [true, false].into_iter().find(holds)?))
        };
        self.taken_into(merge).filter_map(outcome).collect()
    }

    /// The edges into `block` that some execution may take.
    pub(crate) fn taken_into(&self, block: Block) -> impl Iterator<Item = Edge> + '_ {
        let edges = self.flow.predecessors(block).iter().copied();
        edges.filter(|&edge| self.is_taken(edge))
    }

    /// What a load or a store at `address` accesses.
    pub(crate) fn access(&self, body: &Body<'_>, place: Place, address: Value) -> Access {
        body.class(place.class)
            .at(self.cx, self.term(address), place.offset)
    }

    /// The verdict on `inst`. One added since has none.
    #[inline]
    pub(crate) fn verdict(&self, inst: Inst) -> Option<Verdict> {
        Some(self.tables.insts.get(inst.index())?.verdict)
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
        let blocks = self.flow.order().iter().copied();
        blocks.filter(|&block| self.start(block).is_some())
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

    /// Whether `term` is the same in every iteration of a loop.
    #[inline]
    pub(crate) fn is_invariant(&self, term: Term, id: LoopId) -> bool {
        self.cx.node(term).latest < self.positions.head(self.flow.loops()[id.index()].head)
    }

    /// The loops that hold `block`, from the innermost out.
    pub(crate) fn loops_around(&self, block: Block) -> impl Iterator<Item = LoopId> + use<'a> {
        let loops = self.flow.loops();
        std::iter::successors(self.flow.innermost_loop(block), |id| {
            loops[id.index()].parent
        })
    }

    /// Makes the questions that follow get the effort that the interpreter gave to `block`.
    pub(super) fn attend_to(&self, block: Block) {
        self.cx.set_effort(self.tables.blocks[block.index()].effort);
    }

    /// What the location that `term` was loaded from holds before `inst`.
    pub(crate) fn current(&self, body: &Body<'_>, term: Term, inst: Inst) -> Option<Term> {
        let (symbol, address) = loaded_from(self.cx, term)?;
        let class = body.class(body.class_for(symbol, |_| true)?);
        let access = class.at(self.cx, address, 0);
        let (state, at) = (self.state(inst), self.position(inst));
        Some(self.states.read(state, &access, at))
    }

    /// The block whose parameters have the position `at`.
    pub(crate) fn block_at(&self, at: Position) -> Option<Block> {
        let order = self.flow.order();
        let rank = order.binary_search_by_key(&at, |&block| self.positions.head(block));
        Some(order[rank.ok()?])
    }
}
