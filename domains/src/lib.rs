//! Abstract domains over wrapping integers that compose, and a fixpoint solver. Nothing here knows
//! Cranelift.
//!
//! A [`Context`] makes [`Term`]s, which are expressions over variables that are never assigned. A
//! state of a [`Domain`] holds facts about terms. [`assume`] gives a state that knows more, and a
//! [`Query`] asks one:
//!
//! ```
//! use clif_opt_domains::*;
//!
//! let arena = Bump::new();
//! let cx = &Context::new(&arena);
//! let [i, n] = [0, 1].map(|slot| cx.var(Width::W64, Var { at: Position::START, slot }));
//! let next = cx.offset(i, 1);
//!
//! type Numbers<'a> = Subterm<'a, Pair<Ranges<'a>, Differences<'a>>>;
//! let state = assume(cx, Numbers::top(), Cond::new(Comparison::ULT, i, n)).unwrap();
//! assert!(Query::new(cx, &state).proves(Cond::new(Comparison::ULE, next, n)));
//!
//! // The other way round does not follow, since `i + 1` can wrap to zero.
//! let state = assume(cx, Numbers::top(), Cond::new(Comparison::ULE, next, n)).unwrap();
//! assert!(!Query::new(cx, &state).proves(Cond::new(Comparison::ULT, i, n)));
//! ```
//!
//! A stack of domains is a type, and each layer adds a kind of reasoning. [`Congruence`] learns that
//! a function of equal arguments gives equal results, and [`Heap`] that a load gives what was stored:
//!
//! ```
//! use clif_opt_domains::*;
//!
//! let arena = Bump::new();
//! let cx = &Context::new(&arena);
//! let [x, y] = [0, 1].map(|slot| cx.var(Width::W32, Var { at: Position::START, slot }));
//! let [bits_of_x, bits_of_y] = [x, y].map(|value| cx.apply(Op::Popcnt, Width::W32, &[value]));
//! let goal = Cond::equal(bits_of_x, bits_of_y);
//!
//! let ranges = assume(cx, Ranges::top(), Cond::equal(x, y)).unwrap();
//! assert!(!Query::new(cx, &ranges).proves(goal));
//! let stacked = assume(cx, Congruence::<Ranges>::top(), Cond::equal(x, y)).unwrap();
//! assert!(Query::new(cx, &stacked).proves(goal));
//! ```
//!
//! To analyse a program, describe its graph as a [`Flow`] and its meaning as a [`Program`], and call
//! [`solve`]. The `examples` folder of `clif-opt` does that for a tiny language in
//! `tiny_language.rs`, and adds a domain in `parity.rs`.

mod affine;
mod bounds;
pub mod collections;
mod cond;
mod congruence;
mod conjuncts;
mod context;
mod differences;
mod domain;
mod fact;
mod flow;
mod heap;
mod layer;
mod limits;
mod linear;
mod linearize;
mod logic;
mod memory;
mod merge;
mod op;
mod overflow;
mod pair;
mod phase;
mod polyhedra;
mod product;
pub mod quantified;
mod query;
mod range;
mod ranges;
mod reserved;
mod slices;
mod solver;
mod subterm;
mod term;
mod uninterpreted;
mod width;

pub use affine::{Affine, AffineEqualities};
pub use bumpalo::Bump;
pub use cond::Cond;
pub use congruence::Congruence;
pub use context::Context;
pub use differences::Differences;
pub use domain::Domain;
pub use fact::Fact;
pub use flow::{Edge, Flow, Loop, LoopId, NodeId};
pub use heap::Heap;
pub use limits::Limits;
pub use linear::{Atom, Linear};
pub use logic::{assume, eliminate, equivalent, meet};
pub use memory::{Access, ByteOrder, Effects, Format, Loaded, Memory, Mutability, Region};
pub use merge::{Args, Binding, Effort, Hints, Merge};
pub use op::{Comparison, Op, Symbol};
pub use pair::Pair;
pub use phase::Phase;
pub use polyhedra::Polyhedra;
pub use product::{
    Apart, Direct, Logical, Mixing, Product, Reduced, Sharing, Spelling, Strength, Theory, Variable,
};
pub use query::Query;
pub use range::Range;
pub use ranges::Ranges;
pub use solver::{Parameter, Positions, Program, Strategy, Visit, solve};
pub use subterm::Subterm;
pub use term::{Node, Position, Shape, Sum, Term, Var};
pub use uninterpreted::{Uninterpreted, UninterpretedFunctions};
pub use width::{Sign, Width};

// For the other crates of clif-opt, and for tests. Like all that is hidden, they may change.
#[doc(hidden)]
pub use {
    linearize::Linearizer,
    logic::choose,
    polyhedra::{Constraint, Dim, Polyhedron},
    reserved::ReservedSymbol,
    solver::{Cases, sample},
    subterm::TripLimit,
    uninterpreted::Encoding,
};
