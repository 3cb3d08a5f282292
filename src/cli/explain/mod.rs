//! `clif-opt explain`: why each check and load went or stayed.

mod diagnostic;
mod finding;

pub use diagnostic::code_in;
pub use finding::{Finding, findings};

use crate::messages::Stop;
use crate::survey::SurveyArguments;
use clap::{Args, ValueEnum};
use clif_opt::text::{ClifFile, ClifFunction};
use diagnostic::Diagnostics;
use serde::Serialize;
use std::{collections::BTreeMap, io::Write};

pub const EXAMPLES: &str = "\
Examples:
  clif-opt explain in.clif
  clif-opt explain dump/ --function u0:7 --only kept,checks --embedder wasmtime
  clif-opt explain in.clif --json

`<` and `<=` are unsigned, `<s` and `<=s` signed. `mem64[a]` is the 64 bits at the address a.";

/// The version of the JSON form. It rises when a key goes or changes its meaning.
const JSON_VERSION: u32 = 1;

#[derive(Debug, Args)]
pub struct ExplainArguments {
    /// Show only what is all of these, separated by commas
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    only: Vec<Filter>,

    /// Do not try whether another domain or a contract would remove more
    #[arg(long)]
    quick: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    survey: SurveyArguments,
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
struct Explained<'a> {
    file: &'a str,
    name: String,
    line: usize,
    findings: Vec<Finding>,
}

pub fn run(arguments: &ExplainArguments) -> Result<(), Stop> {
    let (mut out, mut total, mut count) = (anstream::stdout(), Tally::new(), 0);
    let opening = format!("{{\"version\":{JSON_VERSION},\"functions\":[");
    arguments.survey.run(
        |optimizer, file, function| {
            let mut explanations = optimizer.explain(&function.function)?;
            if !arguments.quick {
                optimizer.find_remedies(&function.function, &mut explanations);
            }
            Ok(arguments.render(file, function, findings(function, explanations)))
        },
        |surveyed| {
            let Some((_, results)) = surveyed else {
                return match (arguments.json, count) {
                    (true, 0) => writeln!(out, "{opening}]}}"),
                    (true, _) => writeln!(out, "\n]}}"),
                    (false, 0) => Ok(()),
                    (false, _) => writeln!(out, "{}", summary(&total)),
                };
            };
            for (text, tally) in results {
                if arguments.json {
                    writeln!(out, "{}", if count == 0 { &opening } else { "," })?;
                }
                out.write_all(text.as_bytes())?;
                for (key, more) in tally {
                    *total.entry(key).or_default() += more;
                }
                count += 1;
            }
            Ok(())
        },
    )
}

impl ExplainArguments {
    fn render(
        &self,
        file: &ClifFile,
        function: &ClifFunction,
        mut findings: Vec<Finding>,
    ) -> (String, Tally) {
        let mut tally = Tally::new();
        for finding in &findings {
            *tally.entry((finding.subject, finding.fate)).or_default() += 1;
        }
        findings.retain(|finding| self.only.iter().all(|filter| filter.admits(finding)));
        let text = if self.json {
            let name = function.function.name.to_string();
            let explained = Explained {
                file: file.name(),
                name,
                line: function.line(),
                findings,
            };
            serde_json::to_string(&explained).expect("keys are strings")
        } else {
            let diagnostics = Diagnostics::new(file.name(), function);
            String::from_iter(findings.iter().map(|found| diagnostics.render(found)))
        };
        (text, tally)
    }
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
