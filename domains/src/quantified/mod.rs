//! Facts about every element and every node (McCloskey and Sagiv, "Combining Quantified Domains").
//!
//! One combinator joins a heap side, which divides memory into classes, to a numeric side, which
//! knows the fields and the size of each class. The two share only classes and predicates. There
//! are two heap sides, and a domain for each: [`Arrays`] and [`Linked`].

mod arrays;
mod canonical;
mod classes;
mod effort;
mod element;
mod elements;
mod exchange;
mod language;
mod linked;
mod segments;
mod sides;
mod summary;
mod truth;
mod vocabulary;

pub use arrays::Arrays;
pub use elements::Elements;
#[doc(hidden)]
pub use language::Instance;
pub use language::{FieldType, Specification, SpecificationBuilder, SpecificationError, Structure};
pub use linked::{Allocation, Linked, Nodes};

use element::Quantified;
use summary::{Summaries, index_placeholder};
use truth::Truth;
use {classes::*, effort::*, exchange::*, sides::*, vocabulary::*};
