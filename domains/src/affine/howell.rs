//! Systems of linear equations modulo 2^w, in Howell form.
//!
//! An echelon form is not enough in this ring: `2x + y = 0` implies `2^(w-1) * y = 0`, which has
//! no `x`. So with each row whose pivot is even, the multiple that cancels the pivot is added too.
//! Then the rows that start at or after a column span all consequences that do, which makes
//! entailment a reduction and projection a choice of rows.

use crate::Width;
use smallvec::SmallVec;

/// A column. Rows are sorted by it.
pub(crate) type Column = u64;

/// A sum that is zero: columns in order, each with a coefficient that is not zero.
pub(crate) type Row = SmallVec<[(Column, u64); 6]>;

/// The number that gives 1 when multiplied by `odd`, modulo 2^64.
pub(crate) fn inverse(odd: u64) -> u64 {
    // Each of Newton's steps doubles the number of right bits, from three.
    (0..5).fold(odd, |x, _| {
        x.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(x)))
    })
}

fn scaled(row: &Row, factor: u64) -> impl Iterator<Item = (Column, u64)> {
    row.iter()
        .map(move |&(column, own)| (column, own.wrapping_mul(factor)))
}

/// Rows in order of their first column, whose coefficient is a power of two.
#[derive(Clone, Debug)]
pub(crate) struct Howell {
    pub width: Width,
    rows: Vec<Row>,
}

impl Howell {
    pub fn new(width: Width) -> Self {
        let rows = Vec::new();
        Self { width, rows }
    }

    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// The row for `entries`, which may repeat columns and come in any order.
    pub fn row(&self, entries: impl IntoIterator<Item = (Column, u64)>) -> Row {
        let mut row: Row = entries.into_iter().collect();
        row.sort_unstable_by_key(|entry| entry.0);
        row.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            if is_same {
                kept.1 = kept.1.wrapping_add(next.1);
            }
            is_same
        });
        row.retain(|entry| {
            entry.1 &= self.width.mask();
            entry.1 != 0
        });
        row
    }

    /// `row` less the multiple of `pivot` that leaves the least of `coefficient`.
    fn cancel(&self, row: &Row, coefficient: u64, pivot: &Row) -> Row {
        let factor = (coefficient >> pivot[0].1.trailing_zeros()).wrapping_neg();
        self.row(row.iter().copied().chain(scaled(pivot, factor)))
    }

    fn find(&self, column: Column) -> Result<usize, usize> {
        self.rows.binary_search_by_key(&column, |row| row[0].0)
    }

    pub fn insert(&mut self, row: Row) {
        let mut pending: SmallVec<[Row; 2]> = smallvec::smallvec![row];
        while let Some(row) = pending.pop() {
            let Some(&(column, coefficient)) = row.first() else {
                continue;
            };
            let twos = coefficient.trailing_zeros();
            let place = self.find(column);
            if let Ok(at) = place
                && self.rows[at][0].1.trailing_zeros() <= twos
            {
                pending.push(self.cancel(&row, coefficient, &self.rows[at]));
                continue;
            }
            let row = self.row(scaled(&row, inverse(coefficient >> twos)));
            if twos > 0 {
                pending.push(self.row(scaled(&row, 1 << (self.width.bits() - twos))));
            }
            match place {
                Ok(at) => pending.push(std::mem::replace(&mut self.rows[at], row)),
                Err(at) => self.rows.insert(at, row),
            }
        }
    }

    /// The one row that stands for all that the system makes equal to `row`.
    pub fn reduce(&self, mut row: Row) -> Row {
        let mut next = 0;
        while let Some(&(column, coefficient)) = row.get(next) {
            if let Ok(at) = self.find(column) {
                row = self.cancel(&row, coefficient, &self.rows[at]);
            }
            next = row.partition_point(|entry| entry.0 <= column);
        }
        row
    }

    /// The same system with its columns moved.
    pub fn reordered(&self, new: impl Fn(Column) -> Column) -> Self {
        let mut result = Self::new(self.width);
        for row in self.rows.iter().rev() {
            result.insert(self.row(row.iter().map(|entry| (new(entry.0), entry.1))));
        }
        result
    }

    /// The rows that both span, by Zassenhaus's method. All columns are below `shift`.
    pub fn intersection(&self, other: &Self, shift: Column) -> Self {
        // A combination of rows (a | a) and (b | 0) whose left half is zero has a = -b.
        let mut wide = other.clone();
        for row in self.rows.iter().rev() {
            let copy = row.iter().map(|entry| (entry.0 + shift, entry.1));
            wide.insert(row.iter().copied().chain(copy).collect());
        }
        wide.rows.retain(|row| row[0].0 >= shift);
        (wide.rows.iter_mut().flatten()).for_each(|entry| entry.0 -= shift);
        wide
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNKNOWNS: u64 = 3;

    /// Modulo 8, with the constant in the last column.
    fn solutions(rows: &[Row]) -> Vec<u64> {
        let value = |point: u64, row: &Row| {
            let term =
                |&(column, factor): &(Column, u64)| factor * ((point | 1 << 9) >> (3 * column));
            row.iter().map(term).sum::<u64>() % 8
        };
        let solves = |&point: &u64| rows.iter().all(|row| value(point, row) == 0);
        (0..512).filter(solves).collect()
    }

    #[test]
    fn entailment_and_join_are_exact() {
        let empty = Howell::new(Width::new(3).unwrap());
        let rng = &mut fastrand::Rng::with_seed(1);
        let mut random =
            || empty.row((0..=UNKNOWNS).map(|column| (column, rng.u64(..8) << rng.u8(..3))));
        let mut entailed = 0;
        for _ in 0..400 {
            let given = [[random(), random()], [random(), random()]];
            let points = given.each_ref().map(|rows| solutions(rows));
            let systems = given.map(|rows| {
                let mut system = empty.clone();
                rows.into_iter().for_each(|row| system.insert(row));
                system
            });
            assert_eq!(solutions(systems[0].rows()), points[0]);
            if points.iter().any(Vec::is_empty) {
                continue;
            }
            let joined = systems[0].intersection(&systems[1], UNKNOWNS + 1);
            for _ in 0..30 {
                let goal = random();
                let allowed = solutions(std::slice::from_ref(&goal));
                let holds = |side: usize| points[side].iter().all(|point| allowed.contains(point));
                assert_eq!(systems[0].reduce(goal.clone()).is_empty(), holds(0));
                assert_eq!(joined.reduce(goal.clone()).is_empty(), holds(0) && holds(1));
                entailed += usize::from(!goal.is_empty() && holds(0) && holds(1));
            }
        }
        assert!(entailed > 10);
    }
}
