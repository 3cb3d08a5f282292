//! The front door: options in, statistics out.

mod call_graph;
mod summaries;

use crate::edit;
use crate::error::Error;
use crate::options::Options;
use crate::policy::Profile;
use crate::runner::{self, Draft, Runner};
use crate::schedule::{analyses, schedule};
use crate::stats::Stats;
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::{Body, Kind};
use clif_opt_ir_adapter::{Function, verify};

/// Optimizes functions one after another, reusing its memory.
#[derive(Debug, Default)]
pub struct Optimizer {
    pub(crate) options: Options,
    /// Holds the body of the current function.
    pub(crate) body_arena: Bump,
    /// Holds the current stage's analysis.
    pub(crate) stage_arena: Bump,
}

impl Optimizer {
    /// An optimizer that works as `options` say.
    pub fn new(options: Options) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }

    /// Optimizes `function` in place. On an error it is left as it was.
    pub fn optimize(&mut self, function: &mut Function) -> Result<Stats, Error> {
        self.admit(function)?;
        if self.options.trusts_output {
            return Ok(self.transform(function));
        }
        let mut result = function.clone();
        let stats = self.transform(&mut result);
        verify(&result).map_err(Error::InvalidOutput)?;
        *function = result;
        Ok(stats)
    }

    /// Makes room for `function`, unless the options refuse it.
    pub(crate) fn admit(&mut self, function: &Function) -> Result<(), Error> {
        self.body_arena.reset();
        self.stage_arena.reset();
        self.options.admit(function)
    }

    fn transform(&mut self, function: &mut Function) -> Stats {
        let (options, arena) = (&self.options, &mut self.stage_arena);
        let mut stats = Stats {
            functions: 1,
            ..Stats::default()
        };
        let Some(mut body) = options.read(&self.body_arena, function) else {
            return stats;
        };
        let profile = Profile::of(&body);
        stats.instructions_before = profile.size.into();
        (stats.checks, stats.loads) = (profile.checks.into(), profile.loads.into());
        if body.has_summarized_calls() || profile.has_private_slots {
            recount_input(&body, function, &mut stats);
        }
        if options.assert_facts {
            // Each analysis must see the input, not the assertions of another.
            let all = runner::analyze(arena, &body, &analyses(&options.request, &profile));
            edit::assert_facts(&mut body, &all);
            for facts in all {
                stats.add_work(facts.cx);
            }
            stats.note_memory(arena);
        } else {
            let result =
                Runner::new(arena).run(Draft::new(body), &schedule(&options.request, &profile));
            stats += result.record.stats;
            body = result.body;
            edit::bypass_empty_preheaders(arena, &mut body);
        }
        if !body.can_be_written() {
            return stats.given_up();
        }
        count_output(&body, &mut stats);
        if !body.is_changed() {
            stats.instructions_after = stats.instructions_before;
        }
        body.write(function);
        stats
    }
}

/// Reading adds instructions for summaries and slots, and cuts off others.
fn recount_input(body: &Body<'_>, function: &Function, stats: &mut Stats) {
    let layout = &function.layout;
    let insts = layout.blocks().flat_map(|block| layout.block_insts(block));
    stats.instructions_before = insts.count() as u64;
    for (_, inst) in body.insts_of(body.blocks()) {
        stats.loads -=
            u64::from(body.class_of_load(inst).is_some() && body.original(inst).is_none());
    }
}

fn count_output(body: &Body<'_>, stats: &mut Stats) {
    let mut checks = 0;
    for block in body.blocks() {
        for inst in body.insts(block) {
            stats.instructions_after += 1;
            if !matches!(body.kind(inst), Kind::Pure(_) | Kind::Load(_)) {
                stats.instructions_after -= u64::from(body.is_ghost(inst));
                checks += u64::from(body.is_input_check(block, inst));
            }
        }
    }
    stats.checks_removed = stats.checks.saturating_sub(checks);
}
