//! An obligation that is not proved, placed on the lines of its file. This is the JSON form.

use super::Source;
use crate::proof::{Obligation, Proof};
use crate::unproved;
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Failure {
    pub line: usize,
    pub subject: &'static str,
    pub verdict: &'static str,
    pub cause: String,
    /// As the solver saw it.
    pub instruction: String,
    pub values: Vec<NamedValue>,
}

#[derive(Debug, Serialize)]
pub struct NamedValue {
    pub name: String,
    /// In hexadecimal, since many readers of JSON would round so large a number.
    pub value: String,
}

impl Failure {
    /// Those of `proof`, in the order of their lines.
    pub fn all(source: &Source<'_>, proof: &Proof) -> Vec<Self> {
        let mut failures = Vec::from_iter(proof.failures().map(|each| Self::new(source, each)));
        failures.sort_by_key(|failure| failure.line);
        failures
    }

    fn new(source: &Source<'_>, obligation: &Obligation) -> Self {
        let function = source.function;
        let named = |(name, value): &(String, u64)| NamedValue {
            name: name.clone(),
            value: format!("{value:#x}"),
        };
        Self {
            line: (function.line_of_inst(obligation.inst)).unwrap_or(function.line()),
            subject: unproved::subject(obligation),
            verdict: unproved::verdict(obligation),
            cause: unproved::cause(obligation),
            instruction: obligation.text.clone(),
            values: obligation.values.iter().map(named).collect(),
        }
    }
}
