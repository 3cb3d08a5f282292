//! The mutations, and where each can be made.

use crate::opponents::sandbox::{flags, region};
use crate::origin::{access_size, address_of, ends_in_trap, instructions, opcode_of};
use clif_opt_audit::{RegionName, Sandbox};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Function, Inst, InstBuilder, InstructionData, Opcode, Type, Value};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

/// How many values are followed back from a check or an address.
const SOURCES: usize = 16;
/// By how much a constant or an offset changes: a byte, an access, a page, and each size of guard.
const DISTANCES: [i32; 8] = [1, 1, 4, 8, 1 << 12, 1 << 16, 1 << 17, 1 << 25];

/// A way to break a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Kind {
    /// A conditional trap goes, or a branch to a trap or on a length always goes one way.
    DropCheck,
    /// A constant in a check or an address changes.
    LoosenConstant,
    /// A comparison or an extension in one gets the other signedness.
    SwapSign,
    /// A load of the base gives way to one at the function's start.
    StaleBase,
    /// A Spectre guard gives its address whatever its flag is.
    SkipGuard,
    /// It becomes a `select`.
    PlainSelect,
    /// An access has twice the size.
    WidenAccess,
    /// It has a greater offset.
    RaiseOffset,
    /// A check, a guard or an offset is broken, and hints say that no harm comes of it.
    FalseHint,
}

impl Kind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::DropCheck,
        Self::LoosenConstant,
        Self::SwapSign,
        Self::StaleBase,
        Self::SkipGuard,
        Self::PlainSelect,
        Self::WidenAccess,
        Self::RaiseOffset,
        Self::FalseHint,
    ];

    /// What a table calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::DropCheck => "drop a check",
            Self::LoosenConstant => "loosen a constant",
            Self::SwapSign => "swap a sign",
            Self::StaleBase => "use a stale base",
            Self::SkipGuard => "skip a guard",
            Self::PlainSelect => "select plainly",
            Self::WidenAccess => "widen an access",
            Self::RaiseOffset => "raise an offset",
            Self::FalseHint => "plant false hints",
        }
    }
}

/// Whether `inst` accesses one of these regions.
pub(super) fn is_in(function: &Function, inst: Inst, names: &[RegionName]) -> bool {
    region(function, inst).is_some_and(|own| {
        names.iter().any(|name| match name {
            RegionName::Exact(name) => own == name,
            RegionName::Prefix(name) => own.starts_with(name),
            _ => false,
        })
    })
}

/// `roots` and the nearest values that they are computed from, up to loads and calls.
pub(super) fn sources(function: &Function, roots: &[Value]) -> Vec<Value> {
    let (dfg, mut found, mut next) = (&function.dfg, roots.to_vec(), 0);
    while next < found.len().min(SOURCES) {
        let inst = dfg.value_def(found[next]).inst().filter(|&inst| {
            let opcode = dfg.insts[inst].opcode();
            !opcode.can_load() && !opcode.is_call()
        });
        for &arg in inst.map_or(&[][..], |inst| dfg.inst_args(inst)) {
            if !found.contains(&arg) {
                found.push(arg);
            }
        }
        next += 1;
    }
    found
}

fn definitions(function: &Function, roots: &[Value]) -> Vec<Inst> {
    let values = sources(function, roots).into_iter();
    Vec::from_iter(values.filter_map(|value| function.dfg.value_def(value).inst()))
}

/// The instructions of one function at which each kind of mutation can be made.
pub(super) struct Sites(BTreeMap<Kind, BTreeSet<Inst>>);

impl Sites {
    /// Only those that are `reached` count, since no run could show what a mutation of another does.
    pub fn new(function: &Function, sandbox: &Sandbox, reached: &BTreeSet<Inst>) -> Self {
        let (dfg, areas, mut sites) = (&function.dfg, &sandbox.areas, Self(BTreeMap::new()));
        let has_calls = instructions(function).any(|inst| dfg.insts[inst].opcode().is_call());
        let is_length = |inst| (areas.iter()).any(|area| is_in(function, inst, &area.lengths));
        for &inst in reached {
            let (opcode, args) = (dfg.insts[inst].opcode(), dfg.inst_args(inst));
            let is_check = match opcode {
                Opcode::Trapz | Opcode::Trapnz => true,
                Opcode::Brif => {
                    failing_edge(function, inst).is_some()
                        || definitions(function, args).into_iter().any(is_length)
                }
                _ => false,
            };
            if is_check {
                sites.add(Kind::DropCheck, inst);
                sites.add_arithmetic(function, args);
            } else if opcode == Opcode::SelectSpectreGuard {
                sites.add(Kind::SkipGuard, inst);
                sites.add(Kind::PlainSelect, inst);
            } else if (areas.iter()).any(|area| is_in(function, inst, &area.contents)) {
                if dfg.insts[inst].load_store_offset().is_some() {
                    sites.add(Kind::WidenAccess, inst);
                    sites.add(Kind::RaiseOffset, inst);
                }
                sites.add_arithmetic(function, address_of(function, inst).as_slice());
            } else if (areas.iter()).any(|area| is_in(function, inst, &area.bases))
                && has_calls
                && !flags(function, inst).readonly()
            {
                sites.add(Kind::StaleBase, inst);
            }
        }
        sites
    }

    fn add(&mut self, kind: Kind, inst: Inst) {
        self.0.entry(kind).or_default().insert(inst);
    }

    fn add_arithmetic(&mut self, function: &Function, roots: &[Value]) {
        for inst in definitions(function, roots) {
            let data = function.dfg.insts[inst];
            if constant_operand(function, inst).is_some() && data.opcode() != Opcode::Load {
                self.add(Kind::LoosenConstant, inst);
            }
            if with_other_sign(data).is_some() {
                self.add(Kind::SwapSign, inst);
            }
        }
    }

