//! Prints to the standard streams.

use clif_opt::render::{escape, one_line};
use clif_opt::text::is_unprintable;
use std::env;
use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use wasmtime::{Result, error::Context};

/// Prints an error or a warning. Wasmtime's have several lines, and quote names and paths as they are.
pub fn message(text: impl Display) {
    let mut text = text.to_string();
    // A path is known from the arguments, so a line's end in it can be told from the message's own.
    for argument in env::args_os() {
        for part in argument.to_string_lossy().split('=') {
            if part.contains(is_unprintable) {
                text = text.replace(part, &one_line(part));
            }
        }
    }
    // There is nowhere left to say that standard error is gone.
    _ = io::stderr().write_all(escape::lines(&text).as_bytes());
}

/// A reader that has closed its pipe has seen all that it wants, so that is no error.
pub fn printed(outcome: io::Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}
