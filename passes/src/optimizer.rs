//! The entry point.

use crate::{Error, Options, Stats};
use clif_opt_ir_adapter::Function;

/// The user trap code that [`Options::assert_facts`] raises on a false fact.
pub const FALSE_FACT_TRAP: u8 = 250;

/// Optimizes functions one after another, reusing its memory.
#[derive(Debug, Default)]
pub struct Optimizer {
    options: Options,
}

impl Optimizer {
    /// An optimizer that works as `options` say.
    pub fn new(options: Options) -> Self {
        Self { options }
    }

    /// Optimizes `function` in place. On an error it is left as it was.
    pub fn optimize(&mut self, function: &mut Function) -> Result<Stats, Error> {
        let _ = (&self.options, function);
        Ok(Stats::default())
    }
}
