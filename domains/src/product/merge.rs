//! The join of a product where paths meet: the paper's join, fitted to SSA.

use super::lattice::{Named, Sides};
use super::{
    MOST_BINDINGS, MOST_COMPARED_SIDES, MOST_FACTS, MOST_SIDES, Product, Strength, Theory,
};
use crate::affine::inverse;
use crate::domain::{layers, shared_tail};
use crate::term::Mark;
use crate::{
    Binding, Comparison, Cond, Context, Effort, Encoding, Merge, Phase, Position, Shape, Sum, Term,
    Var,
};

/// A definition with a larger coefficient is an inverse modulo 2^w, and bounds nothing.
const MOST_COEFFICIENT: u64 = 1 << 20;

impl<'a, A: Theory, B: Theory, S: Strength> Product<'a, A, B, S> {
    pub(super) fn merged(sides: &[Self], previous: Option<Self>, merge: &Merge<'_, 'a>) -> Self {
        let cx = merge.cx;
        let shared = Self::shared_by(cx, merge.carriers(sides));
        let is_var =
            |own: &&Binding<'_>| own.relevant && matches!(cx.shape(own.name), Shape::Var(_));
        let bindings = Vec::from_iter(merge.bindings().iter().filter(is_var).take(MOST_BINDINGS));
        if cx.is_over_budget() || merge.effort == Effort::Cheap || sides.len() > MOST_SIDES {
            return shared;
        }
        if sides.len() == 1 {
            let starts = bindings
                .iter()
                .map(|own| Cond::equal(own.name, own.args[0]));
            let sayable = starts.filter(|start| merge.in_scope(start.rhs));
            return sayable.fold(shared, |all, start| all.with(cx, start));
        }
        if let Some(previous) = previous.filter(|_| !merge.may_guess()) {
            let old: Vec<Cond> = previous.since(&shared).collect();
            let kept = Self::inductive(sides, &old, merge);
            if kept.len() == old.len() || merge.phase() > Phase::Widen {
                return shared.with_all(merge, &kept);
            }
        }
        let has_own = |side: &Self| side.facts.len() > shared.facts.len();
        if bindings.is_empty() && !sides.iter().all(has_own) {
            return shared;
        }
        let mut facts = Self::join_sides(sides, &shared, &bindings, merge);
        let is_older = |fact: &mut Cond| merge.in_scope(fact.lhs) && merge.in_scope(fact.rhs);
        let mut older: Vec<Cond> = facts.extract_if(.., is_older).collect();
        if !merge.is_loop_head() && !older.is_empty() {
            let mut is_known = shared.which_hold(cx, &older).into_iter();
            older.retain(|_| is_known.next() == Some(false));
            facts.append(&mut older);
        }
        shared.with_all(merge, &facts)
    }

    /// What all of `sides` state already.
    fn shared_by(cx: &Context<'a>, sides: &[Self]) -> Self {
        let mut shared = sides[0];
        shared.facts = shared_tail(cx, &layers(sides, |side| side.facts));
        if sides.len() > MOST_COMPARED_SIDES || cx.is_over_budget() {
            shared.definitions = Default::default();
            return shared;
        }
        for side in &sides[1..] {
            let common = |_, a, b| {
                cx.spend(1);
                (a == b).then_some(a)
            };
            shared.definitions =
                (shared.definitions).intersect(cx.arena(), side.definitions, common);
        }
        shared
    }

    /// Those of `facts`, which speak of the merge's variables, that hold on every side.
    fn inductive(sides: &[Self], facts: &[Cond], merge: &Merge<'_, 'a>) -> Vec<Cond> {
        let mut kept = facts.to_vec();
        for (index, side) in sides.iter().enumerate().rev() {
            let mut goals = Vec::new();
            kept.retain(|fact| {
                let goal = fact.try_map(|term| merge.on_side(index, term));
                goals.extend(goal);
                goal.is_some()
            });
            if !goals.is_empty() {
                let mut holds = side.which_hold(merge.cx, &goals).into_iter();
                kept.retain(|_| holds.next() == Some(true));
            }
        }
        kept
    }

