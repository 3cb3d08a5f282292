//! Follows the stages, and hands what each finds to the evidence on the checks and loads.

use super::evidence::Evidence;
use super::examiner::Input;
use crate::analysis::{Facts, Setup};
use crate::edit::{Decision, Watch};
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::Body;
use clif_opt_ir_adapter::{Function, ir};
use std::collections::HashMap;

pub(super) struct Watcher<'w> {
    arena: &'w mut Bump,
    input: Input<'w>,
    /// In the order of the layout.
    pub(super) evidence: Vec<Evidence>,
    pub(super) places: HashMap<ir::Inst, usize>,
}

impl<'w> Watcher<'w> {
    /// Starts with the analysis `whole` of `function` as it is.
    pub(super) fn new(arena: &'w mut Bump, function: &Function, whole: &Setup<'w, '_>) -> Self {
        let (input, mut evidence) = (Input::new(whole.body), Vec::new());
        input.examine(arena, whole, |examiner| {
            let insts = whole.body.insts_of(whole.body.blocks());
            evidence.extend(insts.filter_map(|at| Evidence::open(examiner, function, at)));
        });
        let insts = evidence.iter().map(|each| each.explanation.inst);
        Self {
            places: insts.zip(0..).collect(),
            arena,
            input,
            evidence,
        }
    }
}

impl Watch for Watcher<'_> {
    fn analysis(&mut self, stage: &Setup<'_, '_>) {
        let body = stage.body;
        self.input.examine(self.arena, stage, |examiner| {
            for (block, inst) in body.insts_of(body.blocks()) {
                if let Some(&place) = body.original(inst).and_then(|inst| self.places.get(&inst)) {
                    self.evidence[place].note_stage(examiner, block, inst);
                }
            }
        });
    }

    fn decisions(&mut self, body: &Body<'_>, facts: &Facts<'_>, decisions: &[Decision]) {
        let place = |inst| self.places.get(&body.original(inst)?).copied();
        self.input.examine_after(body, facts, |examiner| {
            for decision in decisions {
                match decision {
                    Decision::Covered(grounds) if let Some(place) = place(grounds.check) => {
                        self.evidence[place].note_grounds(examiner, grounds);
                    }
                    Decision::Threaded { sources, way_out }
                        if let Some(place) = place(facts.terminator(way_out.from)) =>
                    {
                        self.evidence[place].note_shortcut(examiner, sources, *way_out);
                    }
                    _ => {}
                }
            }
        });
    }
}
