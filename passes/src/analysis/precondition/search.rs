//! The search for the preconditions of one check.
//!
//! The check is a linear goal. Each atom of it that is not known at the earlier point gives way to
//! a bound that is. An index `p + 4*i` that may wrap is split into an *anchor*, its value in the
//! first iteration, and the distance that it moves.

use super::{Anchor, Inequality, Precondition, Preconditions};
use crate::analysis::checks::{OpenCheck, OpenChecks};
use crate::analysis::facts::Facts;
use crate::analysis::guards::{BoundsCheck, Index, Moving};
use crate::analysis::induction::Induction;
use crate::analysis::values::Point;
use crate::policy::limits::{ATOMS_OF_A_CHECK, LONG_SPAN, SHORT_SPAN};
use clif_opt_domains::{Atom, Cond, Linear, Linearizer, LoopId, Position, Query, Shape, Term};
use clif_opt_ir_adapter::body::{Block, Body, Failure};
use smallvec::SmallVec;

/// Where the test would be made.
#[derive(Clone, Copy)]
pub(crate) enum Start {
    /// At the end of a loop's preheader.
    Loop(LoopId, Point),
    /// At the first of the checks along a chain whose indices differ by constants.
    Check,
    /// The same for indices that may also differ by short parts, as those into one table do.
    Base,
}

/// A body in which a test could be put.
pub(crate) trait Site {
    fn body(&self) -> &Body<'_>;

    /// Whether a test at `point` can have the value of `term`.
    fn can_compute(&mut self, term: Term, point: Point) -> bool;
}

/// What a test at `start` must establish for `check` to pass, if a test can.
pub(crate) fn find<'a>(
    site: &mut dyn Site,
    facts: &'a Facts<'a>,
    checks: &OpenChecks<'a>,
    check: &OpenCheck<'a>,
    start: Start,
) -> Option<Preconditions> {
    if let Start::Loop(..) = start
        && !(checks.induction).is_worth_ruling_out(site.body(), check.point(), check.condition())
    {
        return None;
    }
    let mut search = Search {
        facts,
        induction: &checks.induction,
        block: check.block,
        own_limit: check.condition().rhs,
        is_check: !check.is_exit
            || check.check.is_some_and(
                |check| matches!(check.failure, Failure::Block(exit) if site.body().is_cold(exit)),
            ),
        start,
        reader: Linearizer::new(facts.ask(check.inst)),
        found: Preconditions::default(),
        atoms: ATOMS_OF_A_CHECK,
        site,
    };
    match (check.goal(), start) {
        _ if let Some(bounds) = check.bounds() => search.span(check.point(), bounds)?,
        (Some(goal), _) => search.require(Inequality::default(), goal)?,
        (None, Start::Loop(..)) => search.require_each(check.condition())?,
        (None, _) => return None,
    }
    Some(search.found)
}

pub(super) struct Search<'s, 'a> {
    pub(super) site: &'s mut dyn Site,
    pub(super) facts: &'a Facts<'a>,
    pub(super) induction: &'s Induction<'a>,
    /// That of the check.
    pub(super) block: Block,
    /// What the check compares with. As a limit of its index, that would prove nothing.
    pub(super) own_limit: Term,
    /// Whether it is a check, and so unlikely to fail for any value in an operand's range.
    pub(super) is_check: bool,
    pub(super) start: Start,
    /// Reads with what is known at the check.
    pub(super) reader: Linearizer<'a, 'a>,
    pub(super) found: Preconditions,
    atoms: u32,
}

/// One way to add to an inequality something fixed that is at least a multiple of an atom.
type Way<'s, 'a> = fn(&mut Search<'s, 'a>, &mut Inequality, Atom, i128) -> Option<()>;

impl<'s, 'a> Search<'s, 'a> {
    pub(super) fn q(&self) -> Query<'a, 'a> {
        self.reader.q
    }

    /// Whether `term` can be had where the test is made.
    pub(super) fn is_fixed(&mut self, term: Term) -> bool {
        match self.start {
            Start::Loop(id, point) => {
                self.facts.is_invariant(term, id) && self.site.can_compute(term, point)
            }
            Start::Check | Start::Base => true,
        }
    }

    /// Asks for `cond` as it is.
    pub(super) fn test(&mut self, cond: Cond) -> Option<()> {
        if !self.is_fixed(cond.lhs) || !self.is_fixed(cond.rhs) {
            return None;
        }
        if cond.decided(self.facts.cx) != Some(true) {
            self.found.all.push(Precondition::Exact(cond));
        }
        Some(())
    }

