//! Why a file could not be read.

use std::fmt;

/// The most characters of a cause or a source line that an error repeats.
const MAX_QUOTED: usize = 300;

/// What is wrong with a file. It displays as `file:line: cause`.
///
/// Text that comes from the file is shortened. It has its control characters escaped, as has the
/// file's name where it is displayed, so it is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadError {
    file: String,
    line: Option<usize>,
    cause: String,
    source_line: Option<String>,
}

impl ReadError {
    /// The name that the file was given.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line at fault, counted from 1, unless the fault is with the whole file.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// What is wrong.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// The text of the line at fault.
    pub fn source_line(&self) -> Option<&str> {
        self.source_line.as_deref()
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = one_line(&self.file);
        match self.line {
            Some(line) => write!(f, "{file}:{line}: {}", self.cause),
            None => write!(f, "{file}: {}", self.cause),
        }
    }
}

impl std::error::Error for ReadError {}

/// A [`ReadError`] that does not know its file yet.
#[derive(Debug)]
pub(crate) struct Fault {
    line: Option<usize>,
    pub(super) cause: String,
}

impl Fault {
    /// With no `line`, the fault is with the whole file.
    pub(crate) fn at(line: impl Into<Option<usize>>, cause: impl Into<String>) -> Self {
        let (line, cause) = (line.into(), cause.into());
        Self { line, cause }
    }

    /// Places the fault in `file`. `source` is its text, or empty if that is not known.
    pub(crate) fn in_file(self, file: &str, source: &str) -> ReadError {
        let text = |line: usize| source.lines().nth(line.checked_sub(1)?);
        let source_line = self.line.and_then(text).map(str::trim);
        ReadError {
            file: file.to_owned(),
            line: self.line,
            cause: printable(&self.cause),
            source_line: source_line.filter(|text| !text.is_empty()).map(printable),
        }
    }
}

fn printable(text: &str) -> String {
    let mut result = String::new();
    for (count, c) in text.chars().enumerate() {
        match c {
            _ if count == MAX_QUOTED => return result + "...",
            '\t' | '\n' => result.push(' '),
            c if is_unprintable(c) => result.extend(c.escape_default()),
            c => result.push(c),
        }
    }
    result
}

/// Whether `c` can command a terminal, end a line, or change the order in which a line is shown.
#[doc(hidden)]
pub fn is_unprintable(c: char) -> bool {
    let is_separator = matches!(c, '\u{2028}' | '\u{2029}');
    let sets_direction = matches!(
        c,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    );
    c.is_control() || is_separator || sets_direction
}

/// Escapes the unprintable characters, which any name may hold.
#[doc(hidden)]
pub fn one_line(text: &str) -> String {
    let mut line = String::new();
    for c in text.chars() {
        if is_unprintable(c) {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}
