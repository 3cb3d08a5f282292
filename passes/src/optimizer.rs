//! The entry point.

use crate::pipeline::Pipeline;
use crate::{Error, Options, Stats};
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::Body;
use clif_opt_ir_adapter::{Function, verify};

/// The user trap code that [`Options::assert_facts`] raises on a false fact.
pub const FALSE_FACT_TRAP: u8 = 250;

/// Optimizes functions one after another, reusing its memory.
#[derive(Debug, Default)]
pub struct Optimizer {
    pub(crate) options: Options,
    /// Holds the body of the current function.
    pub(crate) body_arena: Bump,
    /// Holds the current round's analysis.
    pub(crate) round_arena: Bump,
}

impl Optimizer {
    /// An optimizer that works as `options` say.
    pub fn new(options: Options) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }

    /// Optimizes `function` in place. On an error it is left as it was.
    pub fn optimize(&mut self, function: &mut Function) -> Result<Stats, Error> {
        self.options.admit(function)?;
        if self.options.skip_verifier {
            return Ok(self.transform(function));
        }
        let mut result = function.clone();
        let stats = self.transform(&mut result);
        verify(&result).map_err(Error::InvalidOutput)?;
        *function = result;
        Ok(stats)
    }

    fn transform(&mut self, function: &mut Function) -> Stats {
        self.body_arena.reset();
        self.round_arena.reset();
        let options = &self.options;
        let mut pipeline = Pipeline {
            options,
            arena: &mut self.round_arena,
            stats: Stats::default(),
            has_proposed: false,
            checks_removed: 0,
            watch: None,
        };
        pipeline.stats.functions = 1;
        if let Some(mut body) = options.read(&self.body_arena, function) {
            pipeline.run(&mut body);
            if !body.can_be_written() {
                return pipeline.stats.given_up();
            }
            body.write(function);
        }
        pipeline.stats
    }
}

impl Options {
    /// Refuses a function that is not valid, or that the contract does not fit.
    pub(crate) fn admit(&self, function: &Function) -> Result<(), Error> {
        if !self.skip_verifier {
            verify(function).map_err(Error::InvalidInput)?;
        }
        crate::quantified::check_signature(&self.contract, function)
    }

    /// The body of an admitted function, unless it is one that is left alone.
    pub(crate) fn read<'a>(&'a self, arena: &'a Bump, function: &Function) -> Option<Body<'a>> {
        Body::read(arena, function, &self.contract, self.byte_order)
    }
}
