//! The library's ways of looking into an analysis, and of comparing functions.

mod analysis;
mod explanations;
mod front_ends;
#[cfg(feature = "cli")]
mod gaps;
mod passes;
mod summaries;

use clif_opt::text::{ClifFile, ClifFunction};

fn parse(text: &str) -> ClifFunction {
    let file = ClifFile::parse("test.clif", text.as_bytes()).unwrap();
    file.functions()[0].clone()
}
