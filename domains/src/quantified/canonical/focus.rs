//! Focus: splits an element into cases in which an operation concerns single individuals, so that
//! it can update them strongly.

use super::{Canonical, INTEGERS, NULL, Variable, targets};
use crate::quantified::{
    Class, Drawn, Field, MOST_CASES, Part, Predicate, Quantified, Size, Sort, Truth, with_last,
};
use crate::{Cond, Context, Domain, Term};

pub type Element<'a, D> = Quantified<'a, Canonical<'a>, D>;

impl<'a, D: Domain<'a>> Element<'a, D> {
    /// Repartitions by `parts` and then `new`, whose class it returns.
    fn add_class(&mut self, cx: &Context<'a>, mut parts: Vec<Part>, new: Part) -> Option<Class> {
        parts.push(new);
        *self = self.repartition(cx, self.heap, &parts)?;
        Some(Class(parts.len() - 1))
    }

    /// Divides `class` in two, and returns the new class, which has the given size.
    fn split(&mut self, cx: &Context<'a>, class: Class, size: Size) -> Option<Class> {
        let facts = self.facts();
        if size == Size::One && (facts.is_single(class) || facts.sort(class) != Sort::Node) {
            return Some(class);
        }
        let share = |size| Part::new(Sort::Node, size, Drawn::Share, &[class]);
        let mut parts = facts.identity();
        parts[class.0] = share(Size::Any);
        self.add_class(cx, parts, share(size))
    }

    /// The cases for what the field `edge` of the singletons `row` holds, each with that singleton.
    /// The old classes keep their numbers.
    pub fn focus_pointer(
        self,
        cx: &Context<'a>,
        edge: Predicate,
        row: &[Class],
    ) -> Vec<(Self, Class)> {
        let old = self.facts();
        let case = |target| {
            if old.is_single(target) && old.get(edge, &with_last(row, target)) == Truth::TRUE {
                return Some((self, target));
            }
            let mut case = self;
            let target = case.split(cx, target, Size::One)?;
            let mut facts = case.facts();
            facts.refine(edge, &with_last(row, target), Truth::TRUE)?;
            Some((case.saturate(cx, facts)?, target))
        };
        Vec::from_iter(targets(&old, edge, row).into_iter().filter_map(case))
    }

    /// The cases for a parameter that is null or any node.
    pub fn focus_root(self, cx: &Context<'a>, root: u8, value: Term) -> Vec<Self> {
        let case = |class| {
            let mut case = self;
            let class = case.split(cx, class, Size::One)?;
            case.heap.point(cx, Variable::Root(root), class);
            case.heap.point(cx, Variable::Value(value), class);
            Some(case)
        };
        let nodes = self.facts().of_sort(Sort::Node);
        [NULL].into_iter().chain(nodes).filter_map(case).collect()
    }

    /// The integer in the singleton `class`.
    pub fn index(&self, class: Class) -> Option<Term> {
        self.numeric.field(class, Field::Index)
    }

    /// Makes a singleton for the integer `index`.
    pub fn focus_index(&mut self, cx: &Context<'a>, index: Term) -> Option<Class> {
        let facts = self.facts();
        let mut sources = facts.of_sort(Sort::Integer);
        let is = |class, value| {
            let claim = |own| Cond::equal(own, index).with_outcome(value);
            self.index(class)
                .is_some_and(|own| self.numeric.proves(cx, claim(own)))
        };
        if let Some(&class) = sources.iter().find(|&&class| is(class, true)) {
            return Some(class);
        }
        sources.retain(|class| *class == INTEGERS || !is(*class, false));
        let new = Part::new(Sort::Integer, Size::One, Drawn::Subset, &sources);
        let class = self.add_class(cx, facts.identity(), new)?;
        self.numeric.set_field(cx, class, Field::Index, index);
        *self = self.saturate(cx, self.facts())?;
        Some(class)
    }

    /// Makes it definite whether `node` reaches `class`: a summary is divided, and a singleton
    /// gives two cases.
    fn separate(
        mut self,
        cx: &Context<'a>,
        reach: Predicate,
        node: Class,
        class: Class,
    ) -> Vec<Self> {
        let decide = |case: Self, values: &[(Class, bool)]| {
            let mut facts = case.facts();
            for &(class, value) in values {
                facts.refine(reach, &[node, class], Truth::of(value))?;
            }
            case.saturate(cx, facts)
        };
        let facts = self.facts();
        if facts.is_empty(class) || facts.get(reach, &[node, class]) != Truth::UNKNOWN {
            vec![self]
        } else if facts.is_single(class) {
            let cases = [true, false].map(|value| decide(self, &[(class, value)]));
            cases.into_iter().flatten().collect()
        } else {
            let new = self.split(cx, class, Size::Any);
            Vec::from_iter(new.and_then(|new| decide(self, &[(class, false), (new, true)])))
        }
    }

    /// Makes it definite which classes the singleton `node` reaches along each pointer field. The
    /// old classes keep their numbers.
    pub fn separate_reached(self, cx: &Context<'a>, node: Class) -> Vec<Self> {
        let (vocabulary, mut cases) = (self.shared.vocabulary, vec![self]);
        for (reach, step) in vocabulary.closures() {
            for class in self.facts().of_sort(Sort::Node) {
                if vocabulary.is_edge(step) && cases.len() < MOST_CASES && !cx.is_over_budget() {
                    let separate = |case: Self| case.separate(cx, reach, node, class);
                    cases = cases.into_iter().flat_map(separate).collect();
                }
            }
        }
        cases
    }
}
