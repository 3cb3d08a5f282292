//! The join of relations: what the sides share, and candidates that every side proves.

use super::prover::Prover;
use super::{Differences, Relation, key};
use crate::{
    Atom, Binding, Comparison, Cond, Context, Effort, Linear, Linearizer, Merge, Shape, Sign, Term,
};
use smallvec::SmallVec;

pub(super) fn join<'a>(
    sides: &[Differences<'a>],
    previous: Option<Differences<'a>>,
    merge: &Merge<'_, 'a>,
) -> Differences<'a> {
    let cx = merge.cx;
    let mut join = Join {
        merge,
        sides,
        result: sides[0],
        tried: Vec::new(),
    };
    match (merge.is_loop_head(), previous) {
        (false, _) => join.carry(),
        (true, Some(previous)) => {
            previous.relations_since(cx, &sides[0], |relation| join.retest(relation))
        }
        (true, None) => return sides[0],
    }
    // Only early phases add relations at a loop's head, so that the later ones must converge.
    if !merge.is_loop_head() || merge.may_guess() {
        let is_number = |binding: &&Binding<'_>| binding.relevant && !binding.is_auxiliary;
        let numbers = merge.bindings().iter().filter(is_number);
        let relevant = numbers.take(cx.limits().merge_candidates);
        relevant.clone().for_each(|binding| join.inherit(binding));
        if merge.effort == Effort::Thorough {
            join.explore(&relevant.collect::<SmallVec<[_; 8]>>());
        }
    }
    join.result
}

struct Join<'j, 'm, 'a> {
    merge: &'j Merge<'m, 'a>,
    sides: &'j [Differences<'a>],
    result: Differences<'a>,
    tried: Vec<Linear>,
}

/// `term` without extensions and constant offsets.
fn core(cx: &Context<'_>, term: Term) -> Option<Term> {
    let base = cx.split_offset(term).0?;
    match cx.extended_from(base) {
        Some(small) => cx.split_offset(small).0,
        None => Some(base),
    }
}

