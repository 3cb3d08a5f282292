//! Gives the alias regions of Wasmtime 49 and later the descriptions that they had in Wasmtime 48.
//!
//! These releases print none, and a region's number is a hash of one byte. So unrelated things share a
//! region, and a guest can choose a global or a field that shares one with its memory's length. A number
//! alone therefore proves nothing, and each region is named for what its accesses show:
//!
//! - A name that restricts the optimizer is given if any access calls for it.
//! - A name that promises something is given only if every access is of that very thing.

use super::{Dialect, address_of};
use crate::layout::insts;
use crate::text::release::since;
use cranelift_codegen::ir::{
    AliasRegion, AliasRegionData, AliasRegionSet, ArgumentPurpose, Endianness, Function, Inst,
    InstructionData, MemFlagsData, Opcode, TrapCode, Type, Value, types,
};
use std::collections::{HashMap, HashSet};

/// The number of the region of each memory's base. Those of the lengths depend on the pointer's width.
const BASE: u32 = 215;
const LENGTH_64: u32 = 105;
const LENGTH_32: u32 = 153;

/// The first number that is no hash.
pub(super) const NO_HASH: u32 = 256;

/// Each access to the GC heap has this code.
const GC_HEAP_CORRUPT: TrapCode = TrapCode::unwrap_user(2);

/// Where the context points to the store's fuel and to the epoch, counted in pointers.
const FUEL_POINTER: i64 = 1;
const EPOCH_POINTER: i64 = 3;

/// No address is followed back through more instructions.
const DEPTH: usize = 6;

/// What an access is of.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Role {
    LinearMemory,
    GcHeap,
    Fuel,
    Epoch,
    Base,
    Length,
    Other,
}

struct Access {
    flags: MemFlagsData,
    address: Value,
    /// The offsets of the loads that lead from the context to it, and its own.
    path: Option<Vec<i64>>,
    loads_pointer: bool,
}

/// Does nothing unless `function` looks like one of those releases'.
pub fn name_regions(function: &mut Function, dialect: &mut Dialect) {
    let regions = &function.dfg.alias_regions;
    let is_hashed = |data: &AliasRegionData| data.description.is_empty() && data.user_id < NO_HASH;
    if regions.len() == 0 || !regions.iter().all(|(_, data)| is_hashed(data)) {
        return;
    }
    let Some(survey) = Survey::new(function) else {
        return;
    };
    let (roles, mut named) = (survey.roles(), AliasRegionSet::new());
    for (region, data) in regions.iter() {
        let has = |role| roles.get(&region).is_some_and(|own| own.contains(&role));
        let is_only = |role| has(role) && roles[&region].len() == 1;
        if (has(Role::GcHeap) || has(Role::LinearMemory)) && (has(Role::Epoch) || has(Role::Fuel)) {
            dialect.loss.get_or_insert(format!(
                "{region} holds both a guest's memory and the fuel or the epoch, as it can from Cranelift {} on",
                since::NAMELESS_REGIONS
            ));
        }
        let description = match data.user_id {
            _ if has(Role::GcHeap) => "GcHeap",
            _ if has(Role::LinearMemory) => "PublicMemory",
            _ if has(Role::Epoch) => "EpochCounter+0x0",
            _ if has(Role::Fuel) => "VMStoreContext+0x0",
            BASE if is_only(Role::Base) => "VMMemoryDefinition+0x0",
            LENGTH_64 if is_only(Role::Length) => "VMMemoryDefinition+0x8",
            LENGTH_32 if is_only(Role::Length) => "VMMemoryDefinition+0x4",
            _ => "",
        };
        named.push(AliasRegionData {
            user_id: data.user_id,
            description: description.into(),
        });
    }
    // A region may hold more than its name says. One with no name keeps a summary from relying on names.
    if named.iter().all(|(_, data)| !data.description.is_empty()) {
        named.push(AliasRegionData {
            user_id: NO_HASH,
            description: "".into(),
        });
    }
    function.dfg.alias_regions = named;
    dialect.has_nameless_regions = true;
}

struct Survey<'a> {
    function: &'a Function,
    context: Value,
    pointer: Type,
}

impl<'a> Survey<'a> {
    fn new(function: &'a Function) -> Option<Self> {
        function.layout.entry_block()?;
        let context = function.special_param(ArgumentPurpose::VMContext)?;
        Some(Self {
            function,
            context,
            pointer: function.dfg.value_type(context),
        })
    }

