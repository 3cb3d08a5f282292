//! What a contract says about a linked structure, and the language that it is said in.
//!
//! ```text
//! counted(n) = refcount(n) == count(m: ptr(m) == n)
//! forall n, int i: i < length(n) -> child(n, i) != null
//! ```

/// An error with this message.
macro_rules! refuse {
    ($($message:tt)+) => { Err(SpecificationError(format!($($message)+))) };
}

mod instance;
mod lower;
mod syntax;

pub use instance::Instance;

use super::{Formula, Sort, Vocabulary};
use crate::Width;
use lower::Lowering;
use std::{fmt, ops::Range};
use syntax::PredicateSyntax;

const LARGEST_NODE: u32 = 1 << 15;
const MOST_FIELDS: usize = 16;
const MOST_NAMES: usize = 64;

/// Why a layout, a predicate or a condition was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpecificationError(String);

impl fmt::Display for SpecificationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for SpecificationError {}

type Result<T> = std::result::Result<T, SpecificationError>;

/// What a field of a node holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FieldType {
    /// The 64-bit address of a node, or zero.
    Node,
    /// An integer, in the machine's byte order.
    Integer(Width),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct NodeField {
    pub name: String,
    pub offset: u16,
    pub ty: FieldType,
    /// The number of entries, if it is an array.
    pub length: Option<u16>,
}

impl NodeField {
    pub fn width(&self) -> Width {
        match self.ty {
            FieldType::Node => Width::W64,
            FieldType::Integer(width) => width,
        }
    }

    /// The sorts of what selects one entry.
    pub fn parameters(&self) -> &'static [Sort] {
        match self.length {
            Some(_) => &[Sort::Node, Sort::Integer],
            None => &[Sort::Node],
        }
    }

    pub fn entry_bytes(&self) -> u32 {
        self.width().bits() / 8
    }

    pub fn extent(&self) -> Range<u32> {
        let start = u32::from(self.offset);
        start..start + self.entry_bytes() * u32::from(self.length.unwrap_or(1))
    }
}

/// The layout of a structure's nodes, and predicates about them.
///
/// ```
/// use clif_opt_domains::Width;
/// use clif_opt_domains::quantified::{FieldType, Structure};
///
/// let mut list = Structure::new(16)?;
/// list.add_field("next", 0, FieldType::Node, None)?;
/// list.add_field("length", 8, FieldType::Integer(Width::W64), None)?;
/// list.add_predicate("acyclic(n) = !reach(next, next(n), n)")?;
///
/// let mut push = list.function(&["head", "int value"], None)?;
/// push.add_entry("head != null && forall n: acyclic(n)")?;
/// push.add_exit("length(head) == count(n: reach(next, head, n))")?;
/// let specification = push.finish();
/// # Ok::<(), clif_opt_domains::quantified::SpecificationError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Structure {
    node_bytes: u32,
    fields: Vec<NodeField>,
    predicates: Vec<PredicateSyntax>,
}

impl Structure {
    /// A structure whose nodes have this size, and no field yet.
    pub fn new(node_bytes: u32) -> Result<Self> {
        if !(1..=LARGEST_NODE).contains(&node_bytes) {
            return refuse!("a node must have from 1 to {LARGEST_NODE} bytes");
        }
        Ok(Self {
            node_bytes,
            fields: Vec::new(),
            predicates: Vec::new(),
        })
    }

    fn check_new_name(&self, name: &str) -> Result<()> {
        let is_field = self.fields.iter().any(|field| field.name == name);
        if is_field || self.predicates.iter().any(|own| own.name == name) {
            return refuse!("`{name}` is defined twice");
        }
        syntax::check_name(name)
    }

    /// Adds a field, which is an array if it has a `length`.
    pub fn add_field(
        &mut self,
        name: &str,
        offset: u32,
        ty: FieldType,
        length: Option<u32>,
    ) -> Result<()> {
        self.check_new_name(name)?;
        let narrow = |number| u16::try_from(number).unwrap_or(u16::MAX);
        let field = NodeField {
            name: name.to_owned(),
            offset: narrow(offset),
            ty,
            length: length.map(narrow),
        };
        let extent = field.extent();
        if !matches!(field.width().bits(), 8 | 16 | 32 | 64) || extent.is_empty() {
            return refuse!("`{name}` must hold at least one value of 8, 16, 32 or 64 bits");
        }
        let bytes = self.node_bytes;
        if extent.end > bytes {
            return refuse!("`{name}` does not fit in a node of {bytes} bytes");
        }
        let overlaps = |own: Range<u32>| own.start < extent.end && extent.start < own.end;
        if let Some(other) = self.fields.iter().find(|other| overlaps(other.extent())) {
            return refuse!("`{name}` overlaps `{}`", other.name);
        }
        if self.fields.len() == MOST_FIELDS {
            return refuse!("a node can have at most {MOST_FIELDS} fields");
        }
        self.fields.push(field);
        Ok(())
    }

