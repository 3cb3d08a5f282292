//! Generates functions that tempt an optimizer.
//!
//! Random instructions prove nothing, since almost no check among them is near to redundant. So
//! the generator remembers what its own branches, loops and stores have made true, and checks
//! variations of that: off by one, with the other sign, at another width, or after the fact has
//! gone stale. It never needs to know which of them still hold.

mod compose;
mod emit;
mod syntax;

use clif_opt_ir_adapter::Contract;
use cranelift_codegen::ir::{AliasRegion, Function, MemFlagsData};
use fastrand::Rng;

/// The alias regions of every generated function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Region {
    HeapBase,
    HeapLength,
    Heap,
    Length,
    Fields,
    FirstArray,
    SecondArray,
    TableBase,
    TableLength,
    Table,
    GcHeap,
    Constants,
    Epoch,
    Fuel,
}

impl Region {
    const NAMES: [&str; 14] = [
        "VMMemoryDefinition+0x0",
        "VMMemoryDefinition+0x8",
        "PublicMemory",
        "length",
        "fields",
        "first",
        "second",
        "VMTableDefinition+0x0",
        "VMTableDefinition+0x8",
        "DefinedTable(StaticModuleIndex(0), DefinedTableIndex(0))",
        "GcHeap",
        "constants",
        "EpochCounter+0x0",
        "VMStoreContext+0x0",
    ];

    fn on(self, flags: MemFlagsData) -> MemFlagsData {
        flags.with_alias_region(Some(AliasRegion::from_u32(self as u32)))
    }
}

/// Contract files about the region `length`, and about what other threads write.
const CONTRACT_FILES: [&str; 6] = [
    "version = 1\n[[region]]\nname = \"length\"\nmin = 8\nnever_decreases = true\n",
    "version = 1\n[[region]]\nname = \"length\"\nmin = 4\nmax = 40\nalways_readable = true\n",
    "version = 1\n[[region]]\nname = \"length\"\npath = [16]\nmin = 16\nmax = 100\nnever_decreases = true\n",
    "version = 1\n[[region]]\nname = \"first\"\nshared = true\nprotected = true\n",
    "version = 1\nshared = true\nbranching_selections = true\n",
    "version = 1\nbranching_selections = true\n",
];

/// What the optimizer is told of a generated function's memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Promises {
    /// Wasmtime's contract, with this least size.
    pub heap_min: Option<u64>,
    /// Whether that is the one for memories that no other thread writes.
    pub is_unshared: bool,
    /// The text of a contract file.
    pub file: Option<&'static str>,
}

impl Promises {
    pub fn pick(rng: &mut Rng) -> Self {
        Self {
            heap_min: [None, Some(0), Some(16), Some(64), Some(64), Some(256)][rng.usize(..6)],
            file: CONTRACT_FILES.get(rng.usize(..12) % 8).copied(),
            is_unshared: rng.u8(..3) == 0,
        }
    }

    /// Whether the contract only promises. Any other also forbids edits, for the sake of a sandbox.
    pub fn forbids_nothing(self) -> bool {
        let only_promises = |file| CONTRACT_FILES[..3].contains(&file);
        self.heap_min.is_none() && self.file.is_some_and(only_promises)
    }

    pub fn contract(self) -> Contract {
        let parse = |text: &str| {
            Contract::parse("generated", text.as_bytes()).expect("the text is a constant")
        };
        let preset = match self.is_unshared {
            true => Contract::wasmtime_unshared,
            false => Contract::wasmtime,
        };
        let wasmtime = self.heap_min.map(preset).unwrap_or_default();
        self.file.map(parse).unwrap_or_default().and(&wasmtime)
    }
}

/// The function for `seed`. It has up to so many statements, or now and then three times as many.
pub(crate) fn function(seed: u64, promises: Promises, statements: usize) -> Function {
    let program = compose::program(Rng::with_seed(seed), promises, statements);
    emit::function(&program)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Validator;
    use clif_opt_ir_adapter::text::{self, ClifFile};
    use std::collections::BTreeMap;

    /// Each is compared with the function that its text reads back as.
    #[test]
    fn functions_are_valid_and_most_runs_have_a_meaning() {
        let (mut compared, mut trapped, mut native) = (0, 0, 0);
        let mut skipped = BTreeMap::<_, u64>::new();
        for seed in 0..2000 {
            let promises = Promises::pick(&mut Rng::with_seed(seed));
            let made = function(seed, promises, 9);
            let text = text::display(&made).to_string();
            let file = ClifFile::parse("generated", text.as_bytes())
                .unwrap_or_else(|error| panic!("{error}\n{text}"));
            let validator = Validator {
                contract: promises.contract(),
                inputs: 4,
                native_inputs: u32::from(seed % 20 == 0),
                fuel: 1500,
                seed,
                ..Validator::default()
            };
            let verdict = validator
                .compare(&made, &file.functions()[0].function)
                .unwrap();
            assert!(verdict.difference.is_none(), "{verdict:?}\n{text}");
            compared += verdict.interpreted;
            trapped += verdict.trapped;
            native += verdict.native;
            verdict
                .skipped
                .into_iter()
                .for_each(|(why, count)| *skipped.entry(why).or_default() += count);
        }
        println!("{compared} compared, {trapped} trap, {native} native, {skipped:#?}");
        assert!(compared > 7000 && native > 80);
        assert!(trapped > compared / 5 && trapped < compared * 2 / 3);
    }
}
