//! Cranelift's opcodes in our vocabulary, both ways.

use super::{Formula, Impact, Kind, TrapCode, Type};
use clif_opt_domains::Sign::{Signed, Unsigned};
use clif_opt_domains::{Comparison, Op, Symbol};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, Function, InstructionData, Opcode};
use std::num::NonZeroU8;

macro_rules! same_meaning {
    ($($opcode:ident = [$($formula:tt)*],)*) => {
        fn formula_of(opcode: Opcode) -> Option<Formula> {
            match opcode {
                $(Opcode::$opcode => Some(Formula::$($formula)*),)*
                _ => None,
            }
        }

        fn opcode_of(formula: Formula) -> Option<Opcode> {
            match formula {
                $(Formula::$($formula)* => Some(Opcode::$opcode),)*
                _ => None,
            }
        }
    };
}

same_meaning! {
    Iadd = [Add],
    Isub = [Sub],
    Ineg = [Neg],
    Bnot = [Not],
    Bmask = [Mask],
    Bitselect = [BitSelect],
    Imul = [Op(Op::Mul)],
    Umulhi = [Op(Op::MulHigh(Unsigned))],
    Smulhi = [Op(Op::MulHigh(Signed))],
    Udiv = [Op(Op::Div(Unsigned))],
    Sdiv = [Op(Op::Div(Signed))],
    Urem = [Op(Op::Rem(Unsigned))],
    Srem = [Op(Op::Rem(Signed))],
    Band = [Op(Op::And)],
    Bor = [Op(Op::Or)],
    Bxor = [Op(Op::Xor)],
    Ishl = [Op(Op::Shl)],
    Ushr = [Op(Op::Shr(Unsigned))],
    Sshr = [Op(Op::Shr(Signed))],
    Rotl = [Op(Op::Rotl)],
    Rotr = [Op(Op::Rotr)],
    Umin = [Op(Op::Min(Unsigned))],
    Smin = [Op(Op::Min(Signed))],
    Umax = [Op(Op::Max(Unsigned))],
    Smax = [Op(Op::Max(Signed))],
    Iabs = [Op(Op::Abs)],
    Clz = [Op(Op::Clz)],
    Cls = [Op(Op::Cls)],
    Ctz = [Op(Op::Ctz)],
    Popcnt = [Op(Op::Popcnt)],
    Bitrev = [Op(Op::BitReverse)],
    Bswap = [Op(Op::ByteSwap)],
    Uextend = [Op(Op::Extend(Unsigned))],
    Sextend = [Op(Op::Extend(Signed))],
    Ireduce = [Op(Op::Truncate)],
    UaddOverflow = [AddWithFlag(Unsigned)],
    SaddOverflow = [AddWithFlag(Signed)],
    UsubOverflow = [SubWithFlag(Unsigned)],
    SsubOverflow = [SubWithFlag(Signed)],
    UmulOverflow = [MulWithFlag(Unsigned)],
    SmulOverflow = [MulWithFlag(Signed)],
}

#[inline]
pub(super) fn comparison(cond: IntCC) -> Formula {
    let direct = |comparison| Formula::Op(Op::Compare(comparison));
    match cond {
        IntCC::Equal => direct(Comparison::Eq),
        IntCC::NotEqual => direct(Comparison::Ne),
        IntCC::UnsignedLessThan => direct(Comparison::ULT),
        IntCC::UnsignedLessThanOrEqual => direct(Comparison::ULE),
        IntCC::SignedLessThan => direct(Comparison::SLT),
        IntCC::SignedLessThanOrEqual => direct(Comparison::SLE),
        IntCC::UnsignedGreaterThan => Formula::Reversed(Comparison::ULT),
        IntCC::UnsignedGreaterThanOrEqual => Formula::Reversed(Comparison::ULE),
        IntCC::SignedGreaterThan => Formula::Reversed(Comparison::SLT),
        IntCC::SignedGreaterThanOrEqual => Formula::Reversed(Comparison::SLE),
    }
}

