//! The numeric side's part in the shared predicates: sizes, counts and comparisons.

use super::Summaries;
use super::piece::Constraint::Holds;
use super::piece::{Constraint, Piece};
use super::repartition::size_limits;
use super::variables::{Role, for_parameter};
use crate::quantified::{
    Class, Classes, Definition, Exchange, Field, Number, Predicate, Reading, Size, Sort, Test,
    Truth, Tuple, Update, with_last,
};
use crate::{Comparison, Cond, Context, Domain, Sign, Sum, Term, Width};

/// The classes that own a count of `predicate`, each with the arguments that come before the
/// counted node.
fn owners(facts: &Exchange<'_>, predicate: Predicate) -> Vec<(Class, Tuple)> {
    let signature = &facts.vocabulary.predicates[predicate.0];
    let owner = |row: Tuple| (row.first().copied().unwrap_or(Class::GLOBAL), row);
    match &signature.sorts[..] {
        [row @ .., _] if signature.is_counted => {
            facts.tuples_of(row).into_iter().map(owner).collect()
        }
        _ => Vec::new(),
    }
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    pub fn exchange_sizes(mut self, cx: &Context<'a>, facts: &mut Exchange<'a>) -> Option<Self> {
        for class in facts.classes() {
            let Some(size) = self.size(class) else {
                self.exchange_witness(cx, facts, class)?;
                continue;
            };
            let is_zero = Cond::new(Comparison::ULE, size, cx.word(0));
            if self.pieces(class).is_empty() {
                facts.refute(&[class])?;
            } else if facts.size(class) == Size::Any {
                match self.decides(cx, is_zero) {
                    Some(true) => facts.refute(&[class])?,
                    Some(false) => facts.inhabit(class)?,
                    None => {}
                }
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
        let (sum, zero) = (Sum::of(cx, size), cx.word(0));
        let is_size = |&(term, factor): &_| factor == 1 && Role::of(cx, term) == Role::Size;
        if sum.constant() != 0 || !sum.addends().iter().all(is_size) {
            return self.equate(cx, size, zero);
        }
        // Sizes are never negative, so if their sum is zero then so is each.
        sum.addends()
            .iter()
            .try_fold(self, |state, addend| state.equate(cx, addend.0, zero))
    }

    /// A count lies between the sizes of the classes that must count and of those that may. If it
    /// is at either end, the classes in doubt are settled.
    pub fn exchange_counts(mut self, cx: &Context<'a>, facts: &mut Exchange<'a>) -> Option<Self> {
        for (predicate, _) in facts.vocabulary.iter() {
            for (owner, row) in owners(facts, predicate) {
                let count = self.field(owner, Field::Count(predicate));
                let Some(count) = count.filter(|_| facts.is_single(owner)) else {
                    continue;
                };
                let [sure, doubtful] = [Truth::TRUE, Truth::UNKNOWN].map(|truth| {
                    let mut nodes = facts.of_sort(Sort::Node);
                    nodes.retain(|node| facts.get(predicate, &with_last(&row, *node)) == truth);
                    nodes
                });
                let totals = self.total(cx, sure).zip(self.total(cx, doubtful.clone()));
                let Some((least, slack)) = totals else {
                    continue;
                };
                if doubtful.is_empty() {
                    self = self.equate(cx, count, least)?;
                    continue;
                }
                for (a, b, counts) in [(least, count, false), (count, cx.add(least, slack), true)] {
                    self = self.assume(cx, Cond::new(Comparison::ULE, a, b))?;
                    if self.proves(cx, Cond::new(Comparison::ULE, b, a)) {
                        for &node in &doubtful {
                            facts.refine(predicate, &with_last(&row, node), Truth::of(counts))?;
                        }
                    }
                }
            }
        }
        Some(self)
    }

    /// Brings any count of `predicate` up to date.
    pub fn update_count(
        &mut self,
        cx: &Context<'a>,
        predicate: Predicate,
        update: &mut Update<'a>,
    ) {
        let field = Field::Count(predicate);
        for (owner, row) in owners(&update.after, predicate) {
            let (mut gained, mut lost, mut is_exact) = (Classes::new(), Classes::new(), true);
            for node in update.after.of_sort(Sort::Node) {
                let (tuple, is_born) = (with_last(&row, node), update.born == Some(node));
                let before = update.before.get(predicate, &tuple);
                let before = if is_born { Truth::FALSE } else { before };
                match (before, update.after.get(predicate, &tuple)) {
                    (Truth::FALSE, Truth::TRUE) => gained.push(node),
                    (Truth::TRUE, Truth::FALSE) => lost.push(node),
                    (Truth::TRUE, Truth::TRUE) | (Truth::FALSE, Truth::FALSE) => {}
                    _ => is_exact &= !is_born && !update.has_changed(predicate, &tuple),
                }
            }
            if is_exact && gained.is_empty() && lost.is_empty() {
                continue;
            }
            update.fields.push((owner, field));
            if !update.after.is_single(owner) {
                self.forget(cx, owner, field);
                continue;
            }
            let exact = self
                .field(owner, field)
                .filter(|_| is_exact)
                .and_then(|old| {
                    let raised = cx.add(old, self.total(cx, gained)?);
                    Some(cx.sub(raised, self.total(cx, lost)?))
                });
            let count = exact.unwrap_or_else(|| Role::Value.fresh(cx, Width::W64));
            self.set_field(cx, owner, field, count);
        }
    }

    fn forget(&mut self, cx: &Context<'a>, class: Class, field: Field) {
        self.set_pieces(cx, class, self.folded(cx, self.pieces(class)));
        let stays = |fact: &Constraint<'a>| {
            field
                .placeholder(cx)
                .is_none_or(|own| !fact.mentions(cx, own))
        };
        self.map_pieces(cx, class, |mut piece| {
            piece.facts = cx.collect(piece.facts.iter().copied().filter(stays));
            piece
        });
    }

    fn reading(&self, cx: &Context<'a>, reading: Reading, tuple: &[Class]) -> Option<Term> {
        match reading {
            Reading::Global(field) => self.field(Class::GLOBAL, field),
            Reading::Of(at, field) => for_parameter(cx, self.piece(tuple[at])?.get(cx, field)?, at),
            Reading::Entry(offset, node, index) => {
                let index = self.field(tuple[index], Field::Index)?;
                let is_it = |own: &&(Field, Term)| match own.0 {
                    Field::Entry(array, at) => array == offset && self.resolve(cx, at) == index,
                    _ => false,
                };
                Some(self.piece(tuple[node])?.fields.iter().find(is_it)?.1)
            }
        }
    }

    /// `test` on one individual from each class of `tuple`.
    fn instance(&self, cx: &Context<'a>, test: &Test, tuple: &[Class]) -> Option<Cond> {
        let term = |number: &Number| {
            let mut sum = cx.word(number.constant);
            for &(reading, factor) in &number.parts {
                let value = self.reading(cx, reading, tuple)?;
                let value = cx.resize(value, Sign::Unsigned, Width::W64);
                sum = cx.add_scaled(sum, self.resolve(cx, value), factor);
            }
            Some(sum)
        };
        let [lhs, rhs] = &test.operands;
        Some(Cond::new(test.comparison, term(lhs)?, term(rhs)?))
    }

    /// This state, with what is known of one individual from each class of `tuple`.
    fn drawing(&self, cx: &Context<'a>, facts: &Exchange<'a>, tuple: &[Class]) -> Option<Self> {
        let mut known = Vec::new();
        for (position, &class) in tuple.iter().enumerate() {
            let Some(piece) = self.piece(class).filter(|_| !facts.is_single(class)) else {
                continue;
            };
            let rename = |term| for_parameter(cx, term, position);
            known.extend(piece.facts.iter().filter_map(|fact| fact.try_map(rename)));
            // The one summary of integers holds those that are in no singleton.
            if facts.sort(class) == Sort::Integer
                && let Some(own) = self.reading(cx, Reading::Of(position, Field::Index), tuple)
            {
                let others = facts.of_sort(Sort::Integer).into_iter();
                let indices = others.filter_map(|other| self.field(other, Field::Index));
                known.extend(indices.map(|index| Holds(Cond::equal(own, index).negated())));
            }
        }
        self.supposing(cx, &known)
    }

    fn truth(&self, cx: &Context<'a>, cond: Cond) -> Truth {
        self.decides(cx, cond).map_or(Truth::UNKNOWN, Truth::of)
    }

    pub fn exchange_tests(mut self, cx: &Context<'a>, facts: &mut Exchange<'a>) -> Option<Self> {
        for (predicate, signature) in facts.vocabulary.iter() {
            let Definition::Test(test) = &signature.definition else {
                continue;
            };
            for tuple in facts.tuples(predicate) {
                let Some(cond) = self.instance(cx, test, &tuple) else {
                    continue;
                };
                let Some(holds) = facts.get(predicate, &tuple).definite() else {
                    let drawn = self.drawing(cx, facts, &tuple);
                    let truth = drawn.map_or(Truth::VACUOUS, |state| state.truth(cx, cond));
                    facts.refine(predicate, &tuple, truth)?;
                    continue;
                };
                let cond = cond.with_outcome(holds);
                if tuple.iter().all(|&class| facts.is_single(class)) {
                    self = self.assume(cx, cond)?;
                } else if tuple.len() == 1 && facts.sort(tuple[0]) == Sort::Node {
                    let add = |piece: Piece<'a>| piece.with_facts(cx, vec![Holds(cond)]);
                    self.map_pieces(cx, tuple[0], add);
                }
            }
        }
        Some(self)
    }

    /// Brings `predicate` up to date, if it is a test. `before` is this side before the assignment.
    pub fn update_test(
        &self,
        cx: &Context<'a>,
        before: &Self,
        predicate: Predicate,
        update: &mut Update<'a>,
    ) {
        let Definition::Test(test) = update.after.vocabulary.definition(predicate) else {
            return;
        };
        // The placeholder of a field that was forgotten does not stand for its old value.
        let is_comparable = update
            .fields
            .iter()
            .all(|own| update.after.is_single(own.0));
        for tuple in update.after.tuples(predicate) {
            let is_hit = |reading, (class, written)| match (reading, written) {
                (Reading::Global(field), _) => (Class::GLOBAL, field) == (class, written),
                (Reading::Of(position, field), _) => (tuple[position], field) == (class, written),
                // The written index is in a singleton, and so not in the summary of integers.
                (Reading::Entry(offset, node, index), Field::Entry(array, at)) => {
                    let own = self.field(tuple[index], Field::Index);
                    (tuple[node], offset) == (class, array)
                        && own.is_some_and(|own| !self.are_apart(cx, own, at))
                }
                (Reading::Entry(..), _) => false,
            };
            let is_written = |reading| update.fields.iter().any(|&field| is_hit(reading, field));
            let mut parts = test.operands.iter().flat_map(|number| &number.parts);
            if !update.is_new(&tuple) && !parts.any(|part| is_written(part.0)) {
                continue;
            }
            let state = self.drawing(cx, &update.after, &tuple);
            let Some((state, new)) = state.zip(self.instance(cx, test, &tuple)) else {
                update.record(predicate, &tuple, Truth::UNKNOWN, Truth::UNKNOWN);
                continue;
            };
            let old = before.instance(cx, test, &tuple).filter(|_| is_comparable);
            let may_become = |value: bool| {
                let Some(old) = old else { return true };
                let supposed = state.supposing(cx, &[Holds(old.with_outcome(!value))]);
                supposed.is_some_and(|state| !state.proves(cx, new.with_outcome(!value)))
            };
            let truth = state.truth(cx, new);
            let change = Truth::new(may_become(true), may_become(false));
            update.record(predicate, &tuple, truth, change);
        }
    }
}
