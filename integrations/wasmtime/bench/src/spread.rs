//! How much a figure varies from round to round.

use std::fmt;

/// A median between its quartiles.
#[derive(Debug, PartialEq)]
pub struct Spread {
    pub lower: f64,
    pub median: f64,
    pub upper: f64,
}

impl Spread {
    /// Each of the three is one of `figures`, which must not be empty.
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Self {
        let mut figures = Vec::from_iter(figures);
        figures.sort_by(f64::total_cmp);
        let count = figures.len();
        Self {
            lower: figures[count / 4],
            median: figures[count / 2],
            upper: figures[count - 1 - count / 4],
        }
    }

    /// The spread of the mean over the programs, taken round by round.
    pub fn of_mean(programs: &[&[f64]]) -> Self {
        let sum = |round: usize| programs.iter().map(|rounds| rounds[round]).sum::<f64>();
        Self::of((0..programs[0].len()).map(|round| sum(round) / programs.len() as f64))
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lower, upper) = (self.lower, self.upper);
        write!(f, "{:.3}x ({lower:.3} to {upper:.3})", self.median)
    }
}

#[cfg(test)]
mod tests {
    use super::Spread;

    #[test]
    fn outliers_move_no_quartile() {
        let spread = Spread::of([900.0, 3.0, 5.0, 0.0, 4.0, 2.0, 6.0]);
        assert_eq!(spread.to_string(), "4.000x (2.000 to 6.000)");
    }

    #[test]
    fn programs_that_vary_in_opposite_ways_have_a_steady_mean() {
        let spread = Spread::of_mean(&[&[1.0, 2.0, 3.0], &[3.0, 2.0, 1.0]]);
        assert_eq!(spread, Spread::of([2.0]));
    }
}
