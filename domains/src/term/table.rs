//! The table that gives each distinct term one id.

use super::{Node, Position, Shape, Term, Var};
use crate::collections::{ArenaVec, FastHasher};
use crate::{Context, Op, Range, Width};
use bumpalo::Bump;
use hashbrown::HashTable;
use std::hash::{BuildHasher, Hash, Hasher};

pub(crate) struct Table<'a> {
    nodes: ArenaVec<'a, &'a Node<'a>>,
    /// Each entry carries its hash, so that growing does not visit the nodes.
    ids: HashTable<(Term, u32), &'a Bump>,
}

impl<'a> Table<'a> {
    pub(crate) fn new(arena: &'a Bump) -> Self {
        Self {
            nodes: ArenaVec::new_in(arena),
            ids: HashTable::new_in(arena),
        }
    }
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<'a> Context<'a> {
    /// What is known of `term` wherever it stands.
    #[inline]
    pub fn node(&self, term: Term) -> &'a Node<'a> {
        self.table.borrow().nodes[term.0 as usize]
    }

    /// The outermost structure of `term`.
    #[inline]
    pub fn shape(&self, term: Term) -> Shape<'a> {
        self.node(term).shape
    }

    /// The width of `term`.
    #[inline]
    pub fn width(&self, term: Term) -> Width {
        self.node(term).range.width()
    }

    /// The number of terms, which is more than every id.
    #[doc(hidden)]
    pub fn term_count(&self) -> usize {
        self.table.borrow().nodes.len()
    }

    /// Makes room for this many more terms.
    #[doc(hidden)]
    pub fn reserve_terms(&self, count: usize) {
        let table = &mut *self.table.borrow_mut();
        table.nodes.reserve(count);
        table.ids.reserve(count, |entry| spread(entry.1));
    }

    /// The value of `term`, if it is a constant.
    pub fn as_constant(&self, term: Term) -> Option<u64> {
        match self.shape(term) {
            Shape::Const(value) => Some(value),
            _ => None,
        }
    }

    /// The constant `value` modulo 2^w.
    pub fn constant(&self, width: Width, value: u64) -> Term {
        let value = value & width.mask();
        self.intern(width, Shape::Const(value), || Range::constant(width, value))
    }

    /// The variable `var`.
    pub fn var(&self, width: Width, var: Var) -> Term {
        self.intern(width, Shape::Var(var), || Range::full(width))
    }

    /// An uninterpreted `op` whose results lie in `range`. One `op` must always come with one
    /// range.
    pub fn uninterpreted(&self, op: Op, args: &[Term], range: &Range) -> Term {
        self.uninterpreted_within(op, range.width(), args, || *range)
    }

    pub(crate) fn uninterpreted_within(
        &self,
        op: Op,
        width: Width,
        args: &[Term],
        range: impl FnOnce() -> Range,
    ) -> Term {
        self.intern(width, Shape::Apply(op, args), range)
    }

    /// The id of a shape in normal form. A term that can have one value only is that constant.
    #[inline]
    pub(super) fn intern(
        &self,
        width: Width,
        shape: Shape<'_>,
        range: impl FnOnce() -> Range,
    ) -> Term {
        let hash = self.hash(width, shape);
        let table = self.table.borrow();
        let found = table.ids.find(spread(hash), |&(term, other)| {
            other == hash && {
                let node = table.nodes[term.0 as usize];
                node.shape == shape && node.range.width() == width
            }
        });
        if let Some(&(term, _)) = found {
            return term;
        }
        drop(table);
        let range = range();
        match (range.as_constant(), shape) {
            (None, _) | (_, Shape::Const(_)) => self.add_node(hash, shape, range),
            (Some(value), _) => self.constant(width, value),
        }
    }

    fn add_node(&self, hash: u32, shape: Shape<'_>, range: Range) -> Term {
        let arena = self.arena();
        let (shape, latest) = match shape {
            Shape::Const(value) => (Shape::Const(value), Position::START),
            Shape::Var(var) => (Shape::Var(var), var.at),
            Shape::Offset(base, offset) => (Shape::Offset(base, offset), Position::START),
            Shape::Sum(addends) => (Shape::Sum(arena.alloc_slice_copy(addends)), Position::START),
            Shape::Apply(op, args) => {
                let heap = if let Op::Load(_, at) | Op::Rising(_, at) = op {
                    at
                } else {
                    Position::START
                };
                (Shape::Apply(op, arena.alloc_slice_copy(args)), heap)
            }
        };
        let table = &mut *self.table.borrow_mut();
        let term = Term(table.nodes.len() as u32);
        let mut node = Node {
            shape,
            range,
            latest,
            height: 0,
            filter: term.filter_bit(),
            marks: 0.into(),
        };
        for child in shape.children() {
            let child = table.nodes[child.0 as usize];
            node.latest = node.latest.max(child.latest);
            node.height = node.height.max(child.height.saturating_add(1));
            node.filter |= child.filter;
        }
        table.nodes.push(arena.alloc(node));
        table
            .ids
            .insert_unique(spread(hash), (term, hash), |entry| spread(entry.1));
        term
    }

    #[inline(always)]
    fn hash(&self, width: Width, shape: Shape<'_>) -> u32 {
        let mut hasher = FastHasher::default().build_hasher();
        let tag = |term: Term| u64::from(term.0) << 8 | u64::from(width.bits());
        match shape {
            Shape::Const(value) => (self.scramble(value), width).hash(&mut hasher),
            Shape::Var(var) => (var, width).hash(&mut hasher),
            Shape::Offset(base, offset) => (tag(base), self.scramble(offset)).hash(&mut hasher),
            Shape::Sum(addends) => {
                for &(term, factor) in addends {
                    (tag(term), self.scramble(factor)).hash(&mut hasher);
                }
            }
            Shape::Apply(op, args) => {
                op.hash(&mut hasher);
                args.iter().for_each(|&arg| tag(arg).hash(&mut hasher));
            }
        }
        (self.scramble(hasher.finish()) >> 16) as u32
    }
}
