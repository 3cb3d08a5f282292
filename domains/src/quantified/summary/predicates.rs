//! The numeric side's part in the shared predicates: sizes, counts and comparisons.

use super::Summaries;
use super::piece::{Constraint, Piece, collect};
use super::repartition::size_limits;
use super::variables::{Role, for_parameter};
use crate::quantified::classes::{Class, Size};
use crate::quantified::exchange::{Classes, Exchange, Tuple, with_last};
use crate::quantified::sides::Update;
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Definition, Field, Number, Predicate, Reading, Sort, Test};
use crate::{Comparison, Cond, Context, Domain, Sign, Sum, Term, Width};

/// The classes that own a count of `predicate`, each with the arguments that come before the
/// counted node.
fn owners(facts: &Exchange<'_>, predicate: Predicate) -> Vec<(Class, Tuple)> {
    let signature = &facts.vocabulary.predicates[predicate.0];
    let Some((_, sorts)) = signature
        .sorts
        .split_last()
        .filter(|_| signature.is_counted)
    else {
        return Vec::new();
    };
    let owner = |tuple: Tuple| (tuple.first().copied().unwrap_or(Class::GLOBAL), tuple);
    facts.tuples_of(sorts).into_iter().map(owner).collect()
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    pub(super) fn exchange_sizes(
        mut self,
        cx: &Context<'a>,
        facts: &mut Exchange<'a>,
    ) -> Option<Self> {
        for class in facts.classes() {
            let Some(size) = self.size(class) else {
                self = self.exchange_witness(cx, facts, class)?;
                continue;
            };
            let zero = cx.constant(Width::W64, 0);
            let is_empty = || match facts.size(class) {
                Size::Any => self.decides(cx, Cond::new(Comparison::ULE, size, zero)),
                _ => None,
            };
            match self.classes[class.0]
                .pieces
                .is_empty()
                .then_some(true)
                .or_else(is_empty)
            {
                Some(true) => facts.refute(&[class])?,
                Some(false) => facts.inhabit(class)?,
                None => {}
            }
            self = match facts.size(class) {
                Size::Empty => self.make_empty(cx, size)?,
                Size::One => self,
                known => self.constrain(cx, size_limits(cx, size, known.is_inhabited().into()))?,
            };
        }
        Some(self)
    }

    fn make_empty(self, cx: &Context<'a>, size: Term) -> Option<Self> {
        let (sum, zero) = (Sum::of(cx, size), cx.constant(Width::W64, 0));
        // Sizes are never negative, so if their sum is zero then so is each.
        if sum.constant() == 0
            && sum
                .addends()
                .iter()
                .all(|it| it.1 == 1 && Role::of(cx, it.0) == Role::Size)
        {
            return sum
                .addends()
                .iter()
                .try_fold(self, |state, it| state.equate(cx, it.0, zero));
        }
        self.equate(cx, size, zero)
    }

    /// A count lies between the sizes of the classes that must count and of those that may. If it
    /// is at either end, the classes in doubt are settled.
    pub(super) fn exchange_counts(
        mut self,
        cx: &Context<'a>,
        facts: &mut Exchange<'a>,
    ) -> Option<Self> {
        for (predicate, _) in facts.vocabulary.iter() {
            for (owner, tuple) in owners(facts, predicate) {
                let Some(count) = self
                    .field(owner, Field::Count(predicate))
                    .filter(|_| facts.size(owner) == Size::One)
                else {
                    continue;
                };
                let having = |truth| -> Classes {
                    let nodes = facts.of_sort(Sort::Node).into_iter();
                    nodes
                        .filter(|&node| facts.get(predicate, &with_last(&tuple, node)) == truth)
                        .collect()
                };
                let doubtful = having(Truth::UNKNOWN);
                let (Some(least), Some(slack)) = (
                    self.total(cx, having(Truth::TRUE)),
                    self.total(cx, doubtful.clone()),
                ) else {
                    continue;
                };
                if doubtful.is_empty() {
                    self = self.equate(cx, count, least)?;
                    continue;
                }
                let bounds = [(least, count), (count, cx.add(least, slack))]
                    .map(|(a, b)| Cond::new(Comparison::ULE, a, b));
                for (bound, counts) in bounds.into_iter().zip([false, true]) {
                    self = self.constrain(cx, Constraint::Holds(bound))?;
                    if self.proves(cx, Cond::new(Comparison::ULE, bound.rhs, bound.lhs)) {
                        for &node in &doubtful {
                            facts.refine(predicate, &with_last(&tuple, node), Truth::of(counts))?;
                        }
                    }
                }
            }
        }
        Some(self)
    }

    pub(super) fn update_count(
        mut self,
        cx: &Context<'a>,
        predicate: Predicate,
        update: &mut Update<'a>,
    ) -> Self {
        let field = Field::Count(predicate);
        for (owner, tuple) in owners(&update.after, predicate) {
            let (mut gained, mut lost, mut is_exact) = (Classes::new(), Classes::new(), true);
            for node in update.after.of_sort(Sort::Node) {
                let tuple = with_last(&tuple, node);
                let before = if update.born == Some(node) {
                    Truth::FALSE
                } else {
                    update.before.get(predicate, &tuple)
                };
                match (
                    before.definite(),
                    update.after.get(predicate, &tuple).definite(),
                ) {
                    (Some(false), Some(true)) => gained.push(node),
                    (Some(true), Some(false)) => lost.push(node),
                    (Some(_), Some(_)) => {}
                    _ => {
                        is_exact &= update.born != Some(node)
                            && update.changes.get(predicate, &tuple) == Truth::VACUOUS
                    }
                }
            }
            if is_exact && gained.is_empty() && lost.is_empty() {
                continue;
            }
            update.fields.push((owner, field));
            self = if update.after.size(owner) == Size::One {
                let exact = || {
                    Some(cx.sub(
                        cx.add(self.field(owner, field)?, self.total(cx, gained)?),
                        self.total(cx, lost)?,
                    ))
                };
                let count = is_exact
                    .then(exact)
                    .flatten()
                    .unwrap_or_else(|| Role::Value.fresh(cx, Width::W64));
                self.with_field(cx, owner, field, count)
            } else {
                self.forget(cx, owner, field)
            };
        }
        self
    }

    fn forget(self, cx: &Context<'a>, class: Class, field: Field) -> Self {
        let is_unrelated = |term| {
            field
                .placeholder(cx)
                .is_none_or(|own| !cx.may_contain(term, own))
        };
        self.with_pieces(cx, class, self.folded(cx, self.classes[class.0].pieces))
            .map_pieces(cx, class, |piece| Piece {
                facts: collect(
                    cx.arena(),
                    piece
                        .facts
                        .iter()
                        .copied()
                        .filter(|fact| fact.all_terms(is_unrelated)),
                ),
                ..piece
            })
    }

    fn reading(&self, cx: &Context<'a>, reading: Reading, tuple: &[Class]) -> Option<Term> {
        match reading {
            Reading::Global(field) => self.field(Class::GLOBAL, field),
            Reading::Of(position, field) => match self.classes[tuple[position].0].pieces {
                [piece] => for_parameter(cx, piece.get(cx, field)?, position),
                _ => None,
            },
            Reading::Entry {
                node,
                offset,
                index,
            } => {
                let index = self.field(tuple[index], Field::Index)?;
                let [piece] = self.classes[tuple[node].0].pieces else {
                    return None;
                };
                let is_it = |field| matches!(field, Field::Entry(array, at) if array == offset && self.resolve(cx, at) == index);
                piece.fields.iter().find(|it| is_it(it.0)).map(|it| it.1)
            }
        }
    }

    /// `test` on one individual from each class of `tuple`.
    fn instance(&self, cx: &Context<'a>, test: &Test, tuple: &[Class]) -> Option<Cond> {
        let term = |number: &Number| {
            number.parts.iter().try_fold(
                cx.constant(Width::W64, number.constant),
                |sum, &(reading, factor)| {
                    let value = cx.resize(
                        self.reading(cx, reading, tuple)?,
                        Sign::Unsigned,
                        Width::W64,
                    );
                    Some(cx.add_scaled(sum, self.resolve(cx, value), factor))
                },
            )
        };
        Some(Cond::new(
            test.comparison,
            term(&test.operands[0])?,
            term(&test.operands[1])?,
        ))
    }

    /// This state, with what is known of one individual from each class of `tuple`.
    fn drawing(&self, cx: &Context<'a>, facts: &Exchange<'a>, tuple: &[Class]) -> Option<Self> {
        let mut known = Vec::new();
        for (position, &class) in tuple
            .iter()
            .enumerate()
            .filter(|it| facts.size(*it.1) != Size::One)
        {
            let [piece] = self.classes[class.0].pieces else {
                continue;
            };
            known.extend(
                piece
                    .facts
                    .iter()
                    .filter_map(|fact| fact.map(|term| for_parameter(cx, term, position))),
            );
            if facts.sort(class) == Sort::Integer {
                // The one summary of integers holds those that are in no singleton.
                let own = self.reading(cx, Reading::Of(position, Field::Index), tuple);
                let others = facts
                    .of_sort(Sort::Integer)
                    .into_iter()
                    .filter_map(|it| own.zip(self.field(it, Field::Index)));
                known.extend(
                    others.map(|(own, other)| Constraint::Holds(Cond::equal(own, other).negated())),
                );
            }
        }
        self.supposing(cx, &known)
    }

    fn truth(&self, cx: &Context<'a>, cond: Cond) -> Truth {
        self.decides(cx, cond).map_or(Truth::UNKNOWN, Truth::of)
    }

    pub(super) fn exchange_tests(
        mut self,
        cx: &Context<'a>,
        facts: &mut Exchange<'a>,
    ) -> Option<Self> {
        for (predicate, signature) in facts.vocabulary.iter() {
            let Definition::Test(test) = &signature.definition else {
                continue;
            };
            for tuple in facts.tuples(predicate) {
                let Some(cond) = self.instance(cx, test, &tuple) else {
                    continue;
                };
                let are_single = tuple.iter().all(|&it| facts.size(it) == Size::One);
                match (facts.get(predicate, &tuple).definite(), &tuple[..]) {
                    (None, _) => {
                        let truth = self
                            .drawing(cx, facts, &tuple)
                            .map_or(Truth::VACUOUS, |it| it.truth(cx, cond));
                        facts.refine(predicate, &tuple, truth)?;
                    }
                    (Some(holds), _) if are_single => {
                        self = self.constrain(cx, Constraint::Holds(cond.with_outcome(holds)))?
                    }
                    (Some(holds), &[class]) if facts.sort(class) == Sort::Node => {
                        self = self.map_pieces(cx, class, |it| {
                            it.with_facts(cx, [Constraint::Holds(cond.with_outcome(holds))])
                        });
                    }
                    (Some(_), _) => {}
                }
            }
        }
        Some(self)
    }

    fn is_written(
        &self,
        cx: &Context<'a>,
        reading: Reading,
        tuple: &[Class],
        update: &Update<'a>,
    ) -> bool {
        update
            .fields
            .iter()
            .any(|&(class, written)| match (reading, written) {
                (Reading::Global(field), _) => (Class::GLOBAL, field) == (class, written),
                (Reading::Of(position, field), _) => (tuple[position], field) == (class, written),
                // The written index is in a singleton, and so not in the summary of integers.
                (
                    Reading::Entry {
                        node,
                        offset,
                        index,
                    },
                    Field::Entry(array, at),
                ) => {
                    let may_be_it = |own| !self.proves(cx, Cond::equal(own, at).negated());
                    (tuple[node], offset) == (class, array)
                        && self
                            .field(tuple[index], Field::Index)
                            .is_some_and(may_be_it)
                }
                (Reading::Entry { .. }, _) => false,
            })
    }

    pub(super) fn update_test(
        &self,
        cx: &Context<'a>,
        before: &Self,
        predicate: Predicate,
        update: &mut Update<'a>,
    ) {
        let Definition::Test(test) = update.after.vocabulary.definition(predicate) else {
            return;
        };
        for tuple in update.after.tuples(predicate) {
            let mut readings = test.operands.iter().flat_map(|it| &it.parts);
            let is_new = update.born.is_some_and(|born| tuple.contains(&born));
            if !is_new && !readings.any(|it| self.is_written(cx, it.0, &tuple, update)) {
                continue;
            }
            let state = self.drawing(cx, &update.after, &tuple);
            let Some((state, new)) = state.zip(self.instance(cx, test, &tuple)) else {
                update.record(predicate, &tuple, Truth::UNKNOWN, Truth::UNKNOWN);
                continue;
            };
            // The placeholder of a field that was forgotten does not stand for its old value.
            let is_comparable = update
                .fields
                .iter()
                .all(|it| update.after.size(it.0) == Size::One);
            let old = before.instance(cx, test, &tuple).filter(|_| is_comparable);
            let may_become = |value: bool| {
                old.is_none_or(|old| {
                    let supposed =
                        state.supposing(cx, &[Constraint::Holds(old.with_outcome(!value))]);
                    supposed.is_some_and(|it| !it.proves(cx, new.with_outcome(!value)))
                })
            };
            update.record(
                predicate,
                &tuple,
                state.truth(cx, new),
                Truth::new(may_become(true), may_become(false)),
            );
        }
    }
}
