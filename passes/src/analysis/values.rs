//! From terms back to values: which value has a term here.

use super::facts::{Facts, Verdict};
use crate::policy::limits::LEADERS_OF_A_TERM;
use clif_opt_domains::collections::{ArenaVec, FastMap, Key, fast_map, filled};
use clif_opt_domains::{Access, Mutability, Position, Symbol, Term};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Place, Type, Value};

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

    /// At the top of a block that the analysis saw.
    pub(crate) fn start(body: &Body<'_>, facts: &Facts<'_>, block: Block) -> Self {
        let seen = body
            .insts(block)
            .find(|&inst| facts.verdict(inst).is_some());
        Self {
            block,
            before: body.first(block),
            seen: seen.unwrap_or(facts.terminator(block)),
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
    term: Term,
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
    pub(crate) fn offer_safe_load(&mut self, access: &Access, operand: Value, place: Place) {
        // To repeat a load of shared memory is to read twice.
        if access.mutability != Mutability::Shared {
            (self.safe_loads.entry((access.symbol, access.address))).or_insert((operand, place));
        }
    }

    /// The operand of such a load from this location.
    pub(crate) fn safe_load(&self, symbol: Symbol, address: Term) -> Option<(Value, Place)> {
        self.safe_loads.get(&(symbol, address)).copied()
    }

    /// Offers the parameters of `block`, and the results of each instruction that `accepts` takes,
    /// unless a value has their term already.
    pub(crate) fn offer_results(
        &mut self,
        body: &Body<'_>,
        block: Block,
        mut accepts: impl FnMut(&Self, Inst) -> bool,
    ) {
        let facts = self.facts;
        let offer_all = |values: &mut Self, all: &[Value], position| {
            for &value in all.iter().filter(|&&value| facts.knows(value)) {
                let term = facts.term(value);
                if (values.find(body, term, body.ty(value), block, position)).is_none() {
                    values.offer(term, value, block, position);
                }
            }
        };
        offer_all(self, body.params(block), Position::START);
        for inst in body.insts(block) {
            match facts.verdict(inst) {
                Some(Verdict::Unreached | Verdict::Fails) => break,
                Some(_) if accepts(self, inst) => {
                    let after = Position(facts.position(inst).0 + 1);
                    offer_all(self, body.results(inst), after);
                }
                _ => {}
            }
        }
    }

    /// How many values have been offered.
    pub(crate) fn len(&self) -> usize {
        self.leaders.len()
    }

    /// Forgets the values that were offered after the first `count`. They must be new ones.
    pub(crate) fn withdraw_since(&mut self, count: usize) {
        for leader in self.leaders.drain(count..).rev() {
            self.newest[leader.term.index() as usize] = leader.next;
        }
    }

    /// The parameters that were offered after the first `count` values, with their terms and blocks.
    pub(crate) fn parameters_since(
        &self,
        count: usize,
    ) -> impl Iterator<Item = (Term, Value, Block)> {
        let leaders = self.leaders[count..].iter();
        leaders
            .filter(|leader| leader.start.position == Position::START)
            .map(|leader| (leader.term, leader.value, leader.start.block))
    }

    /// Offers `value` for `term` from `position` in `block` on.
    #[inline]
    pub(crate) fn offer(&mut self, term: Term, value: Value, block: Block, position: Position) {
        let (index, start) = (term.index() as usize, Start { block, position });
        if index >= self.newest.len() {
            self.newest.resize(index + 1, 0);
        }
        self.leaders.push(Leader {
            term,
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

    /// The values of type `ty` that have `term` at `position` in `block`, the newest first.
    #[inline]
    pub(crate) fn leaders<'l>(
        &'l self,
        body: &'l Body<'l>,
        term: Term,
        ty: Type,
        block: Block,
        position: Position,
    ) -> Leaders<'l, 'v, 'a> {
        Leaders {
            values: self,
            body,
            ty,
            block,
            position,
            next: self.newest.get(term.index() as usize).copied().unwrap_or(0),
            room: LEADERS_OF_A_TERM,
        }
    }

    /// Whether a value has been offered for `term` anywhere.
    #[inline]
    pub(crate) fn has_leader(&self, term: Term) -> bool {
        matches!(self.newest.get(term.index() as usize), Some(1..))
    }

    /// The first of the [`leaders`](Self::leaders).
    #[inline]
    pub(crate) fn find(
        &self,
        body: &Body<'_>,
        term: Term,
        ty: Type,
        block: Block,
        position: Position,
    ) -> Option<Value> {
        self.leaders(body, term, ty, block, position).next()
    }

    /// Whether a value that the analysis saw has been offered.
    #[inline]
    pub(crate) fn is_offered(&self, value: Value) -> bool {
        self.starts[value.index()].is_some()
    }

    /// Whether `value` itself was offered, and is available at `point`.
    pub(crate) fn is_available(&self, value: Value, point: Point) -> bool {
        let start = self.starts.get(value.index()).copied().flatten();
        start.is_some_and(|start| self.reaches(start, point.block, self.facts.position(point.seen)))
    }
}

/// A walk along the leaders of one term. It is written out so that all of it is inlined.
pub(crate) struct Leaders<'l, 'v, 'a> {
    values: &'l Values<'v, 'a>,
    body: &'l Body<'l>,
    ty: Type,
    block: Block,
    position: Position,
    next: u32,
    room: usize,
}

impl Iterator for Leaders<'_, '_, '_> {
    type Item = Value;

    #[inline(always)]
    fn next(&mut self) -> Option<Value> {
        loop {
            let leader = &self.values.leaders[self.next.checked_sub(1)? as usize];
            (self.next, self.room) = (leader.next, self.room.checked_sub(1)?);
            if self.values.reaches(leader.start, self.block, self.position)
                && self.body.ty(leader.value) == self.ty
            {
                return Some(leader.value);
            }
        }
    }

    #[inline(always)]
    fn find<P: FnMut(&Value) -> bool>(&mut self, mut suits: P) -> Option<Value> {
        loop {
            let value = self.next()?;
            if suits(&value) {
                return Some(value);
            }
        }
    }
}
