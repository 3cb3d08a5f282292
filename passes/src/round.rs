//! What the passes of one round may do.

use crate::propose::Decision;
use crate::{Pass, Passes, Stats};

pub(crate) struct Round<'r> {
    pub(crate) passes: Passes,
    /// Whether to ask of every value if it is a constant, and not just of conditions.
    pub(crate) looks_closely: bool,
    /// How many checks it and the rounds before it have removed.
    pub(crate) checks_removed: u32,
    pub(crate) stats: &'r mut Stats,
    /// Where to note decisions, if the round is to be explained.
    pub(crate) decisions: Option<&'r mut Vec<Decision>>,
}

impl Round<'_> {
    #[inline]
    pub(crate) fn runs(&self, pass: Pass) -> bool {
        self.passes.contains(pass)
    }

    #[inline]
    pub(crate) fn note(&mut self, decision: Decision) {
        if let Some(decisions) = &mut self.decisions {
            decisions.push(decision);
        }
    }
}
