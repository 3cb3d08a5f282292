//! Uninterpreted functions: equal arguments give equal results, and nothing else is known.
//!
//! A conjunction is a congruence-closed graph of classes. The join is the product of two graphs
//! (Gulwani, Tiwari and Necula): a class of the result is a pair of classes, and is built only if
//! some term reaches it.

mod encoding;

pub use encoding::Encoding;

use crate::{
    Comparison, Cond, Context, Direct, Op, Shape, Spelling, Term, Theory, Variable, Width,
};
use smallvec::SmallVec;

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
        let args: SmallVec<[Term; 3]> = self
            .args
            .iter()
            .map(|&it| terms[it])
            .collect::<Option<_>>()?;
        Some(match self.function {
            (op, width) if op.is_interpreted() => cx.apply(op, width, &args),
            (op, _) => cx.uninterpreted(op, &args, &cx.node(self.sample).range),
        })
    }
}

/// The theory in which every operation but the sum is an unknown function, which may commute.
#[derive(Clone, Debug, Default)]
pub struct UninterpretedFunctions {
    members: Vec<(Variable, Class)>,
    /// No two of them are congruent.
    applications: Vec<Application>,
    classes: usize,
}

impl UninterpretedFunctions {
    fn class(&self, var: Variable) -> Option<Class> {
        let at = self.members.binary_search_by_key(&var, |it| it.0).ok()?;
        Some(self.members[at].1)
    }

    fn class_or_new(&mut self, var: Variable) -> Class {
        match self.members.binary_search_by_key(&var, |it| it.0) {
            Ok(at) => self.members[at].1,
            Err(at) => {
                self.members.insert(at, (var, self.classes));
                self.classes += 1;
                self.classes - 1
            }
        }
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
            self.members.iter_mut().for_each(|it| rename(&mut it.1));
            (pending.iter_mut().flat_map(|it| [&mut it.0, &mut it.1])).for_each(rename);
            self.applications
                .iter_mut()
                .for_each(|it| rename(&mut it.result));
            let moved = self
                .applications
                .extract_if(.., |it| it.args.contains(&gone));
            for mut application in moved.collect::<Vec<_>>() {
                application.args.iter_mut().for_each(rename);
                pending.extend(self.insert(application));
            }
        }
    }

    /// Adds `new`, or else returns the two classes that it shows to be equal.
    fn insert(&mut self, new: Application) -> Option<(Class, Class)> {
        let twin = self.applications.iter().find(|it| it.is_congruent(&new));
        let equal = twin.map(|twin| (twin.result, new.result));
        if equal.is_none() {
            self.applications.push(new);
        }
        equal
    }

    /// A term for each class that the `known` variables reach.
    fn spell_classes(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Option<Term>> {
        let mut terms: Vec<Option<Term>> = vec![None; self.classes];
        for &(var, class) in &self.members {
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
            args: children.iter().map(|&it| self.class_or_new(it)).collect(),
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
        comparison.holds(a.width, 0, 0) && self.class(a).is_some_and(|it| Some(it) == self.class(b))
    }

    fn equalities(&self, _: &Context<'_>) -> Vec<(Variable, Variable)> {
        let mut first = vec![None; self.classes];
        let pairs =
            (self.members.iter()).map(|&(var, class)| (*first[class].get_or_insert(var), var));
        pairs.filter(|(a, b)| a != b).collect()
    }

    fn join(&self, cx: &Context<'_>, other: &Self) -> Self {
        let mut pairs: Vec<(Class, Class)> = Vec::new();
        let find = |pairs: &[_], pair| pairs.iter().position(|&it| it == pair);
        let number = |pairs: &mut Vec<_>, pair| {
            find(pairs, pair).unwrap_or_else(|| {
                pairs.push(pair);
                pairs.len() - 1
            })
        };
        let mut result = Self::default();
        for &(var, own) in &self.members {
            let class = other
                .class(var)
                .map(|theirs| number(&mut pairs, (own, theirs)));
            result.members.extend(class.map(|class| (var, class)));
        }
        let mut waiting = Vec::new();
        for own in &self.applications {
            for theirs in other
                .applications
                .iter()
                .filter(|it| it.function == own.function)
            {
                let readings = theirs.readings().filter(|it| it.len() == own.args.len());
                waiting.extend(readings.map(|args| (own, args, theirs.result)));
            }
        }
        let mut waited = usize::MAX;
        while waiting.len() < waited && result.applications.len() < MOST_APPLICATIONS {
            waited = waiting.len();
            cx.spend(waited);
            waiting.retain(|(own, their_args, their_result)| {
                let args = own.args.iter().zip(their_args);
                let Some(args) = args.map(|(&a, &b)| find(&pairs, (a, b))).collect() else {
                    return true;
                };
                let class = number(&mut pairs, (own.result, *their_result));
                // Both graphs are closed, so a congruent application has this very result.
                result.insert(Application {
                    args,
                    result: class,
                    ..(*own).clone()
                });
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
            let is_named = |class: &Class| joined.members.iter().any(|it| it.1 == *class);
            (joined.applications).retain(|it| it.args.iter().chain([&it.result]).all(is_named));
        }
        joined
    }

    fn definitions(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<(Variable, Term)> {
        let terms = self.spell_classes(cx, known);
        let unknown = self.members.iter().filter(|it| known(it.0).is_none());
        unknown
            .filter_map(|&(var, class)| Some((var, terms[class]?)))
            .collect()
    }

    fn project(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Cond> {
        let terms = self.spell_classes(cx, known);
        let members = self.members.iter().map(|&(var, class)| (class, known(var)));
        let applications = (self.applications.iter()).map(|it| (it.result, it.spell(cx, &terms)));
        (members.chain(applications))
            .filter_map(|(class, term)| Some(Cond::equal(terms[class]?, term?)))
            .collect()
    }
}
