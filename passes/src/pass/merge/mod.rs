//! Lets one test stand for several checks in a row.
//!
//! | Checks | Become | In |
//! | --- | --- | --- |
//! | On one base, with nothing observable between them | The first, with the widest condition | [`widen`] |
//! | On one base, or into one table, with stores or calls between | One test, and a cold copy | [`chains`] |
//! | Spectre guards that an earlier one makes sure of | Offsets from its result | [`guards`] |
//!
//! The first two apply to guards as well, where the facts come from data flow alone.

mod chains;
mod guards;
mod widen;

use super::{Interest, Transform};
use crate::analysis::Paths;
use crate::edit::Editor;

#[derive(Default)]
pub(crate) struct Merge;

impl Transform for Merge {
    fn interest(&self, _: &Editor<'_, '_>) -> Interest {
        Interest::Nothing
    }

    fn finish(&mut self, editor: &mut Editor<'_, '_>) {
        if editor.method.adds_tests {
            let merged = widen::widen(editor) + chains::merge(editor);
            editor.record.stats.checks_merged += merged;
        }
        if editor.facts.paths == Paths::Speculative {
            guards::share(editor);
        }
    }
}