    /// Adds `name(parameters) = formula`. It may use fields, earlier predicates, and the
    /// parameters of each function that uses it.
    pub fn add_predicate(&mut self, definition: &str) -> Result<()> {
        let predicate = syntax::predicate(definition)?;
        self.check_new_name(&predicate.name)?;
        if self.predicates.len() == MOST_NAMES {
            return refuse!("a structure can have at most {MOST_NAMES} predicates");
        }
        self.predicates.push(predicate);
        Ok(())
    }

    /// Starts on the conditions of a function. Each of `parameters` and `result` is a name for a
    /// pointer to a node, `int` and a name for an integer, or `_` for a value to ignore.
    pub fn function(
        &self,
        parameters: &[&str],
        result: Option<&str>,
    ) -> Result<SpecificationBuilder<'_>> {
        if parameters.len() >= MOST_NAMES {
            return refuse!("a function can have at most {} parameters", MOST_NAMES - 1);
        }
        let roots = parameters.iter().copied().chain([result.unwrap_or("_")]);
        let roots = roots.map(syntax::parameter);
        let lowering = Lowering::new(self, roots.collect::<Result<_>>()?)?;
        Ok(SpecificationBuilder {
            lowering,
            entry: Vec::new(),
            exit: Vec::new(),
        })
    }
}

/// A [`Specification`] that is being written.
pub struct SpecificationBuilder<'s> {
    lowering: Lowering<'s>,
    entry: Vec<Formula>,
    exit: Vec<(String, Formula)>,
}

impl SpecificationBuilder<'_> {
    /// Adds a condition that every caller promises.
    pub fn add_entry(&mut self, condition: &str) -> Result<()> {
        self.entry.push(self.lowering.condition(condition, false)?);
        Ok(())
    }

    /// Adds a condition to prove at each return.
    pub fn add_exit(&mut self, condition: &str) -> Result<()> {
        let formula = self.lowering.condition(condition, true)?;
        self.exit.push((condition.to_owned(), formula));
        Ok(())
    }

    /// The specification.
    pub fn finish(self) -> Specification {
        let (structure, roots) = (self.lowering.structure, self.lowering.roots.iter());
        Specification {
            node_bytes: structure.node_bytes,
            fields: structure.fields.clone(),
            roots: roots.map(|root| Some(root.as_ref()?.sort)).collect(),
            vocabulary: self.lowering.vocabulary,
            entry: self.entry,
            exit: self.exit,
        }
    }
}

/// What holds of a [`Structure`] when one function starts, and what should hold when it returns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Specification {
    pub(super) node_bytes: u32,
    pub(super) fields: Vec<NodeField>,
    /// The parameters, and then the result.
    pub(super) roots: Vec<Option<Sort>>,
    pub(super) vocabulary: Vocabulary,
    pub(super) entry: Vec<Formula>,
    pub(super) exit: Vec<(String, Formula)>,
}

impl Specification {
    /// The exit conditions, as they were written.
    pub fn exit_conditions(&self) -> impl ExactSizeIterator<Item = &str> {
        self.exit.iter().map(|(text, _)| text.as_str())
    }

    /// Whether it suits a function with these integer parameters and results, where `None` is a
    /// value of another type.
    pub fn fits(&self, parameters: &[Option<Width>], results: &[Option<Width>]) -> bool {
        let widths = parameters.iter().chain([results.first().unwrap_or(&None)]);
        self.roots.len() == parameters.len() + 1
            && self.roots.iter().zip(widths).all(|pair| match pair {
                (None, _) => true,
                (Some(Sort::Integer), width) => width.is_some(),
                (Some(_), width) => *width == Some(Width::W64),
            })
    }
}
