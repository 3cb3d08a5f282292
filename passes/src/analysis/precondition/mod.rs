//! What must hold at an earlier point for a check to pass, and the few comparisons that give it.
//!
//! ```text
//! loop i in 0..n { check p + 4*i + 4 <= length }        in front of the loop: p + 4*n <= length
//! ```
//!
//! Nothing here bears on soundness. A test that is found is only a candidate for a [`Cover`].

mod compare;
mod limits;
mod search;
mod sums;

pub(crate) use search::{Site, Start, find};

use super::cover::Cover;
use super::facts::Facts;
use super::guards::{Index, Span};
use super::states::Lemma;
use super::values::Point;
use crate::policy::limits::{
    PRECONDITIONS_OF_A_TEST, SIZE_OF_A_COMPARISON, SLACK_OF_A_BOUND, SPAN_COST, STRIDED_SPAN_COST,
    TERM_COST,
};
use clif_opt_domains::{Atom, Cond, Context, Linear, Linearizer, Shape};
use clif_opt_ir_adapter::body::Body;
use compare::compare;
use smallvec::SmallVec;

/// `factor * (base + offset)`, where the addition is the machine's.
#[derive(Clone, Copy)]
struct Anchor {
    base: Atom,
    offset: i64,
    factor: i64,
}

impl Anchor {
    fn new(cx: &Context<'_>, atom: Atom, factor: i128) -> Option<Self> {
        let (base, offset) = cx.split_offset(atom.term);
        Some(Self {
            base: Atom::new(base?, atom.sign),
            offset: cx.width(atom.term).signed(offset),
            factor: factor.try_into().ok()?,
        })
    }

    fn at(self, cx: &Context<'_>, offset: i64) -> Atom {
        Atom::new(cx.offset(self.base.term, offset as u64), self.base.sign)
    }
}

/// That `anchor + rest` is at most zero.
#[derive(Clone, Default)]
pub(crate) struct Inequality {
    anchor: Option<Anchor>,
    rest: Linear,
}

impl Inequality {
    fn add_anchor(&mut self, anchor: Anchor, cx: &Context<'_>) -> Option<()> {
        if self.anchor.is_some() {
            return (self.rest).add(anchor.at(cx, anchor.offset), anchor.factor.into());
        }
        anchor.factor.checked_abs()?;
        self.anchor = Some(anchor);
        Some(())
    }

    /// The constant, as if the anchor's addition did not wrap.
    fn reach(&self) -> i128 {
        let offset =
            |anchor: Anchor| i128::from(anchor.factor).saturating_mul(anchor.offset.into());
        self.rest
            .constant()
            .saturating_add(self.anchor.map_or(0, offset))
    }
}

/// One thing that must hold for a check to pass.
#[derive(Clone)]
pub(crate) enum Precondition {
    Exact(Cond),
    AtMostZero(Inequality),
    /// That of a guard.
    Within(Span),
}

/// All that must hold for one check to pass.
#[derive(Default)]
pub(crate) struct Preconditions {
    pub(crate) all: SmallVec<[Precondition; 1]>,
    /// What it takes to prove the check from them.
    pub(crate) lemmas: SmallVec<[Lemma; 1]>,
    /// The same for a guard.
    pub(crate) index: Option<Index>,
}

impl Precondition {
    /// Whether it adds up several values.
    pub(crate) fn has_sum(&self, facts: &Facts<'_>) -> bool {
        let is_sum = |anchor: Anchor| matches!(facts.cx.shape(anchor.base.term), Shape::Sum(_));
        match self {
            Self::Exact(_) => false,
            Self::AtMostZero(need) => {
                need.rest.parts().len() > 1 || need.anchor.is_some_and(is_sum)
            }
            Self::Within(span) => span.has_sum(facts),
        }
    }

    /// Whether one comparison can serve both.
    pub(crate) fn is_like(&self, facts: &Facts<'_>, other: &Self) -> bool {
        match (self, other) {
            (Self::Exact(a), Self::Exact(b)) => a == b,
            (Self::AtMostZero(a), Self::AtMostZero(b)) => {
                let key =
                    |need: &Inequality| need.anchor.map(|anchor| (anchor.base, anchor.factor));
                key(a) == key(b) && a.rest.parts() == b.rest.parts()
            }
            (Self::Within(a), Self::Within(b)) => a.joined(facts, b).is_some(),
            _ => false,
        }
    }
}

/// The preconditions of the checks that one test is to cover.
pub(crate) struct Test<'a> {
    facts: &'a Facts<'a>,
    /// The strongest of each kind, and the weight of the checks that need it.
    needs: SmallVec<[(Precondition, f32); 2]>,
    /// The least offset of each base. Comparing there covers the others even if they wrap.
    anchors: SmallVec<[Anchor; 2]>,
}

