//! Keeps text from files and arguments from commanding the terminal that shows it.
//!
//! A name goes through [`one_line`]. These are for text that has lines or a grammar of its own.

use crate::text::{is_unprintable, one_line};
use serde::Serialize;
use std::io::{self, IsTerminal, Write};
use std::{env, ffi::OsString, fmt::Write as _};

/// Escapes each of the lines of `text`, and ends each.
pub fn lines(text: &str) -> String {
    text.lines().map(|line| one_line(line) + "\n").collect()
}

/// Writes CLIF as it is, unless a terminal would take a part of it for commands.
pub fn write_clif(writer: &mut (impl Write + IsTerminal), text: &str) -> io::Result<()> {
    if !text.is_empty() && writer.is_terminal() {
        return writer.write_all(clif_to_look_at(text).as_bytes());
    }
    writer.write_all(text.as_bytes())
}

/// CLIF has no escapes, so the result does not mean the same.
fn clif_to_look_at(text: &str) -> String {
    let (mut shown, mut is_in_name) = (String::new(), false);
    for line in text.split_terminator('\n') {
        shown += &one_line(line);
        // A region's name is the only string, and may go on over several lines.
        let has_name = is_in_name || line.trim_start().starts_with("region");
        if has_name && line.matches('"').count() % 2 == 1 {
            is_in_name = !is_in_name;
        }
        shown += if is_in_name { "\\n" } else { "\n" };
    }
    shown
}

/// `value` as JSON on one line, with nothing unprintable in it.
pub fn json(value: &impl Serialize) -> String {
    in_json(&serde_json::to_string(value).expect("keys are strings"))
}

/// Escapes what the JSON in `text` need not, such as DEL. Its meaning stays.
pub fn in_json(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        // In a string, a line's end has been escaped already.
        if is_unprintable(c) && c != '\n' {
            _ = write!(escaped, "\\u{:04x}", u32::from(c));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// Like [`clap::Parser::parse`], whose errors repeat a wrong argument as it is.
pub fn parse_arguments<T: clap::Parser>() -> T {
    T::try_parse().unwrap_or_else(|error| {
        let escape = |argument: OsString| match argument.to_string_lossy() {
            text if text.contains(is_unprintable) => one_line(&text).into(),
            _ => argument,
        };
        let escaped_error = T::try_parse_from(env::args_os().map(escape)).err();
        let kind_only = || clap::Error::new(error.kind());
        escaped_error.unwrap_or_else(kind_only).exit()
    })
}
