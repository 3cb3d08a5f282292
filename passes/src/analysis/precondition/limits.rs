//! The fixed limits of an atom that changes in the loop.

use super::Inequality;
use super::search::{Search, Start};
use crate::policy::limits::LIMITS_OF_AN_INDEX;
use clif_opt_domains::{Atom, Comparison, Cond, LoopId, Op, Shape, Sign, Term, TripLimit, Width};
use smallvec::SmallVec;

impl Search<'_, '_> {
    pub(super) fn add_range(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
        most: i128,
    ) -> Option<()> {
        let (low, high) = self.reader.range(atom.term).bounds(atom.sign);
        if !self.is_check || (high - low).saturating_mul(factor.abs()) > most {
            return None;
        }
        need.rest
            .add_constant(if factor > 0 { high } else { low }, factor)
    }

    /// A count of iterations runs from zero to the limit that an exit sets.
    pub(super) fn add_counter(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
    ) -> Option<()> {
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
    pub(super) fn add_product(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
    ) -> Option<()> {
        let cx = self.q().cx;
        let (Shape::Apply(Op::Mul, &[a, b]), true) = (cx.shape(atom.term), factor > 0) else {
            return None;
        };
        let is_first = TripLimit::is_counter(cx, a);
        let (stride, counter) = if is_first { (b, a) } else { (a, b) };
        let (limit, gap) = self.limit(counter)?;
        let wide = [stride, limit].map(|side| cx.resize(side, Sign::Unsigned, Width::W64));
        let most = cx.constant(Width::W64, u32::MAX.into());
        for side in wide {
            self.test(Cond::new(Comparison::ULE, side, most))?;
        }
        let product = cx.apply(Op::Mul, Width::W64, &wide);
        need.rest
            .add(Atom::new(stride, Sign::Unsigned), -gap * factor)?;
        need.rest.add(Atom::new(product, Sign::Unsigned), factor)
    }

    /// The limit of `counter`, and by how much the counter is below it at the check.
    fn limit(&mut self, counter: Term) -> Option<(Term, i128)> {
        let body = self.site.body();
        let lemma = self.induction.trip_count(body, counter, self.block)?;
        if !self.q().proves(lemma.proviso) {
            self.test(lemma.proviso)?;
        }
        // A count up to `n` from `i` is `n - i` only if that does not wrap, which an exit on `!=` leaves open.
        if let Shape::Sum(&[(end, 1), (start, minus)] | &[(start, minus), (end, 1)]) =
            self.q().cx.shape(
                self.q()
                    .cx
                    .split_offset(lemma.conclusion.rhs)
                    .0
                    .unwrap_or(counter),
            )
            && minus == self.q().cx.width(end).mask()
            && self.induction.ends_on_equality(self.site.body(), counter)
        {
            self.test(Cond::new(Comparison::ULE, start, end))?;
        }
        self.found.lemmas.push(lemma);
        Some((lemma.conclusion.rhs, lemma.conclusion.comparison.order()?.1))
    }

    /// Bounds an atom by something fixed that the loop compares it with, or that it starts from.
    pub(super) fn add_compared(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
    ) -> Option<()> {
        let (Start::Loop(id, _), true) = (self.start, factor > 0) else {
            return None;
        };
        let (q, args) = (self.q(), self.induction.arguments(id, atom.term));
        let limits = self.compared_with(id, atom.term, args.and_then(<[_]>::last).copied());
        let orders = |limit| {
            [Comparison::Lt, Comparison::Le]
                .map(|order| Cond::new(order(atom.sign), atom.term, limit))
        };
        let candidates = limits.iter().copied().chain(args.map(|args| args[0]));
        let bound = match candidates.flat_map(orders).find(|&cond| q.proves(cond)) {
            Some(known) => known,
            None if q.definition(atom.term).is_some() => return None,
            None => {
                let mut candidates = limits.iter().copied().flat_map(orders);
                let body = self.site.body();
                let lemma = candidates.find_map(|cond| self.induction.invariant(body, id, cond))?;
                self.test(lemma.proviso)?;
                self.found.lemmas.push(lemma);
                lemma.conclusion
            }
        };
        if !self.is_fixed(bound.rhs) {
            return None;
        }
        need.rest
            .add_constant(-bound.comparison.order()?.1, factor)?;
        self.add(need, Atom::new(bound.rhs, atom.sign), factor)
    }

    /// What is fixed, and is compared in a loop with `term`, or with its `next` value.
    fn compared_with(&mut self, id: LoopId, term: Term, next: Option<Term>) -> SmallVec<[Term; 4]> {
        let (cx, mut limits) = (self.facts.cx, SmallVec::<[Term; 4]>::new());
        for cond in self.induction.comparisons(self.site.body(), id) {
            for (own, other) in [(cond.lhs, cond.rhs), (cond.rhs, cond.lhs)] {
                let is_own = cx.width(own) == cx.width(term)
                    && (cx.distance(own, term).is_some() || Some(own) == next);
                if is_own && other != self.own_limit && limits.len() < LIMITS_OF_AN_INDEX {
                    limits.push(other);
                }
            }
        }
        limits.retain(|limit| self.is_fixed(*limit));
        limits
    }

    /// Bounds the result of a mask, a minimum or a remainder by its fixed operand.
    pub(super) fn add_operand(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
    ) -> Option<()> {
        let cx = self.q().cx;
        let (operands, gap): (&[Term], _) = match cx.shape(atom.term) {
            _ if factor < 0 => return None,
            Shape::Apply(Op::And | Op::Min(Sign::Unsigned), both) => (both, 0),
            Shape::Apply(Op::Rem(Sign::Unsigned), both) => (&both[1..], 1),
            _ => return None,
        };
        let is_limit = |term: &Term| cx.as_constant(*term).is_none() && self.is_fixed(*term);
        let operand = operands.iter().copied().find(is_limit)?;
        need.rest.add_constant(-gap, factor)?;
        need.rest.add(Atom::new(operand, Sign::Unsigned), factor)
    }
}
