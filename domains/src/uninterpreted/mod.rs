//! Uninterpreted functions: equal arguments give equal results, and nothing else is known.
//!
//! A conjunction is a congruence-closed graph of classes. The join is the product of two graphs
//! (Gulwani, Tiwari and Necula): a class of the result is a pair of classes, and is built only if
//! some term reaches it.

mod encoding;

pub use encoding::Encoding;

use crate::slices::intern;
use crate::{
    Comparison, Cond, Context, Direct, Op, Shape, Spelling, Term, Theory, Variable, Width,
};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// The domain of uninterpreted functions alone.
pub type Uninterpreted<'a> = Direct<'a, UninterpretedFunctions, ()>;

/// A join stops adding applications at this many. Two cyclic graphs can have a quadratic product.
const MOST_APPLICATIONS: usize = 96;

type Class = usize;

#[derive(Clone, Debug)]
struct Application {
    function: (Op, Width),
    /// Some term that applies the function.
    sample: Term,
    args: SmallVec<[Class; 3]>,
    result: Class,
}

impl Application {
    /// The orders in which its arguments can be read.
    fn readings(&self) -> impl Iterator<Item = SmallVec<[Class; 3]>> {
        let swapped = || self.args.iter().rev().copied().collect();
        let swapped = self.function.0.is_commutative().then(swapped);
        std::iter::once(self.args.clone()).chain(swapped)
    }

    fn is_congruent(&self, other: &Self) -> bool {
        self.function == other.function && other.readings().any(|args| args == self.args)
    }

    fn spell(&self, cx: &Context<'_>, terms: &[Option<Term>]) -> Option<Term> {
        let args = self.args.iter().map(|&class| terms[class]);
        let args: SmallVec<[Term; 3]> = args.collect::<Option<_>>()?;
        Some(match self.function {
            (op, width) if op.is_interpreted() => cx.apply(op, width, &args),
            (op, _) => cx.uninterpreted(op, &args, &cx.node(self.sample).range),
        })
    }
}

/// The theory in which every operation but the sum is an unknown function, which may commute.
#[derive(Clone, Debug, Default)]
pub struct UninterpretedFunctions {
    members: BTreeMap<Variable, Class>,
    /// No two of them are congruent.
    applications: Vec<Application>,
    classes: usize,
}

impl UninterpretedFunctions {
    fn class_or_new(&mut self, var: Variable) -> Class {
        let class = *self.members.entry(var).or_insert(self.classes);
        self.classes = self.classes.max(class + 1);
        class
    }

    /// Makes two classes one, and then all that congruence makes equal.
    fn unite(&mut self, cx: &Context<'_>, a: Class, b: Class) {
        let mut pending = vec![(a, b)];
        while let Some((kept, gone)) = pending.pop() {
            if kept == gone {
                continue;
            }
            cx.spend(1 + self.applications.len() / 8);
            let rename = |class: &mut Class| *class = if *class == gone { kept } else { *class };
            self.members.values_mut().for_each(rename);
            for (a, b) in &mut pending {
                rename(a);
                rename(b);
            }
            for own in &mut self.applications {
                rename(&mut own.result);
            }
            let moved = self
                .applications
                .extract_if(.., |own| own.args.contains(&gone));
            for mut application in moved.collect::<Vec<_>>() {
                application.args.iter_mut().for_each(rename);
                pending.extend(self.insert(application));
            }
        }
    }

    /// Adds `new`, or else returns the two classes that it shows to be equal.
    fn insert(&mut self, new: Application) -> Option<(Class, Class)> {
        if let Some(twin) = self.applications.iter().find(|old| old.is_congruent(&new)) {
            return Some((twin.result, new.result));
        }
        self.applications.push(new);
        None
    }

    /// A term for each class that the `known` variables reach.
    fn spell_classes(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Option<Term>> {
        let mut terms: Vec<Option<Term>> = vec![None; self.classes];
        for (&var, &class) in &self.members {
            let choices = terms[class].into_iter().chain(known(var));
            terms[class] = choices.min_by_key(|&term| cx.node(term).height);
        }
        let mut grew = true;
        while std::mem::take(&mut grew) {
            cx.spend(self.applications.len());
            for application in &self.applications {
                if terms[application.result].is_none() {
                    terms[application.result] = application.spell(cx, &terms);
                    grew |= terms[application.result].is_some();
                }
            }
        }
        terms
    }
}

impl Theory for UninterpretedFunctions {
    fn interprets(cx: &Context<'_>, term: Term) -> bool {
        matches!(cx.shape(term), Shape::Apply(..))
    }

