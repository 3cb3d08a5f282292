//! Clears memory flags, which Cranelift can only set.

use cranelift_codegen::ir::MemFlagsData;

pub(crate) fn without_can_move(flags: MemFlagsData) -> MemFlagsData {
    let mut cleared = without_either(flags);
    if flags.readonly() {
        cleared.set_readonly();
    }
    cleared
}

/// `flags` without `can_move` and `readonly`.
pub(crate) fn without_either(flags: MemFlagsData) -> MemFlagsData {
    let mut cleared = MemFlagsData::new()
        .with_trap_code(flags.trap_code())
        .with_alias_region(flags.alias_region());
    if let Some(order) = flags.explicit_endianness() {
        cleared.set_endianness(order);
    }
    if flags.aligned() {
        cleared.set_aligned();
    }
    cleared
}
