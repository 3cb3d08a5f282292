//! What `explain` prints: the findings that were asked for, as diagnostics or as JSON.

use super::finding::{Finding, findings};
use super::{Source, diagnostic::Diagnostics};
use crate::{Error, Optimizer};
use clap::{Args, ValueEnum};
use serde::Serialize;
use std::collections::BTreeMap;
use std::io::{self, Write};

/// The version of the JSON form. It rises when a key goes or changes its meaning.
const JSON_VERSION: u32 = 1;

// Not a doc comment, which clap would take for the description of the command.
#[derive(Clone, Debug, Args)]
pub struct ExplainOptions {
    /// Show only what is all of these, separated by commas
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    only: Vec<Filter>,

    /// Do not try whether another domain or a contract would remove more
    #[arg(long)]
    quick: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Filter {
    /// Checks in any form
    Checks,
    /// Loads
    Loads,
    /// What stays where it is
    Kept,
    /// What is removed, merged, versioned or hoisted
    Gone,
    /// What is in a loop
    Loops,
}

impl Filter {
    fn admits(self, finding: &Finding) -> bool {
        match self {
            Self::Checks => finding.is_check,
            Self::Loads => !finding.is_check,
            Self::Kept => finding.stays,
            Self::Gone => !finding.stays,
            Self::Loops => finding.loop_depth > 0,
        }
    }
}

/// How many there are of each subject and fate.
type Tally = BTreeMap<(&'static str, &'static str), usize>;

#[derive(Serialize)]
struct JsonFunction<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    wasm: Option<&'a str>,
    file: &'a str,
    name: &'a str,
    line: usize,
    findings: Vec<Finding>,
}

/// One function's part of the output.
pub struct Explained {
    text: String,
    tally: Tally,
}

impl ExplainOptions {
    /// Says why each check and load of `source` goes or stays.
    pub fn explain(
        &self,
        optimizer: &mut Optimizer,
        source: &Source<'_>,
    ) -> Result<Explained, Error> {
        let function = &source.function.function;
        let mut explanations = source.explain(optimizer)?;
        if !self.quick {
            optimizer.find_remedies(function, &mut explanations);
        }
        let (mut findings, mut tally) = (findings(source, explanations), Tally::new());
        for finding in &findings {
            *tally.entry((finding.subject, finding.fate)).or_default() += 1;
        }
        findings.retain(|finding| self.only.iter().all(|filter| filter.admits(finding)));
        let text = if self.json {
            let json = JsonFunction {
                wasm: source.wasm,
                file: source.file,
                name: &source.name,
                line: source.function.line(),
                findings,
            };
            super::escape::json(&json)
        } else {
            let diagnostics = Diagnostics::new(source);
            String::from_iter(findings.iter().map(|found| diagnostics.render(found)))
        };
        Ok(Explained { text, tally })
    }
}

/// Joins the parts into one output.
pub struct Printer<W> {
    out: W,
    json: bool,
    total: Tally,
    is_empty: bool,
}

impl<W: Write> Printer<W> {
    /// For parts that were made with `options`.
    pub fn new(out: W, options: &ExplainOptions) -> Self {
        Self {
            out,
            json: options.json,
            total: Tally::new(),
            is_empty: true,
        }
    }

    /// Writes the next part.
    pub fn print(&mut self, part: &Explained) -> io::Result<()> {
        match (self.json, self.is_empty) {
            (true, true) => writeln!(self.out, "{}", json_opening())?,
            (true, false) => writeln!(self.out, ",")?,
            (false, _) => {}
        }
        self.is_empty = false;
        for (&key, more) in &part.tally {
            *self.total.entry(key).or_default() += more;
        }
        self.out.write_all(part.text.as_bytes())
    }

    /// Writes what follows the last part.
    pub fn finish(&mut self) -> io::Result<()> {
        match (self.json, self.is_empty) {
            (true, true) => writeln!(self.out, "{}]}}", json_opening()),
            (true, false) => writeln!(self.out, "\n]}}"),
            (false, true) => Ok(()),
            (false, false) => writeln!(self.out, "{}", summary(&self.total)),
        }
    }
}

fn json_opening() -> String {
    format!("{{\"version\":{JSON_VERSION},\"functions\":[")
}

fn summary(tally: &Tally) -> String {
    let part = |subject| {
        let fates = tally.iter().filter(|((of, _), _)| *of == subject);
        let fates = fates.map(|((_, fate), count)| format!("{count} {fate}"));
        let list = fates.reduce(|all, fate| format!("{all}, {fate}"));
        format!("{subject}s: {}", list.as_deref().unwrap_or("none"))
    };
    format!("{}; {}", part("check"), part("load"))
}
