//! What `prove` prints: each failure and the counts, as diagnostics or as JSON.

use super::{Source, diagnostic::Diagnostics, escape, failure::Failure};
use crate::proof::{ObligationKind, Proof, Sandbox, Tally};
use serde::{Serialize, Serializer};
use std::io::{self, Write};

/// The version of the JSON form. It rises when a key goes or changes its meaning.
const JSON_VERSION: u32 = 1;

/// The counts of one function, or of all.
#[derive(Clone, Copy, Default, Serialize)]
struct Counts {
    #[serde(serialize_with = "verdicts")]
    accesses: Tally,
    #[serde(serialize_with = "verdicts")]
    removals: Tally,
    host_accesses: u64,
    queries: u64,
}

fn verdicts<S: Serializer>(tally: &Tally, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map([
        ("proved", tally.proved),
        ("refuted", tally.refuted),
        ("unknown", tally.unknown),
    ])
}

#[derive(Serialize)]
struct JsonFunction<'a> {
    file: &'a str,
    name: &'a str,
    line: usize,
    proved: bool,
    #[serde(flatten)]
    counts: Counts,
    failures: Vec<Failure>,
}

#[derive(Default, Serialize)]
struct Total {
    functions: u64,
    functions_proved: u64,
    #[serde(flatten)]
    counts: Counts,
}

/// What the accesses of linear memory and of tables are held to.
#[derive(Serialize)]
struct Limits {
    reservation: u64,
    guard_size: u64,
    table_size: u64,
    mispredict: bool,
}

/// One function's part of the output.
pub struct Judged {
    text: String,
    is_proved: bool,
    counts: Counts,
}

impl Judged {
    /// Words the `proof` of `source`.
    pub fn new(source: &Source<'_>, proof: &Proof, json: bool) -> Self {
        let counts = Counts {
            accesses: proof.tally(ObligationKind::Access),
            removals: proof.tally(ObligationKind::Removal),
            host_accesses: proof.host_accesses,
            queries: proof.queries,
        };
        let (is_proved, failures) = (proof.is_complete(), Failure::all(source, proof));
        let text = if json {
            escape::json(&JsonFunction {
                file: source.file,
                name: &source.name,
                line: source.function.line(),
                proved: is_proved,
                counts,
                failures,
            })
        } else {
            let diagnostics = Diagnostics::new(source);
            String::from_iter(failures.iter().map(|each| diagnostics.render_failure(each)))
        };
        Self {
            text,
            is_proved,
            counts,
        }
    }
}

/// Joins the parts into one output.
pub struct ProofPrinter<W> {
    out: W,
    json: bool,
    limits: Option<Limits>,
    total: Total,
}

impl<W: Write> ProofPrinter<W> {
    /// For parts that were made with the same `json`. The sandbox has Wasmtime's areas.
    pub fn new(out: W, json: bool, sandbox: Option<&Sandbox>) -> Self {
        let limits = match sandbox.map(|sandbox| &sandbox.areas[..]) {
            Some([memories, tables, ..]) => Some(Limits {
                reservation: memories.reservation,
                guard_size: memories.guard,
                table_size: tables.reservation,
                mispredict: memories.mispredict,
            }),
            _ => None,
        };
        Self {
            out,
            json,
            limits,
            total: Total::default(),
        }
    }

    /// How many functions have been printed.
    pub fn functions(&self) -> u64 {
        self.total.functions
    }

    /// Whether there are any, and all are proved.
    pub fn is_proved(&self) -> bool {
        self.total.functions > 0 && self.total.functions_proved == self.total.functions
    }

    /// Writes the next part.
    pub fn print(&mut self, part: &Judged) -> io::Result<()> {
        match (self.json, self.total.functions) {
            (true, 0) => writeln!(self.out, "{}", json_opening())?,
            (true, _) => writeln!(self.out, ",")?,
            (false, _) => {}
        }
        self.total.functions += 1;
        self.total.functions_proved += u64::from(part.is_proved);
        let counts = &mut self.total.counts;
        counts.accesses += part.counts.accesses;
        counts.removals += part.counts.removals;
        counts.host_accesses += part.counts.host_accesses;
        counts.queries += part.counts.queries;
        self.out.write_all(part.text.as_bytes())
    }

    /// Writes what follows the last part. After an error, the parts do not cover all the input.
    pub fn finish(&mut self, had_error: bool) -> io::Result<()> {
        if !self.json {
            let summary = self.summary(had_error);
            return self.out.write_all(summary.as_bytes());
        }
        if self.total.functions == 0 {
            write!(self.out, "{}", json_opening())?;
        }
        writeln!(
            self.out,
            "\n],\"sandbox\":{},\"total\":{},\"proved\":{}}}",
            escape::json(&self.limits),
            escape::json(&self.total),
            self.is_proved() && !had_error
        )
    }

    fn summary(&self, had_error: bool) -> String {
        let (total, counts) = (&self.total, &self.total.counts);
        if total.functions == 0 {
            return String::new();
        }
        let mut text = String::new();
        let mut row = |name: &str, value: String| text += &format!("{name:<15}{value}\n");
        if let Some(limits) = &self.limits {
            row("sandbox", limits.describe());
            row("accesses", counts.accesses.to_string());
            row("host accesses", counts.host_accesses.to_string());
        } else {
            let none = "not checked: with no sandbox, only removals are proved";
            row("accesses", none.to_owned());
        }
        row("removals", counts.removals.to_string());
        let (proved, all) = (total.functions_proved, total.functions);
        let functions = if self.limits.is_none() && counts.removals.total() == 0 {
            format!("{all}, with nothing to prove")
        } else {
            format!("{proved} proved, {} not proved", all - proved)
        };
        row("functions", functions);
        if had_error {
            text += "This is no proof: the errors above have left a part unchecked.\n";
        }
        text
    }
}

impl Limits {
    fn describe(&self) -> String {
        let misled = match self.mispredict {
            true => "also",
            false => "not",
        };
        format!(
            "Wasmtime's, with {} bytes reserved and a guard of {}; {misled} on mispredicted paths",
            self.reservation, self.guard_size
        )
    }
}

fn json_opening() -> String {
    format!("{{\"version\":{JSON_VERSION},\"functions\":[")
}
