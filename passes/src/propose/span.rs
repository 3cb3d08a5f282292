//! What must hold at an earlier point for a check to pass every time.
//!
//! The check is a linear goal. Each atom of it that is not known at the earlier point gives way to
//! a bound that is. An index `p + 4*i` that may wrap is split into an *anchor*, its value in the
//! first iteration, and the distance that it moves.

use super::exits::Exits;
use super::sites::Site;
use super::wants::{Anchor, FOR_A_TEST, Need, Want, Wants};
use crate::values::{Point, Values};
use clif_opt_domains::{
    Atom, Comparison, Cond, Linear, Linearizer, LoopId, Op, Position, Query, Shape, Sign, Sum,
    Term, TripLimit, Width,
};
use clif_opt_ir_adapter::body::{Body, Type};
use smallvec::SmallVec;

/// A test that covers more than this is too likely to fail although no check would.
const LONG: i128 = 1 << 19;

/// A part that moves by no more than this is bounded by its range without a second thought.
const SHORT: i128 = 1 << 12;

/// How many atoms one check may cost. It also bounds the recursion.
const ATOMS: u32 = 24;

/// Where the test would be made.
#[derive(Clone, Copy)]
pub(super) enum Start {
    /// At the end of a loop's preheader.
    Loop(LoopId, Point),
    /// At the first of the checks along a chain whose indices differ by constants.
    Check,
    /// The same for indices that may also differ by short parts, as those into one table do.
    Base,
}

pub(super) struct Span<'s, 'v, 'a, 'f> {
    pub(super) body: &'s mut Body<'f>,
    pub(super) values: &'s mut Values<'v, 'a>,
    pub(super) exits: &'s mut Exits<'a>,
    pub(super) site: &'s Site,
    pub(super) start: Start,
}

impl Span<'_, '_, '_, '_> {
    /// What a test must establish, if a test can.
    pub(super) fn wants(self) -> Option<Wants> {
        let q = self.values.facts.ask(self.site.inst);
        let mut search = Search {
            reader: Linearizer::new(q),
            span: self,
            wants: Wants::new(),
            atoms: ATOMS,
        };
        let site = search.span.site;
        match &site.goal {
            Some(goal) => search.require(Need::default(), goal)?,
            None if !matches!(search.span.start, Start::Loop(..)) => return None,
            None => search.test(site.cond)?,
        }
        Some(search.wants)
    }
}

struct Search<'s, 'v, 'a, 'f> {
    span: Span<'s, 'v, 'a, 'f>,
    /// Reads with what is known at the check.
    reader: Linearizer<'a, 'a>,
    wants: Wants,
    atoms: u32,
}

