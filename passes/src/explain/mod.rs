//! Says what became of each check and load, and why.
//!
//! The passes run as they always do, and the result shows each fate. Beside each round its analysis
//! is repeated and questioned. So the reasons are the domains' own, and cost nothing unless asked for.

mod dossier;
mod edges;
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

use crate::analysis::{Paths, Reuse, Setup};
use crate::slice::Scope;
use crate::stacks::Stack;
use crate::{Error, Optimizer, Options};
use clif_opt_ir_adapter::body::Kind;
use clif_opt_ir_adapter::{Contract, Function, ir};
use dossier::Dossier;
use examiner::{Examiner, examine};
use outcome::{Remains, loop_depth, remains};
use std::collections::HashMap;

impl Optimizer {
    /// What [`optimize`](Self::optimize) would do with each check and load of `function`, and why,
    /// in the order of the layout.
    ///
    /// A function that has no [analysis](Self::analyze) has no explanations.
    pub fn explain(&mut self, function: &Function) -> Result<Vec<Explanation>, Error> {
        self.options.admit(function)?;
        self.body_arena.reset();
        let (options, arena) = (
            &self.options.clone().assert_facts(false),
            &mut self.round_arena,
        );
        let Some(input) = options.read(&self.body_arena, function) else {
            return Ok(Vec::new());
        };
        let mut dossiers = Vec::new();
        let whole = Setup {
            arena: &self.body_arena,
            body: &input,
            flow: input.flow(&self.body_arena),
            stack: Stack {
                is_sliced: false,
                ..options.stacks()[0]
            },
            paths: Paths::Architectural,
            scope: Scope::Whole,
            reuse: Reuse::default(),
            is_detailed: true,
        };
        examine(arena, &whole, |examiner| {
            dossiers = open_dossiers(examiner, function)
        });
        let places: HashMap<ir::Inst, usize> = dossiers
            .iter()
            .map(|it| it.explanation.inst)
            .zip(0..)
            .collect();
        let mut watch = |round: &Setup<'_, '_>| {
            let body = round.body;
            examine(arena, round, |examiner| {
                for (block, inst) in body
                    .blocks()
                    .flat_map(|block| body.insts(block).map(move |it| (block, it)))
                {
                    if let Some(&place) = body.original(inst).and_then(|it| places.get(&it)) {
                        dossiers[place].hear_round(examiner, block, inst);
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
                let cond = dossiers[like].explanation.about.clone();
                dossiers[by].widened_to.clone_from(&cond);
                dossiers[gone].widened_to = cond;
            }
        }
        let close = |dossier: Dossier| {
            let remains = left[&dossier.explanation.inst];
            dossier.close(remains, options)
        };
        let mut explanations = Vec::from_iter(dossiers.into_iter().map(close));
        credit_contract(&mut explanations, function, options);
        Ok(explanations)
    }
}

fn open_dossiers(examiner: &Examiner<'_, '_>, function: &Function) -> Vec<Dossier> {
    let (view, body, mut dossiers) = (examiner.view, examiner.view.body, Vec::new());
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
            dossiers.push(Dossier::open(examiner, block, inst, blank));
        }
    }
    dossiers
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
