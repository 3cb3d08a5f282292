//! The paper's theories of numbers that never wrap, written as a user of the crate would.

use clif_opt_domains::{
    Comparison, Cond, Constraint, Context, Dim, Polyhedron, Shape, Spelling, Sum, Term, Theory,
    Variable, Width,
};

fn dim(var: Variable) -> Dim {
    Dim(var.index() as u32)
}

fn number(bits: u64) -> i128 {
    Width::W64.signed(bits).into()
}

/// Linear arithmetic with `=` and `<=`.
#[derive(Clone, Default)]
pub struct Integers {
    shape: Polyhedron,
    variables: Vec<Variable>,
}

impl Integers {
    fn add(&mut self, variables: &[Variable], constraint: Constraint) {
        self.variables.extend(variables);
        self.variables.sort_unstable();
        self.variables.dedup();
        self.shape.add(constraint);
    }

    fn with_shape(&self, shape: Polyhedron) -> Self {
        let variables = self.variables.clone();
        Self { shape, variables }
    }

    fn spelled(&self, dim: Dim, known: Spelling<'_>) -> Option<Term> {
        known(*self.variables.iter().find(|it| self::dim(**it) == dim)?)
    }

    /// The sum of the parts of `constraint` that have the sign of `direction`.
    fn side(
        &self,
        cx: &Context<'_>,
        constraint: &Constraint,
        direction: i128,
        known: Spelling<'_>,
    ) -> Option<Term> {
        let (parts, constant) = constraint.to_i128()?;
        let mut sum = Sum::zero(Width::W64);
        sum.add_constant((constant * direction).max(0) as u64);
        for (dim, factor) in parts.into_iter().filter(|it| it.1 * direction > 0) {
            sum.add(cx, self.spelled(dim, known)?, (factor * direction) as u64);
        }
        Some(sum.finish(cx))
    }
}

fn relation(comparison: Comparison, a: Variable, b: Variable) -> Constraint {
    let difference = [(dim(a), 1), (dim(b), -1)];
    match comparison.order() {
        Some((_, gap)) => Constraint::at_most_zero(difference, gap),
        None => Constraint::zero(difference, 0),
    }
}

impl Theory for Integers {
    fn interprets(cx: &Context<'_>, term: Term) -> bool {
        !matches!(cx.shape(term), Shape::Var(_) | Shape::Apply(..))
    }

    fn relates(comparison: Comparison) -> bool {
        [Comparison::Eq, Comparison::SLE, Comparison::SLT].contains(&comparison)
    }

    fn define(&mut self, cx: &Context<'_>, var: Variable, term: Term, children: &[Variable]) {
        let (factors, constant) = match cx.shape(term) {
            Shape::Const(value) => (Vec::new(), value),
            Shape::Offset(_, offset) => (vec![1], offset),
            Shape::Sum(addends) => (addends.iter().map(|it| number(it.1)).collect(), 0),
            _ => return,
        };
        let parts = children.iter().map(|&it| dim(it)).zip(factors);
        let equation = Constraint::zero(parts.chain([(dim(var), -1)]), number(constant));
        self.add(&[children, &[var]].concat(), equation);
    }

    fn assume(&mut self, _: &Context<'_>, comparison: Comparison, a: Variable, b: Variable) {
        self.add(&[a, b], relation(comparison, a, b));
    }

    fn entails(&self, cx: &Context<'_>, comparison: Comparison, a: Variable, b: Variable) -> bool {
        Self::relates(comparison) && self.shape.entails(cx, &relation(comparison, a, b))
    }

    fn equalities(&self, cx: &Context<'_>) -> Vec<(Variable, Variable)> {
        let all = || self.variables.iter().copied();
        let pairs = all().flat_map(|a| all().filter(move |&b| a < b).map(move |b| (a, b)));
        (pairs.filter(|&(a, b)| self.entails(cx, Comparison::Eq, a, b))).collect()
    }

    fn join(&self, cx: &Context<'_>, other: &Self) -> Self {
        self.with_shape(self.shape.join(cx, &other.shape))
    }

    fn widen(&self, cx: &Context<'_>, next: &Self) -> Self {
        self.with_shape((self.shape).widen(cx, &self.shape.join(cx, &next.shape)))
    }

    fn definitions(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<(Variable, Term)> {
        let solve = |var: Variable| {
            let keeps = |it| it == dim(var) || self.spelled(it, known).is_some();
            let zero = cx.constant(Width::W64, 0);
            let without = |it| if it == var { Some(zero) } else { known(it) };
            let shadow = self.shape.project(cx, keeps);
            let mut equalities = shadow.constraints().iter().filter(|it| it.is_equality());
            equalities.find_map(|equality| {
                let (parts, _) = equality.to_i128()?;
                let (_, unit) = *parts
                    .iter()
                    .find(|it| it.0 == dim(var) && it.1.abs() == 1)?;
                let [own, other] = [unit, -unit].map(|it| self.side(cx, equality, it, &without));
                Some((var, cx.sub(other?, own?)))
            })
        };
        let unknown = self.variables.iter().filter(|&&it| known(it).is_none());
        unknown.copied().filter_map(solve).collect()
    }

    fn project(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Cond> {
        let shadow = (self.shape).project(cx, |dim| self.spelled(dim, known).is_some());
        let spell = |constraint: &Constraint| {
            let [lhs, rhs] = [1, -1].map(|direction| self.side(cx, constraint, direction, known));
            let comparison = match constraint.is_equality() {
                true => Comparison::Eq,
                false => Comparison::SLE,
            };
            Some(Cond::new(comparison, lhs?, rhs?))
        };
        shadow.constraints().iter().filter_map(spell).collect()
    }
}
