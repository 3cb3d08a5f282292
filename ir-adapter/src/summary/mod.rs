//! What a call can do, as far as its caller needs to know.
//!
//! A summary is inferred from the callee's code, stated by a [contract](crate::FunctionContract), or
//! built in for one of Cranelift's libcalls. Like a contract, it is trusted.

pub(crate) mod expression;
mod inline;
pub(crate) mod libcalls;
mod linkage;

pub use inline::Inliner;
pub(crate) use linkage::declared_signature;
pub use linkage::{Linkage, Summaries};

use clif_opt_domains::{Sign, Width};
use cranelift_codegen::ir::{AbiParam, Signature};
use expression::Expression;

/// Inference follows the pointers in only so many parameters.
pub(crate) const MOST_FOLLOWED: usize = 32;

/// What every call of one function does. Arguments and results are numbered from zero.
///
/// ```
/// use clif_opt_ir_adapter::{Bounds, Length, Summary, Write};
///
/// // `fn read(buffer: *mut u8, size: usize) -> i32` fills a buffer, and gives -1 on an error.
/// let filled = Write::through(0, 0, Length::Argument(1));
/// let read = Summary::new()
///     .writing_only([filled])
///     .borrowing(0)
///     .with_result(Bounds::new(0, -1, i32::MAX.into()));
/// assert!(!read.writes_nothing());
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// All that it may write, besides its own frame. With no list it may write anything.
    pub writes: Option<Vec<Write>>,
    /// The arguments that it only accesses memory through. It keeps no copy of such a pointer, and
    /// returns none, unless a [`Source`] says that the result is that very argument.
    pub borrows: Vec<u32>,
    /// Whether it comes back.
    pub returns: Returns,
    /// The ranges of its results. Where several are about one result, all of them hold.
    pub results: Vec<Bounds>,
    /// The results that are copies of an argument, or of memory.
    pub sources: Vec<Source>,
    pub(crate) expression: Expression,
}

/// Some memory that a call may write.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Write {
    /// Bytes at the address in an argument. [`Write::through`] makes one.
    #[non_exhaustive]
    Through {
        /// The argument.
        argument: u32,
        /// The distance of the first byte from that address.
        offset: i64,
        /// How many bytes.
        length: Length,
    },
    /// Anything in the caller's alias region with this description.
    Region(String),
    /// Anything that is not borrowed, outside the caller's alias regions with these descriptions.
    AllBut(Vec<String>),
    /// Anything that is not borrowed.
    Escaped,
}

impl Write {
    /// `length` bytes, from `offset` bytes past the address in `argument`.
    pub fn through(argument: u32, offset: i64, length: Length) -> Self {
        Self::Through {
            argument,
            offset,
            length,
        }
    }
}

/// How far a [`Write`] through an argument goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Length {
    /// So many bytes.
    Bytes(u64),
    /// As many bytes as this argument says.
    Argument(u32),
    /// To any part of the object that the address lies in, also in front of it.
    Object,
}

/// Whether a call comes back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Returns {
    /// It may, or it may trap, throw or run forever.
    #[default]
    Maybe,
    /// Every call does.
    Always,
    /// No call does, though one may throw.
    Never,
}

/// The range of an integer parameter or result. It is read as signed if `min` is negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bounds {
    /// Which parameter or result.
    pub index: u32,
    /// It is no less.
    pub min: i128,
    /// It is no more.
    pub max: i128,
}

impl Bounds {
    /// The value numbered `index` is from `min` to `max`.
    pub fn new(index: u32, min: i128, max: i128) -> Self {
        Self { index, min, max }
    }

    /// How a value of `width` is read, and the least and the most that it then is, if it can be any.
    pub fn at(&self, width: Width) -> Option<(Sign, i128, i128)> {
        let sign = match self.min < 0 {
            true => Sign::Signed,
            false => Sign::Unsigned,
        };
        let (least, most) = width.limits(sign);
        let (low, high) = (self.min.max(least), self.max.min(most));
        (low <= high).then_some((sign, low, high))
    }

    pub(crate) fn fits(&self, values: &[AbiParam]) -> bool {
        width_of(values, self.index).is_some_and(|width| self.at(width).is_some())
    }
}

/// That a result is an argument, or what a chain of loads from it gives just before the call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// The result.
    pub index: u32,
    /// The argument.
    pub argument: u32,
    /// The offsets of the loads. The last has the result's type, and the others the argument's.
    pub path: Vec<i32>,
}

