//! How two functions differ, and what showed it.

use crate::input::Input;
use std::fmt;

/// A way to run a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Executor {
    /// Cranelift's interpreter.
    Interpreter,
    /// Machine code for this host.
    Native,
    /// The interpreter, while another thread writes what the contract calls shared.
    RacingThread,
    /// The interpreter, on paths where any branch goes either way and no trap stops it.
    MisledProcessor,
    /// The interpreter, with each `notrap can_move` load made as soon as its address is available.
    CodeMotion,
    /// The interpreter, counting the loads of what the contract calls polled.
    Interrupt,
    /// The interpreter, looking for loads that a function which meters its work does not pay for.
    Meter,
}

impl fmt::Display for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Interpreter => "interpreter",
            Self::Native => "native code",
            Self::RacingThread => "racing thread",
            Self::MisledProcessor => "misled processor",
            Self::CodeMotion => "code motion",
            Self::Interrupt => "interrupt",
            Self::Meter => "meter",
        })
    }
}

/// An input on which two functions behave differently, or on which only the second leaves its sandbox.
#[derive(Clone, Debug)]
pub struct Difference {
    pub(crate) input: Input,
    pub(crate) executor: Executor,
    pub(crate) what: String,
}

impl Difference {
    pub(crate) fn new(input: &Input, executor: Executor, what: String) -> Self {
        let input = input.clone();
        Self {
            input,
            executor,
            what,
        }
    }

    /// What ran the functions.
    pub fn executor(&self) -> Executor {
        self.executor
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})\n{}", self.what, self.executor, self.input)
    }
}
