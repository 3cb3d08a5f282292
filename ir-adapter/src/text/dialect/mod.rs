//! What a function's text says in the words of its own release, and a `Function` of ours cannot hold.
//!
//! Reading turns each such form into one that means no more to the optimizer than the original did, and
//! notes it in a [`Dialect`]. Writing turns it back. Where that cannot be done exactly there is an
//! [`Obstacle`], and the function is written as it was read.

mod hoisting;
mod losses;
mod obstacle;
mod readonly;
mod respell;
mod stand_ins;
mod wasmtime;

pub use obstacle::Obstacle;

pub(super) use losses::{name_symbols, printing_loss};
pub(super) use readonly::settle_readonly;
pub(super) use respell::Spelling;
pub(super) use wasmtime::name_regions;

use super::release::{Release, since};
use cranelift_codegen::ir::{Block, FuncRef, Function, Inst, InstructionData, SigRef, Value};
use stand_ins::StandIns;
use std::collections::{HashMap, HashSet};

#[derive(Clone, Debug, Default)]
pub(super) struct Dialect {
    /// The release to write for, if one was named.
    pub release: Option<Release>,
    /// Why no changed form of the function may be written.
    pub loss: Option<String>,
    pub stand_ins: StandIns,
    pub stack_limit_handler: Option<FuncRef>,
    /// The signatures that said `cold` and now say `fast`. `None` is the function's own.
    pub cold: HashSet<Option<SigRef>>,
    /// Whether its alias regions were the flags `heap`, `table` and `vmctx`.
    pub has_fixed_regions: bool,
    /// Whether the descriptions of its alias regions are ours, in the place of empty ones.
    pub has_nameless_regions: bool,
    /// The function as it was read, if it has loads that its release may [hoist](hoisting).
    original: Option<Box<Function>>,
    /// The loads that have lent their `readonly`, each with its block.
    lent_readonly: HashMap<Inst, Block>,
}

impl Dialect {
    /// Whether it is written for a release before `release`.
    pub fn is_before(&self, release: Release) -> bool {
        self.release.is_some_and(|own| own < release)
    }

    /// Whether it is written just as the linked release would.
    pub fn is_plain(&self) -> bool {
        self.release.is_none() && !self.is_newer() && self.lent_readonly.is_empty()
    }

    /// Whether the text shows that its release is later than the linked one.
    fn is_newer(&self) -> bool {
        self.has_nameless_regions || self.has_newer_words()
    }

    fn has_newer_words(&self) -> bool {
        !self.stand_ins.is_empty() || self.stack_limit_handler.is_some()
    }

    /// Whether the release cannot say which alias regions `function` has. All accesses may then alias,
    /// which is never wrong.
    pub fn loses_regions(&self, function: &Function) -> bool {
        self.is_before(since::DECLARED_REGIONS)
            && function.dfg.alias_regions.len() > 0
            && !self.has_fixed_regions
    }
}

/// The address operand of an access to memory.
fn address_of(data: &InstructionData) -> Option<Value> {
    match *data {
        // A `bitcast` has flags too.
        InstructionData::LoadNoOffset { opcode, arg, .. } if opcode.can_load() => Some(arg),
        InstructionData::Load { arg, .. }
        | InstructionData::Store { args: [_, arg], .. }
        | InstructionData::StoreNoOffset { args: [_, arg], .. }
        | InstructionData::AtomicRmw { args: [arg, _], .. }
        | InstructionData::AtomicCas {
            args: [arg, _, _], ..
        } => Some(arg),
        _ => None,
    }
}
