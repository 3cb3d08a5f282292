//! Writes to the standard streams, and words a failed write.

use crate::messages::{Message, Stop, report};
use clif_opt::render::escape;
use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

pub const STANDARD_OUTPUT: &str = "standard output";

/// What to say about a failed write. A reader that has closed its pipe has seen all that it
/// wants, so that is no error.
pub fn write_error(name: impl Display, error: &io::Error) -> Option<Message> {
    let is_error = error.kind() != ErrorKind::BrokenPipe;
    is_error.then(|| Message::error(format!("{name}: cannot write: {error}")))
}

/// Writes to standard output, and reports a failure.
pub fn print(bytes: &[u8]) -> Result<(), Stop> {
    let mut stdout = io::stdout().lock();
    let written = stdout.write_all(bytes).and_then(|()| stdout.flush());
    written.or_else(|error| report(write_error(STANDARD_OUTPUT, &error)))
}

/// Prints text that quotes a file, and so may hold control characters.
pub fn print_lines(text: &str) {
    // A failure is reported, and the summary that comes last runs into it again.
    let _ = print(escape::lines(text).as_bytes());
}