/// The kind of an instruction that is no plain load or store.
#[inline]
pub(super) fn kind_of(
    function: &Function,
    inst: ir::Inst,
    data: &InstructionData,
    all_integers: bool,
) -> Kind {
    let opcode = data.opcode();
    let carrying = |subtract| Formula::Carrying {
        subtract,
        flag: symbol(&function.dfg, inst, 0),
    };
    let formula = match *data {
        InstructionData::Jump { .. } => return Kind::Jump,
        InstructionData::Brif { .. } => return Kind::Branch,
        InstructionData::BranchTable { .. } => return Kind::Switch,
        InstructionData::Trap { code, .. } => return Kind::Trap(TrapCode(code)),
        InstructionData::CondTrap { code, .. } => {
            return Kind::TrapIf {
                nonzero: opcode == Opcode::Trapnz,
                code: TrapCode(code),
            };
        }
        _ if opcode == Opcode::Select => return Kind::Select,
        _ if opcode == Opcode::SelectSpectreGuard => return Kind::Guard,
        InstructionData::Unary {
            opcode: Opcode::Isplit,
            arg,
        } if function.dfg.value_type(arg) == ir::types::I128 => Some(Formula::Halves),
        _ if !all_integers => None,
        InstructionData::UnaryImm { imm, .. } if opcode == Opcode::Iconst => {
            Some(Formula::Const(imm.bits() as u64))
        }
        InstructionData::IntCompare { cond, .. } => Some(comparison(cond)),

        InstructionData::StackAddr {
            stack_slot, offset, ..
        } => Some(Formula::Slot {
            id: stack_slot.as_u32(),
            size: function.sized_stack_slots[stack_slot].size,
            offset: offset.into(),
        }),
        _ => match opcode {
            Opcode::UaddOverflowTrap => Some(Formula::Add),
            Opcode::UaddOverflowCin | Opcode::SaddOverflowCin => Some(carrying(false)),
            Opcode::UsubOverflowBin | Opcode::SsubOverflowBin => Some(carrying(true)),
            _ => formula_of(opcode),
        },
    };
    match formula {
        Some(formula) if opcode.can_trap() => Kind::Partial(formula),
        Some(formula) => Kind::Pure(formula),
        None => kind_without_formula(function, inst),
    }
}

/// Names what `inst` computes by its opcode, the type of its result and one `detail`.
fn symbol(dfg: &ir::DataFlowGraph, inst: ir::Inst, detail: u8) -> Symbol {
    let result = dfg.value_type(dfg.first_result(inst));
    symbol_for(dfg.insts[inst].opcode(), result, detail)
}

#[inline]
pub(super) fn symbol_for(opcode: Opcode, result: ir::Type, detail: u8) -> Symbol {
    Symbol((result.index() as u32) << 16 | u32::from(detail) << 8 | opcode as u32)
}

/// Whether `symbol` names an instruction with a result of this type.
#[inline]
pub(super) fn gives(symbol: Symbol, result: ir::Type) -> bool {
    symbol.0 >> 16 == result.index() as u32
}

#[inline(never)]
fn kind_without_formula(function: &Function, inst: ir::Inst) -> Kind {
    let (dfg, data) = (&function.dfg, &function.dfg.insts[inst]);
    let impact = match data.opcode() {
        Opcode::Return => return Kind::Return,
        opcode if opcode.is_terminator() => return Kind::Leave,
        opcode if opcode.is_call() || opcode.can_store() || opcode.other_side_effects() => {
            Impact::Fence
        }
        opcode if opcode.can_trap() || opcode.can_load() => Impact::Effect,
        _ => Impact::None,
    };
    // Only formats whose whole meaning fits in a symbol are functions of their operands.
    let detail = match *data {
        InstructionData::Unary { .. }
        | InstructionData::Binary { .. }
        | InstructionData::Ternary { .. } => Some(0),
        InstructionData::IntCompare { cond, .. } => Some(cond as u8),
        InstructionData::FloatCompare { cond, .. } => Some(cond as u8),
        InstructionData::BinaryImm8 { imm, .. } | InstructionData::TernaryImm8 { imm, .. } => {
            Some(imm)
        }
        _ => None,
    };
    if let Some(detail) = detail
        && impact == Impact::None
        && dfg.inst_results(inst).len() == 1
    {
        return Kind::Pure(Formula::Op(Op::Function(symbol(dfg, inst, detail))));
    }
    let is_plain = || dfg.user_stack_map_entries(inst).is_none() && !function.debug_tags.has(inst);
    let callee = match *data {
        InstructionData::Call { func_ref, .. } if is_plain() => Some(func_ref.as_u32()),
        _ => None,
    };
    Kind::Unknown { impact, callee }
}

