//! Shows how each function was optimized: its schedule, and its text after chosen passes.

use crate::worker::{self, Worker, study_functions};
use crate::{messages::Message, optimizer_arguments::names_of};
use clap::Args;
use clif_opt::text::{self, ClifFile, ClifFunction};
use clif_opt::{Optimizer, Pass, StageOutcome, StageReport};
use std::fmt::Write;

#[derive(Debug, Args)]
#[command(next_help_heading = "Debugging")]
pub struct TraceArguments {
    /// Print each function's stages on standard error, with their steps and removals
    #[arg(long, conflicts_with = "assert_facts")]
    print_schedule: bool,

    /// Print each function on standard error after every run of these passes
    #[arg(
        long,
        value_name = "PASS",
        value_delimiter = ',',
        conflicts_with = "assert_facts",
        hide_possible_values = true,
        value_parser = names_of(Pass::ALL, Pass::name, Pass::summary)
    )]
    print_after: Vec<Pass>,
}

impl TraceArguments {
    /// What to print for `file`. All but the functions are comments, so it can be read as CLIF.
    pub fn render(&self, team: &mut [Worker<'_>], file: &ClifFile) -> (String, Vec<Message>) {
        if !self.print_schedule && self.print_after.is_empty() {
            return Default::default();
        }
        let names = Vec::from_iter(self.print_after.iter().map(|pass| pass.name()));
        let render = |optimizer: &mut Optimizer, entry: &ClifFunction, _| {
            let (place, mut text) = (worker::place(file, entry), String::new());
            let stages = optimizer.trace(&entry.function, &names)?;
            if self.print_schedule {
                text = table(&place, &stages);
            }
            for (number, stage) in (1..).zip(&stages) {
                for (pass, function) in &stage.snapshots {
                    let function = text::display(function);
                    _ = writeln!(text, "; {place} after {pass} in stage {number}\n{function}");
                }
            }
            Ok(text)
        };
        let (texts, failures) = study_functions(team, file, None, |_| true, render);
        (texts.concat(), failures)
    }
}

fn table(place: &str, stages: &[StageReport]) -> String {
    if stages.is_empty() {
        return format!("; {place}: no stage\n");
    }
    let mut text = format!("; {place}\n; stage  attempt      steps  checks   loads  passes\n");
    for (number, stage) in (1..).zip(stages) {
        let outcome = match stage.outcome {
            StageOutcome::Skipped => " (skipped)",
            StageOutcome::Discarded => " (discarded)",
            _ => "",
        };
        _ = writeln!(
            text,
            "; {number:>5}  {:>7}  {:>9}  {:>6}  {:>6}  {}{outcome}",
            stage.attempt,
            stage.steps,
            stage.checks_removed,
            stage.loads_removed,
            stage.description
        );
    }
    text
}