    /// Asks for each part of `cond` that is not known to hold.
    fn require_each(&mut self, cond: Cond) -> Option<()> {
        if self.test(cond).is_some() {
            return Some(());
        }
        let mut parts = SmallVec::<[Cond; 4]>::new();
        cond.for_each_conjunct(self.facts.cx, &mut |part| parts.push(part));
        for &part in &parts {
            match self.reader.order(part) {
                _ if parts.len() > 1 && self.q().proves(part) => {}
                Some(goal) => self.require(Inequality::default(), &goal)?,
                None => self.test(part)?,
            }
        }
        Some(())
    }

    /// Asks for the span of the guard at `point`.
    fn span(&mut self, point: Point, bounds: &BoundsCheck) -> Option<()> {
        let (facts, body) = (self.facts, self.site.body());
        let moving = match self.start {
            Start::Check => Moving::Nothing,
            Start::Base => Moving::Short,
            Start::Loop(id, _) => Moving::In(id, self.induction.exit(body, id)),
        };
        let mut index = Index::of(facts, point.seen, bounds, moving)?;
        if let (Start::Loop(id, start), Some(limit)) = (self.start, bounds.limit)
            && !facts.is_invariant(limit, id)
        {
            index.span.limit = Some(facts.current(body, limit, start.seen)?);
        }
        let mut parts = index.span.parts(facts);
        if !parts.all(|part| self.is_fixed(part))
            || index
                .short
                .is_some_and(|short| !self.site.can_compute(short, point))
        {
            return None;
        }
        self.found.all.push(Precondition::Within(index.span));
        self.found.index = Some(index);
        Some(())
    }

    /// Asks that `need + goal` be at most zero.
    pub(super) fn require(&mut self, mut need: Inequality, goal: &Linear) -> Option<()> {
        self.add_all(&mut need, goal)?;
        self.found.all.push(Precondition::AtMostZero(need));
        Some(())
    }

    pub(super) fn add_all(&mut self, need: &mut Inequality, linear: &Linear) -> Option<()> {
        need.rest.add_constant(linear.constant(), 1)?;
        (linear.parts().iter()).try_for_each(|&(atom, factor)| self.add(need, atom, factor.into()))
    }

    /// Like `add`, for an atom that may have to be taken apart first.
    pub(super) fn read(&mut self, need: &mut Inequality, atom: Atom, factor: i128) -> Option<()> {
        let mut linear = Linear::default();
        self.reader.add(&mut linear, atom, factor)?;
        self.add_all(need, &linear)
    }

    /// Adds something fixed that is at least `factor * atom`.
    pub(super) fn add(&mut self, need: &mut Inequality, atom: Atom, factor: i128) -> Option<()> {
        self.atoms = self.atoms.checked_sub(1)?;
        self.facts.cx.spend(1);
        let (cx, term) = (self.q().cx, atom.term);
        let is_sum = matches!(cx.shape(term), Shape::Offset(..) | Shape::Sum(_));
        match self.start {
            _ if factor < 0 && cx.is_rising(term) => {
                return self.add_rising(need, atom, factor);
            }
            Start::Base if is_sum && factor > 0 => return self.add_sum(need, atom, factor),
            Start::Base if need.anchor.is_some() && factor > 0 => {
                let by_range = self.add_range(need, atom, factor, SHORT_SPAN);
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
        let ways: [Way<'s, 'a>; 8] = [
            |search, need, atom, factor| search.add_range(need, atom, factor, SHORT_SPAN),
            Self::add_counter,
            Self::add_product,
            Self::add_compared,
            Self::add_expanded,
            Self::add_if_sum,
            Self::add_operand,
            |search, need, atom, factor| search.add_range(need, atom, factor, LONG_SPAN),
        ];
        let before = (self.found.all.len(), self.found.lemmas.len());
        for way in ways {
            let mut tried = need.clone();
            if way(self, &mut tried, atom, factor).is_some() {
                *need = tried;
                return Some(());
            }
            self.found.all.truncate(before.0);
            self.found.lemmas.truncate(before.1);
        }
        None
    }

    /// A location that never decreases is at least what it was at the test. Which reading that is
    /// gets settled with the test's place.
    fn add_rising(&mut self, need: &mut Inequality, atom: Atom, factor: i128) -> Option<()> {
        let timeless = self.q().cx.rising_at(atom.term, Position::START)?;
        if let Start::Loop(_, point) = self.start {
            let current = self.facts.current(self.site.body(), timeless, point.seen)?;
            if !self.is_fixed(current) {
                return None;
            }
        }
        need.rest.add(Atom::new(timeless, atom.sign), factor)
    }
}
