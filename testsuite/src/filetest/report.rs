//! What running filetests found.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::Path;

/// One way in which a file fails.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The line at fault, unless the fault is with the whole file.
    pub line: Option<usize>,
    /// What is wrong. It may have several lines.
    pub message: String,
}

impl Failure {
    pub(super) fn at(line: usize, message: impl Display) -> Self {
        Self {
            line: Some(line),
            message: message.to_string(),
        }
    }

    /// The failure as `path:line: message`, with further lines indented.
    pub fn display(&self, path: &Path) -> impl Display {
        fmt::from_fn(move |f| {
            write!(f, "{}:", path.display())?;
            if let Some(line) = self.line {
                write!(f, "{line}:")?;
            }
            write!(f, " {}", self.message.trim_end().replace('\n', "\n    "))
        })
    }
}

/// The outcome of one file or, added up, of several.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Empty if the file passes.
    pub failures: Vec<Failure>,
    /// The file's new text, if blessing changed it.
    pub blessed: Option<String>,
    /// Files of Cranelift's that are invalid on purpose, and were left out.
    pub invalid_files: u64,
    /// Functions that were optimized.
    pub functions: u64,
    /// Runs on generated inputs that were compared with the original's.
    pub comparisons: u64,
    /// Functions that no generated input could be run on, by reason.
    pub functions_not_compared: BTreeMap<String, u64>,
    /// Run lines that were run before and after.
    pub run_lines: u64,
    /// How many of those were run as native code.
    pub native_run_lines: u64,
    /// Run lines that this host cannot run, by reason.
    pub run_lines_skipped: BTreeMap<String, u64>,
}

impl Report {
    /// Adds the counts of `other`.
    pub fn add_counts(&mut self, other: &Self) {
        self.invalid_files += other.invalid_files;
        self.functions += other.functions;
        self.comparisons += other.comparisons;
        self.run_lines += other.run_lines;
        self.native_run_lines += other.native_run_lines;
        for (why, count) in &other.functions_not_compared {
            *self.functions_not_compared.entry(why.clone()).or_default() += count;
        }
        for (why, count) in &other.run_lines_skipped {
            *self.run_lines_skipped.entry(why.clone()).or_default() += count;
        }
    }
}
