//! Classes of individuals, and the ways to form new classes from old ones.

use super::Sort;
use crate::{Cond, Term};
use smallvec::SmallVec;

/// A set of individuals. The number means nothing outside one element.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Class(pub usize);

impl Class {
    /// Where there are shared predicates, this singleton owns the fields that no node does.
    pub const GLOBAL: Self = Self(0);
}

/// What both sides know of the number of individuals in a class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Size {
    Empty,
    One,
    AtLeastOne,
    Any,
}

impl Size {
    pub fn is_inhabited(self) -> bool {
        matches!(self, Self::One | Self::AtLeastOne)
    }

    pub fn join(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            _ if self.is_inhabited() && other.is_inhabited() => Self::AtLeastOne,
            _ => Self::Any,
        }
    }

    pub fn plus(self, other: Self) -> Self {
        match (self, other) {
            (Self::Empty, size) | (size, Self::Empty) => size,
            (Self::Any, Self::Any) => Self::Any,
            _ => Self::AtLeastOne,
        }
    }
}

/// How a new class relates to its sources: the paper's facts `F`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Drawn {
    /// It is the union of its sources, which are disjoint.
    Union,
    /// It and the other shares of its one source partition that source.
    Share,
    /// It is some subset of the union of its sources.
    Subset,
    /// It has no source, and nothing is known of its individuals.
    Fresh,
}

/// Conditions on the placeholder of [`Field::Index`](super::Field::Index).
pub(super) type IndexBounds = SmallVec<[Cond; 2]>;

/// An old class that a new one draws from.
#[derive(Clone, Debug)]
pub(super) struct Source {
    pub class: Class,
    /// What holds of the old index.
    pub bounds: IndexBounds,
    /// The old index less the new one.
    pub shift: Option<Term>,
}

impl Source {
    pub fn new(class: Class, bounds: IndexBounds) -> Self {
        Self {
            class,
            bounds,
            shift: None,
        }
    }
}

/// A new class. A list of them is the paper's relation `R`.
#[derive(Clone, Debug)]
pub(super) struct Part {
    pub sort: Sort,
    pub size: Size,
    pub drawn: Drawn,
    pub sources: SmallVec<[Source; 1]>,
    /// What holds of the new index.
    pub bounds: IndexBounds,
}

impl Part {
    pub fn new(sort: Sort, size: Size, drawn: Drawn, sources: &[Class]) -> Self {
        let whole = |&class| Source::new(class, IndexBounds::new());
        Self {
            sort,
            size,
            drawn,
            sources: sources.iter().map(whole).collect(),
            bounds: IndexBounds::new(),
        }
    }

    pub fn fresh(sort: Sort, size: Size) -> Self {
        Self::new(sort, size, Drawn::Fresh, &[])
    }

    pub fn classes(&self) -> impl Iterator<Item = Class> {
        self.sources.iter().map(|source| source.class)
    }

    /// The old class that this one is, if it is just that.
    pub fn renames(&self) -> Option<Class> {
        match (self.drawn, &self.sources[..]) {
            (Drawn::Union, [only]) => Some(only.class),
            _ => None,
        }
    }
}
