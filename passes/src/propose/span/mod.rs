//! What must hold at an earlier point for a check to pass every time.
//!
//! The check is a linear goal. Each atom of it that is not known at the earlier point gives way to
//! a bound that is. An index `p + 4*i` that may wrap is split into an *anchor*, its value in the
//! first iteration, and the distance that it moves.

mod limits;
mod sums;

use super::exits::Exits;
use super::sites::Site;
use super::wants::{Anchor, FOR_A_TEST, Need, Want, Wants};
use crate::edit::Editor;
use crate::values::Point;
use clif_opt_domains::{Atom, Cond, Linear, Linearizer, LoopId, Op, Position, Query, Shape, Term};
use clif_opt_ir_adapter::body::Type;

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

pub(super) struct Span<'s, 'a, 'f> {
    pub(super) editor: &'s mut Editor<'a, 'f>,
    pub(super) exits: &'s mut Exits<'a>,
    pub(super) site: &'s Site,
    pub(super) start: Start,
}

impl Span<'_, '_, '_> {
    /// What a test must establish, if a test can.
    pub(super) fn wants(self) -> Option<Wants> {
        let q = self.editor.facts.ask(self.site.inst);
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

struct Search<'s, 'a, 'f> {
    span: Span<'s, 'a, 'f>,
    /// Reads with what is known at the check.
    reader: Linearizer<'a, 'a>,
    wants: Wants,
    atoms: u32,
}

impl<'a> Search<'_, 'a, '_> {
    fn q(&self) -> Query<'a, 'a> {
        self.reader.q
    }

    /// Whether `term` can be had where the test is made.
    fn is_fixed(&mut self, term: Term) -> bool {
        let Start::Loop(id, point) = self.span.start else {
            return true;
        };
        let (facts, cx) = (self.span.editor.facts, self.q().cx);
        cx.node(term).latest < facts.positions.head(facts.flow.loops()[id.index()].head)
            && Type::integer(cx.width(term))
                .is_some_and(|ty| self.span.editor.can_build(term, ty, point, FOR_A_TEST))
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
            let current =
                (self.span.editor.values).current(self.span.editor.body(), timeless, point)?;
            self.is_fixed(current).then_some(())?;
        }
        need.rest.add(Atom::new(timeless, atom.sign), factor)
    }
}