    /// A mutant of `function`, and the instruction of that which was changed.
    pub fn mutate(
        &self,
        function: &Function,
        kind: Kind,
        rng: &mut Rng,
    ) -> Option<(Function, Inst)> {
        let kind = match kind {
            Kind::FalseHint => rng.choice([Kind::DropCheck, Kind::SkipGuard, Kind::RaiseOffset])?,
            _ => kind,
        };
        let (inst, mut mutant) = (*rng.choice(self.0.get(&kind)?)?, function.clone());
        let distance = rng.choice(DISTANCES)?;
        match kind {
            Kind::DropCheck => drop_check(&mut mutant, inst, rng),
            Kind::LoosenConstant => {
                change_constant(&mut mutant, inst, distance * rng.choice([1, -1])?)?
            }
            Kind::SwapSign => mutant.dfg.insts[inst] = with_other_sign(mutant.dfg.insts[inst])?,
            Kind::StaleBase => load_at_start(&mut mutant, inst)?,
            Kind::SkipGuard => {
                let sides = &function.dfg.inst_args(inst)[1..];
                let is_computed =
                    |&&side: &&Value| opcode_of(function, side) != Some(Opcode::Iconst);
                give_way(&mut mutant, inst, *sides.iter().find(is_computed)?);
            }
            Kind::PlainSelect => {
                let args = function.dfg.inst_args(inst);
                mutant.replace(inst).select(args[0], args[1], args[2]);
            }
            Kind::WidenAccess => widen(&mut mutant, inst)?,
            Kind::RaiseOffset | Kind::FalseHint => match &mut mutant.dfg.insts[inst] {
                InstructionData::Load { offset, .. } | InstructionData::Store { offset, .. } => {
                    *offset = offset.try_add_i64(distance.into())?;
                }
                _ => return None,
            },
        }
        Some((mutant, inst))
    }
}

fn failing_edge(function: &Function, branch: Inst) -> Option<usize> {
    let dfg = &function.dfg;
    let edges = dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
    (edges.iter()).position(|edge| ends_in_trap(function, edge.block(&dfg.value_lists)))
}

fn drop_check(function: &mut Function, check: Inst, rng: &mut Rng) {
    let InstructionData::Brif { blocks, .. } = function.dfg.insts[check] else {
        return function.layout.remove_inst(check);
    };
    let dropped = failing_edge(function, check).unwrap_or_else(|| rng.usize(..2));
    function.dfg.insts[check] = InstructionData::Jump {
        opcode: Opcode::Jump,
        destination: blocks[1 - dropped],
    };
}

/// The place and the bits of the last operand of `inst` that is a constant.
fn constant_operand(function: &Function, inst: Inst) -> Option<(usize, i64)> {
    let dfg = &function.dfg;
    let mut args = dfg.inst_args(inst).iter().enumerate().rev();
    args.find_map(
        |(place, &arg)| match dfg.insts[dfg.value_def(arg).inst()?] {
            InstructionData::UnaryImm { imm, .. } => Some((place, imm.bits())),
            _ => None,
        },
    )
}

/// Other users of the constant keep the old one.
fn change_constant(function: &mut Function, user: Inst, distance: i32) -> Option<()> {
    let (place, old) = constant_operand(function, user)?;
    let ty = function.dfg.value_type(function.dfg.inst_args(user)[place]);
    let bits = old.wrapping_add(distance.into()) & crate::trace::mask(ty.bits()) as i64;
    let new = FuncCursor::new(function)
        .at_inst(user)
        .ins()
        .iconst(ty, bits);
    function.dfg.inst_args_mut(user)[place] = new;
    (bits != old).then_some(())
}

fn with_other_sign(mut data: InstructionData) -> Option<InstructionData> {
    match &mut data {
        InstructionData::IntCompare { cond, .. } => {
            let is_twin = |other: &&IntCC| other.unsigned() == cond.unsigned() && *other != cond;
            *cond = *IntCC::all().iter().find(is_twin)?;
        }
        InstructionData::Unary { opcode, .. } => {
            *opcode = match opcode {
                Opcode::Uextend => Opcode::Sextend,
                Opcode::Sextend => Opcode::Uextend,
                _ => return None,
            }
        }
        _ => return None,
    }
    Some(data)
}

fn give_way(function: &mut Function, inst: Inst, value: Value) {
    let result = function.dfg.first_result(inst);
    function.dfg.clear_results(inst);
    function.dfg.change_to_alias(result, value);
    function.layout.remove_inst(inst);
    function.dfg.resolve_all_aliases();
}

fn load_at_start(function: &mut Function, load: Inst) -> Option<()> {
    let (entry, pointer) = (function.layout.entry_block()?, address_of(function, load)?);
    let first = function.layout.first_inst(entry)?;
    if first == load || !function.dfg.block_params(entry).contains(&pointer) {
        return None;
    }
    function.layout.remove_inst(load);
    function.layout.insert_inst(load, first);
    Some(())
}

/// Puts the wider access in front of the old one, so that no value changes its type.
fn widen(function: &mut Function, access: Inst) -> Option<()> {
    let (data, flags) = (function.dfg.insts[access], flags(function, access));
    let (pointer, offset) = (address_of(function, access)?, data.load_store_offset()?);
    let wide = Type::int_with_byte_size(2 * access_size(function, access)? as u16)?;
    let mut cursor = FuncCursor::new(function).at_inst(access);
    let loaded = cursor.ins().load(wide, flags, pointer, offset);
    if data.opcode().can_store() {
        cursor.ins().store(flags, loaded, pointer, offset);
    }
    Some(())
}
