//! Decides whether linear constraints have a solution: the simplex method with bounded variables,
//! as Dutertre and de Moura arrange it, on rows of integers that share a denominator.
//!
//! Every variable is an integer, and may be known to lie on a coarser [`Grid`]. A bound is rounded
//! to its variable's grid, which is how `i < n` becomes `i + 4 <= n` for two multiples of four.

use super::constraint::{Constraint, Dim, content, gcd, is_negative, is_positive};
use super::effort::MOST_PIVOTS;
use crate::Context;
use crate::slices::lookup;
use dashu_int::IBig;
use dashu_int::ops::{DivEuclid, RemEuclid};

/// The numbers `residue + k * stride`.
#[derive(Clone, Debug)]
struct Grid {
    stride: IBig,
    residue: IBig,
}

impl Grid {
    const INTEGERS: Self = Self {
        stride: IBig::ONE,
        residue: IBig::ZERO,
    };

    fn round_down(&self, number: IBig) -> IBig {
        if self.stride.is_one() {
            return number;
        }
        let excess = (&number - &self.residue).rem_euclid(&self.stride);
        number - excess
    }

    fn round_up(&self, number: IBig) -> IBig {
        self.round_down(number + &self.stride - IBig::ONE)
    }
}

#[derive(Clone, Copy, Debug)]
enum Place {
    Column(usize),
    Row(usize),
}

/// A set of case splits, one bit for each, on which a bound or a contradiction depends.
pub(super) type Reasons = u64;

#[derive(Clone, Debug)]
struct Variable {
    low: Option<IBig>,
    high: Option<IBig>,
    /// Those of `low` and of `high`.
    reasons: [Reasons; 2],
    grid: Grid,
    place: Place,
}

/// A variable of the tableau: a dimension, or a sum of multiples of dimensions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot(usize);

/// `denominator * basic = sum of factors[c] * columns[c]`, which now comes to `total`.
#[derive(Clone, Debug)]
struct Row {
    basic: Slot,
    denominator: IBig,
    factors: Vec<IBig>,
    total: IBig,
}

impl Row {
    /// Multiplies both sides by `own`, and adds `theirs` times the right side of `other`.
    fn combine(&mut self, own: &IBig, other: &Self, theirs: &IBig) {
        if !own.is_one() {
            self.numbers().for_each(|number| *number *= own);
        }
        for (factor, added) in self.factors.iter_mut().zip(&other.factors) {
            if !added.is_zero() {
                *factor += added * theirs;
            }
        }
        self.total += &other.total * theirs;
    }

    fn reduce(&mut self) {
        let common = content(std::iter::once(&self.denominator).chain(&self.factors));
        if !common.is_one() {
            self.numbers().for_each(|number| *number /= &common);
        }
    }

    fn numbers(&mut self) -> impl Iterator<Item = &mut IBig> {
        let ends = [&mut self.denominator, &mut self.total];
        self.factors.iter_mut().chain(ends)
    }
}

/// A conjunction of constraints, and a point that is moved until it satisfies them.
#[derive(Clone, Debug, Default)]
pub(super) struct Simplex {
    variables: Vec<Variable>,
    dims: Vec<(Dim, Slot)>,
    /// The variables that are not basic, with their values, which are always within bounds.
    columns: Vec<(Slot, IBig)>,
    rows: Vec<Row>,
    contradiction: Option<Reasons>,
    /// The reasons of the bounds that are added from now on.
    pub reasons: Reasons,
}