impl<'a> Join<'_, '_, 'a> {
    /// Keeps the relations that the sides share, and tests those that only some state.
    fn carry(&mut self) {
        let (cx, sides) = (self.merge.cx, self.sides);
        let mut disputed = SmallVec::<[(Term, Relation<'a>); 16]>::new();
        for (index, side) in sides.iter().enumerate().skip(1) {
            self.result.0 = self.result.0.join(cx, side.0, |key, ours, theirs| {
                let shared = ours.shared_tail(*theirs);
                let own = ours
                    .until(shared)
                    .chain(theirs.until(shared).filter(|_| index == 1));
                for &relation in own {
                    if disputed.len() < cx.limits().merge_candidates {
                        disputed.push((key, relation));
                    }
                }
                let same = [ours, theirs].into_iter().find(|list| **list == shared);
                (!shared.is_empty()).then(|| same.unwrap_or_else(|| cx.arena().alloc(shared)))
            });
        }
        for &(key, relation) in disputed.iter().rev() {
            if sides.iter().all(|side| side.0.get(key).is_some()) {
                self.retest(relation);
            }
        }
        if self.merge.effort == Effort::Thorough && sides.len() <= cx.limits().retested_sides {
            let shared = self.result;
            sides.iter().for_each(|side| {
                side.relations_since(cx, &shared, |relation| self.retest(relation))
            });
        }
    }

    fn retest(&mut self, relation: Relation<'a>) {
        match relation {
            Relation::AtMostZero(inequality) => {
                self.attempt(self.renamed(&inequality.linear(), None));
            }
            Relation::Distinct(a, b) => {
                let cx = self.merge.cx;
                let is_known = |side: &Differences<'a>| {
                    (side.filed(cx, key(cx, a)).iter()).any(|known| *known == relation)
                };
                if !self.merge.is_loop_head() && self.sides.iter().all(is_known) {
                    self.result = self.result.with_distinct(self.merge.cx, a, b);
                }
            }
        }
    }

    /// `linear` as it would be said after the merge. With a `side`, its terms are that side's.
    fn renamed(&self, linear: &Linear, side: Option<usize>) -> Option<Linear> {
        let (merge, mut result) = (self.merge, Linear::from_parts(&[], linear.constant()));
        for &(atom, factor) in linear.parts() {
            let as_of_now = merge
                .epoch
                .filter(|_| factor < 0)
                .and_then(|epoch| merge.cx.rising_at(atom.term, epoch));
            let bound = || {
                let side = side.filter(|_| !merge.in_scope(atom.term))?;
                let mut first = merge.bindings().iter().take(32);
                Some(first.find(|binding| binding.args[side] == atom.term)?.name)
            };
            let term = as_of_now.or_else(bound).unwrap_or(atom.term);
            let is_sayable = merge.in_scope(term) || merge.cx.node(term).latest == merge.at;
            if !is_sayable {
                return None;
            }
            result.add(Atom::new(term, atom.sign), factor.into())?;
        }
        Some(result)
    }

    /// Adds `candidate <= 0` if every side proves it.
    fn attempt(&mut self, candidate: Option<Linear>) -> bool {
        let merge = self.merge;
        let Some(candidate) = candidate.filter(|linear| linear.parts().len() > 1) else {
            return false;
        };
        if self.tried.len() >= merge.cx.limits().merge_candidates * 2
            || self.tried.contains(&candidate)
        {
            return false;
        }
        let is_unchanged = (candidate.parts().iter()).all(|(atom, _)| merge.in_scope(atom.term));
        let holds = (0..self.sides.len()).all(|side| {
            let mut prover = Prover::new(merge.sides[side], self.sides[side]);
            is_unchanged && prover.is_stated(&candidate)
                || prover.shows(&candidate, |term| merge.on_side(side, term))
        });
        if holds {
            self.result = self.result.with(merge.cx, &candidate);
        }
        self.tried.push(candidate);
        holds
    }

    /// Tries for `binding` the bounds that its first and last arguments have.
    fn inherit(&mut self, binding: &Binding<'a>) {
        let cx = self.merge.cx;
        for side in [0, self.sides.len() - 1] {
            let Some(core) = core(cx, binding.args[side]) else {
                continue;
            };
            let filed = self.sides[side].filed(cx, key(cx, core));
            for relation in filed.iter().take(cx.limits().inherited_relations) {
                if let Relation::AtMostZero(inequality) = relation
                    && (inequality.parts.len() == 2 || cx.effort() == Effort::Thorough)
                {
                    self.attempt(self.inherited(&inequality.linear(), binding, side));
                }
            }
        }
    }

    fn inherited(&self, linear: &Linear, binding: &Binding<'a>, side: usize) -> Option<Linear> {
        let cx = self.merge.cx;
        let arg = binding.args[side];
        let bounds_arg = |part: &&(Atom, i64)| part.1 > 0 && core(cx, part.0.term) == core(cx, arg);
        let &(atom, factor) = linear.parts().iter().find(bounds_arg)?;
        let mut rest = linear.clone();
        if atom.term == arg {
            rest.add(atom, (-factor).into())?;
        } else {
            let mut reader = Linearizer::new(self.merge.sides[side]);
            reader.add(&mut rest, Atom::new(arg, atom.sign), (-factor).into())?;
        }
        let mut result = self
            .renamed(&rest, Some(side))
            .filter(|_| rest.coefficient(atom) == 0)?;
        result.add(Atom::new(binding.name, atom.sign), factor.into())?;
        Some(result)
    }

    /// Tries orders that no side states: between bindings, their own arguments, and what the
    /// nearby conditions compare them with.
    fn explore(&mut self, bindings: &[&Binding<'a>]) {
        let (merge, cx) = (self.merge, self.merge.cx);
        let conditions = merge.hints.conditions;
        let is_signed = |cond: &Cond| cond.comparison.sign() == Sign::Signed;
        let signs: &[Sign] = match conditions.iter().any(is_signed) {
            true => &Sign::BOTH,
            false => &[Sign::Unsigned],
        };
        for cond in conditions {
            let stated = cond.comparison.order().map(|order| [order.0]);
            let signs = stated.as_ref().map_or(signs, |sign| sign);
            for (own, other, is_left) in [(cond.lhs, cond.rhs, true), (cond.rhs, cond.lhs, false)] {
                let Some(own_core) = core(cx, own).filter(|_| cx.as_constant(other).is_none())
                else {
                    continue;
                };
                let is_linked = |term: &Term| core(cx, *term) == Some(own_core);
                for binding in bindings.iter().filter(|binding| {
                    is_linked(&binding.name) || binding.args.iter().any(is_linked)
                }) {
                    if is_left || stated.is_none() || !merge.is_loop_head() {
                        self.order(signs, binding.name, other);
                    }
                    if !is_left || stated.is_none() || !merge.is_loop_head() {
                        self.order(signs, other, binding.name);
                    }
                }
            }
            let is_compound =
                |term| matches!(cx.shape(term), Shape::Sum(_)) || cx.split_offset(term).1 != 0;
            if merge.is_loop_head()
                && stated.is_some()
                && (is_compound(cond.lhs) || is_compound(cond.rhs))
            {
                self.order(signs, cond.lhs, cond.rhs);
            }
        }
        for (index, binding) in bindings.iter().enumerate() {
            let own_args = binding.args.iter().take(4).copied();
            let own_args = own_args.filter(|&arg| merge.in_scope(arg));
            let is_paired = index < cx.limits().paired_bindings;
            let earlier = if is_paired { &bindings[..index] } else { &[] };
            for other in own_args.chain(earlier.iter().map(|binding| binding.name)) {
                if cx.width(other) == cx.width(binding.name) && cx.as_constant(other).is_none() {
                    self.order(signs, binding.name, other);
                    self.order(signs, other, binding.name);
                }
            }
        }
    }

    /// Tries `a <= b`, and then `a < b`.
    fn order(&mut self, signs: &[Sign], a: Term, b: Term) {
        let (merge, cx) = (self.merge, self.merge.cx);
        let latest = cx.node(a).latest.max(cx.node(b).latest);
        let is_bound = latest == merge.at || merge.binding(a).or(merge.binding(b)).is_some();
        let is_rising = |term| core(cx, term).is_some_and(|core| cx.is_rising(core));
        if latest > merge.at || !is_bound || is_rising(a) || is_rising(b) {
            return;
        }
        let blank = Differences::default();
        for &sign in signs {
            for comparison in [Comparison::Le(sign), Comparison::Lt(sign)] {
                let candidate = Linearizer::new(crate::Query::new(cx, &blank))
                    .order(Cond::new(comparison, a, b));
                if !self.attempt(candidate.and_then(|linear| self.renamed(&linear, None))) {
                    break;
                }
            }
        }
    }
}
