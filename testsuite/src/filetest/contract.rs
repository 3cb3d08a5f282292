//! A contract that a file states in its own header.

use super::Failure;
use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::{ClifFile, Comment};

/// The TOML in the comment lines that follow `; contract:` without a break.
pub(super) fn stated(file: &ClifFile) -> Result<Contract, Failure> {
    let mut comments = file.header_comments();
    let is_start = |comment: &Comment| comment.text.trim_start_matches(';').trim() == "contract:";
    let Some(start) = comments.find(is_start) else {
        return Ok(Contract::new());
    };
    // Empty lines in front give an error the line number that it has in the file.
    let mut text = "\n".repeat(start.line);
    let numbered = comments.zip(start.line + 1..);
    for (comment, _) in numbered.take_while(|(comment, line)| comment.line == *line) {
        text += comment.text.trim_start_matches(';');
        text.push('\n');
    }
    Contract::parse(file.name(), text.as_bytes()).map_err(|error| Failure {
        line: error.line(),
        message: error.cause().to_owned(),
    })
}
