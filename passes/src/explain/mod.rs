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
use crate::policy::Profile;
use crate::schedule::analyses;
use clif_opt_ir_adapter::{Contract, Function, ir};
use evidence::Evidence;
use examiner::examine;
use outcome::{Remains, remains};
use std::collections::HashMap;

impl Optimizer {
    /// What [`optimize`](Self::optimize) would do with each check and load of `function`, and why,
    /// in the order of the layout.
    ///
    /// A function that has no [analysis](Self::analyze) has no explanations.
    pub fn explain(&mut self, function: &Function) -> Result<Vec<Explanation>, Error> {
        self.admit(function)?;
        let options = &self.options.clone().assert_facts(false);
        let Some(input) = options.read(&self.body_arena, function) else {
            return Ok(Vec::new());
        };
        let (arena, mut evidence) = (&mut self.stage_arena, Vec::new());
        let (main, _) = analyses(&options.request, &Profile::of(&input))[0];
        let whole = Setup::detailed(&self.body_arena, &input, main);
        examine(arena, &whole, |examiner| {
            let insts = input.insts_of(input.blocks());
            evidence.extend(insts.filter_map(|at| Evidence::open(examiner, function, at)));
        });
        let insts = evidence.iter().map(|each| each.explanation.inst);
        let places: HashMap<ir::Inst, usize> = insts.zip(0..).collect();
        let mut watch = |stage: &Setup| {
            let body = stage.body;
            examine(arena, stage, |examiner| {
                for (block, inst) in body.insts_of(body.blocks()) {
                    if let Some(&place) = body.original(inst).and_then(|inst| places.get(&inst)) {
                        evidence[place].note_stage(examiner, block, inst);
                    }
                }
            });
        };
        let left = remains(function, options, Some(&mut watch));
        for (gone, remains) in &left {
            if let Remains::Covered { by, like } = remains
                && let [Some(&gone), Some(&by), Some(&like)] =
                    [gone, by, like].map(|inst| places.get(inst))
            {
                let cond = evidence[like].explanation.about.clone();
                evidence[by].widened_to.clone_from(&cond);
                evidence[gone].widened_to = cond;
            }
        }
        let without_contract = (options.contract != Contract::new())
            .then(|| remains(function, &options.clone().contract(Contract::new()), None));
        let conclude = |evidence: Evidence| {
            let inst = evidence.explanation.inst;
            let mut explanation = evidence.close(left[&inst], options.request.passes);
            let would_stay = without_contract.iter().any(|left| left[&inst].stays());
            if explanation.fate != Fate::Kept && would_stay {
                let text = "without the contract it would stay";
                explanation.reasons.push(ReasonKind::Contract.note(text));
            }
            explanation
        };
        Ok(evidence.into_iter().map(conclude).collect())
    }
}

/// Each of `texts` as code, joined by "and", if there is any.
fn quoted(texts: impl Iterator<Item = impl std::fmt::Display>) -> Option<String> {
    let quoted = texts.map(|text| format!("`{text}`"));
    quoted.reduce(|all, text| format!("{all} and {text}"))
}
