//! How the interpreter tells a domain about memory.

use crate::quantified::{Allocation, Nodes};
use crate::{Context, Domain, Op, Position, Range, Shape, Symbol, Term, Width};

/// The order of a value's bytes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ByteOrder {
    /// The least significant byte comes first.
    Little,
    /// The most significant byte comes first.
    Big,
}

/// A part of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Region {
    /// Anywhere but in a private region.
    Any,
    /// A part that shares nothing with parts of another number.
    Named(u32),
    /// A part whose address no other code has, so that calls leave it alone.
    Private(u32),
}

impl Region {
    /// Whether one byte can be in both.
    pub fn overlaps(self, other: Self) -> bool {
        match (self, other) {
            (Self::Any, Self::Named(_)) | (Self::Named(_), Self::Any) => true,
            _ => self == other,
        }
    }
}

/// How the bytes of an access make a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// An integer of the access's size, in this byte order or else in the machine's unknown one.
    Integer(Option<ByteOrder>),
    /// A value that is only passed around, for which a 64-bit term stands. Each type and byte
    /// order has a number of its own.
    Opaque(u32),
}

/// What can change a location.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mutability {
    /// Stores and fences.
    Mutable,
    /// Only fences: the program has no store that overlaps the region.
    Fenced,
    /// Stores and fences, but its unsigned value never decreases.
    Rising,
    /// Nothing.
    Constant,
    /// Another thread, at any time. What [`Memory::load`] gives is then no fact, but a value that
    /// the program may use in the place of the load.
    Shared,
}

impl Mutability {
    /// Whether the program's own loads and stores are all that tells of the contents.
    pub fn is_tracked(self) -> bool {
        matches!(self, Self::Mutable | Self::Shared)
    }
}

/// A load or a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Access {
    /// The first byte.
    pub address: Term,
    /// The number of bytes.
    pub bytes: u8,
    /// Where it is.
    pub region: Region,
    /// How the bytes are read.
    pub format: Format,
    /// What can change them.
    pub mutability: Mutability,
    /// Stands for all of the above but the address, and for `limits`.
    pub symbol: Symbol,
    /// The least and the greatest unsigned value that a load is promised to give.
    pub limits: (u64, u64),
    /// Whether it is a load of something that the program's own stores are promised to leave alone.
    pub is_readonly: bool,
}

impl Access {
    /// An access to a mutable integer in any region, of which nothing is promised. Accesses that
    /// differ in more than their address need different symbols.
    #[inline]
    pub fn new(address: Term, bytes: u8, symbol: Symbol) -> Self {
        Self {
            address,
            bytes,
            region: Region::Any,
            format: Format::Integer(None),
            mutability: Mutability::Mutable,
            symbol,
            limits: (0, u64::MAX),
            is_readonly: false,
        }
    }

    /// The same kind of access at another address.
    pub(crate) fn at(self, address: Term) -> Self {
        Self { address, ..self }
    }

    /// The width of the term for the value.
    pub fn width(&self) -> Width {
        match self.format {
            Format::Integer(_) => Width::new(u32::from(self.bytes) * 8).unwrap_or(Width::W64),
            Format::Opaque(_) => Width::W64,
        }
    }

    /// `sel(heap, address)`, for the heap as of `version`.
    pub fn select(&self, cx: &Context<'_>, version: Position) -> Term {
        let op = match self.mutability {
            Mutability::Rising => Op::Rising(self.symbol, version),
            Mutability::Constant => Op::Load(self.symbol, Position::START),
            Mutability::Mutable | Mutability::Fenced | Mutability::Shared => {
                Op::Load(self.symbol, version)
            }
        };
        let width = self.width();
        cx.intern(width, Shape::Apply(op, &[self.address]), || {
            match self.limits {
                (0, u64::MAX) => Range::full(width),
                (low, high) => Range::between(width, low.into(), high.min(width.mask()).into()),
            }
        })
    }
}

/// The result of a load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loaded {
    /// The value.
    pub value: Term,
    /// Whether every path here has already accessed these bytes, so that the load cannot trap.
    pub accessed: bool,
}

impl Loaded {
    /// A result with these fields.
    #[inline]
    pub fn new(value: Term, accessed: bool) -> Self {
        Self { value, accessed }
    }
}

/// What a stretch of code may do to memory.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Effects<'e> {
    /// Whether it has a call or another fence.
    pub fence: bool,
    /// The regions that it stores to, with [`Region::Any`] for a store to a rising location,
    /// or `None` if that can be any, even a private one.
    pub stores: Option<&'e [Region]>,
}

impl<'e> Effects<'e> {
    /// What a call may do: change all that other code can reach.
    pub const CALL: Self = Self::new(true, Some(&[]));

    /// A change to anything, private regions too.
    pub(crate) const ANY: Self = Self::new(true, None);

    /// Effects with these fields.
    pub const fn new(fence: bool, stores: Option<&'e [Region]>) -> Self {
        Self { fence, stores }
    }

    /// Whether they leave every byte of `region` as it is.
    pub(crate) fn spares(self, region: Region) -> bool {
        let are_apart = |stores: &[Region]| !stores.iter().any(|store| store.overlaps(region));
        (!self.fence || matches!(region, Region::Private(_))) && self.stores.is_some_and(are_apart)
    }
}

/// A domain that can stand at the top of a stack. The defaults remember nothing about memory.
pub trait Memory<'a>: Domain<'a> {
    /// Reads memory at the position `at`.
    fn load(self, cx: &Context<'a>, access: &Access, at: Position) -> (Self, Loaded) {
        (self, Loaded::new(access.select(cx, at), false))
    }

    /// Notes that a load from [shared](Mutability::Shared) memory gave `value`.
    fn observe(self, _cx: &Context<'a>, _access: &Access, _value: Term) -> Self {
        self
    }

    /// Whether the bytes of `access` have been accessed and are known to hold `value`.
    fn holds(&self, _cx: &Context<'a>, _access: &Access, _value: Term) -> bool {
        false
    }

    /// Writes memory.
    fn store(self, _cx: &Context<'a>, _access: &Access, _value: Term, _at: Position) -> Self {
        self
    }

    /// Forgets what `effects` can change.
    fn clobber(self, _cx: &Context<'a>, _effects: Effects<'_>, _at: Position) -> Self {
        self
    }

    /// Prepares the state on entry to a loop with `effects`. This is a guess that saves an
    /// iteration: it must lose facts only, and later ones find whatever else the loop changes.
    fn anticipate(self, _cx: &Context<'a>, _effects: Effects<'_>, _at: Position) -> Self {
        self
    }

    // These three let a caller that is generic over stacks reach the methods of `Linked`.

    #[deprecated(note = "use `Linked::enter`")]
    #[doc(hidden)]
    fn enter(self, _cx: &Context<'a>, _nodes: Nodes<'a>, _parameters: &[Term]) -> Self {
        self
    }

    #[deprecated(note = "use `Linked::allocate`")]
    #[doc(hidden)]
    fn allocate(self, cx: &Context<'a>, _allocation: Allocation, at: Position) -> Self {
        self.clobber(cx, Effects::CALL, at)
    }

    #[deprecated(note = "use `Linked::establishes`")]
    #[doc(hidden)]
    fn establishes(&self, _cx: &Context<'a>, _condition: usize, _result: Option<Term>) -> bool {
        false
    }
}