    fn roles(&self) -> HashMap<AliasRegion, HashSet<Role>> {
        let accesses = Vec::from_iter(insts(self.function).filter_map(|inst| self.access(inst)));
        // A copy of a few bytes says `aligned`, and so does a vector in an imported global.
        let unaligned = accesses.iter().filter(|access| !access.flags.aligned());
        let bases = unaligned.filter_map(|access| self.base_of(access.address, DEPTH));
        let (bases, mut roles) = (bases.collect(), HashMap::<_, HashSet<_>>::new());
        for access in &accesses {
            if let Some(region) = access.flags.alias_region() {
                let role = self.role(access, &bases);
                roles.entry(region).or_default().insert(role);
            }
        }
        roles
    }

    /// `bases` are the paths of the memories' bases.
    fn role(&self, access: &Access, bases: &HashSet<Vec<i64>>) -> Role {
        let (flags, width) = (access.flags, i64::from(self.pointer.bytes()));
        if flags.trap_code() == Some(GC_HEAP_CORRUPT) {
            return Role::GcHeap;
        }
        let Some(path) = &access.path else {
            let is_little = flags.explicit_endianness() == Some(Endianness::Little);
            let is_guests = is_little || !flags.aligned();
            return if is_guests {
                Role::LinearMemory
            } else {
                Role::Other
            };
        };
        // A length follows its base.
        let mut before = path.clone();
        if let Some(last) = before.last_mut() {
            *last = last.wrapping_sub(width);
        }
        let is_length = self.number(access) == Some(self.length_number());
        match path[..] {
            // In an optimized function, a constant index is no more than an offset from the base.
            _ if !flags.aligned() || bases.contains(&path[..path.len() - 1]) => Role::LinearMemory,
            [at, 0] if at == FUEL_POINTER * width => Role::Fuel,
            [at, 0] if at == EPOCH_POINTER * width => Role::Epoch,
            _ if access.loads_pointer && bases.contains(path) => Role::Base,
            _ if access.loads_pointer && is_length && bases.contains(&before) => Role::Length,
            _ => Role::Other,
        }
    }

    fn length_number(&self) -> u32 {
        if self.pointer == types::I32 {
            LENGTH_32
        } else {
            LENGTH_64
        }
    }

    /// That of the access's region.
    fn number(&self, access: &Access) -> Option<u32> {
        Some(self.function.dfg.alias_regions[access.flags.alias_region()?].user_id)
    }

    fn access(&self, inst: Inst) -> Option<Access> {
        let dfg = &self.function.dfg;
        let data = &dfg.insts[inst];
        let flags = data.memflags_data(dfg)?;
        let address = address_of(data)?;
        let offset = data.load_store_offset().unwrap_or(0);
        let is_plain_load = matches!(data.opcode(), Opcode::Load | Opcode::AtomicLoad);
        Some(Access {
            flags,
            address,
            path: self.path(address, offset.into(), DEPTH),
            loads_pointer: is_plain_load && dfg.ctrl_typevar(inst) == self.pointer,
        })
    }

    fn definition(&self, value: Value) -> Option<(Inst, InstructionData)> {
        let inst = self.function.dfg.value_def(value).inst()?;
        Some((inst, self.function.dfg.insts[inst]))
    }

    fn path(&self, address: Value, offset: i64, depth: usize) -> Option<Vec<i64>> {
        if self.function.dfg.resolve_aliases(address) == self.context {
            return Some(vec![offset]);
        }
        let depth = depth.checked_sub(1)?;
        match self.definition(address)?.1 {
            InstructionData::Load {
                opcode: Opcode::Load,
                arg,
                offset: own,
                ..
            } => {
                let mut path = self.path(arg, own.into(), depth)?;
                path.push(offset);
                Some(path)
            }
            InstructionData::Binary {
                opcode: Opcode::Iadd,
                args: [base, added],
            } => match self.definition(added)?.1 {
                InstructionData::UnaryImm { imm, .. } => {
                    self.path(base, offset.wrapping_add(imm.bits()), depth)
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// The path of the memory's base that `address` is an index away from.
    fn base_of(&self, address: Value, depth: usize) -> Option<Vec<i64>> {
        let depth = depth.checked_sub(1)?;
        match self.definition(address)? {
            // The base of a data segment cannot move, and its length follows it too.
            (inst, InstructionData::Load { .. }) => {
                let load = self.access(inst)?;
                let is_base = self.number(&load) == Some(BASE) && load.flags.can_move();
                load.path.filter(|_| is_base && load.loads_pointer)
            }
            (
                _,
                InstructionData::Binary {
                    opcode: Opcode::Iadd,
                    args: [base, _],
                },
            )
            | (
                _,
                InstructionData::Ternary {
                    opcode: Opcode::Select | Opcode::SelectSpectreGuard,
                    args: [_, _, base],
                },
            ) => self.base_of(base, depth),
            _ => None,
        }
    }
}
