//! Reading and writing CLIF and contract files, through the library.

mod contracts;
mod encodings;
mod fuzz;
mod meaning;
mod nameless_regions;
mod old_clif;
mod releases;
mod round_trip;

use clif_opt::text::{ClifFile, ReadError};

const EVERY_FORM: &str = include_str!("../inputs/every-form.clif");
const OLD_FORMS: &str = include_str!("../inputs/old-forms.clif");
const SUM: &str = include_str!("../../samples/sum.clif");
const CONTRACT: &str = include_str!("../inputs/every-key.toml");

fn parse(text: impl AsRef<[u8]>) -> Result<ClifFile, ReadError> {
    ClifFile::parse("in.clif", text.as_ref())
}

#[track_caller]
fn assert_fault(error: ReadError, line: usize, cause: &str) {
    assert_eq!(error.line(), Some(line), "{error}");
    assert!(error.cause().contains(cause), "{error}");
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}
