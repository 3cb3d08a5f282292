//! A bounded search for a proof that a linear expression is at most zero.
//!
//! Each step is one of Fourier-Motzkin elimination: it takes an atom of the goal and a relation
//! `R <= 0` in which that atom has the same sign, and subtracts a positive multiple of `R`. The
//! new goal is at least the old one, so proving it is enough. The search ends when the ranges of
//! the atoms that are left settle the goal.

use super::{Differences, Inequality, Relation};
use crate::term::Mark;
use crate::{Atom, Context, Effort, Linear, Linearizer, Op, Query, Shape, Sign, Sum, Term};
use smallvec::SmallVec;
use std::mem::take;

/// The longest chain of steps. It also bounds the recursion.
const DEPTH: u32 = 10;

pub(super) struct Prover<'q, 'a> {
    pub(super) reader: Linearizer<'q, 'a>,
    known: Differences<'a>,
    fuel: u32,
    depth: u32,
    /// How many more definitions the current chain may follow.
    pub(super) definitions: u32,
    /// Atoms that an enclosing step has tried in vain. Steps commute, so trying one again further
    /// down would repeat that work.
    frozen: SmallVec<[Atom; 8]>,
    /// The relations in the current chain, which keeps it from going in circles.
    used: SmallVec<[&'a Inequality<'a>; 8]>,
}

impl<'q, 'a> Prover<'q, 'a> {
    #[inline(always)]
    pub(super) fn new(q: Query<'q, 'a>, known: Differences<'a>) -> Self {
        let (frozen, used) = (SmallVec::new(), SmallVec::new());
        Self {
            reader: Linearizer::new(q),
            known,
            fuel: 0,
            depth: 0,
            definitions: q.cx.limits().nested_definitions,
            frozen,
            used,
        }
    }

    /// Whether `linear <= 0` once each term in it is renamed.
    pub(super) fn shows(&mut self, linear: &Linear, rename: impl Fn(Term) -> Option<Term>) -> bool {
        let mut goal = Linear::from_parts(&[], linear.constant());
        let mut read = |&(atom, factor): &(Atom, i64)| {
            let renamed = Atom::new(rename(atom.term)?, atom.sign);
            self.reader.add(&mut goal, renamed, factor.into())
        };
        linear.parts().iter().all(|part| read(part).is_some()) && self.search(&goal)
    }

    /// Whether `goal <= 0`.
    pub(super) fn search(&mut self, goal: &Linear) -> bool {
        let cx = self.reader.q.cx;
        if self.is_stated(goal) {
            cx.spend(1);
            return true;
        }
        let fuel = cx.limits().proof_steps;
        self.fuel = fuel;
        let proved = self.step(goal);
        cx.spend(1 + (fuel - self.fuel) as usize);
        proved
    }

    /// Whether one relation is the goal or stronger, as it is for most goals that can be proved.
    pub(super) fn is_stated(&self, goal: &Linear) -> bool {
        let cx = self.reader.q.cx;
        let Some(&(atom, _)) = goal.parts().iter().find(|part| part.1 > 0) else {
            return false;
        };
        let mut filed = self.known.filed(cx, super::key(cx, atom.term)).iter();
        filed.any(|relation| {
            matches!(relation, Relation::AtMostZero(known)
                if known.constant >= goal.constant() && known.bounds_parts_of(cx, goal))
        })
    }

    /// Proves a side condition, to which the enclosing goal's failures do not apply.
    pub(super) fn lemma(&mut self, goal: &Linear) -> bool {
        let outer = (take(&mut self.frozen), take(&mut self.used));
        let proved = self.step(goal);
        (self.frozen, self.used) = outer;
        proved
    }

    pub(super) fn step(&mut self, goal: &Linear) -> bool {
        let cx = self.reader.q.cx;
        let is_added_reading =
            |&(atom, factor): &(Atom, i64)| factor > 0 && cx.is_rising(atom.term);
        if goal.parts().iter().any(is_added_reading)
            && let Some(rest) = &without_growth(cx, goal)
        {
            return self.by_ranges_or_atom(rest);
        }
        self.by_ranges_or_atom(goal)
    }

    fn by_ranges_or_atom(&mut self, goal: &Linear) -> bool {
        let (least, most) = self.reader.bounds(goal);
        most <= 0 || least <= 0 && self.fuel > 0 && self.depth < DEPTH && self.by_some_atom(goal)
    }

