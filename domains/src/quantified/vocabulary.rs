//! The shared predicates, in normal form: each is defined by one side alone, over that side's
//! functions and over earlier predicates. Their order is thus the paper's strata.

use crate::{Comparison, Term, Width};
use smallvec::SmallVec;

/// The most parameters that a predicate has.
pub(super) const MOST_PARAMETERS: usize = 3;

/// What a variable ranges over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sort {
    /// Nodes, or the elements of an array.
    Node,
    Integer,
    /// What a pointer field can hold. A class of this sort is a value that is no node.
    Pointer,
}

/// A place in [`Vocabulary::predicates`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Predicate(pub usize);

/// The first predicate of every specification: [`Definition::Freed`].
pub(super) const FREED: Predicate = Predicate(0);

/// A numeric function of an individual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    /// An element's index, or an integer itself.
    Index,
    /// The integer stored at an offset.
    Stored(u16, Width),
    /// One entry of the array at an offset in a node.
    Entry(u16, Term),
    /// The number of nodes that satisfy a predicate, whose last parameter they are.
    Count(Predicate),
    /// An integer parameter of the function, or its result.
    Root(u8),
}

/// An argument of a predicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operand {
    Null,
    /// A pointer parameter of the function, or its result.
    Root(u8),
    /// A variable, numbered from the outermost.
    Bound(u8),
}

pub(super) type Operands = SmallVec<[Operand; MOST_PARAMETERS]>;

/// A formula of the heap side.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Formula {
    Atom(Predicate, Operands),
    Same(Operand, Operand),
    Not(Box<Formula>),
    All(Vec<Formula>),
    /// Binds the next variable to each individual of a sort.
    Forall(Sort, Box<Formula>),
    /// Binds the next variable to what a pointer field holds.
    Follow(Predicate, Operands, Box<Formula>),
}

/// A value that a [`Test`] reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reading {
    /// A field of the parameter at this position.
    Of(usize, Field),
    /// A field that belongs to no node.
    Global(Field),
    /// An entry of the array at this offset, with the positions of the node and of the index.
    Entry(u16, usize, usize),
}

/// A 64-bit sum of zero-extended readings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Number {
    pub constant: u64,
    pub parts: Vec<(Reading, u64)>,
}

/// A formula of the numeric side.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Test {
    pub comparison: Comparison,
    pub operands: [Number; 2],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Definition {
    /// The pointer field at this offset holds the last argument.
    Edge(u16),
    Freed,
    /// The reflexive and transitive closure of a binary predicate.
    Closure(Predicate),
    Formula(Formula),
    Test(Test),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Signature {
    pub sorts: Vec<Sort>,
    pub definition: Definition,
    /// Whether the numeric side counts the nodes that satisfy it.
    pub is_counted: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Vocabulary {
    pub predicates: Vec<Signature>,
    /// The numeric fields that every node has.
    pub node_fields: Vec<Field>,
}

/// For a heap side whose predicates stay inside the numeric side.
pub(super) static NO_PREDICATES: Vocabulary = Vocabulary {
    predicates: Vec::new(),
    node_fields: Vec::new(),
};

impl Vocabulary {
    pub fn iter(&self) -> impl Iterator<Item = (Predicate, &Signature)> {
        (0..).map(Predicate).zip(&self.predicates)
    }

    pub fn definition(&self, predicate: Predicate) -> &Definition {
        &self.predicates[predicate.0].definition
    }

    /// Whether `predicate` is a pointer field.
    pub fn is_edge(&self, predicate: Predicate) -> bool {
        matches!(self.definition(predicate), Definition::Edge(_))
    }

    /// The pointer field at `offset`.
    pub fn edge(&self, offset: u16) -> Option<Predicate> {
        let is_there = |own: &Signature| own.definition == Definition::Edge(offset);
        self.predicates.iter().position(is_there).map(Predicate)
    }

    /// Each closure, with its step.
    pub fn closures(&self) -> impl Iterator<Item = (Predicate, Predicate)> {
        self.iter().filter_map(|(reach, own)| match own.definition {
            Definition::Closure(step) => Some((reach, step)),
            _ => None,
        })
    }
}
