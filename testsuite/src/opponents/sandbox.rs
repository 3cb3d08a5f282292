//! What a contract says of the memory that an instruction accesses.

use crate::origin::address_of;
use clif_opt_ir_adapter::{Contract, RegionContract};
use cranelift_codegen::ir::{Function, Inst, MemFlagsData, Value};

pub(crate) fn flags(function: &Function, access: Inst) -> MemFlagsData {
    let flags = function.dfg.insts[access].memflags();
    flags.map_or_else(MemFlagsData::new, |flags| function.dfg.mem_flags[flags])
}

/// The description of the alias region of `access`.
pub(crate) fn region(function: &Function, access: Inst) -> Option<&str> {
    let region = flags(function, access).alias_region()?;
    Some(&function.dfg.alias_regions[region].description)
}

#[derive(Clone, Copy)]
pub(crate) struct Sandbox<'a> {
    function: &'a Function,
    contract: &'a Contract,
}

impl<'a> Sandbox<'a> {
    pub fn new(function: &'a Function, contract: &'a Contract) -> Self {
        Self { function, contract }
    }

    /// Whether `key` is set for the region of `access`, or with no region for any.
    fn may_have(self, access: Inst, key: impl Fn(&RegionContract) -> bool) -> bool {
        let region = region(self.function, access);
        let mut clauses = self.contract.regions().iter();
        clauses.any(|clause| key(clause) && region.is_none_or(|name| clause.covers(name)))
    }

    /// Whether `access` names a region, and `key` is set for it.
    fn has(self, access: Inst, key: impl Fn(&RegionContract) -> bool) -> bool {
        region(self.function, access).is_some() && self.may_have(access, key)
    }

    pub fn may_be_shared(self, access: Inst) -> bool {
        let flags = flags(self.function, access);
        let is_constant = flags.readonly() && flags.alias_region().is_none();
        self.contract.shares_all_memory()
            || !is_constant && self.may_have(access, |clause| clause.shared)
    }

    pub fn selections_branch(self) -> bool {
        self.contract.has_branching_selections()
    }

    /// Whether `inst` loads something that the code waits for.
    pub fn polls(self, inst: Inst) -> bool {
        self.function.dfg.insts[inst].opcode().can_load() && self.has(inst, |clause| clause.polled)
    }

    /// Whether `inst` accesses the count of the work that has been done.
    pub fn meters(self, inst: Inst) -> bool {
        self.has(inst, |clause| clause.meters)
    }

    /// The operands of `inst` that other code will trust: arguments, results, and what is stored
    /// outside a guest's memory.
    pub fn handed_on(self, inst: Inst) -> &'a [Value] {
        let (dfg, function) = (&self.function.dfg, self.function);
        let (opcode, args) = (dfg.insts[inst].opcode(), dfg.inst_args(inst));
        let is_store = opcode.can_store() && !opcode.can_load();
        if opcode.is_call() || opcode.is_return() {
            args
        } else if is_store && address_of(function, inst).is_some() && !self.is_untrusted(inst) {
            &args[..1]
        } else {
            &[]
        }
    }

    /// Whether a guest or another thread has chosen the contents.
    pub fn is_untrusted(self, access: Inst) -> bool {
        self.has(access, |clause| clause.shared || clause.protected)
    }
}
