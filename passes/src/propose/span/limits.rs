//! The fixed limits of an atom that changes in the loop.

use super::{Search, Start};
use crate::propose::wants::Need;
use clif_opt_domains::{Atom, Comparison, Cond, Op, Shape, Sign, Term, TripLimit, Width};
use smallvec::SmallVec;

impl Search<'_, '_, '_> {
    pub(super) fn add_range(
        &mut self,
        need: &mut Need,
        atom: Atom,
        factor: i128,
        most: i128,
    ) -> Option<()> {
        let (low, high) = self.reader.range(atom.term).bounds(atom.sign);
        let is_useful = (high - low).saturating_mul(factor.abs()) <= most;
        is_useful.then_some(())?;
        need.rest
            .add_constant(if factor > 0 { high } else { low }, factor)
    }

    /// A count of iterations runs from zero to the limit that an exit sets.
    pub(super) fn add_counter(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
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
    pub(super) fn add_product(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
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
        let (facts, site) = (self.span.editor.facts, self.span.site);
        TripLimit::is_counter(facts.cx, counter).then_some(())?;
        let (id, exit) = (self.span.exits).bounding(self.span.editor.body(), facts, counter)?;
        if !self.q().proves(exit.limit.proviso) {
            self.test(exit.limit.proviso)?;
        }
        let is_past_exit = exit.block != site.block
            && facts.flow.contains(id, site.block)
            && facts.flow.dominates(exit.block, site.block);
        Some((exit.limit.limit, is_past_exit.into()))
    }

    /// Bounds an atom by something fixed that the loop compares it with, or that it starts from.
    pub(super) fn add_compared(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
        let (Start::Loop(id, _), true) = (self.span.start, factor > 0) else {
            return None;
        };
        let (facts, q, term) = (self.span.editor.facts, self.q(), atom.term);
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
            .comparisons(self.span.editor.body(), facts, id)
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
                    facts.holds_on(self.span.editor.body(), *edge, Cond { lhs, ..*cond })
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
    pub(super) fn add_operand(&mut self, need: &mut Need, atom: Atom, factor: i128) -> Option<()> {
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
}
