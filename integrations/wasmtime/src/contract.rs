//! What Wasmtime guarantees about a module's memories, as a [`Contract`].
//!
//! All lengths share one alias region, so each promise is pinned to the chain of loads that
//! reaches one length from `vmctx`. Code inlined from another module starts from another
//! `vmctx`, and the GC heap's length lies elsewhere: no promise covers either.

use clif_opt::{Contract, RegionContract};
use cranelift_codegen::{ir::Function, isa::TargetIsa};
use wasmtime::Inlining;
use wasmtime_internal_cranelift::hook::{FunctionInfo, MemoryInfo};

/// The contract under which `function` is optimized.
pub fn contract_of(function: &Function, info: &FunctionInfo<'_>) -> Contract {
    let preset = match info.inlining {
        Inlining::No | Inlining::Intrinsics => Contract::wasmtime_unshared(0),
        // Code from another module brings memories whose types we do not see.
        _ => Contract::wasmtime(0),
    };
    let mut contract = Contract::new().with_null_guard(preset.null_guard());
    if !["x64", "aarch64", "s390x"].contains(&info.isa.name()) {
        contract = contract.with_branching_selections();
    }
    // The preset's promises about lengths are for all memories at once.
    for region in preset.regions().iter().filter(|it| !it.never_decreases) {
        contract = contract.with_region(region.clone());
    }
    for memory in info.memories {
        if let Some(promises) = length_promises(function, memory, info.isa) {
            contract = contract.with_region(promises);
        }
        if memory.ty.shared {
            let region = &function.dfg.alias_regions[memory.region];
            contract = contract.with_region(RegionContract::new(&*region.description).shared());
        }
    }
    contract
}

/// An imported memory is linked only if its limits lie within the declared ones, and another
/// thread can only grow a shared one, so these hold for every kind of memory.
fn length_promises(
    function: &Function,
    memory: &MemoryInfo,
    isa: &dyn TargetIsa,
) -> Option<RegionContract> {
    let region = &function.dfg.alias_regions[memory.length_region?];
    let offsets = memory.length_path.iter().map(|&at| i32::try_from(at).ok());
    let path: Vec<i32> = offsets.collect::<Option<_>>()?;

    // A length is as wide as a pointer. A memory that starts beyond that cannot be instantiated.
    let longest = u64::MAX >> (u64::BITS - u32::from(isa.pointer_bits()));
    let min = memory.ty.minimum_byte_size().ok()?;
    let max = memory.ty.maximum_byte_size().unwrap_or(u64::MAX);
    (min <= longest).then(|| {
        RegionContract::new(&*region.description)
            .at_path(path)
            .at_least(min)
            .at_most(max.min(longest))
            .never_decreases()
            .always_readable()
    })
}

#[cfg(test)]
mod tests;
