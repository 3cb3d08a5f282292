//! What an instruction does, as far as the analysis cares.

use super::{ClassId, Formula};
use clif_opt_domains::{Sign, Width};
use cranelift_codegen::ir;

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Type(pub(super) ir::Type);

impl Type {
    /// The type of a comparison's result.
    pub const FLAG: Self = Self(ir::types::I8);
    /// The 128-bit integer, which is analysed only as two halves.
    pub const WIDE: Self = Self(ir::types::I128);

    /// The integer type of `width`, if the machine has one.
    pub fn integer(width: Width) -> Option<Self> {
        ir::Type::int(width.bits() as u16).map(Self)
    }

    /// Cranelift's name for it.
    pub fn cranelift(self) -> ir::Type {
        self.0
    }

    /// The size in memory, or zero if it is not fixed.
    pub fn bytes(self) -> u32 {
        self.0.bytes()
    }

    /// The width, if this is an integer that the domains interpret.
    #[inline]
    pub fn width(self) -> Option<Width> {
        match self.0 {
            ir::types::I8 => Some(Width::W8),
            ir::types::I16 => Some(Width::W16),
            ir::types::I32 => Some(Width::W32),
            ir::types::I64 => Some(Width::W64),
            _ => None,
        }
    }

    /// The width of a term for a value. One that is not interpreted has a 64-bit stand-in, of
    /// which only equality means anything.
    #[inline]
    pub fn term_width(self) -> Width {
        self.width().unwrap_or(Width::W64)
    }
}

/// Why a trap happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TrapCode(pub(super) ir::TrapCode);

impl TrapCode {
    /// The code `user<number>`, if there is one.
    pub fn user(number: u8) -> Option<Self> {
        ir::TrapCode::user(number).map(Self)
    }
}

/// What a load or a store accesses, besides its address operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The size, region, flags and promises.
    pub class: ClassId,
    /// Added to the address.
    pub offset: i32,
    /// How a load widens what it reads, if its result is wider.
    pub extension: Sign,
}

/// The worst that an instruction which is not modelled can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Impact {
    /// It only computes its results.
    None,
    /// It may trap or have another effect, but writes no memory.
    Effect,
    /// It may also write any memory that is not private.
    Fence,
}

/// What an instruction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Computes its results.
    Pure(Formula),
    /// Computes its result, or traps unless the formula's [requirement](Formula::requirement) holds.
    Partial(Formula),
    /// Gives the second operand if the first is not zero, else the third.
    Select,
    /// Like `Select`, but also on a mispredicted path.
    Guard,
    /// Traps if the operand is not zero, or with `nonzero` false if it is zero.
    TrapIf {
        /// Which outcome traps.
        nonzero: bool,
        /// The trap.
        code: TrapCode,
    },
    /// Reads at the operand.
    Load(Place),
    /// Writes the first operand at the second.
    Store(Place),
    /// Anything else that falls through.
    Unknown {
        /// What it can do.
        impact: Impact,
        /// For a plain direct call, a number for the function called.
        callee: Option<u32>,
    },
    /// Takes its only edge.
    Jump,
    /// Takes its first edge if the operand is not zero, else its second.
    Branch,
    /// Takes the edge after the one numbered by the operand, or the first if there is none.
    Switch,
    /// Traps.
    Trap(TrapCode),
    /// Returns its operands.
    Return,
    /// Any other terminator: it may write memory, and then leaves or takes any of its edges.
    Leave,
}

impl Kind {
    /// What it accesses, if it is a load or a store.
    #[inline]
    pub fn place(self) -> Option<Place> {
        match self {
            Self::Load(place) | Self::Store(place) => Some(place),
            _ => None,
        }
    }

    /// Whether it only computes its results.
    #[inline]
    pub fn is_pure(self) -> bool {
        match self {
            Self::Pure(_) | Self::Select | Self::Guard => true,
            Self::Unknown { impact, .. } => impact == Impact::None,
            _ => false,
        }
    }

    /// Whether its results follow from its operands, unless it traps.
    #[inline]
    pub fn is_computation(self) -> bool {
        self.is_pure() || matches!(self, Self::Partial(_))
    }

    /// Whether it falls through, and may write any memory that is not private.
    #[inline]
    pub fn is_fence(self) -> bool {
        matches!(self, Self::Unknown { impact, .. } if impact == Impact::Fence)
    }

    /// Whether it ends a block.
    #[inline]
    pub fn is_terminator(self) -> bool {
        matches!(
            self,
            Self::Jump | Self::Branch | Self::Switch | Self::Trap(_) | Self::Return | Self::Leave
        )
    }
}
