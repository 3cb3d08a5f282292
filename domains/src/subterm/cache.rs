//! Remembers the ranges that were worked out from the parts of a term.
//!
//! A check asks for the range of its index to be decided, to be proved and to be assumed, and most
//! checks teach no range. So the same question comes again and again, to states that differ elsewhere.

use crate::collections::Key;
use crate::{Range, Term};
use std::cell::Cell;

const ENTRIES: usize = 32;

/// Names all that the ranges of a state follow from. Two states with one stamp give the same ranges.
///
/// It is the address of a persistent structure, which is never changed or freed while its arena lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct RangeStamp(pub(crate) usize);

impl RangeStamp {
    /// That of a state that knows no range.
    pub(crate) const NOTHING: Self = Self(0);
}

/// A term, and the stamps of the base domain and of the definitions.
pub(super) type Question = (Term, [RangeStamp; 2]);

type Entry = Option<(Question, Option<Range>)>;

#[derive(Default)]
pub(crate) struct RangeCache([Cell<Entry>; ENTRIES]);

impl RangeCache {
    #[inline(always)]
    pub(super) fn get_or(
        &self,
        question: Question,
        work_out: impl FnOnce() -> Option<Range>,
    ) -> Option<Range> {
        let entry = &self.0[question.0.index() as usize % ENTRIES];
        if let Some((asked, answer)) = entry.get()
            && asked == question
        {
            return answer;
        }
        let answer = work_out();
        entry.set(Some((question, answer)));
        answer
    }
}
