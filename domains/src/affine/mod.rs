//! Affine equalities modulo 2^w: Karr's analysis for machine integers.
//!
//! `y = 2x`, `i + left = n` and `p = base + 8i` hold of wrapping arithmetic as they stand, so
//! nothing here needs a proof that a value is in range.

mod howell;

pub(crate) use howell::{Column, Howell, inverse};

use crate::slices::distinct;
use crate::{
    Comparison, Cond, Context, Direct, Shape, Spelling, Sum, Term, Theory, Variable, Width,
};
use howell::Row;

/// The domain of affine equalities alone.
pub type Affine<'a> = Direct<'a, AffineEqualities, ()>;

/// The column of the constant, after those of all variables.
const CONSTANT: Column = u32::MAX as Column;

/// Added to a column, this puts it after all that are not so moved.
const LATER: Column = CONSTANT + 1;

/// The theory of sums modulo 2^w, with a system of equations for each width.
#[derive(Clone, Debug, Default)]
pub struct AffineEqualities {
    systems: Vec<Howell>,
}

fn column(var: Variable) -> Column {
    var.index.into()
}

fn variable(system: &Howell, column: Column) -> Option<Variable> {
    (column % LATER != CONSTANT).then_some(Variable {
        index: column as u32,
        width: system.width,
    })
}

fn variables(system: &Howell) -> Vec<Variable> {
    let entries = system.rows().iter().flatten();
    distinct(entries.filter_map(|entry| variable(system, entry.0)))
}

/// The one of `systems` for `width`, which is added if there is none.
pub(crate) fn system_for(systems: &mut Vec<Howell>, width: Width) -> &mut Howell {
    match systems.iter().position(|system| system.width == width) {
        Some(at) => &mut systems[at],
        None => systems.push_mut(Howell::new(width)),
    }
}

/// `system` with the unknown variables first, so that rows mention them only where they must.
fn unknowns_first(cx: &Context<'_>, system: &Howell, known: Spelling<'_>) -> Howell {
    cx.spend(2 * system.rows().len());
    system.reordered(|column| match variable(system, column) {
        Some(var) if known(var).is_none() => column,
        _ => column + LATER,
    })
}

/// The sum of `entries`, if all of their variables are known.
fn spell(
    cx: &Context<'_>,
    system: &Howell,
    entries: impl IntoIterator<Item = (Column, u64)>,
    known: Spelling<'_>,
) -> Option<Term> {
    let mut sum = Sum::zero(system.width);
    for (column, factor) in entries {
        match variable(system, column) {
            Some(var) => sum.add(cx, known(var)?, factor),
            None => sum.add_constant(factor),
        }
    }
    Some(sum.finish(cx))
}

impl AffineEqualities {
    fn system(&self, width: Width) -> Option<&Howell> {
        self.systems.iter().find(|system| system.width == width)
    }

    /// Adds that `var` is the sum of `entries`.
    fn equate(&mut self, var: Variable, entries: impl IntoIterator<Item = (Column, u64)>) {
        let system = system_for(&mut self.systems, var.width);
        system.insert(system.row(entries.into_iter().chain([(column(var), u64::MAX)])));
    }
}

impl Theory for AffineEqualities {
    fn interprets(cx: &Context<'_>, term: Term) -> bool {
        !matches!(cx.shape(term), Shape::Var(_) | Shape::Apply(..))
    }

    fn define(&mut self, cx: &Context<'_>, var: Variable, term: Term, children: &[Variable]) {
        let columns = children.iter().map(|&child| column(child));
        match cx.shape(term) {
            Shape::Const(value) => self.equate(var, [(CONSTANT, value)]),
            Shape::Offset(_, offset) => {
                self.equate(var, columns.zip([1]).chain([(CONSTANT, offset)]));
            }
            Shape::Sum(addends) => self.equate(var, columns.zip(addends.iter().map(|own| own.1))),
            Shape::Var(_) | Shape::Apply(..) => {}
        }
    }

    fn assume(&mut self, _: &Context<'_>, _: Comparison, a: Variable, b: Variable) {
        self.equate(a, [(column(b), 1)]);
    }

    fn entails(&self, _: &Context<'_>, comparison: Comparison, a: Variable, b: Variable) -> bool {
        self.system(a.width).is_some_and(|system| {
            let difference = system.reduce(system.row([(column(a), 1), (column(b), u64::MAX)]));
            match difference[..] {
                [] => comparison.holds(a.width, 0, 0),
                [(CONSTANT, _)] => comparison == Comparison::Ne,
                _ => false,
            }
        })
    }

    fn is_contradictory(&self, _: &Context<'_>) -> bool {
        let mut last_rows = self.systems.iter().filter_map(|own| own.rows().last());
        last_rows.any(|row| row[0].0 == CONSTANT)
    }

    fn equalities(&self, cx: &Context<'_>) -> Vec<(Variable, Variable)> {
        let mut pairs = Vec::new();
        for system in &self.systems {
            let normal = |var| (system.reduce(system.row([(column(var), 1)])), var);
            let mut forms: Vec<(Row, Variable)> =
                variables(system).into_iter().map(normal).collect();
            cx.spend(forms.len());
            forms.sort_unstable();
            let equal = forms.windows(2).filter(|two| two[0].0 == two[1].0);
            pairs.extend(equal.map(|two| (two[0].1, two[1].1)));
        }
        pairs
    }

    fn join(&self, cx: &Context<'_>, other: &Self) -> Self {
        let common = |own: &Howell| {
            cx.spend(4 * own.rows().len());
            Some(own.intersection(other.system(own.width)?, LATER))
        };
        let systems = self.systems.iter().filter_map(common).collect();
        Self { systems }
    }

    fn definitions(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<(Variable, Term)> {
        let mut found = Vec::new();
        for system in &self.systems {
            let system = unknowns_first(cx, system, known);
            let mut unknown = variables(&system);
            unknown.retain(|&var| known(var).is_none());
            for var in unknown {
                let form = system.reduce(system.row([(column(var), 1)]));
                found.extend(spell(cx, &system, form, known).map(|term| (var, term)));
            }
        }
        found
    }

    fn project(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Cond> {
        let mut facts = Vec::new();
        for system in &self.systems {
            let system = unknowns_first(cx, system, known);
            let zero = cx.constant(system.width, 0);
            let sums = system.rows().iter().filter(|row| row[0].0 >= LATER);
            let sums = sums.filter_map(|row| spell(cx, &system, row.iter().copied(), known));
            facts.extend(sums.map(|sum| Cond::equal(sum, zero)));
        }
        facts
    }
}
