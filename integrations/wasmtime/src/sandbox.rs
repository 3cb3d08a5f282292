//! Where the engine's settings let an access lie, as a [`Sandbox`].
//!
//! This follows `bounds_checks.rs` and `translate/table.rs` in Wasmtime's compiler. A reservation
//! and a guard region count only where an access of them is sure to become a trap.

use clif_opt::proof::Sandbox;
use wasmtime::Inlining;
use wasmtime_internal_cranelift::hook::FunctionInfo;

/// The GC heap has pages of Wasm's usual size.
const GC_PAGE_SIZE_LOG2: u8 = 16;

/// The sandbox in which the function of `info` is proved to stay.
pub fn sandbox_of(info: &FunctionInfo<'_>) -> Sandbox {
    let (tunables, flags) = (info.tunables, info.isa.flags());
    let faults_trap = tunables.signals_based_traps && !is_pulley(info);
    // Behind a smaller page, the rest of the host's page does not fault.
    let ends_in_faults = |page_log2| faults_trap && page_log2 >= info.isa.page_size_align_log2();

    let mut sandbox = Sandbox::wasmtime(0, 0, false);
    sandbox.only_null_faults = is_pulley(info);
    if let [memories, tables, collected, ..] = &mut sandbox.areas[..] {
        if ends_in_faults(smallest_page_log2(info)) {
            memories.reservation = tunables.memory_reservation;
            memories.guard = tunables.memory_guard_size;
        }
        if ends_in_faults(GC_PAGE_SIZE_LOG2) {
            collected.reservation = tunables.gc_heap_reservation;
            collected.guard = tunables.gc_heap_guard_size;
        }
        // Where no fault traps, Wasmtime makes no Spectre guard, whatever the flags say.
        memories.mispredict = faults_trap && flags.enable_heap_access_spectre_mitigation();
        tables.mispredict = faults_trap && flags.enable_table_access_spectre_mitigation();
        tables.reservation = largest_fixed_table(info);
    }
    sandbox
}

/// Whether an access of the null address is a trap, and not a crash. Pulley tests for it itself.
pub fn null_traps(info: &FunctionInfo<'_>) -> bool {
    info.tunables.signals_based_traps || is_pulley(info)
}

fn is_pulley(info: &FunctionInfo<'_>) -> bool {
    info.isa.name().starts_with("pulley")
}

fn smallest_page_log2(info: &FunctionInfo<'_>) -> u8 {
    // Code from another module brings memories whose types we do not see.
    let is_alone = matches!(info.inlining, Inlining::No | Inlining::Intrinsics);
    if info.custom_page_sizes && !is_alone {
        return 0;
    }
    let sizes = info.memories.iter().map(|memory| memory.ty.page_size_log2);
    sizes.min().unwrap_or(GC_PAGE_SIZE_LOG2)
}

fn largest_fixed_table(info: &FunctionInfo<'_>) -> u64 {
    let limits = info.tables.iter().map(|table| table.limits);
    let fixed = limits.filter(|limits| limits.max == Some(limits.min));
    fixed.map(|limits| limits.min).max().unwrap_or(0)
}
