//! Runs the optimizer with a stack of domains from outside these crates.

use crate::Options;
use crate::analysis::{Facts, Setup, interpret};
use crate::stacks::{Stack, stacks};
use clif_opt_domains::Memory;
use smallvec::{SmallVec, smallvec};

/// Names a stack of domains for [`Options::custom_domain`].
///
/// A state borrows from the arena of one analysis, so a stack is a type for each lifetime.
pub trait CustomDomain {
    /// The stack, usually with `Heap` at its top.
    type State<'a>: Memory<'a>;
}

/// The interpreter, made for one stack.
pub(crate) type Interpreter = for<'a> fn(Setup<'_, 'a>) -> Facts<'a>;

impl Options {
    /// Proves things with the stack that `D` names, in the place of a [built-in](Self::domain) one.
    #[must_use]
    #[expect(
        clippy::redundant_closure,
        reason = "only a closure is generic over the arena"
    )]
    pub fn custom_domain<D: CustomDomain>(mut self) -> Self {
        self.custom_domain = Some(|setup| interpret::<D::State<'_>>(setup));
        self
    }

    /// The stacks to run, in order.
    pub(crate) fn stacks(&self) -> SmallVec<[Stack; 2]> {
        let built_in = stacks(self.domain);
        match self.custom_domain {
            Some(interpret) => smallvec![Stack {
                interpret,
                ..built_in[0]
            }],
            None => built_in.into(),
        }
    }
}
