//! An explanation placed on the lines of its file. This is the JSON form.

use super::Source;
use crate::{Explanation, Fate, Reason, Remedy, Site, Subject};
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Finding {
    pub line: usize,
    /// In the Wasm file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<u32>,
    pub subject: &'static str,
    pub fate: &'static str,
    pub loop_depth: u32,
    pub about: Option<String>,
    pub reasons: Vec<PlacedReason>,
    pub remedies: Vec<WordedRemedy>,
    /// It is a check that is gone, from a function that a solver has proved.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub proved: bool,
    #[serde(skip)]
    pub is_check: bool,
    /// Whether it still runs where it was.
    #[serde(skip)]
    pub stays: bool,
}

#[derive(Debug, Serialize)]
pub struct PlacedReason {
    pub kind: &'static str,
    pub obstacle: bool,
    pub line: Option<usize>,
    pub text: String,
}

#[derive(Debug, Serialize)]
pub struct WordedRemedy {
    pub kind: &'static str,
    pub text: String,
}

impl Finding {
    /// For what the optimizer did in a result that was thrown away.
    fn take_back(&mut self) {
        self.reasons = vec![PlacedReason {
            kind: "unproved",
            obstacle: true,
            line: None,
            text: format!("it would be {}, but the function is not proved", self.fate),
        }];
        (self.fate, self.stays) = (Fate::Kept.name(), true);
    }
}

/// The findings on `source`, those in the innermost loops first.
pub fn findings(source: &Source<'_>, explanations: Vec<Explanation>) -> Vec<Finding> {
    let placed = |explanation| place(source, explanation);
    let mut findings = Vec::from_iter(explanations.into_iter().map(placed));
    for finding in findings.iter_mut().filter(|finding| !finding.stays) {
        finding.proved = finding.is_check && source.standing.is_proved();
        if source.standing.is_untouched() {
            finding.take_back();
        }
    }
    findings.sort_by_key(|finding| (std::cmp::Reverse(finding.loop_depth), finding.line));
    findings
}

fn place(source: &Source<'_>, mut explanation: Explanation) -> Finding {
    let function = source.function;
    let location = function.function.srcloc(explanation.inst);
    let is_wasm = source.wasm.is_some();
    if is_wasm {
        // There the contract comes from the module, and no flag changes it.
        let is_flag = |remedy: &Remedy| matches!(remedy, Remedy::AllPasses | Remedy::Domain(_));
        explanation.remedies.retain(is_flag);
    }
    let line_of = |site| match site {
        Site::Inst(inst) => function.line_of_inst(inst),
        Site::Block(block) => function.line_of_block(block),
        _ => None,
    };
    let place_reason = |reason: Reason| PlacedReason {
        kind: reason.kind.name(),
        obstacle: reason.kind.is_obstacle(),
        line: reason.site.and_then(line_of),
        text: reason.text,
    };
    Finding {
        line: line_of(Site::Inst(explanation.inst)).unwrap_or(function.line()),
        offset: (is_wasm && !location.is_default()).then(|| location.bits()),
        subject: explanation.subject.name(),
        fate: explanation.fate.name(),
        loop_depth: explanation.loop_depth,
        about: explanation.about,
        reasons: explanation.reasons.into_iter().map(place_reason).collect(),
        remedies: explanation.remedies.iter().map(word).collect(),
        proved: false,
        is_check: explanation.subject == Subject::Check,
        stays: matches!(explanation.fate, Fate::Kept | Fate::Fails),
    }
}

fn word(remedy: &Remedy) -> WordedRemedy {
    let (kind, means) = match remedy {
        Remedy::AllPasses => ("passes", "`--passes all`".to_owned()),
        Remedy::Domain(domain) => ("domain", format!("`--domain {domain}`")),
        Remedy::Wasmtime { heap_min } => {
            let flags = format!("`--embedder wasmtime --heap-min {heap_min}`");
            ("embedder", flags + ", if every memory starts that large")
        }
        Remedy::Promise(region) => {
            let keys = match (region.min, region.never_decreases) {
                (0, true) => "`never_decreases = true`".to_owned(),
                (min, true) => format!("`min = {min}` and `never_decreases = true`"),
                (min, false) => format!("`min = {min}`"),
            };
            let name = &region.name;
            let means = format!("a contract that promises {keys} of the region {name:?}");
            ("contract", means)
        }
        _ => ("other", format!("{remedy:?}")),
    };
    let text = format!("it would go with {means}");
    WordedRemedy { kind, text }
}
