//! What the passes of one round may do.

use crate::frozen::Frozen;
use crate::propose::Decision;
use crate::{Pass, Passes, Stats};
use clif_opt_ir_adapter::body::Value;

pub(crate) struct Round<'r> {
    pub(crate) passes: Passes,
    pub(crate) frozen: Frozen<'r>,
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

    /// Whether `value` must stay as it is.
    #[inline]
    pub(crate) fn is_frozen(&self, value: Value) -> bool {
        self.frozen.contains(value)
    }
}