    /// Whether `goal` compares an unknown that nothing seems to bound with a plain limit. Most checks that can really
    /// fail are like that, and this is far cheaper than to find it out step by step.
    fn is_hopeless(&self, goal: &Linear) -> bool {
        let cx = self.reader.q.cx;
        let (&[(atom, 1..), (limit, ..=-1)] | &[(limit, ..=-1), (atom, 1..)]) = goal.parts() else {
            return false;
        };
        let may_help = |relation: &Relation<'_>| matches!(relation, Relation::AtMostZero(known) if !known.is_too_weak(cx, goal, atom));
        let is_related = |&(addend, _): &(Term, u64)| {
            cx.node(addend).is_marked(Mark::Definition)
                || self.known.filed(cx, addend).iter().any(may_help)
        };
        let is_unknown = |&(addend, _): &(Term, u64)| {
            !cx.node(addend).is_computed
                && addend != limit.term
                && self.reader.q.range(addend).is_full()
        };
        let (addends, limit) = (cx.split_sum(atom.term).0, cx.node(limit.term));
        !limit.is_computed
            && !limit.is_marked(Mark::Definition)
            && !addends.iter().any(is_related)
            && addends.iter().any(is_unknown)
    }

    fn by_some_atom(&mut self, goal: &Linear) -> bool {
        if self.reader.q.cx.effort() == Effort::Cheap && self.is_hopeless(goal) {
            return false;
        }
        self.fuel -= 1;
        self.depth += 1;
        let frozen = self.frozen.len();
        let proved = goal.parts().iter().rev().any(|&(atom, factor)| {
            if self.frozen.contains(&atom) {
                return false;
            }
            let proved = factor > 0
                && (self.by_reading(goal, atom) || self.by_relations(goal, atom))
                || self.by_definitions(goal, atom, factor > 0)
                || self.by_structure(goal, atom, factor > 0);
            // A product can be cancelled only once a later step has brought in another.
            if !matches!(self.reader.q.cx.shape(atom.term), Shape::Apply(Op::Mul, _)) {
                self.frozen.push(atom);
            }
            proved
        });
        self.frozen.truncate(frozen);
        self.depth -= 1;
        proved
    }

    /// Eliminates `atom` from `goal` with `relation <= 0`, and goes on.
    pub(super) fn using(&mut self, goal: &Linear, atom: Atom, relation: &Linear) -> bool {
        let next = &mut Linear::default();
        eliminate(next, goal, atom, relation).is_some() && self.step(next)
    }

    /// The terms that a relation between just the two puts above `term`.
    pub(super) fn limits_of(&self, term: Term) -> impl Iterator<Item = Term> + use<'a> {
        let filed = self.known.filed(self.reader.q.cx, term).iter();
        filed.filter_map(move |relation| match relation {
            Relation::AtMostZero(Inequality {
                parts: [(own, 1), (limit, -1)] | [(limit, -1), (own, 1)],
                ..
            }) if own.term == term => Some(limit.term),
            _ => None,
        })
    }

    fn by_relations(&mut self, goal: &Linear, atom: Atom) -> bool {
        let cx = self.reader.q.cx;
        for &(key, _) in cx.split_sum(atom.term).0.iter().rev() {
            for relation in self.known.filed(cx, key).iter() {
                if let Relation::AtMostZero(known) = *relation
                    && !known.is_too_weak(cx, goal, atom)
                    && !self.used.iter().any(|&used| std::ptr::eq(used, known))
                {
                    self.used.push(known);
                    let proved = self.by_inequality(goal, atom, key, known);
                    self.used.pop();
                    if proved == Some(true) {
                        return true;
                    }
                }
            }
        }
        false
    }

    fn by_inequality(
        &mut self,
        goal: &Linear,
        atom: Atom,
        key: Term,
        inequality: &Inequality<'a>,
    ) -> Option<bool> {
        let cx = self.reader.q.cx;
        let may_bear = |&(part, factor): &(Atom, i64)| match cx.shape(part.term) {
            _ if factor < 0 => false,
            Shape::Offset(..) | Shape::Sum(_) if cx.effort() == Effort::Cheap => {
                super::key(cx, part.term) == key
            }
            Shape::Offset(..) | Shape::Sum(_) | Shape::Apply(Op::Truncate | Op::Extend(_), _) => {
                true
            }
            _ => part.term == atom.term,
        };
        if !inequality.parts.iter().any(may_bear) {
            return None;
        }
        // Read it again: what could wrap when it was filed may be known not to by now.
        let mut relation = Linear::from_parts(&[], inequality.constant);
        for &(part, factor) in inequality.parts {
            self.reader.add(&mut relation, part, factor.into())?;
        }
        if relation.coefficient(atom) > 0 {
            // To trade the atom for more of one that was tried is no repetition: `low + high` is at most
            // `2 * high`, whose limit then serves for both.
            let grows =
                |tried: &Atom| relation.coefficient(*tried) < 0 && goal.coefficient(*tried) > 0;
            let thawed = self
                .frozen
                .iter()
                .position(grows)
                .filter(|_| cx.effort() == Effort::Thorough && relation.parts().len() == 2);
            let tried = thawed.map(|at| (at, self.frozen.remove(at)));
            let proved = self.using(goal, atom, &relation);
            if let Some((at, tried)) = tried {
                self.frozen.insert(at, tried);
            }
            return Some(proved);
        }
        // The relation bounds a part of the atom: `p + 8` of `p + 8 + 4*i`.
        let is_sum = |term| matches!(cx.shape(term), Shape::Offset(..) | Shape::Sum(_));
        let is_near = |&&(part, factor): &&(Atom, i64)| {
            factor > 0
                && is_sum(part.term)
                && part.sign == atom.sign
                && super::key(cx, part.term) == key
        };
        let &(part, _) = relation.parts().iter().find(is_near)?;
        let rest = Sum::difference(cx, atom.term, part.term);
        let is_shared = |addend: &(Term, u64)| {
            cx.node(part.term).filter & addend.0.filter_bit() != 0
                && cx.may_contain(part.term, addend.0)
        };
        if rest.addends().len() >= cx.split_sum(atom.term).0.len()
            || cx.effort() == Effort::Cheap && rest.addends().iter().any(is_shared)
        {
            return None;
        }
        let bound = self.sum_bound(atom, Some(part), &rest, true);
        let peeled = &mut Linear::default();
        eliminate(peeled, goal, atom, bound.as_ref()?)?;
        Some(self.using(peeled, part, &relation))
    }
}

