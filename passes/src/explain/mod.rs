//! Says what became of each check and load, and why.
//!
//! The passes run as they always do, and the result shows each fate. Beside each stage its analysis
//! is repeated and questioned. So the reasons are the domains' own, and cost nothing unless asked for.

mod edges;
mod evidence;
mod examiner;
mod explanation;
mod history;
mod memory;
mod obstacles;
mod outcome;
mod proof;
mod remedies;
mod wrapping;

pub use explanation::{Explanation, Fate, Reason, ReasonKind, Remedy, Site, Subject};

use crate::analysis::Setup;
use crate::error::Error;
use crate::optimizer::Optimizer;
use crate::options::Options;
use crate::policy::Profile;
use crate::schedule::analyses;
use clif_opt_ir_adapter::body::Kind;
use clif_opt_ir_adapter::{Contract, Function, ir};
use evidence::Evidence;
use examiner::{Examiner, examine};
use outcome::{Remains, loop_depth, remains};
use std::collections::HashMap;

impl Optimizer {
    /// What [`optimize`](Self::optimize) would do with each check and load of `function`, and why,
    /// in the order of the layout.
    ///
    /// A function that has no [analysis](Self::analyze) has no explanations.
    pub fn explain(&mut self, function: &Function) -> Result<Vec<Explanation>, Error> {
        self.admit(function)?;
        let (options, arena) = (
            &self.options.clone().assert_facts(false),
            &mut self.stage_arena,
        );
        let Some(input) = options.read(&self.body_arena, function) else {
            return Ok(Vec::new());
        };
        let mut evidence = Vec::new();
        let (main, _) = analyses(&options.request, &Profile::of(&input))[0];
        let whole = Setup::detailed(&self.body_arena, &input, main);
        examine(arena, &whole, |examiner| {
            evidence = gather_evidence(examiner, function)
        });
        let places: HashMap<ir::Inst, usize> = evidence
            .iter()
            .map(|it| it.explanation.inst)
            .zip(0..)
            .collect();
        let mut watch = |stage: &Setup<'_, '_>| {
            let body = stage.body;
            examine(arena, stage, |examiner| {
                for (block, inst) in body.insts_of(body.blocks()) {
                    if let Some(&place) = body.original(inst).and_then(|it| places.get(&it)) {
                        evidence[place].hear_stage(examiner, block, inst);
                    }
                }
            });
        };
        let left = remains(function, options, Some(&mut watch));
        for (gone, &remains) in &left {
            if let Remains::Covered { by, like } = remains
                && let [Some(&gone), Some(&by), Some(&like)] =
                    [gone, &by, &like].map(|it| places.get(it))
            {
                let cond = evidence[like].explanation.about.clone();
                evidence[by].widened_to.clone_from(&cond);
                evidence[gone].widened_to = cond;
            }
        }
        let close = |evidence: Evidence| {
            let remains = left[&evidence.explanation.inst];
            evidence.close(remains, options)
        };
        let mut explanations = Vec::from_iter(evidence.into_iter().map(close));
        credit_contract(&mut explanations, function, options);
        Ok(explanations)
    }
}

fn gather_evidence(examiner: &Examiner<'_, '_>, function: &Function) -> Vec<Evidence> {
    let (view, body, mut evidence) = (examiner.view, examiner.view.body, Vec::new());
    for block in body.blocks() {
        for inst in body.insts(block) {
            let subject = match body.kind(inst) {
                Kind::Load(_) => Subject::Load,
                _ if body.is_check(block, inst) => Subject::Check,
                _ => continue,
            };
            let blank = Explanation {
                inst: body.nearest_input(inst),
                subject,
                loop_depth: loop_depth(&view.facts.flow, block),
                fate: Fate::Kept,
                about: None,
                reasons: Vec::new(),
                remedies: Vec::new(),
                limit: view.point(inst).and_then(|it| examiner.limit(function, it)),
            };
            evidence.push(Evidence::open(examiner, block, inst, blank));
        }
    }
    evidence
}

/// Says of each that went whether it would have stayed without the contract.
fn credit_contract(explanations: &mut [Explanation], function: &Function, options: &Options) {
    if options.contract == Contract::new() {
        return;
    }
    let left = remains(function, &options.clone().contract(Contract::new()), None);
    let needs_it = |it: &&mut Explanation| it.fate != Fate::Kept && left[&it.inst].stays();
    for explanation in explanations.iter_mut().filter(needs_it) {
        explanation.reasons.push(Reason::new(
            ReasonKind::Contract,
            "without the contract it would stay",
        ));
    }
}
