//! Where nodes come from and where they go: a function's entry and exit, and the allocator.

use super::Cases;
use crate::quantified::canonical::{Element, Evaluator, NULL, Variable, WILD, is_current};
use crate::quantified::language::Specification;
use crate::quantified::{
    Class, Exchange, FREED, Field, MOST_SHAPES, Part, Predicate, Size, Sort, Truth, Tuple, Update,
    Vocabulary,
};
use crate::{Context, Domain, Sign, Term, Width};

/// Every entry of every pointer field that may point into `class`.
fn edges_into(facts: &Exchange<'_>, class: Class) -> Vec<(Predicate, Tuple)> {
    let mut atoms = facts.atoms();
    atoms.retain(|(edge, tuple)| {
        let is_edge = facts.vocabulary.is_edge(*edge);
        is_edge && tuple.last() == Some(&class) && facts.get(*edge, tuple).may_be(true)
    });
    atoms
}

impl<'a, D: Domain<'a>> Element<'a, D> {
    fn set_integer(&mut self, cx: &Context<'a>, root: u8, value: Term) {
        let value = cx.resize(value, Sign::Unsigned, Width::W64);
        self.numeric
            .set_field(cx, Class::GLOBAL, Field::Root(root), value);
    }

    /// Any number of nodes, none freed, whose pointer fields hold null or one of them.
    fn any_heap(cx: &Context<'a>, vocabulary: &'a Vocabulary, scalars: D) -> Option<Self> {
        let parts = [
            Part::fresh(Sort::Pointer, Size::One),
            Part::fresh(Sort::Pointer, Size::One),
            Part::fresh(Sort::Integer, Size::AtLeastOne),
            Part::fresh(Sort::Node, Size::Any),
        ];
        let element = Self::new(scalars, vocabulary).repartition(cx, Default::default(), &parts)?;
        let mut facts = element.facts();
        let freed = facts.tuples(FREED).into_iter().map(|node| (FREED, node));
        for (predicate, tuple) in freed.chain(edges_into(&facts, WILD)) {
            facts.refine(predicate, &tuple, Truth::FALSE)?;
        }
        element.saturate(cx, facts)
    }

    /// This element, told that the entry conditions hold.
    fn promised(self, cx: &Context<'a>, specification: &Specification) -> Option<Self> {
        let mut facts = self.facts();
        for condition in &specification.entry {
            Evaluator::new(cx, self.heap, &[]).force(&mut facts, condition, true)?;
        }
        self.saturate(cx, facts)
    }

    /// The shapes that meet the entry conditions.
    pub fn enter(
        cx: &Context<'a>,
        specification: &'a Specification,
        scalars: D,
        parameters: &[Term],
    ) -> Cases<'a, D> {
        let roots = |sort| {
            let all = (0..).zip(parameters).zip(&specification.roots);
            all.filter_map(move |((at, &value), &own)| (own == Some(sort)).then_some((at, value)))
        };
        let mut start = Self::any_heap(cx, &specification.vocabulary, scalars)?;
        for (root, value) in roots(Sort::Integer) {
            start.set_integer(cx, root, value);
        }
        let mut cases = vec![start.promised(cx, specification)?];
        for (root, value) in roots(Sort::Node) {
            let pointee = |case: &Self| case.heap.class(Variable::Root(root)).unwrap_or(NULL);
            cases = cases
                .into_iter()
                .flat_map(|case| case.focus_root(cx, root, value))
                .filter_map(|case| case.promised(cx, specification))
                .flat_map(|case| case.separate_reached(cx, pointee(&case)))
                .filter_map(|case| case.eliminate_classes(cx))
                .collect();
            if cases.len() > MOST_SHAPES || cx.is_over_budget() {
                return None;
            }
        }
        Some(cases)
    }

    /// The cases in which `pointer` is null, and in which it is a new node.
    pub fn allocate(mut self, cx: &Context<'a>, pointer: Term) -> Vec<Self> {
        let grown = self.with_new_node(cx, pointer);
        self.heap.point(cx, Variable::Value(pointer), NULL);
        [self].into_iter().chain(grown).collect()
    }

    fn with_new_node(mut self, cx: &Context<'a>, pointer: Term) -> Option<Self> {
        let mut parts = self.facts().identity();
        let born = Class(parts.len());
        parts.push(Part::fresh(Sort::Node, Size::One));
        self.heap.point(cx, Variable::Value(pointer), born);
        self = self.repartition(cx, self.heap, &parts)?;
        // The node's own facts are no change: before, it was not there for a formula to speak of.
        let mut facts = self.facts();
        for (edge, tuple) in facts.atoms() {
            if facts.vocabulary.is_edge(edge) && tuple.contains(&born) {
                facts.set(edge, &tuple, Truth::of(tuple.last() == Some(&WILD)));
            }
        }
        facts.set(FREED, &[born], Truth::FALSE);
        let mut update = Update::new(facts);
        update.born = Some(born);
        self.assign(cx, update)
    }

    /// A freed node keeps its fields as they were, but can no longer be accessed.
    pub fn free(self, cx: &Context<'a>, pointer: Term) -> Cases<'a, D> {
        let mut update = Update::new(self.facts());
        match self.heap.translate(cx, pointer)? {
            node if !is_current(&update.before, node) => return None,
            NULL => return Some(vec![self]),
            node => update.record(FREED, &[node], Truth::TRUE, Truth::TRUE),
        }
        Some(Vec::from_iter(self.assign(cx, update)))
    }

    /// Whether the exit condition with this number holds, if the function returns `result`. None
    /// does while a pointer field is unwritten, since its true contents are not those tracked.
    pub fn establishes(
        mut self,
        cx: &Context<'a>,
        specification: &Specification,
        condition: usize,
        result: Option<Term>,
    ) -> bool {
        let (root, facts) = (specification.roots.len() - 1, self.facts());
        match (specification.roots[root], result) {
            (None, _) => {}
            (Some(Sort::Integer), Some(value)) => self.set_integer(cx, root as u8, value),
            (_, Some(value)) if let Some(class) = self.heap.translate(cx, value) => {
                self.heap.point(cx, Variable::Root(root as u8), class)
            }
            _ => return false,
        }
        let Some((_, formula)) = specification.exit.get(condition) else {
            return false;
        };
        let is_freed = |(_, tuple): &(_, Tuple)| facts.get(FREED, &tuple[..1]) == Truth::TRUE;
        let holds = |element: Self| {
            let (mut facts, mut evaluator) =
                (element.facts(), Evaluator::new(cx, element.heap, &[]));
            !evaluator.truth(&facts, formula).may_be(false)
                || evaluator.force(&mut facts, formula, false).is_none()
                || element.saturate(cx, facts).is_none()
        };
        edges_into(&facts, WILD).iter().all(is_freed) && self.saturate(cx, facts).is_none_or(holds)
    }
}
