//! A guard that gives null unless a condition holds, and the bounds check that it may be.

use crate::analysis::Facts;
use clif_opt_domains::{Comparison, Cond, Op, Shape, Sign, Sum, Term, Width};
use clif_opt_ir_adapter::body::{Body, Inst, Kind};

#[derive(Clone, Copy)]
pub(crate) struct NullGuard {
    pub(crate) inst: Inst,
    /// When it gives its pointer.
    pub(crate) passes: Cond,
    pub(crate) pointer: Term,
    pub(crate) bounds: Option<BoundsCheck>,
}

/// The pointer is `base + index + offset`, and is given if `index + excess <= limit` over the integers.
#[derive(Clone, Copy)]
pub(crate) struct BoundsCheck {
    pub(crate) base: Term,
    pub(crate) index: Term,
    pub(crate) offset: u64,
    /// A reading of a location that never decreases. A constant limit is part of the excess.
    pub(crate) limit: Option<Term>,
    pub(crate) excess: i128,
    /// Whether the pointer is given only then. A sum that wraps passes too.
    is_exact: bool,
    /// Whether the index is added up in fewer bits, and then extended.
    pub(crate) is_extended: bool,
    /// The least that the index can be.
    pub(crate) floor: u64,
}

impl NullGuard {
    /// `inst`, if the analysis saw it and it is such a guard.
    pub(crate) fn of(body: &Body<'_>, facts: &Facts<'_>, inst: Inst) -> Option<Self> {
        if facts.verdict(inst).is_none() || body.kind(inst) != Kind::Guard {
            return None;
        }
        let flag = Some(body.args(inst)[0]).filter(|&flag| facts.knows(flag))?;
        Self::passing_if(body, facts, inst, facts.is_set(body, flag).negated())
    }

    /// The same for a guard that the analysis saw, and that may have been given another condition.
    pub(crate) fn passing_if(
        body: &Body<'_>,
        facts: &Facts<'_>,
        inst: Inst,
        passes: Cond,
    ) -> Option<Self> {
        body.ty(body.results(inst)[0]).width()?;
        let [null, pointer] = [1, 2].map(|at| facts.term(body.args(inst)[at]));
        (facts.cx.as_constant(null) == Some(0)).then(|| Self {
            inst,
            passes,
            pointer,
            bounds: BoundsCheck::of(facts, inst, passes, pointer),
        })
    }

    /// Whether `later` passes on every path of the graph on which this one does.
    pub(crate) fn implies(&self, facts: &Facts<'_>, later: &Self) -> bool {
        let (Some(own), Some(other)) = (self.bounds, later.bounds) else {
            return self.passes == later.passes;
        };
        self.passes == later.passes
            || own.is_exact
                && own.index == other.index
                && own.excess >= other.excess
                && other.has_limit_from(facts, later.inst, own.limit)
    }
}

impl BoundsCheck {
    fn of(facts: &Facts<'_>, guard: Inst, passes: Cond, pointer: Term) -> Option<Self> {
        let cx = facts.cx;
        let (Sign::Unsigned, gap) = passes.comparison.order()? else {
            return None;
        };
        if cx.width(pointer) != Width::W64 || cx.width(passes.lhs) != Width::W64 {
            return None;
        }
        let (limit, allowance) = split_limit(facts, passes.rhs)?;
        let rest = Sum::difference(cx, pointer, passes.lhs);
        let (&[(base, 1)], ahead) = (rest.addends(), rest.constant() as i64) else {
            return None;
        };
        // What is added to the index for the comparison alone.
        let (core, constant) = cx.split_offset(passes.lhs);
        let added = match cx.shape(core?) {
            Shape::Apply(Op::Extend(Sign::Unsigned), _) if constant as i64 >= 0 => constant as i64,
            _ => ahead.min(0).checked_neg()?,
        };
        let index = cx.offset(passes.lhs, (added as u64).wrapping_neg());
        let (floor, greatest) = facts.ask(guard).range(index).bounds(Sign::Unsigned);
        Some(Self {
            base,
            index,
            offset: ahead.checked_add(added)?.try_into().ok()?,
            limit,
            excess: i128::from(added) + gap - allowance,
            is_exact: greatest + i128::from(added) <= u64::MAX.into(),
            is_extended: matches!(cx.shape(index), Shape::Apply(Op::Extend(Sign::Unsigned), _)),
            floor: floor as u64,
        })
    }

    /// Whether its limit is at least `earlier`, at its `guard`.
    pub(crate) fn has_limit_from(
        &self,
        facts: &Facts<'_>,
        guard: Inst,
        earlier: Option<Term>,
    ) -> bool {
        match (earlier, self.limit) {
            (Some(earlier), Some(own)) if earlier != own => {
                (facts.ask(guard)).proves(Cond::new(Comparison::ULE, earlier, own))
            }
            (earlier, own) => earlier == own,
        }
    }

    /// Whether `index` passes, whatever the limit is now.
    pub(crate) fn always_lets_pass(&self, facts: &Facts<'_>, index: u64) -> bool {
        i128::from(index) + self.excess <= limit_bounds(facts, self.limit).0
    }
}

/// The least and the greatest that a [limit](BoundsCheck::limit) can be.
pub(crate) fn limit_bounds(facts: &Facts<'_>, limit: Option<Term>) -> (i128, i128) {
    limit.map_or((0, 0), |limit| {
        facts.cx.node(limit).range.bounds(Sign::Unsigned)
    })
}

/// `term` as a limit plus an integer, if nothing wraps.
fn split_limit(facts: &Facts<'_>, term: Term) -> Option<(Option<Term>, i128)> {
    match facts.cx.split_offset(term) {
        (None, constant) => Some((None, constant.into())),
        (Some(reading), constant) => {
            let constant = i128::from(constant as i64);
            let least = limit_bounds(facts, Some(reading)).0;
            (facts.cx.is_rising(reading) && (-least..=0).contains(&constant))
                .then_some((Some(reading), constant))
        }
    }
}