impl<'a> Test<'a> {
    pub(crate) fn new(facts: &'a Facts<'a>) -> Self {
        Self {
            facts,
            needs: SmallVec::new(),
            anchors: SmallVec::new(),
        }
    }

    /// What its comparisons cost, in checks. One that has to work out a span costs more.
    pub(crate) fn cost(&self) -> f32 {
        let cost = |(need, _): &(Precondition, f32)| match need {
            Precondition::AtMostZero(need) => {
                1.0 + need.rest.parts().len().saturating_sub(1) as f32 * TERM_COST
            }
            Precondition::Exact(_) => 1.0,
            Precondition::Within(span) => span.stride.map_or(SPAN_COST, |_| STRIDED_SPAN_COST),
        };
        self.needs.iter().map(cost).sum()
    }

    /// About how many instructions it adds.
    pub(crate) fn size(&self) -> u32 {
        (self.cost() * SIZE_OF_A_COMPARISON) as u32
    }

    fn place_of(&self, need: &Precondition) -> Option<usize> {
        self.needs
            .iter()
            .position(|(known, _)| known.is_like(self.facts, need))
    }

    /// The weight of the checks that need what the least popular of `needs` does.
    pub(crate) fn support(&self, needs: &[Precondition]) -> f32 {
        let weight = |need| self.place_of(need).map_or(0.0, |at| self.needs[at].1);
        needs.iter().map(weight).fold(f32::INFINITY, f32::min)
    }

    /// Takes in the `needs` of one more check, unless the test is full.
    pub(crate) fn add(&mut self, needs: &[Precondition], weight: f32) -> bool {
        let new = needs.iter().filter(|need| self.place_of(need).is_none());
        if self.needs.len() + new.count() > PRECONDITIONS_OF_A_TEST {
            return false;
        }
        for need in needs {
            if let Precondition::AtMostZero(inequality) = need
                && let Some(anchor) = inequality.anchor
            {
                match self
                    .anchors
                    .iter_mut()
                    .find(|known| known.base == anchor.base)
                {
                    Some(known) => known.offset = known.offset.min(anchor.offset),
                    None => self.anchors.push(anchor),
                }
            }
            let Some(at) = self.place_of(need) else {
                self.needs.push((need.clone(), weight));
                continue;
            };
            let (known, total) = &mut self.needs[at];
            *total += weight;
            match (known, need) {
                (Precondition::AtMostZero(old), Precondition::AtMostZero(new))
                    if new.reach() > old.reach() =>
                {
                    *old = new.clone();
                }
                (Precondition::Within(old), Precondition::Within(new)) => {
                    *old = old.joined(self.facts, new).unwrap_or(*old);
                }
                _ => {}
            }
        }
        true
    }

    /// The test as comparisons at `point`, unless one is sure to fail.
    pub(crate) fn at(&self, body: &Body<'_>, point: Point) -> Option<Cover> {
        let (facts, mut conditions, mut spans) = (self.facts, SmallVec::new(), Vec::new());
        for (need, _) in &self.needs {
            match need {
                Precondition::Exact(cond) => conditions.push(*cond),
                Precondition::AtMostZero(need) => {
                    let linear = self.linear(body, need, point)?;
                    compare(facts.ask(point.seen), &linear, &mut conditions)?;
                }
                Precondition::Within(span) => spans.push(*span),
            }
        }
        Cover::new(body, facts, point, conditions, spans)
    }

    fn linear(&self, body: &Body<'_>, need: &Inequality, point: Point) -> Option<Linear> {
        let facts = self.facts;
        let mut reader = Linearizer::new(facts.ask(point.seen));
        let (cx, mut linear) = (facts.cx, Linear::default());
        linear.add_constant(need.rest.constant(), 1)?;
        if let Some(anchor) = need.anchor {
            let least = self
                .anchors
                .iter()
                .find(|known| known.base == anchor.base)?;
            let above = i128::from(anchor.offset) - i128::from(least.offset);
            let factor = anchor.factor.into();
            reader.add(&mut linear, anchor.at(cx, least.offset), factor)?;
            linear.add_constant(above, factor)?;
        }
        let mut is_against_bound = false;
        for &(mut atom, factor) in need.rest.parts() {
            if factor < 0 && cx.is_rising(atom.term) {
                atom.term = facts.current(body, atom.term, point.seen)?;
                is_against_bound = true;
            }
            reader.add(&mut linear, atom, factor.into())?;
        }
        // Adding to a bound could wrap, and a memory seldom ends within a few bytes of its data.
        if is_against_bound && (-SLACK_OF_A_BOUND..0).contains(&linear.constant()) {
            linear.add_constant(linear.constant(), -1)?;
        }
        Some(linear)
    }
}