    /// Joins the sides two at a time. Until the last step the variables of the merge go by other
    /// names, because a back edge still uses theirs for the old values.
    fn join_sides(
        sides: &[Self],
        shared: &Self,
        bindings: &[&Binding<'a>],
        merge: &Merge<'_, 'a>,
    ) -> Vec<Cond> {
        let cx = merge.cx;
        let slice = |index: usize| {
            let most = if merge.is_loop_head() { 0 } else { MOST_FACTS };
            let own = sides[index].since(shared).take(most).map(|fact| fact.lhs);
            let args = bindings.iter().map(|binding| binding.args[index]);
            sides[index].slice(cx, args.chain(own))
        };
        // What the binding with this number is called once the sides up to `step` are joined.
        let name_after = |step: usize, number: usize| {
            let (at, slot) = (Position::END, (step * MOST_BINDINGS + number) as u32);
            match step {
                0 => bindings[number].args[0],
                _ if step + 1 == sides.len() => bindings[number].name,
                _ => cx.var(cx.width(bindings[number].name), Var { at, slot }),
            }
        };
        (1..sides.len()).fold(slice(0), |so_far, step| {
            let mut named = Vec::new();
            for (number, binding) in bindings.iter().enumerate() {
                let name = name_after(step, number);
                let sides = [name_after(step - 1, number), binding.args[step]];
                named.push(Named { name, sides });
                if S::MIXES_TERMS && is_permuted(binding, bindings) {
                    let tag = |term| Encoding::tag(cx, term);
                    let (name, sides) = (tag(name), sides.map(tag));
                    named.push(Named { name, sides });
                }
            }
            let operands = Sides {
                facts: [&so_far, &slice(step)],
                named: &named,
                keeps: &|term| merge.in_scope(term),
                keeps_operation: &|term| match cx.shape(term) {
                    Shape::Apply(op, _) if let Some(at) = op.heap() => at < merge.scope,
                    _ => true,
                },
            };
            Self::combine(cx, &operands, false)
        })
    }

    pub(super) fn widened(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        let [old, new] = [self.since(&next), next.since(&self)].map(Vec::from_iter);
        let is_due = matches!(merge.phase(), Phase::Revise | Phase::Widen);
        if !is_due || merge.may_guess() || new.iter().all(|fact| old.contains(fact)) {
            return next;
        }
        let (cx, mut entry) = (merge.cx, next);
        let if_older = |var, term, _| merge.in_scope(var).then_some(term);
        entry.facts = self.facts.shared_tail(next.facts);
        entry.definitions = next
            .definitions
            .revise(cx.arena(), Default::default(), if_older);
        entry.with_all(merge, &Self::widen_facts(cx, &old, &new))
    }

    /// Adds `facts`, each solved for a variable of the merge where that can be done.
    fn with_all(mut self, merge: &Merge<'_, 'a>, facts: &[Cond]) -> Self {
        let cx = merge.cx;
        // Two equal tags say no more than their two equal values.
        let says_enough = |fact: &&Cond| {
            !Encoding::is_tagged(cx, fact.lhs)
                || Sum::difference(cx, fact.lhs, fact.rhs).addends().len() > 2
        };
        for &fact in facts.iter().filter(says_enough).take(MOST_FACTS) {
            if let Some((var, term)) = self.solved(merge, fact) {
                cx.node(var).mark(Mark::Definition);
                self.definitions = self.definitions.insert(cx.arena(), var, term);
            }
            self = self.with(cx, fact);
        }
        self
    }

    /// A variable of the merge and what `fact` makes it. Only variables without a definition
    /// remain in that term, so definitions form no cycle.
    fn solved(&self, merge: &Merge<'_, 'a>, fact: Cond) -> Option<(Term, Term)> {
        let cx = merge.cx;
        if fact.comparison != Comparison::Eq {
            return None;
        }
        let definition = |var| self.definitions.get(var).copied();
        let zero = cx.expand(cx.sub(fact.lhs, fact.rhs), &definition);
        let is_defined_here = |&var: &Term| definition(var).is_some() && !merge.in_scope(var);
        if super::unknowns(cx, [zero]).iter().any(is_defined_here) {
            return None;
        }
        let is_free = |term| {
            matches!(cx.shape(term), Shape::Var(var) if var.at == merge.at)
                && !merge.binding(term).is_some_and(|own| own.is_auxiliary)
        };
        for &(var, factor) in Sum::of(cx, zero).addends().iter().rev() {
            if is_free(var) && factor % 2 == 1 {
                let term = cx.add_scaled(var, zero, inverse(factor).wrapping_neg());
                if has_small_coefficients(cx, term) && !cx.may_contain(term, var) {
                    return Some((var, term));
                }
            }
        }
        None
    }
}

fn has_small_coefficients(cx: &Context<'_>, term: Term) -> bool {
    let sum = Sum::of(cx, term);
    sum.addends()
        .iter()
        .all(|own| sum.width().signed(own.1).unsigned_abs() <= MOST_COEFFICIENT)
}

/// Whether `binding` hands a value to another variable, or takes one over. Only then can the
/// [encoding](Encoding) of commutative functions tell more than congruence does.
fn is_permuted(binding: &Binding<'_>, bindings: &[&Binding<'_>]) -> bool {
    let takes = |a: &Binding<'_>, b: &Binding<'_>| {
        a.args[1..]
            .iter()
            .any(|&arg| arg == b.name || arg == b.args[0] && arg != a.args[0])
    };
    let mut others = bindings.iter().filter(|other| other.name != binding.name);
    others.any(|other| takes(binding, other) || takes(other, binding))
}