impl Source {
    /// The most loads in a path.
    pub const LONGEST_PATH: usize = 8;

    /// The result numbered `index` comes from `argument` by loads at these offsets, or by none.
    pub fn new(index: u32, argument: u32, path: impl Into<Vec<i32>>) -> Self {
        Self {
            index,
            argument,
            path: path.into(),
        }
    }

    fn fits(&self, signature: &Signature) -> bool {
        let from = width_of(&signature.params, self.argument);
        let to = width_of(&signature.returns, self.index);
        match self.path.len() {
            0 => to.is_some() && from == to,
            1..=Self::LONGEST_PATH => to.is_some() && is_address(&signature.params, self.argument),
            _ => false,
        }
    }
}

fn width_of(values: &[AbiParam], index: u32) -> Option<Width> {
    let ty = values.get(index as usize)?.value_type;
    Width::new(ty.bits()).filter(|_| ty.is_int())
}

pub(crate) fn is_address(values: &[AbiParam], index: u32) -> bool {
    width_of(values, index).is_some_and(|width| width.bits() >= 32)
}

impl Summary {
    /// The summary that is true of any function.
    pub fn new() -> Self {
        Self::default()
    }

    /// That a function with `signature` writes nothing and keeps no pointer.
    #[doc(hidden)]
    pub fn harmless(signature: &Signature) -> Self {
        let mut summary = Self::new().writing_only([]);
        let all = 0..signature.params.len().min(MOST_FOLLOWED) as u32;
        summary
            .borrows
            .extend(all.filter(|&at| is_address(&signature.params, at)));
        summary
    }

    /// Sets [`writes`](Self::writes).
    #[must_use]
    pub fn writing_only(mut self, writes: impl IntoIterator<Item = Write>) -> Self {
        self.writes = Some(writes.into_iter().collect());
        self
    }

    /// Adds to [`borrows`](Self::borrows).
    #[must_use]
    pub fn borrowing(mut self, argument: u32) -> Self {
        self.borrows.push(argument);
        self
    }

    /// Sets [`returns`](Self::returns).
    #[must_use]
    pub fn returning(mut self, returns: Returns) -> Self {
        self.returns = returns;
        self
    }

    /// Adds to [`results`](Self::results).
    #[must_use]
    pub fn with_result(mut self, bounds: Bounds) -> Self {
        self.results.push(bounds);
        self
    }

    /// Adds to [`sources`](Self::sources).
    #[must_use]
    pub fn with_source(mut self, source: Source) -> Self {
        self.sources.push(source);
        self
    }

    /// Whether a call leaves all memory as it is.
    pub fn writes_nothing(&self) -> bool {
        self.writes.as_ref().is_some_and(Vec::is_empty)
    }

    pub(crate) fn has_expression(&self) -> bool {
        !self.sources.is_empty() || !self.expression.steps.is_empty()
    }

    /// Whether a function with `signature` has the arguments and the results that this speaks of. If
    /// not, this is not used.
    pub fn fits(&self, signature: &Signature) -> bool {
        let parameters = &signature.params[..];
        let write_fits = |write: &Write| match *write {
            Write::Through {
                argument, length, ..
            } => {
                is_address(parameters, argument)
                    && !matches!(length, Length::Argument(at) if width_of(parameters, at).is_none())
            }
            _ => true,
        };
        self.writes.iter().flatten().all(write_fits)
            && self.borrows.iter().all(|&at| is_address(parameters, at))
            && (self.results.iter()).all(|bounds| bounds.fits(&signature.returns))
            && self.sources.iter().all(|source| source.fits(signature))
            && self.expression.fits(signature)
    }

    /// Adds what `other` says of the same function.
    #[must_use]
    pub fn and(mut self, other: &Self) -> Self {
        let may_write_anything = |summary: &Self| {
            (summary.writes.as_ref()).is_none_or(|all| all.contains(&Write::Escaped))
        };
        // A list of writes is complete only with its own list of what is borrowed.
        let says_more = !may_write_anything(other) || other.borrows.len() > self.borrows.len();
        if other.writes_nothing() || self.writes_nothing() {
            self.writes = Some(Vec::new());
            self.borrows.extend(&other.borrows);
        } else if may_write_anything(&self) && says_more {
            (self.writes, self.borrows) = (other.writes.clone(), other.borrows.clone());
        }
        if self.returns == Returns::Maybe {
            self.returns = other.returns;
        }
        self.results.extend(&other.results);
        self.sources.extend_from_slice(&other.sources);
        self
    }
}