impl<'a> Search<'_, '_, 'a, '_> {
    fn q(&self) -> Query<'a, 'a> {
        self.reader.q
    }

    /// Whether `term` can be had where the test is made.
    fn is_fixed(&mut self, term: Term) -> bool {
        let Start::Loop(id, point) = self.span.start else {
            return true;
        };
        let (facts, cx) = (self.span.values.facts, self.q().cx);
        cx.node(term).latest < facts.positions.head(facts.flow.loops()[id.index()].head)
            && Type::integer(cx.width(term)).is_some_and(|ty| {
                (self.span.values).can_build(self.span.body, term, ty, point, FOR_A_TEST)
            })
    }

    /// Asks for `cond` as it is.
    fn test(&mut self, cond: Cond) -> Option<()> {
        (self.is_fixed(cond.lhs) && self.is_fixed(cond.rhs)).then_some(())?;
        if cond.decided(self.q().cx) != Some(true) {
            self.wants.push(Want::Exact(cond));
        }
        Some(())
    }

    /// Asks that `need + goal` be at most zero.
    fn require(&mut self, mut need: Need, goal: &Linear) -> Option<()> {
        self.add_all(&mut need, goal)?;
        self.wants.push(Want::AtMostZero(need));
        Some(())
    }

    fn add_all(&mut self, need: &mut Need, linear: &Linear) -> Option<()> {
        need.rest.add_constant(linear.constant(), 1)?;
        (linear.parts().iter()).try_for_each(|&(atom, factor)| self.add(need, atom, factor.into()))
    }

    /// Like `add`, for an atom that may have to be taken apart first.
    fn read(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        let mut linear = Linear::default();
        self.reader.add(&mut linear, atom, factor)?;
        self.add_all(need, &linear)
    }

    /// Adds something fixed that is at least `factor * atom`.
    fn add(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        self.atoms = self.atoms.checked_sub(1)?;
        let (cx, term) = (self.q().cx, atom.term);
        let is_sum = matches!(cx.shape(term), Shape::Offset(..) | Shape::Sum(_));
        match self.span.start {
            _ if factor < 0 && matches!(cx.shape(term), Shape::Apply(Op::Rising(..), _)) => {
                return self.add_rising(need, atom, factor);
            }
            Start::Base if is_sum && factor > 0 => return self.add_sum(need, atom, factor),
            Start::Base if need.anchor.is_some() && factor > 0 => {
                let by_range = self.add_range(need, atom, factor, SHORT);
                return by_range.or_else(|| need.rest.add(atom, factor));
            }
            _ => {}
        }
        if self.is_fixed(term) {
            return match factor > 0 {
                true => need.add_anchor(Anchor::new(cx, atom, factor)?, cx),
                false => need.rest.add(atom, factor),
            };
        }
        let expanded = Atom::new(self.expanded(term), atom.sign);
        self.attempt(need, |it, need| it.add_range(need, atom, factor, SHORT))
            .or_else(|| self.attempt(need, |it, need| it.add_counter(need, atom, factor)))
            .or_else(|| self.attempt(need, |it, need| it.add_product(need, atom, factor)))
            .or_else(|| self.attempt(need, |it, need| it.add_compared(need, atom, factor)))
            .or_else(|| {
                (expanded != atom).then_some(())?;
                self.attempt(need, |it, need| it.add_sum(need, expanded, factor))
            })
            .or_else(|| {
                is_sum.then(|| self.attempt(need, |it, need| it.add_sum(need, atom, factor)))?
            })
            .or_else(|| self.attempt(need, |it, need| it.add_operand(need, atom, factor)))
            .or_else(|| self.add_range(need, atom, factor, LONG))
    }

    /// Tries `way`, and leaves no trace if it fails.
    fn attempt(
        &mut self,
        need: &mut Need,
        way: impl FnOnce(&mut Self, &mut Need) -> Option<()>,
    ) -> Option<()> {
        let (mut tried, wants) = (need.clone(), self.wants.len());
        let found = way(self, &mut tried).map(|()| *need = tried);
        self.wants
            .truncate(if found.is_some() { usize::MAX } else { wants });
        found
    }

    /// A location that never decreases is at least what it was at the test. Which reading that is
    /// gets settled with the test's place.
    fn add_rising(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        let timeless = self.q().cx.rising_at(atom.term, Position::START)?;
        if let Start::Loop(_, point) = self.span.start {
            let current = self.span.values.current(self.span.body, timeless, point)?;
            self.is_fixed(current).then_some(())?;
        }
        need.rest.add(Atom::new(timeless, atom.sign), factor)
    }

    fn add_range(&mut self, need: &mut Need, atom: Atom, factor: i128, most: i128) -> Option<()> {
        let (low, high) = self.reader.range(atom.term).bounds(atom.sign);
        let is_useful = (high - low).saturating_mul(factor.abs()) <= most;
        is_useful.then_some(())?;
        need.rest
            .add_constant(if factor > 0 { high } else { low }, factor)
    }

    /// A count of iterations runs from zero to the limit that an exit sets.
    fn add_counter(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        if factor < 0 {
            return TripLimit::is_counter(self.q().cx, atom.term).then_some(());
        }
        let (limit, gap) = self.limit(atom.term)?;
        need.rest.add_constant(-gap, factor)?;
        let limit = Atom::new(limit, Sign::Unsigned);
        match self.is_fixed(limit.term) {
            true => need.rest.add(limit, factor),
            false => self.read(need, limit, factor),
        }
    }

    /// The same for a count times a stride that is no constant. The test multiplies in 64 bits.
    fn add_product(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        let cx = self.q().cx;
        let (Shape::Apply(Op::Mul, &[a, b]), true) = (cx.shape(atom.term), factor > 0) else {
            return None;
        };
        let (stride, counter) = if TripLimit::is_counter(cx, a) {
            (b, a)
        } else {
            (a, b)
        };
        let (limit, gap) = self.limit(counter)?;
        let wide = [stride, limit].map(|it| cx.resize(it, Sign::Unsigned, Width::W64));
        for side in wide {
            let fits = Cond::new(
                Comparison::ULE,
                side,
                cx.constant(Width::W64, u32::MAX.into()),
            );
            self.test(fits)?;
        }
        let product = cx.apply(Op::Mul, Width::W64, &wide);
        need.rest
            .add(Atom::new(stride, Sign::Unsigned), -gap * factor)?;
        need.rest.add(Atom::new(product, Sign::Unsigned), factor)
    }

    /// The limit of `counter`, and by how much the counter is below it at the check.
    fn limit(&mut self, counter: Term) -> Option<(Term, i128)> {
        let (facts, site) = (self.span.values.facts, self.span.site);
        TripLimit::is_counter(facts.cx, counter).then_some(())?;
        let (id, exit) = (self.span.exits).bounding(self.span.body, facts, counter)?;
        if !self.q().proves(exit.limit.proviso) {
            self.test(exit.limit.proviso)?;
        }
        let is_past_exit = exit.block != site.block
            && facts.flow.contains(id, site.block)
            && facts.flow.dominates(exit.block, site.block);
        Some((exit.limit.limit, is_past_exit.into()))
    }

    /// Bounds an atom by something fixed that the loop compares it with, or that it starts from.
    fn add_compared(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        let (Start::Loop(id, _), true) = (self.span.start, factor > 0) else {
            return None;
        };
        let (facts, q, term) = (self.span.values.facts, self.q(), atom.term);
        let (cx, head) = (q.cx, facts.flow.loops()[id.index()].head);
        let merged = facts.merged(head);
        let binding = merged.bindings.iter().take(64).find(|it| it.name == term);
        let next = binding.and_then(|it| it.args.last().copied());
        let is_own = |side| {
            cx.width(side) == cx.width(term)
                && (cx.distance(side, term).is_some() || Some(side) == next)
        };
        let comparisons = self
            .span
            .exits
            .comparisons(self.span.body, facts, id)
            .iter();
        let mut candidates: SmallVec<[Term; 4]> = comparisons
            .flat_map(|cond| [(cond.lhs, cond.rhs), (cond.rhs, cond.lhs)])
            .filter_map(|(own, other)| is_own(own).then_some(other))
            .take(3)
            .collect();
        candidates.retain(|other| self.is_fixed(*other));
        let orders = |term, other| {
            [1, 0].map(|gap| {
                let comparison = [Comparison::Le, Comparison::Lt][gap](atom.sign);
                (gap as i128, Cond::new(comparison, term, other))
            })
        };
        let known = candidates
            .iter()
            .copied()
            .chain(binding.map(|it| it.args[0]));
        let known = known
            .flat_map(|other| orders(term, other))
            .find(|it| q.proves(it.1));
        // What holds on every back edge holds throughout if it is tested on entry.
        let inductive = || {
            let binding = binding.filter(|_| q.definition(term).is_none())?;
            let mut orders = candidates.iter().flat_map(|&other| orders(term, other));
            orders.find(|(_, cond)| {
                (merged.edges.iter().zip(binding.args).skip(1)).all(|(edge, &lhs)| {
                    facts.holds_on(self.span.body, *edge, Cond { lhs, ..*cond })
                })
            })
        };
        let (gap, cond) = known.or_else(inductive)?;
        if known.is_none() {
            self.test(Cond {
                lhs: binding?.args[0],
                ..cond
            })?;
        }
        need.rest.add_constant(-gap, factor)?;
        self.is_fixed(cond.rhs).then_some(())?;
        self.add(need, Atom::new(cond.rhs, atom.sign), factor)
    }

    /// Bounds the result of a mask, a minimum or a remainder by its fixed operand.
    fn add_operand(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        let cx = self.q().cx;
        let (operands, gap): (&[Term], _) = match cx.shape(atom.term) {
            _ if factor < 0 => return None,
            Shape::Apply(Op::And | Op::Min(Sign::Unsigned), both) => (both, 0),
            Shape::Apply(Op::Rem(Sign::Unsigned), both) => (&both[1..], 1),
            _ => return None,
        };
        let mut operands = operands.iter().filter(|&&it| cx.as_constant(it).is_none());
        let &operand = operands.find(|&&it| self.is_fixed(it))?;
        need.rest.add_constant(-gap, factor)?;
        need.rest.add(Atom::new(operand, Sign::Unsigned), factor)
    }

    /// `term` with its moving variables replaced by their definitions, latest first.
    fn expanded(&mut self, mut term: Term) -> Term {
        let (q, facts) = (self.q(), self.span.values.facts);
        let Start::Loop(id, _) = self.span.start else {
            return term;
        };
        let head = facts.positions.head(facts.flow.loops()[id.index()].head);
        for _ in 0..4 {
            match q.expand_latest(term) {
                Some((at, expanded)) if at >= head => term = expanded,
                _ => break,
            }
        }
        term
    }

    /// Splits a sum that may wrap. Wrapping past the top only makes it smaller, so for an upper
    /// bound it is enough that it does not pass the bottom, and the other way round.
    fn add_sum(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        let cx = self.q().cx;
        let (sum, width) = (Sum::of(cx, atom.term), cx.width(atom.term));
        let (mut fixed, mut moving) = (Sum::zero(width), Linear::default());
        for &(addend, own) in sum.addends() {
            let range = *self.reader.range(addend);
            let (sign, scale) = (range.tighter_sign(Sign::Unsigned), width.signed(own).into());
            let (low, high) = range.bounds(sign);
            let moves = match self.span.start {
                Start::Check | Start::Base => {
                    sum.addends().len() > 1
                        && (high - low).saturating_mul(i128::abs(scale)) <= SHORT
                }
                Start::Loop(..) => !self.is_fixed(addend),
            };
            match moves {
                true => self
                    .reader
                    .add(&mut moving, Atom::new(addend, sign), scale)?,
                false => fixed.add(cx, addend, own),
            }
        }
        let (least, most) = self.reader.bounds(&moving);
        let shift = if (-SHORT..0).contains(&least) {
            least
        } else {
            0
        };
        fixed.add_constant(sum.constant().wrapping_add(shift as u64));
        moving.add_constant(-shift, 1)?;
        let start = Atom::new(fixed.finish(cx), atom.sign);
        let ((min, max), direction) = (width.limits(atom.sign), factor.signum());
        let (low, high) = match cx.as_constant(start.term) {
            Some(value) => (width.signed(value).into(), width.signed(value).into()),
            None => self.reader.range(start.term).bounds(atom.sign),
        };
        let stays_inside = match factor > 0 {
            true => low + least - shift >= min,
            false => high + most - shift <= max,
        };
        let add_start = |need: &mut Need, factor| match fixed.addends() {
            [] => need.rest.add_constant(low, factor),
            _ => need.add_anchor(Anchor::new(cx, start, factor)?, cx),
        };
        if !stays_inside {
            let mut beyond = Need::default();
            beyond
                .rest
                .add_constant(if factor > 0 { min } else { max }, direction)?;
            add_start(&mut beyond, -direction)?;
            self.require(beyond, &moving.scaled(-direction)?)?;
        }
        add_start(need, factor)?;
        let moving = moving.scaled(factor)?;
        match self.span.start {
            Start::Check | Start::Base => need.rest.add_constant(self.reader.bounds(&moving).1, 1),
            Start::Loop(..) => self.add_all(need, &moving),
        }
    }
}
