//! What the commands and the integrations say of a function that is not proved.

use crate::Stats;
use crate::proof::{Obligation, ObligationKind, Verdict};

/// What is left of `stats` once the result is thrown away: the input, the cost, and no gain.
pub fn stats(stats: Stats) -> Stats {
    let mut left = Stats::default();
    (left.functions, left.checks, left.loads) = (stats.functions, stats.checks, stats.loads);
    left.instructions_before = stats.instructions_before;
    left.instructions_after = stats.instructions_before;
    (left.steps, left.peak_bytes) = (stats.steps, stats.peak_bytes);
    left.over_budget = stats.over_budget;
    left
}

/// `access` or `removal`.
pub fn subject(failure: &Obligation) -> &'static str {
    match failure.kind {
        ObligationKind::Access => "access",
        ObligationKind::Removal => "removal",
        _ => "obligation",
    }
}

/// `refuted` or `unknown`.
pub fn verdict(failure: &Obligation) -> &'static str {
    match failure.verdict {
        Verdict::Refuted => "refuted",
        _ => "unknown",
    }
}

/// Why it is not proved.
pub fn cause(failure: &Obligation) -> String {
    match (failure.verdict, failure.kind) {
        (Verdict::Unknown(obstacle), _) => obstacle.to_string(),
        (_, ObligationKind::Access) => "it can leave the sandbox".to_owned(),
        _ => "it can go the other way".to_owned(),
    }
}

/// All of that on one line.
pub fn describe(failure: &Obligation) -> String {
    let (subject, verdict, cause) = (subject(failure), verdict(failure), cause(failure));
    format!("the {subject} `{}` is {verdict}: {cause}", failure.text)
}