    fn define(&mut self, cx: &Context<'_>, var: Variable, term: Term, children: &[Variable]) {
        let Shape::Apply(op, _) = cx.shape(term) else {
            return;
        };
        let application = Application {
            function: (op, var.width),
            sample: term,
            args: children.iter().map(|&arg| self.class_or_new(arg)).collect(),
            result: self.class_or_new(var),
        };
        if let Some((a, b)) = self.insert(application) {
            self.unite(cx, a, b);
        }
    }

    fn assume(&mut self, cx: &Context<'_>, _: Comparison, a: Variable, b: Variable) {
        let (a, b) = (self.class_or_new(a), self.class_or_new(b));
        self.unite(cx, a, b);
    }

    fn entails(&self, _: &Context<'_>, comparison: Comparison, a: Variable, b: Variable) -> bool {
        let class = self.members.get(&a);
        comparison.holds(a.width, 0, 0) && class.is_some() && class == self.members.get(&b)
    }

    fn equalities(&self, _: &Context<'_>) -> Vec<(Variable, Variable)> {
        let mut first = vec![None; self.classes];
        let pairs = self
            .members
            .iter()
            .map(|(&var, &class)| (*first[class].get_or_insert(var), var));
        pairs.filter(|(a, b)| a != b).collect()
    }

    fn join(&self, cx: &Context<'_>, other: &Self) -> Self {
        let (mut result, mut pairs, mut waiting) = (Self::default(), Vec::new(), Vec::new());
        for (&var, &own) in &self.members {
            if let Some(&theirs) = other.members.get(&var) {
                result
                    .members
                    .insert(var, intern(&mut pairs, (own, theirs)));
            }
        }
        for own in &self.applications {
            let is_alike = |theirs: &&Application| theirs.function == own.function;
            for theirs in other.applications.iter().filter(is_alike) {
                let readings = theirs
                    .readings()
                    .filter(|args| args.len() == own.args.len());
                waiting.extend(readings.map(|args| (own, args, theirs.result)));
            }
        }
        let mut waited = usize::MAX;
        while waiting.len() < waited && result.applications.len() < MOST_APPLICATIONS {
            waited = waiting.len();
            cx.spend(waited);
            waiting.retain(|(own, their_args, their_result)| {
                let find = |(&a, &b)| pairs.iter().position(|&pair| pair == (a, b));
                let Some(args) = own.args.iter().zip(their_args).map(find).collect() else {
                    return true;
                };
                let mut new = Application { args, ..**own };
                new.result = intern(&mut pairs, (own.result, *their_result));
                // Both graphs are closed, so a congruent application has this very result.
                result.insert(new);
                false
            });
        }
        result.classes = pairs.len();
        result
    }

    /// Joins of cyclic graphs can grow for ever, so a join that is larger than `self` gives way
    /// to the part that only relates variables.
    fn widen(&self, cx: &Context<'_>, next: &Self) -> Self {
        let mut joined = self.join(cx, next);
        if joined.applications.len() > self.applications.len() {
            let is_named = |class: &Class| joined.members.values().any(|own| own == class);
            joined
                .applications
                .retain(|own| own.args.iter().chain([&own.result]).all(is_named));
        }
        joined
    }

    fn definitions(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<(Variable, Term)> {
        let terms = self.spell_classes(cx, known);
        let unknown = self.members.iter().filter(|own| known(*own.0).is_none());
        Vec::from_iter(unknown.filter_map(|(&var, &class)| Some((var, terms[class]?))))
    }

    fn project(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Cond> {
        let terms = self.spell_classes(cx, known);
        let mut facts = Vec::new();
        let mut equate = |class: Class, term: Option<Term>| {
            facts.extend(terms[class].zip(term).map(|(a, b)| Cond::equal(a, b)));
        };
        for (&var, &class) in &self.members {
            equate(class, known(var));
        }
        for own in &self.applications {
            equate(own.result, own.spell(cx, &terms));
        }
        facts
    }
}
