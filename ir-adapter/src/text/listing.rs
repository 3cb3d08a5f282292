//! A function's text line by line, each with the block or the instruction that it shows.

use super::write::display;
use cranelift_codegen::ir::{Function, entities::AnyEntity};

/// One line of a [`listing`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    /// The text, without its end.
    pub text: String,
    /// The block whose header it is, or its instruction.
    pub entity: Option<AnyEntity>,
}

/// The lines that [`display`](super::display) writes.
pub fn listing(function: &Function) -> Vec<Line> {
    let mut entities = Vec::<AnyEntity>::new();
    for block in &function.layout {
        entities.push(block.into());
        entities.extend(function.layout.block_insts(block).map(AnyEntity::from));
    }
    // This goes backwards, since a region's description in the preamble can look like any line.
    // Each entity of the body has one line, and only gaps and aliases lie between them.
    let mut listing = Vec::new();
    for text in display(function).to_string().lines().rev() {
        let has_entity = !matches!(text, "" | "}") && !text.contains(" -> ");
        listing.push(Line {
            text: text.to_owned(),
            entity: if has_entity { entities.pop() } else { None },
        });
    }
    listing.reverse();
    listing
}
