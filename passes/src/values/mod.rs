//! From terms back to values: which value has a term here, or how to make one that does.

mod build;

use crate::analysis::Facts;
use clif_opt_domains::collections::{ArenaVec, FastMap, Key, fast_map, filled};
use clif_opt_domains::{Position, Symbol, Term};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Place, Type, Value};

pub(crate) use build::Means;

/// How many values with one term are looked at. Only values of which none dominates another are
/// listed together, so a long list is one of siblings that are no use to each other.
const CANDIDATES: usize = 6;

/// A place where an instruction can go.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    pub(crate) block: Block,
    /// The instruction that is there now.
    pub(crate) before: Inst,
    /// The instruction that the analysis saw there, whose state and position these are.
    pub(crate) seen: Inst,
}

impl Point {
    /// In front of an instruction that the analysis saw.
    pub(crate) fn before(block: Block, inst: Inst) -> Self {
        Self {
            block,
            before: inst,
            seen: inst,
        }
    }

    /// In front of the terminator.
    pub(crate) fn end(body: &Body<'_>, facts: &Facts<'_>, block: Block) -> Self {
        Self {
            block,
            before: body.terminator(block),
            seen: facts.terminator(block),
        }
    }
}

/// Where a value starts to be available.
#[derive(Clone, Copy)]
struct Start {
    block: Block,
    position: Position,
}

#[derive(Clone, Copy)]
struct Leader {
    value: Value,
    start: Start,
    next: u32,
}

/// The values that stand for terms.
///
/// A value that dominates a point still has its term there: a variable of the term can change
/// only by a trip round a loop, and the way back from there passes the value again.
pub(crate) struct Values<'v, 'a> {
    pub(crate) facts: &'v Facts<'a>,
    /// By term, one more than the place of its newest leader.
    newest: ArenaVec<'a, u32>,
    leaders: ArenaVec<'a, Leader>,
    /// By value.
    starts: &'a mut [Option<Start>],
    /// By location, the operand of a load that is safe wherever that is available.
    safe_loads: FastMap<'a, (Symbol, Term), (Value, Place)>,
}

impl<'v, 'a> Values<'v, 'a> {
    pub(crate) fn new(body: &Body<'_>, facts: &'v Facts<'a>) -> Self {
        let (arena, terms) = (facts.cx.arena(), facts.cx.term_count());
        let mut newest = ArenaVec::with_capacity_in(terms + terms / 4, arena);
        newest.resize(terms, 0);
        Self {
            facts,
            newest,
            leaders: ArenaVec::with_capacity_in(terms, arena),
            starts: filled(arena, body.value_count(), None),
            safe_loads: fast_map(arena),
        }
    }

    /// Lets building repeat a load that is safe wherever `operand` is available.
    pub(crate) fn offer_safe_load(&mut self, body: &Body<'_>, operand: Value, place: Place) {
        let access = self.facts.access(body, place, operand);
        (self.safe_loads.entry((access.symbol, access.address))).or_insert((operand, place));
    }

    /// Offers `value` for `term` from `position` in `block` on.
    #[inline]
    pub(crate) fn offer(&mut self, term: Term, value: Value, block: Block, position: Position) {
        let (index, start) = (term.index() as usize, Start { block, position });
        if index >= self.newest.len() {
            self.newest.resize(index + 1, 0);
        }
        self.leaders.push(Leader {
            value,
            start,
            next: self.newest[index],
        });
        self.newest[index] = self.leaders.len() as u32;
        if let Some(known) = self.starts.get_mut(value.index()) {
            *known = Some(start);
        }
    }

    #[inline]
    fn reaches(&self, start: Start, block: Block, position: Position) -> bool {
        if start.block == block {
            start.position <= position
        } else {
            self.facts.flow.dominates(start.block, block)
        }
    }

    /// A value of type `ty` that has `term` at `position` in `block`.
    #[inline]
    pub(crate) fn find(
        &self,
        body: &Body<'_>,
        term: Term,
        ty: Type,
        block: Block,
        position: Position,
    ) -> Option<Value> {
        let mut next = *self.newest.get(term.index() as usize)?;
        for _ in 0..CANDIDATES {
            let leader = self.leaders[next.checked_sub(1)? as usize];
            if self.reaches(leader.start, block, position) && body.ty(leader.value) == ty {
                return Some(leader.value);
            }
            next = leader.next;
        }
        None
    }

    /// Whether `value` itself was offered, and is available at `point`.
    pub(crate) fn is_available(&self, value: Value, point: Point) -> bool {
        let start = self.starts.get(value.index()).copied().flatten();
        start.is_some_and(|start| self.reaches(start, point.block, self.facts.position(point.seen)))
    }
}
