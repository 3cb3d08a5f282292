//! Shows the schedule of one function as it runs.

use crate::error::Error;
use crate::optimizer::Optimizer;
use crate::policy::Profile;
use crate::runner::{Draft, Runner, Turn};
use crate::schedule::{Stage, schedule};
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::Function;

/// One stage of a schedule: an analysis, and the passes that share it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StageReport {
    /// Its passes, its domains and its effort, for people to read.
    pub description: String,
    /// The attempt that it belongs to, from 1. Each attempt starts from the input.
    pub attempt: usize,
    /// What became of it.
    pub outcome: StageOutcome,
    /// Its steps of analysis.
    pub steps: u64,
    /// The checks of the input that it removed, or left only in a cold copy.
    pub checks_removed: u64,
    /// The loads of the input that it replaced.
    pub loads_removed: u64,
    /// For each of its passes that was asked for: the name, and the function as that pass and those
    /// in front of it leave it.
    pub snapshots: Vec<(&'static str, Function)>,
}

/// What became of a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StageOutcome {
    /// Its edits are in the result.
    Kept,
    /// It ran, but the result comes from another attempt.
    Discarded,
    /// Its condition was not met.
    Skipped,
}

impl Optimizer {
    /// The stages that [`optimize`](Self::optimize) would run on `function`, in order, with a snapshot
    /// after each pass that `snapshots_after` names.
    pub fn trace(
        &mut self,
        function: &Function,
        snapshots_after: &[&str],
    ) -> Result<Vec<StageReport>, Error> {
        self.admit(function)?;
        let body = self.options.read(&self.body_arena, function);
        let Some(body) = body.filter(|_| !self.options.assert_facts) else {
            return Ok(Vec::new());
        };
        let attempts = schedule(&self.options.request, &Profile::of(&body));
        let mut runner = Runner::new(&mut self.stage_arena);
        runner.log = Some(Vec::new());
        let kept = runner.run(Draft::new(body), &attempts).lineage;
        let mut reports = Vec::new();
        for (place, turn) in runner.log.unwrap_or_default().iter().enumerate() {
            let (before, after) = (&turn.before, turn.after.as_ref().unwrap_or(&turn.before));
            reports.push(StageReport {
                description: turn.stage.to_string(),
                attempt: turn.attempt + 1,
                outcome: match turn.after {
                    None => StageOutcome::Skipped,
                    Some(_) if kept.contains(&place) => StageOutcome::Kept,
                    Some(_) => StageOutcome::Discarded,
                },
                steps: after.record.stats.steps - before.record.stats.steps,
                checks_removed: before
                    .checks_left()
                    .len()
                    .saturating_sub(after.checks_left().len())
                    as u64,
                loads_removed: after.record.stats.loads_removed - before.record.stats.loads_removed,
                snapshots: snapshots(turn, function, snapshots_after),
            });
        }
        Ok(reports)
    }
}

/// The passes of a stage share one walk, so there is no moment between two of them. The stage is run
/// again without the later ones.
fn snapshots(turn: &Turn<'_>, input: &Function, names: &[&str]) -> Vec<(&'static str, Function)> {
    let mut all = Vec::new();
    for (place, pass) in turn.stage.passes.iter().enumerate() {
        if turn.after.is_none() || !names.contains(&pass.name()) {
            continue;
        }
        let shortened = Stage {
            passes: turn.stage.passes[..=place].to_vec(),
            ..turn.stage.clone()
        };
        let draft = Runner::new(&mut Bump::new()).run_stages(
            turn.before.clone(),
            &[shortened],
            turn.attempt,
        );
        let mut function = input.clone();
        draft.body.write(&mut function);
        all.push((pass.name(), function));
    }
    all
}
