//! The contract of the CLIF that Wasmtime makes. The names are those of its `alias_region.rs`.

use super::{Contract, RegionContract};

/// Wasmtime uses Spectre guards only on hosts with signals, where the first page is not mapped.
const NULL_GUARD: u32 = 4096;

/// A memory's length follows its base pointer, so its offset is the size of a pointer.
const LENGTHS: [&str; 2] = ["VMMemoryDefinition+0x8", "VMMemoryDefinition+0x4"];

/// Imported and exported memories, the others, and what the flag of older CLIF becomes.
fn linear_memories() -> [RegionContract; 3] {
    [
        RegionContract::new("PublicMemory"),
        RegionContract::new("DefinedMemory(").prefix(),
        RegionContract::new("heap"),
    ]
}

impl Contract {
    /// What holds of the CLIF that Wasmtime makes, when every linear memory of the module
    /// starts with at least `heap_min` bytes. Other threads may write any of them.
    pub fn wasmtime(heap_min: u64) -> Self {
        Self::wasmtime_with(heap_min, linear_memories().map(RegionContract::shared))
    }

    /// Like [`wasmtime`](Self::wasmtime), when no other thread writes a linear memory.
    pub fn wasmtime_unshared(heap_min: u64) -> Self {
        Self::wasmtime_with(heap_min, linear_memories())
    }

    fn wasmtime_with(heap_min: u64, memories: [RegionContract; 3]) -> Self {
        let lengths = LENGTHS.map(|name| {
            RegionContract::new(name)
                .at_least(heap_min)
                .never_decreases()
                .always_readable()
        });
        // Addresses into tables are protected with all others. A guest cannot forge their contents.
        let others = [
            // Wasmtime stays safe if the collector's heap is corrupt, so it trusts no load from it.
            RegionContract::new("GcHeap").protected().shared(),
            RegionContract::new("EpochCounter+0x0").polled(),
            // The fuel that has been consumed.
            RegionContract::new("VMStoreContext+0x0").meters(),
        ];
        (lengths.into_iter())
            .chain(memories.map(RegionContract::protected))
            .chain(others)
            .fold(Self::new(), Self::with_region)
            .with_null_guard(NULL_GUARD)
    }

    /// Whether this speaks of the length of Wasmtime's memories, yet protects none of them.
    /// Code that is optimized with it is not safe from a hostile guest.
    pub fn lacks_wasmtime_sandbox(&self) -> bool {
        let regions = || self.regions.iter();
        regions().any(|region| LENGTHS.iter().any(|name| region.covers(name)))
            && !regions().any(|region| region.protected)
    }
}