impl Kind {
    /// The kind of a new instruction with this opcode, if that gives one integer from `operands`
    /// of the same type.
    pub fn of_arithmetic(opcode: Opcode, operands: usize) -> Option<Self> {
        let formula = formula_of(opcode)?;
        let arity = match formula {
            Formula::AddWithFlag(_) | Formula::SubWithFlag(_) | Formula::MulWithFlag(_) => None,
            Formula::Op(Op::Extend(_) | Op::Truncate) => None,
            _ => Some(opcode.constraints().num_fixed_value_arguments()),
        };
        match opcode.can_trap() {
            _ if arity != Some(operands) => None,
            true => Some(Self::Partial(formula)),
            false => Some(Self::Pure(formula)),
        }
    }
}

impl Formula {
    /// Whether a new instruction can have this formula.
    pub fn can_be_built(self) -> bool {
        matches!(self, Self::Const(_) | Self::Op(Op::Compare(_))) || opcode_of(self).is_some()
    }
}

/// A new instruction of `kind` that is no load, with `blank` for every operand and edge.
pub(super) fn build(
    kind: Kind,
    result: Option<Type>,
    arity: usize,
    blank: ir::Value,
    mut edge: impl FnMut() -> ir::BlockCall,
) -> Option<InstructionData> {
    Some(match kind {
        Kind::Jump => InstructionData::Jump {
            opcode: Opcode::Jump,
            destination: edge(),
        },
        Kind::Branch => InstructionData::Brif {
            opcode: Opcode::Brif,
            arg: blank,
            blocks: [edge(), edge()],
        },
        Kind::Trap(code) => InstructionData::Trap {
            opcode: Opcode::Trap,
            code: code.0,
        },
        Kind::TrapIf { nonzero, code } => InstructionData::CondTrap {
            opcode: if nonzero {
                Opcode::Trapnz
            } else {
                Opcode::Trapz
            },
            arg: blank,
            code: code.0,
        },
        Kind::Select => InstructionData::Ternary {
            opcode: Opcode::Select,
            args: [blank; 3],
        },
        Kind::Guard => InstructionData::Ternary {
            opcode: Opcode::SelectSpectreGuard,
            args: [blank; 3],
        },
        Kind::Pure(Formula::Const(bits)) => InstructionData::UnaryImm {
            opcode: Opcode::Iconst,
            imm: ((bits & result?.term_width().mask()) as i64).into(),
        },
        Kind::Pure(formula @ Formula::Op(Op::Compare(_))) => {
            let mut all = IntCC::all().iter().copied();
            let cond = all.find(|&cond| comparison(cond) == formula)?;
            InstructionData::IntCompare {
                opcode: Opcode::Icmp,
                args: [blank; 2],
                cond,
            }
        }
        Kind::Partial(Formula::Add) => return None,
        Kind::Pure(formula) | Kind::Partial(formula) => match (opcode_of(formula)?, arity) {
            (opcode, 1) => InstructionData::Unary { opcode, arg: blank },
            (opcode, 2) => InstructionData::Binary {
                opcode,
                args: [blank; 2],
            },
            (opcode, _) => InstructionData::Ternary {
                opcode,
                args: [blank; 3],
            },
        },
        _ => return None,
    })
}

/// For a plain load or store of `ty`: how many bytes it moves, and how a load widens them.
pub(super) fn transfer(opcode: Opcode, ty: ir::Type) -> Option<(u8, clif_opt_domains::Sign)> {
    Some(match opcode {
        Opcode::Load | Opcode::Store if !ty.is_dynamic_vector() => {
            (NonZeroU8::new(ty.bytes().try_into().ok()?)?.get(), Unsigned)
        }
        Opcode::Uload8 | Opcode::Istore8 => (1, Unsigned),
        Opcode::Uload16 | Opcode::Istore16 => (2, Unsigned),
        Opcode::Uload32 | Opcode::Istore32 => (4, Unsigned),
        Opcode::Sload8 => (1, Signed),
        Opcode::Sload16 => (2, Signed),
        Opcode::Sload32 => (4, Signed),
        Opcode::Uload8x8 | Opcode::Uload16x4 | Opcode::Uload32x2 => (8, Unsigned),
        Opcode::Sload8x8 | Opcode::Sload16x4 | Opcode::Sload32x2 => (8, Signed),
        _ => return None,
    })
}
