//! The results, as JSON and as Markdown tables.

use crate::profile::Counts;
use crate::times::{Builds, Times};
use serde::Serialize;
use std::fmt::Write;

/// Rises when a key of the JSON changes its meaning.
const VERSION: u32 = 1;

/// One program in one style.
#[derive(Serialize)]
pub struct Row {
    pub program: String,
    pub style: String,
    pub counts: Builds<Counts>,
    /// What clif-opt alone took, over all threads.
    pub optimizer_seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub times: Option<Times>,
}

pub fn json(domain: &str, rows: &[Row]) -> serde_json::Result<String> {
    let rows: Vec<_> = rows
        .iter()
        .map(serde_json::to_string)
        .collect::<Result<_, _>>()?;
    let rows = rows.join(",\n");
    Ok(format!(
        "{{\"version\":{VERSION},\"domain\":\"{domain}\",\"rows\":[\n{rows}\n]}}\n"
    ))
}

/// How a figure is printed, and whether its mean says anything.
#[derive(Clone, Copy)]
enum Unit {
    Millions,
    Thousands,
    Percent,
    Ratio,
    Seconds,
}

type Column<T> = (&'static str, Unit, fn(&T) -> f64);

fn ratio(part: u64, whole: u64) -> f64 {
    part as f64 / whole as f64
}

fn overhead_gone(counts: &Builds<Counts>) -> f64 {
    let Builds { guard, stock, ours } = counts.map(|build| build.instructions as f64);
    (stock - ours) / (stock - guard)
}

#[rustfmt::skip]
const COUNTS: &[Column<Row>] = &[
    ("checks: stock", Unit::Millions, |row| row.counts.stock.checks as f64),
    ("ours", Unit::Millions, |row| row.counts.ours.checks as f64),
    ("tests in ours", Unit::Millions, |row| row.counts.ours.fallback_tests as f64),
    ("gone", Unit::Percent, |row| 1.0 - ratio(row.counts.ours.checks, row.counts.stock.checks)),
    ("instructions: guard", Unit::Millions, |row| row.counts.guard.instructions as f64),
    ("stock", Unit::Ratio, |row| ratio(row.counts.stock.instructions, row.counts.guard.instructions)),
    ("ours", Unit::Ratio, |row| ratio(row.counts.ours.instructions, row.counts.guard.instructions)),
    ("overhead gone", Unit::Percent, |row| overhead_gone(&row.counts)),
    ("CLIF size", Unit::Ratio, |row| ratio(row.counts.ours.size, row.counts.stock.size)),
    ("clif-opt", Unit::Seconds, |row| row.optimizer_seconds),
];

#[rustfmt::skip]
const TIMES: &[Column<Times>] = &[
    ("run: guard", Unit::Seconds, |times| times.run_seconds.guard),
    ("stock", Unit::Ratio, |times| times.run_seconds.stock / times.run_seconds.guard),
    ("ours", Unit::Ratio, |times| times.run_seconds.ours / times.run_seconds.guard),
    ("ours / stock", Unit::Ratio, |times| times.paired_ratio),
    ("code bytes: guard", Unit::Thousands, |times| times.code_bytes.guard as f64),
    ("stock", Unit::Thousands, |times| times.code_bytes.stock as f64),
    ("ours", Unit::Thousands, |times| times.code_bytes.ours as f64),
    ("compile: guard", Unit::Seconds, |times| times.compile_seconds.guard),
    ("stock", Unit::Seconds, |times| times.compile_seconds.stock),
    ("ours", Unit::Seconds, |times| times.compile_seconds.ours),
];

/// The tables for the rows of one style.
pub fn tables(style: &str, rows: &[Row]) -> String {
    let counted: Vec<_> = rows.iter().map(|row| (&*row.program, row)).collect();
    let timed = rows
        .iter()
        .filter_map(|row| Some((&*row.program, row.times.as_ref()?)));
    table(style, COUNTS, &counted) + &table(style, TIMES, &timed.collect::<Vec<_>>())
}

impl Unit {
    fn show(self, figure: f64) -> String {
        match self {
            _ if !figure.is_finite() => "-".to_owned(),
            Self::Millions => format!("{:.2}M", figure / 1e6),
            Self::Thousands => format!("{:.0}K", figure / 1e3),
            Self::Percent => format!("{:.1}%", figure * 100.0),
            Self::Ratio => format!("{figure:.3}x"),
            Self::Seconds => format!("{:.0} ms", figure * 1e3),
        }
    }
}

fn table<T>(title: &str, columns: &[Column<T>], rows: &[(&str, &T)]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut text = String::new();
    let mut line = |first: &str, cell: &dyn Fn(&Column<T>, usize) -> String| {
        _ = write!(text, "| {first:<10} |");
        for column in columns {
            let width = column.0.len().max(8);
            _ = write!(text, " {:>width$} |", cell(column, width));
        }
        text.push('\n');
    };
    line(title, &|&(name, ..), _| name.to_owned());
    line("----------", &|_, width| format!("{:->width$}", ":"));
    for (name, row) in rows {
        line(name, &|&(_, unit, figure), _| unit.show(figure(row)));
    }
    line("mean", &|&(_, unit, figure), _| match unit {
        Unit::Percent | Unit::Ratio => {
            unit.show(rows.iter().map(|(_, row)| figure(row)).sum::<f64>() / rows.len() as f64)
        }
        _ => String::new(),
    });
    text + "\n"
}
