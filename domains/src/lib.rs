//! Abstract domains over wrapping integers that compose, and a fixpoint solver.

pub mod collections;
mod cond;
mod context;
mod domain;
mod fact;
mod linear;
mod logic;
mod memory;
mod merge;
mod op;
mod pair;
mod polyhedra;
mod query;
mod range;
mod ranges;
mod term;
mod width;

pub use bumpalo::Bump;
pub use cond::Cond;
pub use context::{Context, Limits};
pub use domain::Domain;
pub use fact::Fact;
pub use linear::{Atom, Linear};
pub use logic::{assume, eliminate, equivalent, meet};
pub use memory::{Access, ByteOrder, Effects, Format, Loaded, Memory, Mutability, Region};
pub use merge::{Args, Binding, Effort, Hints, Merge};
pub use op::{Comparison, Op, Symbol};
pub use pair::Pair;
pub use polyhedra::{Constraint, Dim, Polyhedron};
pub use query::Query;
pub use range::Range;
pub use ranges::Ranges;
pub use term::{Node, Position, Shape, Sum, Term, Var};
pub use width::{Sign, Width};
