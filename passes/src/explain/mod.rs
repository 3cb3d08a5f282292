//! Says what became of each check and load, and why.
//!
//! The passes run as they always do, and the result shows each fate. Beside each stage its analysis
//! is repeated and questioned. So the reasons are the domains' own, and cost nothing unless asked for.

mod background;
mod cases;
mod citation;
mod covered;
mod edges;
mod evidence;
mod examiner;
mod explanation;
mod history;
mod induction;
mod memory;
mod names;
mod obstacles;
mod outcome;
mod premise;
mod proof;
mod relation;
mod remedies;
mod search;
mod unreached;
mod watcher;
mod wrapping;

pub use explanation::{Explanation, Fate, Reason, ReasonKind, Remedy, Site, Subject};

use crate::analysis::Setup;
use crate::error::Error;
use crate::optimizer::Optimizer;
use crate::policy::Profile;
use crate::schedule::analyses;
use clif_opt_ir_adapter::{Contract, Function};
use evidence::Evidence;
use outcome::{Remains, remains};
use watcher::Watcher;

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
        let (main, _) = analyses(&options.request, &Profile::of(&input))[0];
        let whole = Setup::detailed(&self.body_arena, &input, main);
        let mut watcher = Watcher::new(&mut self.stage_arena, function, &whole);
        let left = remains(function, options, Some(&mut watcher));
        let Watcher {
            mut evidence,
            places,
            ..
        } = watcher;
        for remains in left.values() {
            if let Remains::Covered { by, like } = remains
                && let [Some(&by), Some(&like)] = [by, like].map(|inst| places.get(inst))
            {
                evidence[by].widened_to = evidence[like].explanation.about.clone();
            }
        }
        let without_contract = (options.contract != Contract::new())
            .then(|| remains(function, &options.clone().contract(Contract::new()), None));
        let conclude = |evidence: Evidence| {
            let inst = evidence.explanation.inst;
            let needs_no_facts = evidence.needs_no_facts();
            let mut explanation = evidence.close(left[&inst], options.request.passes);
            let would_stay = without_contract.iter().any(|left| left[&inst].stays());
            if explanation.fate != Fate::Kept && would_stay && !needs_no_facts {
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
