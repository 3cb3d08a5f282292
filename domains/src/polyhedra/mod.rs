//! Convex polyhedra: linear inequalities among any number of values, in exact arithmetic.

mod constraint;
mod hull;
mod polyhedron;
mod simplex;

pub use constraint::{Constraint, Dim};
pub use polyhedron::Polyhedron;
