//! The results, as JSON and as Markdown tables.

use crate::bytecodes::Bytecodes;
use crate::ours::Proofs;
use crate::profile::Counts;
use crate::spread::Spread;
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
    pub proofs: Option<Proofs>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytecodes: Option<Bytecodes>,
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
    Count,
    Millions,
    Thousands,
    Percent,
    Ratio,
    Quartile,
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

fn code_size(counts: &Builds<Counts>) -> f64 {
    match counts.ours.code_bytes {
        0 => f64::NAN,
        ours => ratio(ours, counts.stock.code_bytes),
    }
}

fn compile(times: &Times) -> Builds<f64> {
    let unknown = times.run_seconds.map(|_| f64::NAN);
    times.compile_seconds.unwrap_or(unknown)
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
    ("code size", Unit::Ratio, |row| code_size(&row.counts)),
    ("clif-opt", Unit::Seconds, |row| row.optimizer_seconds),
];

#[rustfmt::skip]
const PROOFS: &[Column<Proofs>] = &[
    ("functions proved", Unit::Count, |proofs| proofs.proved as f64),
    ("unproved", Unit::Count, |proofs| proofs.unproved.len() as f64),
];

#[rustfmt::skip]
const BYTECODES: &[Column<Bytecodes>] = &[
    ("bytecodes: stock", Unit::Millions, |executed| executed.stock as f64),
    ("ours", Unit::Millions, |executed| executed.ours as f64),
    ("ours / stock", Unit::Ratio, |executed| ratio(executed.ours, executed.stock)),
];

#[rustfmt::skip]
const TIMES: &[Column<Times>] = &[
    ("run: guard", Unit::Seconds, |times| times.run_seconds.guard),
    ("stock", Unit::Ratio, |times| times.run_seconds.stock / times.run_seconds.guard),
    ("ours", Unit::Ratio, |times| times.run_seconds.ours / times.run_seconds.guard),
    ("ours / stock", Unit::Ratio, |times| times.paired_ratio),
    ("lower quartile", Unit::Quartile, |times| Spread::of(times.paired_ratios.clone()).lower),
    ("upper", Unit::Quartile, |times| Spread::of(times.paired_ratios.clone()).upper),
    ("code bytes: stock", Unit::Thousands, |times| times.code_bytes.stock as f64),
    ("ours", Unit::Ratio, |times| times.code_bytes.ours as f64 / times.code_bytes.stock as f64),
    ("compile: stock", Unit::Seconds, |times| compile(times).stock),
    ("ours", Unit::Ratio, |times| compile(times).ours / compile(times).stock),
];

/// The tables for the rows of one style.
pub fn tables(style: &str, rows: &[Row]) -> String {
    let timed = parts(rows, |row| row.times.as_ref());
    table(style, COUNTS, &parts(rows, Some))
        + &table(style, PROOFS, &parts(rows, |row| row.proofs.as_ref()))
        + &table(style, BYTECODES, &parts(rows, |row| row.bytecodes.as_ref()))
        + &table(style, TIMES, &timed)
        + &time_summary(style, &timed)
}

/// The name and a part of each program's row, where it has that part.
fn parts<'a, T>(rows: &'a [Row], part: fn(&'a Row) -> Option<&'a T>) -> Vec<(&'a str, &'a T)> {
    let named = |row: &'a Row| Some((&*row.program, part(row)?));
    rows.iter().filter_map(named).collect()
}

fn time_summary(style: &str, rows: &[(&str, &Times)]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let rounds = Vec::from_iter(rows.iter().map(|(_, times)| &times.paired_ratios[..]));
    let compiles = rows.iter().map(|(_, times)| compile(times));
    let ours: f64 = compiles.clone().map(|seconds| seconds.ours).sum();
    let stock: f64 = compiles.map(|seconds| seconds.stock).sum();
    format!(
        "{style}, ours / stock: mean run time with its quartiles {}, total compile time {}\n\n",
        Spread::of_mean(&rounds),
        Unit::Ratio.show(ours / stock),
    )
}

impl Unit {
    fn show(self, figure: f64) -> String {
        match self {
            _ if !figure.is_finite() => "-".to_owned(),
            Self::Count => format!("{figure:.0}"),
            Self::Millions => format!("{:.2}M", figure / 1e6),
            Self::Thousands => format!("{:.0}K", figure / 1e3),
            Self::Percent => format!("{:.1}%", figure * 100.0),
            Self::Ratio | Self::Quartile => format!("{figure:.3}x"),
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
        _ = write!(text, "| {first:<12} |");
        for column in columns {
            let width = column.0.len().max(8);
            _ = write!(text, " {:>width$} |", cell(column, width));
        }
        text.push('\n');
    };
    line(title, &|&(name, ..), _| name.to_owned());
    line("------------", &|_, width| format!("{:->width$}", ":"));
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
