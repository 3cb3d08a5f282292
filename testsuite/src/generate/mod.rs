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
    pub const NONE: Self = Self {
        heap_min: None,
        is_unshared: false,
        file: None,
    };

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

/// The kind of code that a generated function is like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Style {
    /// Arithmetic, arrays and Wasmtime's accesses, with checks that trap.
    General,
    /// What the front end of a language with slices emits, with small callees in the same file.
    FrontEnd,
}

impl Style {
    /// Most front ends have no contract.
    pub(crate) fn promises(self, rng: &mut Rng) -> Promises {
        match self {
            Self::FrontEnd if rng.u8(..3) > 0 => Promises::NONE,
            _ => Promises::pick(rng),
        }
    }

    /// The function for `seed`, and then its callees. It has up to so many statements, or now and
    /// then three times as many.
    pub(crate) fn functions(
        self,
        seed: u64,
        promises: Promises,
        statements: usize,
    ) -> Vec<Function> {
        let rng = Rng::with_seed(seed);
        let programs = match self {
            Self::General => vec![compose::program(rng, promises, statements)],
            Self::FrontEnd => compose::front::programs(rng, promises, statements),
        };
        programs.iter().map(emit::function).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Callees, Validator, Verdict};
    use clif_opt_ir_adapter::text::{self, ClifFile};

    /// Each is compared with the function that its text reads back as.
    fn tally(style: Style, count: u64) -> Verdict {
        let mut total = Verdict::default();
        for seed in 0..count {
            let promises = style.promises(&mut Rng::with_seed(seed));
            let made = style.functions(seed, promises, 9);
            let text: String = made
                .iter()
                .map(|function| text::display(function).to_string())
                .collect();
            let file = ClifFile::parse("generated", text.as_bytes())
                .unwrap_or_else(|error| panic!("{error}\n{text}"));
            let read = Vec::from_iter(file.functions().iter().map(|source| &source.function));
            let validator = Validator {
                contract: promises.contract(),
                inputs: 4,
                native_inputs: u32::from(seed % 20 == 0),
                fuel: 4000,
                seed,
                ..Validator::default()
            };
            let callees = [Callees::from_iter(&made), read.iter().copied().collect()];
            let verdict =
                validator.compare_with_callees(&made[0], &callees[0], read[0], &callees[1]);
            let verdict = verdict.unwrap();
            assert!(verdict.difference.is_none(), "{verdict:?}\n{text}");
            total.interpreted += verdict.interpreted;
            total.trapped += verdict.trapped;
            total.native += verdict.native;
            total.blocks += verdict.blocks;
            total.blocks_reached += verdict.blocks_reached;
            for (why, count) in verdict.skipped {
                *total.skipped.entry(why).or_default() += count;
            }
        }
        println!("{total:#?}");
        total
    }

    #[test]
    fn functions_are_valid_and_most_runs_have_a_meaning() {
        let Verdict {
            interpreted,
            trapped,
            native,
            ..
        } = tally(Style::General, 2000);
        assert!(interpreted > 7000 && native > 80);
        assert!(trapped > interpreted / 5 && trapped < interpreted * 2 / 3);
    }

    #[test]
    fn inputs_get_far_into_the_functions_of_front_ends() {
        let total = tally(Style::FrontEnd, 1000);
        assert!(total.interpreted > 3200 && total.native > 30);
        assert!(total.blocks_reached > total.blocks * 2 / 5);
    }
}
