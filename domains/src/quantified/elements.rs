//! What a state knows of every element of a segment, in a form that can be shown and checked.

use crate::{Access, Cond, Context, Fact, Sign, Term};

/// Facts that hold of each element from `low` up to `high`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Elements<'f> {
    /// The variable that stands for the element's index.
    pub index: Term,
    /// The first index.
    pub low: Term,
    /// The index past the last.
    pub high: Term,
    /// How indices are ordered.
    pub sign: Sign,
    /// Each field's location, which has been accessed, and the variable that stands for its value.
    pub fields: &'f [(Access, Term)],
    /// Ranges and conditions over those variables and the program's.
    pub facts: &'f [Fact<'f>],
}

impl Elements<'_> {
    /// That there is an element.
    pub fn is_inhabited(&self) -> Cond {
        Cond::new(crate::Comparison::Lt(self.sign), self.low, self.high)
    }

    pub(crate) fn show(&self, cx: &Context<'_>, name: &dyn Fn(Term) -> Option<String>) -> String {
        let with_index = |term| {
            if term == self.index {
                Some("i".to_owned())
            } else {
                name(term)
            }
        };
        let with_fields = |term| match self.fields.iter().find(|it| it.1 == term) {
            Some((access, _)) => Some(format!(
                "mem{}[{}]",
                access.bytes * 8,
                cx.show(access.address, &with_index)
            )),
            None => with_index(term),
        };
        let facts: Vec<_> = self
            .facts
            .iter()
            .map(|it| it.show(cx, &with_fields))
            .collect();
        format!(
            "for i in {}..{}: {}",
            cx.show(self.low, name),
            cx.show(self.high, name),
            facts.join(", ")
        )
    }
}
