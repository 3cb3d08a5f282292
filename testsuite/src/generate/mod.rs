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

/// Contract files about the functions and the callees of a front end. A length has either size.
const FUNCTION_FILES: [&str; 6] = [
    r#"version = 1
[[function]]
name = "%generated"
parameters = [{ index = 3, min = 1, max = 6 }, { index = 4, min = -2, max = 3 }, { index = 1, min = 1 }]
fields = [
    { parameter = 1, path = [16], constant = true },
    { parameter = 1, path = [16], bytes = 4, constant = true },
    { parameter = 2, path = [16], min = 2, max = 9 },
    { parameter = 0, path = [232, 16], bytes = 4, min = 1, max = 9 },
]
"#,
    r#"version = 1
[[function]]
name = "%generated"
fields = [
    { parameter = 1, path = [16], min = 1, never_decreases = true, always_readable = true },
    { parameter = 2, path = [16], bytes = 4, never_decreases = true },
    { parameter = 2, path = [8], constant = true },
]
[[function]]
name = "%helper"
prefix = true
parameters = [{ index = 3, max = 100 }]
"#,
    r#"version = 1
[[function]]
name = "%callee"
writes = []
returns = "always"
results = [{ max = 3 }]
[[function]]
name = "%panic"
returns = "never"
[[function]]
name = "%length"
results = [{ argument = 0, path = [16] }]
"#,
    r#"version = 1
[[function]]
name = "%callee"
writes = [{ argument = 0, offset = 16, bytes = 8 }]
borrows = [0]
results = [{ min = -1, max = 4 }]
[[function]]
name = "%length"
writes = []
borrows = [0]
returns = "always"
results = [{ argument = 0, path = [16] }]
"#,
    r#"version = 1
[[function]]
name = "%callee"
borrows = [0]
[[function]]
name = "%length"
writes = [{ argument = 0 }]
borrows = [0]
results = [{ argument = 0, path = [16] }]
"#,
    r#"version = 1
[[function]]
name = "%callee"
writes = [{ all_but = ["length"] }]
[[function]]
name = "%length"
writes = [{ region = "length" }]
"#,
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

    /// Whether it means nothing to a function with no alias regions.
    pub fn needs_regions(self) -> bool {
        self.heap_min.is_some()
            || self
                .file
                .is_some_and(|file| !FUNCTION_FILES[..5].contains(&file))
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
        match (self, rng.u8(..8)) {
            (Self::FrontEnd, 0..4) => Promises::NONE,
            (Self::FrontEnd, 4 | 5) => Promises {
                file: rng.choice(FUNCTION_FILES),
                ..Promises::NONE
            },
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
