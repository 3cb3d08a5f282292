//! Sums that may wrap, as an anchor and the distance that they move from it.

use super::search::{Search, Start};
use super::{Anchor, Inequality};
use crate::policy::limits::{EXPANSIONS_OF_AN_INDEX, SHORT_SPAN};
use clif_opt_domains::{Atom, Linear, Shape, Sign, Sum};

impl Search<'_, '_> {
    /// Takes an atom as the sum that it is once its moving variables give way to their definitions.
    pub(super) fn add_expanded(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
    ) -> Option<()> {
        let Start::Loop(id, _) = self.start else {
            return None;
        };
        let head = self.facts.positions.head(self.facts.flow.members(id)[0]);
        let mut term = atom.term;
        for _ in 0..EXPANSIONS_OF_AN_INDEX {
            match self.q().expand_latest(term) {
                Some((at, expanded)) if at >= head => term = expanded,
                _ => break,
            }
        }
        if term == atom.term {
            return None;
        }
        self.add_sum(need, Atom::new(term, atom.sign), factor)
    }

    pub(super) fn add_if_sum(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
    ) -> Option<()> {
        match self.facts.cx.shape(atom.term) {
            Shape::Offset(..) | Shape::Sum(_) => self.add_sum(need, atom, factor),
            _ => None,
        }
    }

    /// Splits a sum that may wrap. Wrapping past the top only makes it smaller, so for an upper
    /// bound it is enough that it does not pass the bottom, and the other way round.
    pub(super) fn add_sum(
        &mut self,
        need: &mut Inequality,
        atom: Atom,
        factor: i128,
    ) -> Option<()> {
        let cx = self.q().cx;
        let (sum, width) = (Sum::of(cx, atom.term), cx.width(atom.term));
        let (mut fixed, mut moving) = (Sum::zero(width), Linear::default());
        for &(addend, own) in sum.addends() {
            let range = *self.reader.range(addend);
            let (sign, scale) = (range.tighter_sign(Sign::Unsigned), width.signed(own).into());
            let (low, high) = range.bounds(sign);
            let moves = match self.start {
                Start::Check | Start::Base => {
                    sum.addends().len() > 1
                        && (high - low).saturating_mul(i128::abs(scale)) <= SHORT_SPAN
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
        let dips = (-SHORT_SPAN..0).contains(&least);
        let shift = if dips { least } else { 0 };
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
        let add_start = |need: &mut Inequality, factor| match fixed.addends() {
            [] => need.rest.add_constant(low, factor),
            _ => need.add_anchor(Anchor::new(cx, start, factor)?, cx),
        };
        if !stays_inside {
            let (mut beyond, end) = (Inequality::default(), if factor > 0 { min } else { max });
            beyond.rest.add_constant(end, direction)?;
            add_start(&mut beyond, -direction)?;
            self.require(beyond, &moving.scaled(-direction)?)?;
        }
        add_start(need, factor)?;
        let moving = moving.scaled(factor)?;
        match self.start {
            Start::Check | Start::Base => need.rest.add_constant(self.reader.bounds(&moving).1, 1),
            Start::Loop(..) => self.add_all(need, &moving),
        }
    }
}
