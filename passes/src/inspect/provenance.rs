//! Says which parts of a result are copies, of what, and which tests choose between them.

use crate::edit::{self, ForkKind, Forks, NotedBlock};
use crate::error::Error;
use crate::optimizer::Optimizer;
use crate::policy::Profile;
use crate::runner::{Draft, Runner};
use crate::schedule::schedule;
use clif_opt_ir_adapter::body::{Block, Body, Inst};
use clif_opt_ir_adapter::{Function, ir};
use std::collections::{HashMap, HashSet};

/// Where the parts of a result come from. For this project's report.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct Provenance {
    /// By instruction of the result that is a copy, that of the input.
    pub copies: HashMap<ir::Inst, ir::Inst>,
    /// What the result has both as a fast and as a cold copy.
    pub forks: Vec<Fork>,
}

/// Blocks of a result. Both copies start with the one at which they are entered.
#[doc(hidden)]
#[derive(Debug)]
pub struct Fork {
    /// Why there are two.
    pub kind: ForkKind,
    /// Those that end in a branch to the cold copy.
    pub tests: Vec<ir::Block>,
    /// What runs if the tests pass.
    pub fast: Vec<ir::Block>,
    /// What runs otherwise.
    pub cold: Vec<ir::Block>,
}

impl Optimizer {
    /// Optimizes `input` once more, and notes what is copied. It is empty unless that gives `result`.
    #[doc(hidden)]
    pub fn provenance(&mut self, input: &Function, result: &Function) -> Result<Provenance, Error> {
        self.admit(input)?;
        if input == result {
            return Ok(Provenance::default());
        }
        let Some(body) = self.options.read(&self.body_arena, input) else {
            return Ok(Provenance::default());
        };
        let attempts = schedule(&self.options.request, &Profile::of(&body));
        let mut draft = Draft::new(body);
        draft.record.forks = Some(Box::default());
        let Draft {
            mut body, record, ..
        } = Runner::new(&mut self.stage_arena).run(draft, &attempts);
        edit::bypass_empty_preheaders(&self.stage_arena, &mut body);
        let written = body.write_copy(input);
        if written.function != *result {
            return Ok(Provenance::default());
        }
        let insts = body.insts_of(body.blocks()).map(|(_, inst)| inst);
        let copies = insts.filter(|&inst| body.copied_from(inst).is_some());
        Ok(Provenance {
            copies: copies.filter_map(|inst| written.place_of(inst)).collect(),
            forks: locate(&record.forks.unwrap_or_default(), &body, result),
        })
    }
}

/// The forks that are left in `body`, which has been written as `result`.
fn locate(forks: &Forks, body: &Body<'_>, result: &Function) -> Vec<Fork> {
    let live: HashMap<Block, ir::Block> = body.blocks().zip(result.layout.blocks()).collect();
    let insts = body.insts_of(body.blocks());
    let homes: HashMap<Inst, Block> = insts.map(|(block, inst)| (inst, block)).collect();
    let blocks_of = |part: &[NotedBlock]| {
        let mut blocks = Vec::new();
        for noted in part {
            blocks.push(noted.block);
            blocks.extend(noted.anchors.iter().filter_map(|inst| homes.get(inst)));
        }
        blocks
    };
    let as_written = |blocks: &[Block]| {
        let mut seen = HashSet::new();
        let written = blocks.iter().filter_map(|block| live.get(block).copied());
        Vec::from_iter(written.filter(|&block| seen.insert(block)))
    };
    let mut left = Vec::new();
    for noted in &forks.all {
        let mut tests = Vec::from_iter(
            noted
                .tests
                .iter()
                .filter_map(|test| homes.get(test))
                .copied(),
        );
        tests.retain(|&block| body.targets(block).len() > 1);
        let mut cold = blocks_of(&noted.cold);
        // A later stage may have put a preheader between a test and the cold loop.
        for target in tests.iter().flat_map(|&test| body.targets(test)) {
            if let [next] = body.targets(target.block)
                && body.is_cold(target.block)
                && cold.first() == Some(&next.block)
            {
                cold.push(target.block);
            }
        }
        let fork = Fork {
            kind: noted.kind,
            tests: as_written(&tests),
            fast: as_written(&blocks_of(&noted.fast)),
            cold: as_written(&cold),
        };
        // It may also have decided every test. A usual loop is still left on its rare paths.
        let has_choice = !fork.tests.is_empty() || fork.kind == ForkKind::Specialized;
        if has_choice && !fork.fast.is_empty() && !fork.cold.is_empty() {
            left.push(fork);
        }
    }
    left
}
