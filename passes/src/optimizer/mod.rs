//! The front door: options in, statistics out.

mod call_graph;
mod summaries;

use crate::edit::{self, Obligations, Snapshot};
use crate::error::Error;
use crate::options::Options;
use crate::policy::Profile;
use crate::runner::{self, Draft, Runner};
use crate::schedule::{analyses, schedule};
use crate::stats::Stats;
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::{Body, Kind};
use clif_opt_ir_adapter::{Function, ir, verify};
use std::collections::HashMap;
use std::rc::Rc;

/// Optimizes functions one after another, reusing its memory.
#[derive(Debug, Default)]
pub struct Optimizer {
    pub(crate) options: Options,
    /// Holds the body of the current function.
    pub(crate) body_arena: Bump,
    /// Holds the current stage's analysis.
    pub(crate) stage_arena: Bump,
}

/// An optimized function, and what it takes to check it.
pub(crate) struct Evidence {
    pub(crate) result: Function,
    /// By instruction of the result, that of the input which it is from.
    pub(crate) origins: HashMap<ir::Inst, ir::Inst>,
    pub(crate) snapshots: Vec<Rc<Snapshot>>,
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
            return Ok(self.transform(function, None));
        }
        let mut result = function.clone();
        let stats = self.transform(&mut result, None);
        verify(&result).map_err(Error::InvalidOutput)?;
        *function = result;
        Ok(stats)
    }

    /// What [`optimize`](Self::optimize) makes of `function`, with all that an audit needs. It is always verified.
    pub(crate) fn optimize_for_audit(
        &mut self,
        function: &Function,
    ) -> Result<(Stats, Evidence), Error> {
        self.admit(function)?;
        let mut result = function.clone();
        let mut evidence = Evidence {
            result: Function::new(),
            origins: HashMap::new(),
            snapshots: Vec::new(),
        };
        let stats = self.transform(&mut result, Some(&mut evidence));
        verify(&result).map_err(Error::InvalidOutput)?;
        Ok((stats, Evidence { result, ..evidence }))
    }

    /// Makes room for `function`, unless the options refuse it.
    pub(crate) fn admit(&mut self, function: &Function) -> Result<(), Error> {
        self.body_arena.reset();
        self.stage_arena.reset();
        self.options.admit(function)
    }

    fn transform(&mut self, function: &mut Function, evidence: Option<&mut Evidence>) -> Stats {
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
        let mut obligations = None;
        if options.assert_facts {
            // Each analysis must see the input, not the assertions of another.
            let all = runner::analyze(arena, &body, &analyses(&options.request, &profile));
            edit::assert_facts(&mut body, &all);
            for facts in all {
                stats.add_work(facts.cx);
            }
            stats.note_memory(arena);
        } else {
            let mut draft = Draft::new(body);
            draft.record.obligations = evidence.as_ref().map(|_| Obligations::new(function));
            let result = Runner::new(arena).run(draft, &schedule(&options.request, &profile));
            stats += result.record.stats;
            (body, obligations) = (result.body, result.record.obligations);
            edit::bypass_empty_preheaders(arena, &mut body);
        }
        if !body.can_be_written() {
            return stats.given_up();
        }
        count_output(&body, &mut stats);
        if !body.is_changed() {
            stats.instructions_after = stats.instructions_before;
        }
        if let Some(evidence) = evidence {
            evidence.origins = body.write_copy(function).places().collect();
            evidence.snapshots = obligations.map(|own| own.snapshots).unwrap_or_default();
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
