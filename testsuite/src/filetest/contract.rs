//! A contract that a file states in its own header.

use super::Failure;
use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::ClifFile;

/// The TOML in the comment lines that follow `; contract:` without a break.
pub(super) fn stated(file: &ClifFile) -> Result<Contract, Failure> {
    let mut comments = file.header_comments();
    let Some(start) = comments.find(|it| it.text.trim_start_matches(';').trim() == "contract:")
    else {
        return Ok(Contract::new());
    };
    // Empty lines in front give an error the line number that it has in the file.
    let mut text = "\n".repeat(start.line);
    for (_, comment) in (start.line + 1..)
        .zip(comments)
        .take_while(|(line, it)| it.line == *line)
    {
        text += comment.text.trim_start_matches(';');
        text.push('\n');
    }
    Contract::parse(file.name(), text.as_bytes()).map_err(|error| Failure {
        line: error.line(),
        message: error.cause().to_owned(),
    })
}
