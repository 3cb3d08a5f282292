//! The table that gives each distinct term one id.
//!
//! Every operation of every domain reads nodes, so the table is made of `Cell`s and needs no
//! borrow. Its buckets are chained through the nodes, so that adding a term takes no second probe.

use super::{Node, Position, Shape, Term, Var};
use crate::{Context, Op, Range, Width};
use bumpalo::Bump;
use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

/// Ends a bucket.
const NONE: u32 = u32::MAX;

/// Keeps the input from aiming at collisions. Ids do not depend on it, so neither does a result.
static SEEDS: LazyLock<[u64; 2]> = LazyLock::new(|| [0, 1].map(|n| RandomState::new().hash_one(n)));

pub(crate) struct Table<'a> {
    /// By id. The places from `len` on hold a filler.
    nodes: Cell<&'a [Cell<&'a Node<'a>>]>,
    len: Cell<usize>,
    /// The newest term in each bucket. Their number is a power of two.
    buckets: Cell<&'a [Cell<u32>]>,
    seeds: [u64; 2],
}

impl<'a> Table<'a> {
    pub(crate) fn new(arena: &'a Bump) -> Self {
        Self {
            nodes: Cell::new(&[]),
            len: Cell::new(0),
            buckets: Cell::new(arena.alloc([Cell::new(NONE)])),
            seeds: *SEEDS,
        }
    }

    #[cold]
    fn grow(&self, arena: &'a Bump, capacity: usize) {
        let range = Range::full(Width::W8);
        let filler = &*arena.alloc(Node::leaf(Term(NONE), Shape::Const(0), range));
        let nodes = arena.alloc_slice_fill_clone(capacity, &Cell::new(filler));
        let buckets = (capacity * 2).next_power_of_two();
        self.buckets
            .set(arena.alloc_slice_fill_clone(buckets, &Cell::new(NONE)));
        let old = self.nodes.replace(nodes);
        for node in &old[..self.len.replace(0)] {
            self.push(node.get());
        }
    }

    #[inline]
    fn bucket(&self, hash: u32) -> &'a Cell<u32> {
        let buckets = self.buckets.get();
        &buckets[hash as usize & (buckets.len() - 1)]
    }

    #[inline]
    fn push(&self, node: &'a Node<'a>) {
        let id = self.len.replace(self.len.get() + 1);
        self.nodes.get()[id].set(node);
        node.next.set(self.bucket(node.hash).replace(id as u32));
    }

    /// Leaves out interpreted operations. They are so few that they cannot fill a bucket.
    #[inline(always)]
    fn hash(&self, width: Width, shape: Shape<'_>) -> u32 {
        let mix = |a: u64, b: u64| {
            let product = u128::from(a ^ self.seeds[0]) * u128::from(b ^ self.seeds[1]);
            product as u64 ^ (product >> 64) as u64
        };
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let mut hash = u64::from(width.bits());
        match shape {
            Shape::Const(value) => hash = mix(hash, value),
            Shape::Var(var) => hash = mix(!hash, pair(var.at.0, var.slot)),
            Shape::Offset(base, offset) => hash = mix(pair(base.0, 0), offset),
            Shape::Sum(addends) => {
                for &(addend, factor) in addends {
                    hash = mix(hash ^ pair(addend.0, 0), factor);
                }
            }
            Shape::Apply(op, args) => {
                let name = match op {
                    Op::Load(symbol, at) | Op::Rising(symbol, at) => pair(symbol.0, at.0),
                    Op::Function(symbol) => pair(symbol.0, 0),
                    Op::Object { id, size } => pair(id, size),
                    _ => 0,
                };
                if args.is_empty() {
                    hash = mix(hash, name);
                }
                for arg in args {
                    hash = mix(hash ^ pair(arg.0, 0), name);
                }
            }
        }
        (hash >> 16) as u32
    }
}

impl<'a> Node<'a> {
    /// The node of `term`, before its children are accounted for.
    #[inline(always)]
    fn leaf(term: Term, shape: Shape<'a>, range: Range) -> Self {
        let (latest, is_computed) = match shape {
            Shape::Const(_) => (Position::START, false),
            Shape::Var(var) => (var.at, false),
            Shape::Offset(..) | Shape::Sum(_) => (Position::START, true),
            Shape::Apply(op, _) => (op.heap().unwrap_or(Position::START), op.is_interpreted()),
        };
        Self {
            shape,
            range,
            latest,
            height: 0,
            filter: term.filter_bit(),
            is_computed,
            marks: Cell::new(0),
            alone: [(term, 1)],
            hash: 0,
            next: Cell::new(NONE),
        }
    }
}

impl<'a> Context<'a> {
    /// What is known of `term` wherever it stands.
    #[inline]
    pub fn node(&self, term: Term) -> &'a Node<'a> {
        self.table.nodes.get()[term.0 as usize].get()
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
        self.table.len.get()
    }

    /// Makes room for this many more terms.
    #[doc(hidden)]
    pub fn reserve_terms(&self, count: usize) {
        let (wanted, capacity) = (self.term_count() + count, self.table.nodes.get().len());
        if wanted > capacity {
            self.table
                .grow(self.arena(), wanted.max(capacity * 2).max(32));
        }
    }

    /// The value of `term`, if it is a constant.
    #[inline]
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
        self.intern(range.width(), Shape::Apply(op, args), || *range)
    }

    /// The id of a shape in normal form. A term that can have one value only is that constant.
    ///
    /// Each caller has one kind of shape, so inlining leaves the code for just that kind.
    #[inline(always)]
    pub(crate) fn intern(
        &self,
        width: Width,
        shape: Shape<'_>,
        range: impl FnOnce() -> Range,
    ) -> Term {
        let hash = self.table.hash(width, shape);
        let mut id = self.table.bucket(hash).get();
        while let Some(node) = self.table.nodes.get().get(id as usize).map(Cell::get) {
            if node.hash == hash && node.range.width() == width && node.shape == shape {
                return Term(id);
            }
            id = node.next.get();
        }
        let range = range();
        match (range.as_constant(), shape) {
            (None, _) | (_, Shape::Const(_)) => self.add_node(hash, shape, range),
            (Some(value), _) => self.constant(width, value),
        }
    }

    #[inline(always)]
    fn add_node(&self, hash: u32, shape: Shape<'_>, range: Range) -> Term {
        if self.term_count() == self.table.nodes.get().len() {
            self.reserve_terms(1);
        }
        let (arena, term) = (self.arena(), Term(self.term_count() as u32));
        let kept = match shape {
            Shape::Const(value) => Shape::Const(value),
            Shape::Var(var) => Shape::Var(var),
            Shape::Offset(base, offset) => Shape::Offset(base, offset),
            Shape::Sum(addends) => Shape::Sum(arena.alloc_slice_copy(addends)),
            Shape::Apply(op, args) => Shape::Apply(op, arena.alloc_slice_copy(args)),
        };
        let node = arena.alloc_with(|| Node::leaf(term, kept, range));
        node.hash = hash;
        for child in shape.children() {
            let child = self.node(child);
            node.latest = node.latest.max(child.latest);
            node.height = node.height.max(child.height.saturating_add(1));
            node.filter |= child.filter;
        }
        self.table.push(node);
        term
    }
}