impl Simplex {
    pub fn of<'c>(constraints: impl IntoIterator<Item = &'c Constraint>) -> Self {
        let mut simplex = Self::default();
        constraints.into_iter().for_each(|own| simplex.add(own));
        simplex
    }

    /// The variable for `dim`.
    pub fn slot(&mut self, dim: Dim) -> Slot {
        if let Some(known) = lookup(&self.dims, dim) {
            return known;
        }
        let slot = self.push(Grid::INTEGERS, Place::Column(self.columns.len()));
        self.dims.push((dim, slot));
        self.columns.push((slot, IBig::ZERO));
        (self.rows.iter_mut()).for_each(|row| row.factors.push(IBig::ZERO));
        slot
    }

    fn push(&mut self, grid: Grid, place: Place) -> Slot {
        self.variables.push(Variable {
            low: None,
            high: None,
            reasons: [0; 2],
            grid,
            place,
        });
        Slot(self.variables.len() - 1)
    }

    /// A new variable that equals the sum of `parts`.
    pub fn sum(&mut self, parts: &[(Dim, IBig)]) -> Slot {
        let slots: Vec<Slot> = parts.iter().map(|part| self.slot(part.0)).collect();
        let mut row = Row {
            basic: Slot(self.variables.len()),
            denominator: IBig::ONE,
            factors: vec![IBig::ZERO; self.columns.len()],
            total: IBig::ZERO,
        };
        for (slot, (_, factor)) in slots.into_iter().zip(parts) {
            let scaled = factor * &row.denominator;
            match self.variables[slot.0].place {
                Place::Column(column) => {
                    row.total += &scaled * &self.columns[column].1;
                    row.factors[column] += scaled;
                }
                Place::Row(at) => row.combine(&self.rows[at].denominator, &self.rows[at], &scaled),
            }
        }
        row.reduce();
        self.rows.push(row);
        let grid = self.grid_of(parts);
        self.push(grid, Place::Row(self.rows.len() - 1))
    }

    /// The grid on which the sum of `parts` lies.
    fn grid_of(&mut self, parts: &[(Dim, IBig)]) -> Grid {
        let (mut stride, mut residue) = (IBig::ZERO, IBig::ZERO);
        for (dim, factor) in parts {
            let slot = self.slot(*dim);
            let grid = &self.variables[slot.0].grid;
            if !stride.is_one() {
                stride = gcd(&stride, &(factor * &grid.stride));
                residue += factor * &grid.residue;
            }
        }
        let stride = stride.max(IBig::ONE);
        Grid { stride, residue }
    }

    pub fn add(&mut self, constraint: &Constraint) {
        let limit = -&constraint.constant;
        let slot = match &constraint.parts[..] {
            [] => {
                let fails = constraint.decided() == Some(false);
                self.contradiction = self.contradiction.or(fails.then_some(self.reasons));
                return;
            }
            [(dim, factor)] if factor.is_one() => self.slot(*dim),
            [(dim, factor)] if *factor == IBig::NEG_ONE && !constraint.is_equality => {
                let slot = self.slot(*dim);
                return self.at_least(slot, -limit);
            }
            parts => self.sum(parts),
        };
        if constraint.is_equality {
            self.at_least(slot, limit.clone());
        }
        self.at_most(slot, limit);
    }

    /// States that `slot`, which has no bounds yet, lies on a grid and between two numbers.
    pub fn confine(&mut self, slot: Slot, stride: i128, residue: i128, (low, high): (IBig, IBig)) {
        let (stride, residue) = (stride.into(), residue.into());
        self.variables[slot.0].grid = Grid { stride, residue };
        self.at_least(slot, low);
        self.at_most(slot, high);
    }

    pub fn at_most(&mut self, slot: Slot, limit: IBig) {
        let variable = &mut self.variables[slot.0];
        let limit = variable.grid.round_down(limit);
        if variable.high.as_ref().is_none_or(|high| limit < *high) {
            (variable.high, variable.reasons[1]) = (Some(limit), self.reasons);
            self.respect_bounds(slot);
        }
    }

    pub fn at_least(&mut self, slot: Slot, limit: IBig) {
        let variable = &mut self.variables[slot.0];
        let limit = variable.grid.round_up(limit);
        if variable.low.as_ref().is_none_or(|low| limit > *low) {
            (variable.low, variable.reasons[0]) = (Some(limit), self.reasons);
            self.respect_bounds(slot);
        }
    }

    fn respect_bounds(&mut self, slot: Slot) {
        let variable = &self.variables[slot.0];
        let (low, high, reasons) = (&variable.low, &variable.high, variable.reasons);
        if matches!((low, high), (Some(low), Some(high)) if low > high) {
            self.contradiction.get_or_insert(reasons[0] | reasons[1]);
        }
        if let Place::Column(column) = variable.place {
            let value = &self.columns[column].1;
            let below = low.as_ref().filter(|&low| value < low);
            if let Some(bound) = below.or(high.as_ref().filter(|&high| value > high)) {
                self.move_column(column, bound.clone());
            }
        }
    }

    fn move_column(&mut self, column: usize, value: IBig) {
        let change = &value - &self.columns[column].1;
        self.columns[column].1 = value;
        for row in &mut self.rows {
            if !row.factors[column].is_zero() {
                row.total += &row.factors[column] * &change;
            }
        }
    }

    /// Whether there is sure to be no solution, even a fractional one.
    pub fn is_infeasible(&mut self, cx: &Context<'_>) -> bool {
        self.conflict(cx).is_some()
    }

    /// Moves the point to a solution, or else finds the reasons why there is none.
    pub fn conflict(&mut self, cx: &Context<'_>) -> Option<Reasons> {
        for _ in 0..MOST_PIVOTS {
            if self.contradiction.is_some() {
                break;
            }
            cx.spend(1 + self.rows.len());
            let (at, must_rise, bound) = self.violated_row()?;
            let row = &self.rows[at];
            let mut reasons = self.variables[row.basic.0].reasons[usize::from(!must_rise)];
            let mut helper: Option<(Slot, usize)> = None;
            for (column, factor) in (0..).zip(&row.factors).filter(|own| !own.1.is_zero()) {
                let (slot, value) = &self.columns[column];
                let variable = &self.variables[slot.0];
                let upwards = is_positive(factor) == must_rise;
                let stop = [&variable.low, &variable.high][usize::from(upwards)];
                if stop.as_ref() == Some(value) {
                    reasons |= variable.reasons[usize::from(upwards)];
                } else if helper.is_none_or(|first| *slot < first.0) {
                    helper = Some((*slot, column));
                }
            }
            match helper {
                Some((_, column)) => {
                    self.pivot(at, column);
                    self.move_column(column, bound);
                }
                // Every variable of the row is at the bound that helps most: the row is a proof.
                None => self.contradiction = Some(reasons),
            }
        }
        self.contradiction
    }

    /// The row of the first basic variable out of bounds, whether it is too low, and the bound.
    fn violated_row(&self) -> Option<(usize, bool, IBig)> {
        self.variables.iter().find_map(|variable| {
            let Place::Row(at) = variable.place else {
                return None;
            };
            let row = &self.rows[at];
            let compare = |bound: &IBig| match row.denominator.is_one() {
                true => row.total.cmp(bound),
                false => row.total.cmp(&(bound * &row.denominator)),
            };
            match (&variable.low, &variable.high) {
                (Some(low), _) if compare(low).is_lt() => Some((at, true, low.clone())),
                (_, Some(high)) if compare(high).is_gt() => Some((at, false, high.clone())),
                _ => None,
            }
        })
    }

    /// Exchanges the basic variable of a row with that of a column, which starts at zero.
    fn pivot(&mut self, at: usize, column: usize) {
        self.move_column(column, IBig::ZERO);
        let mut pivot = self.rows.swap_remove(at);
        let (entering, leaving) = (self.columns[column].0, pivot.basic);
        let factor = std::mem::replace(&mut pivot.factors[column], -&pivot.denominator);
        pivot.denominator = -factor;
        pivot.basic = entering;
        if is_negative(&pivot.denominator) {
            (pivot.numbers()).for_each(|number| *number = -std::mem::take(number));
        }
        for row in &mut self.rows {
            let factor = std::mem::take(&mut row.factors[column]);
            if !factor.is_zero() {
                row.combine(&pivot.denominator, &pivot, &factor);
                row.reduce();
            }
        }
        self.rows.push(pivot);
        let last = self.rows.len() - 1;
        self.rows.swap(at, last);
        self.columns[column].0 = leaving;
        self.variables[entering.0].place = Place::Row(at);
        self.variables[leaving.0].place = Place::Column(column);
    }

    /// The value of `slot` at the point, rounded down, and whether that is exact.
    fn value(&self, slot: Slot) -> (IBig, bool) {
        match self.variables[slot.0].place {
            Place::Column(column) => (self.columns[column].1.clone(), true),
            Place::Row(at) => {
                let row = &self.rows[at];
                let floor = (&row.total).div_euclid(&row.denominator);
                let is_exact = &floor * &row.denominator == row.total;
                (floor, is_exact)
            }
        }
    }

    /// The point, roughly, if the dimensions were met in the order of their numbers.
    pub fn point(&self) -> Vec<i128> {
        let coordinate = |&(_, slot): &_| i128::try_from(self.value(slot).0).unwrap_or(0);
        self.dims.iter().map(coordinate).collect()
    }

    /// Whether the grids of its dimensions make `constraint` tighter than it says.
    pub fn rounds(&mut self, constraint: &Constraint) -> bool {
        let Grid { stride, residue } = self.grid_of(&constraint.parts);
        !((residue + &constraint.constant) % stride).is_zero()
    }

    /// A variable whose stride and span are `wanted` and that is off its grid at the point, with
    /// the grid's member below. Every solution has it at most there, or above.
    pub fn off_grid(&self, wanted: impl Fn(&IBig, Option<IBig>) -> bool) -> Option<(Slot, IBig)> {
        (0..)
            .map(Slot)
            .zip(&self.variables)
            .find_map(|(slot, own)| {
                let ends = own.high.as_ref().zip(own.low.as_ref());
                if !wanted(&own.grid.stride, ends.map(|(high, low)| high - low)) {
                    return None;
                }
                let (floor, is_exact) = self.value(slot);
                let below = own.grid.round_down(floor.clone());
                (!is_exact || below != floor).then_some((slot, below))
            })
    }

    /// Whether every integer solution is sure to satisfy `constraint`.
    pub fn entails(&self, cx: &Context<'_>, constraint: &Constraint) -> bool {
        constraint.inequalities().all(|half| {
            let mut contrary = self.clone();
            contrary.add(&half.negated());
            contrary.is_infeasible(cx)
        })
    }
}
