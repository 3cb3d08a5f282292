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
            let address = cx.substitute(access.address, &[(self.index, index)])?;
            Some(access.at(address))
        };
        self.fields.iter().map(at_index).collect()
    }

    /// The facts about the element at `index`, whose fields have these `values`.
    pub fn of_one(&self, cx: &Context<'_>, index: Term, values: &[Term]) -> Vec<Fact<'_>> {
        let fields = self.fields.iter().zip(values);
        let mut variables = Vec::from_iter(fields.map(|(field, &value)| (field.1, value)));
        variables.push((self.index, index));
        let read = |term| cx.substitute(term, &variables);
        let instances = self.facts.iter().filter_map(|fact| match *fact {
            Fact::Range(term, range) => Some(Fact::Range(read(term)?, range)),
            Fact::Holds(cond) => Some(Fact::Holds(cond.try_map(read)?)),
            _ => None,
        });
        instances.collect()
    }

    pub(crate) fn show(&self, cx: &Context<'_>, name: &dyn Fn(Term) -> Option<String>) -> String {
        let with_index = |term| match term == self.index {
            true => Some("i".to_owned()),
            false => name(term),
        };
        let with_fields = |term| {
            let Some((access, _)) = self.fields.iter().find(|field| field.1 == term) else {
                return with_index(term);
            };
            let address = cx.show(access.address, &with_index);
            Some(format!("mem{}[{address}]", access.bytes * 8))
        };
        let facts = Vec::from_iter(self.facts.iter().map(|fact| fact.show(cx, &with_fields)));
        let (low, high) = (cx.show(self.low, name), cx.show(self.high, name));
        format!("for i in {low}..{high}: {}", facts.join(", "))
    }
}
