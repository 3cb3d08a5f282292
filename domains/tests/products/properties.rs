//! The paper's theories of parity and of sign. Both interpret `x + c`, so they are not disjoint.

use clif_opt_domains::{
    Comparison, Cond, Context, Op, Shape, Spelling, Term, Theory, Variable, Width,
};

/// Says of variables that each has one property, and knows how a constant changes that.
#[derive(Clone, Default)]
pub struct Property<const IS_PARITY: bool> {
    /// `x = y + c`.
    offsets: Vec<(Variable, Variable, i64)>,
    /// The variable that stands for each constant.
    constants: Vec<(Variable, i64)>,
    /// `x = y & 1`.
    low_bits: Vec<(Variable, Variable)>,
    /// A variable's parity, or a lower bound of it.
    known: Vec<(Variable, i64)>,
}

pub type Parity = Property<true>;
pub type Positivity = Property<false>;

/// That `term` is even, for a `rest` of 0, or odd.
pub fn has_parity(cx: &Context<'_>, term: Term, rest: u64) -> Cond {
    let low_bit = cx.apply(Op::And, Width::W64, &[term, cx.constant(Width::W64, 1)]);
    Cond::equal(low_bit, cx.constant(Width::W64, rest))
}

pub fn is_positive(cx: &Context<'_>, term: Term) -> Cond {
    Cond::new(Comparison::SLT, cx.constant(Width::W64, 0), term)
}

impl<const IS_PARITY: bool> Property<IS_PARITY> {
    fn constant(&self, var: Variable) -> Option<i64> {
        Some(self.constants.iter().find(|it| it.0 == var)?.1)
    }

    /// What is known, and what follows for the variables at an offset from those.
    fn closure(&self) -> Vec<(Variable, i64)> {
        let mut known = self.known.clone();
        let mut next = 0;
        while let Some(&(var, value)) = known.get(next) {
            next += 1;
            for &(x, y, c) in &self.offsets {
                for (from, to, change) in [(y, x, c), (x, y, -c)] {
                    if from == var && known.iter().all(|it| it.0 != to) {
                        known.push((to, value + change));
                    }
                }
            }
        }
        known
    }
}

impl<const IS_PARITY: bool> Theory for Property<IS_PARITY> {
    fn interprets(cx: &Context<'_>, term: Term) -> bool {
        match cx.shape(term) {
            Shape::Apply(op, _) => IS_PARITY && op == Op::And,
            shape => matches!(shape, Shape::Const(_) | Shape::Offset(..)),
        }
    }

    fn relates(comparison: Comparison) -> bool {
        comparison == Comparison::Eq || !IS_PARITY && comparison == Comparison::SLT
    }

    fn define(&mut self, cx: &Context<'_>, var: Variable, term: Term, children: &[Variable]) {
        match cx.shape(term) {
            Shape::Const(value) => self.constants.push((var, value as i64)),
            Shape::Offset(_, offset) => self.offsets.push((var, children[0], offset as i64)),
            _ => self.low_bits.push((var, children[0])),
        }
    }

    fn assume(&mut self, _: &Context<'_>, comparison: Comparison, a: Variable, b: Variable) {
        let whole = self.low_bits.iter().find(|it| it.0 == a).map(|it| it.1);
        match (comparison, whole.zip(self.constant(b))) {
            (Comparison::Eq, Some(parity)) => self.known.push(parity),
            (Comparison::Eq, None) => self.offsets.push((a, b, 0)),
            _ => self.known.extend(self.constant(a).map(|it| (b, it + 1))),
        }
    }

    fn entails(&self, _: &Context<'_>, _: Comparison, _: Variable, _: Variable) -> bool {
        false
    }

    fn equalities(&self, _: &Context<'_>) -> Vec<(Variable, Variable)> {
        Vec::new()
    }

    fn join(&self, _: &Context<'_>, _: &Self) -> Self {
        Self::default()
    }

    fn definitions(&self, _: &Context<'_>, _: Spelling<'_>) -> Vec<(Variable, Term)> {
        Vec::new()
    }

    fn project(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Cond> {
        let spell = |(var, value): (Variable, i64)| match IS_PARITY {
            true => Some(has_parity(cx, known(var)?, value.rem_euclid(2) as u64)),
            false => (value > 0).then_some(is_positive(cx, known(var)?)),
        };
        self.closure().into_iter().filter_map(spell).collect()
    }
}
