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

    /// Where the fields of the element at `index` are.
    pub fn locations(&self, cx: &Context<'_>, index: Term) -> Option<Vec<Access>> {
        let at_index = |&(access, _): &(Access, Term)| {
            let address = cx.rewrite(access.address, &mut |part| {
                (part == self.index).then_some(index)
            })?;
            Some(Access { address, ..access })
        };
        self.fields.iter().map(at_index).collect()
    }

    /// The facts about the element at `index`, whose fields have these `values`.
    pub fn of_one(&self, cx: &Context<'_>, index: Term, values: &[Term]) -> Vec<Fact<'_>> {
        let variables = self
            .fields
            .iter()
            .map(|it| it.1)
            .zip(values.iter().copied());
        let variables: Vec<_> = variables.chain([(self.index, index)]).collect();
        let read = |term| {
            cx.rewrite(term, &mut |part| {
                variables.iter().find(|it| it.0 == part).map(|it| it.1)
            })
        };
        let instances = self.facts.iter().filter_map(|fact| match *fact {
            Fact::Range(term, range) => Some(Fact::Range(read(term)?, range)),
            Fact::Holds(cond) => Some(Fact::Holds(cond.try_map(read)?)),
            _ => None,
        });
        instances.collect()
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
