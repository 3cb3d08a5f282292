//! What a state knows, in a form that can be shown, tested and compiled into a check.

use crate::quantified::Elements;
use crate::{Access, Cond, Context, Linear, Range, Term};

/// One thing that a state knows.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Fact<'f> {
    /// The term's value is in the range.
    Range(Term, &'f Range),
    /// The condition holds.
    Holds(Cond),
    /// The integer expression is at most zero.
    Linear(&'f Linear),
    /// The access can be made, and would read the term's value.
    Cell(&'f Access, Term),
    /// Something holds of every element of an array.
    Every(&'f Elements<'f>),
}

impl Fact<'_> {
    /// The fact as text, with terms written as by [`Context::show`].
    pub fn show(&self, cx: &Context<'_>, name: &dyn Fn(Term) -> Option<String>) -> String {
        match self {
            Self::Range(term, range) => format!("{} in {range}", cx.show(*term, name)),
            Self::Holds(cond) => cond.show(cx, name),
            Self::Linear(linear) => linear.show(cx, name),
            Self::Every(elements) => elements.show(cx, name),
            Self::Cell(access, value) => {
                let (bits, address) = (u32::from(access.bytes) * 8, cx.show(access.address, name));
                format!("mem{bits}[{address}] == {}", cx.show(*value, name))
            }
        }
    }
}
