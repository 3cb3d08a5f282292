//! Hash-consed terms. Two terms are the same expression exactly if their ids are equal.

mod parts;
mod rising;
mod show;
mod simplify;
mod sum;
mod table;
mod walk;

pub use sum::Sum;
pub(crate) use table::Table;

use crate::collections::Key;
use crate::{Op, Range};
use std::cell::Cell;

/// An expression over variables, named by a 32-bit id within its [`Context`](crate::Context).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(u32);

impl Key for Term {
    fn index(self) -> u32 {
        self.0
    }

    fn from_index(index: u32) -> Self {
        Self(index)
    }
}

impl Term {
    /// This term's bit in a [filter](Node::filter).
    #[inline]
    pub(crate) fn filter_bit(self) -> u64 {
        1 << (self.0 % 64)
    }
}

/// A place in the program. Places are numbered in the solver's order, so that control moves to
/// a lower one only along a loop's back edge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Position(pub u32);

impl Position {
    /// Before the program starts.
    pub const START: Self = Self(0);
    /// After every place.
    pub const END: Self = Self(u32::MAX);
}

/// An unknown, which takes a new value each time control passes its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Var {
    /// Where it is defined.
    pub at: Position,
    /// Tells apart the variables defined at one position. Numbers from 2^24 up are reserved.
    pub slot: u32,
}

/// The outermost structure of a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape<'a> {
    /// A constant.
    Const(u64),
    /// A variable.
    Var(Var),
    /// A term plus a constant that is not zero. The term is no `Const` and no `Offset`.
    Offset(Term, u64),
    /// Terms, in order, each times a coefficient, added up modulo 2^w.
    Sum(&'a [(Term, u64)]),
    /// An operation on up to three terms.
    Apply(Op, &'a [Term]),
}

impl<'a> Shape<'a> {
    /// The terms directly inside.
    #[inline]
    pub fn children(self) -> impl Iterator<Item = Term> + 'a {
        (0..).map_while(move |at: usize| match self {
            Self::Offset(base, _) if at == 0 => Some(base),
            Self::Sum(addends) => Some(addends.get(at)?.0),
            Self::Apply(_, args) => args.get(at).copied(),
            _ => None,
        })
    }
}

/// What is known of a term wherever it stands.
#[derive(Debug)]
#[non_exhaustive]
pub struct Node<'a> {
    /// Its structure.
    pub shape: Shape<'a>,
    /// The values that its structure alone allows.
    pub range: Range,
    /// The last position that it depends on. Past a back edge to that position or an earlier
    /// one, the term means something else.
    pub latest: Position,
    /// The longest path down to a leaf, or 65,535 if that is less.
    pub height: u16,
    /// A bit for the term and for each term inside it, to rule out quickly that one occurs.
    pub(crate) filter: u64,
    /// Whether its value follows from those of its children.
    pub(crate) is_computed: bool,
    marks: Cell<u8>,
    /// The term as a sum of one addend.
    alone: [(Term, u64); 1],
    hash: u32,
    /// The next term in its bucket of the table.
    next: Cell<u32>,
}

/// Says that some state has had an entry for a term. Most terms never get one, and the mark saves
/// looking for it.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    Range = 1,
    Relation = 2,
    Definition = 4,
    Equation = 8,
    Compared = 16,
}

impl Node<'_> {
    #[inline]
    pub(crate) fn mark(&self, mark: Mark) {
        self.marks.set(self.marks.get() | mark as u8);
    }

    #[inline]
    pub(crate) fn is_marked(&self, mark: Mark) -> bool {
        self.marks.get() & mark as u8 != 0
    }
}
