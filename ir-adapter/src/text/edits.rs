//! Changes to a function's text on its way to the reader. Every line keeps its number, so that
//! errors point at the user's own.

use std::{borrow::Cow, ops::Range};

/// Replacements of disjoint spans, none of which holds a line end.
#[derive(Clone, Debug, Default)]
pub(super) struct Edits(Vec<(Range<usize>, String)>);

impl Edits {
    pub fn replace(&mut self, span: Range<usize>, text: impl Into<String>) {
        self.0.push((span, text.into()));
    }

    pub fn insert(&mut self, position: usize, text: impl Into<String>) {
        self.replace(position..position, text);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn apply(mut self, text: &str) -> Cow<'_, str> {
        if self.is_empty() {
            return Cow::Borrowed(text);
        }
        self.0.sort_by_key(|(span, _)| (span.start, span.end));
        let mut result = String::with_capacity(text.len());
        let mut copied = 0;
        for (span, replacement) in &self.0 {
            // The spaces keep neighbours from fusing into a name that was never screened.
            result.extend([&text[copied..span.start], " ", replacement, " "]);
            copied = span.end;
        }
        Cow::Owned(result + &text[copied..])
    }
}