impl Inequality<'_> {
    /// Whether using this on `atom` would leave of `goal` only a constant, and one above zero. That
    /// is so of a check at a smaller offset than the goal's.
    #[inline]
    fn is_too_weak(&self, cx: &Context<'_>, goal: &Linear, atom: Atom) -> bool {
        let (&[a, b], &[c, d]) = (self.parts, goal.parts()) else {
            return self.constant < goal.constant() && self.bounds_parts_of(cx, goal);
        };
        let (own, limit) = if a.1 > 0 { (a, b) } else { (b, a) };
        let (asked, other) = if c.0 == atom { (c, d) } else { (d, c) };
        let is_same_limit = limit.1 == other.1
            && (limit.0 == other.0 || cx.rising_order(limit.0.term, other.0.term).is_some());
        if !is_same_limit || own.1 != asked.1 || own.0.sign != atom.sign {
            return false;
        }
        cx.distance(atom.term, own.0.term).is_some_and(|distance| {
            let further = i128::from(cx.width(atom.term).signed(distance)) * i128::from(own.1);
            self.constant < goal.constant() + further
        })
    }

    /// Whether, constants aside, this is at least `goal`: it has the same parts, except that it
    /// may subtract an earlier reading of a location that never decreases.
    #[inline]
    fn bounds_parts_of(&self, cx: &Context<'_>, goal: &Linear) -> bool {
        let (ours, theirs) = (self.parts, goal.parts());
        if ours.len() != theirs.len() {
            return false;
        }
        let mut unmatched = ours.iter().filter(|part| !theirs.contains(part));
        let Some(&(early, factor)) = unmatched.next() else {
            return true;
        };
        let is_later = |late: &(Atom, i64)| {
            late.1 == factor && is_no_later(cx, early, late.0) && !ours.contains(late)
        };
        factor < 0 && unmatched.next().is_none() && theirs.iter().any(is_later)
    }
}

/// Whether `early <= late` because they are readings of a location that never decreases.
fn is_no_later(cx: &Context<'_>, early: Atom, late: Atom) -> bool {
    (early.sign, late.sign) == (Sign::Unsigned, Sign::Unsigned)
        && cx.rising_order(early.term, late.term) == Some(true)
}

/// `goal` without `early - late`, for two such readings.
fn without_growth(cx: &Context<'_>, goal: &Linear) -> Option<Linear> {
    let parts = || goal.parts().iter().copied();
    let (early, plus) = parts().find(|&(atom, factor)| {
        factor > 0 && atom.sign == Sign::Unsigned && cx.is_rising(atom.term)
    })?;
    let (late, minus) =
        parts().find(|&(atom, factor)| factor < 0 && is_no_later(cx, early, atom))?;
    let (mut rest, common) = (goal.clone(), i128::from(plus.min(-minus)));
    rest.add(early, -common)?;
    rest.add(late, common)?;
    Some(rest)
}

/// Makes `next`, which is zero, a goal without `atom` that implies `goal`, given `relation <= 0`.
fn eliminate(next: &mut Linear, goal: &Linear, atom: Atom, relation: &Linear) -> Option<()> {
    let (own, theirs) = (goal.coefficient(atom), relation.coefficient(atom));
    if own == 0 || own.signum() != theirs.signum() {
        return None;
    }
    let (own, theirs) = (own.unsigned_abs() as u64, theirs.unsigned_abs() as u64);
    let common = if theirs == 1 { 1 } else { gcd(own, theirs) };
    let scale = i128::from(theirs / common);
    next.add_scaled(goal, scale)?;
    // A multiple of `scale` that is below `scale` is at most zero.
    next.add_constant(1 - scale, 1)?;
    next.add_scaled(relation, -i128::from(own / common))
}

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}
