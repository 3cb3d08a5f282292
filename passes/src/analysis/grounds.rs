//! What a pass has relied on, beyond the facts at a check, to let that check go.

use super::states::Lemma;
use clif_opt_domains::Cond;
use clif_opt_ir_adapter::body::Inst;

/// What makes sure of a check in its place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stand {
    /// A new test, whose failure leads to a cold copy.
    Test,
    /// An earlier check that has been given a stronger condition.
    WidenedCheck,
    /// The same check, in front of the loop that starts there.
    HoistedCheck,
    /// An earlier guard, through which an access has gone.
    Guard,
}

/// They are made only for a function that is to be explained.
#[derive(Clone)]
pub(crate) struct Grounds {
    pub(crate) check: Inst,
    pub(crate) stand: Stand,
    /// Where that is.
    pub(crate) at: Inst,
    /// What holds from there on.
    pub(crate) conditions: Vec<Cond>,
    pub(crate) lemmas: Vec<Lemma>,
}

impl Grounds {
    pub(crate) fn new(check: Inst, stand: Stand, at: Inst, condition: Cond) -> Self {
        Self {
            check,
            stand,
            at,
            conditions: vec![condition],
            lemmas: Vec::new(),
        }
    }
}
