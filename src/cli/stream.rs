//! Joins the results of several files into one stream that is still CLIF.

use crate::messages::Message;
use clif_opt::render::one_line;
use clif_opt::text::ClifFile;
use std::{
    fmt::{Display, Write as _},
    io::{self, Write},
};

/// A file's result, as text.
pub struct Part {
    name: String,
    directives: String,
    /// The whole file, which starts with `directives`.
    text: String,
}

impl Part {
    /// The directives of `file`, and `functions` in the place of its own.
    pub fn new(file: &ClifFile, functions: &[impl Display]) -> Self {
        let directives: String = file.directives().iter().map(|d| format!("{d}\n")).collect();
        let mut text = directives.clone();
        for function in functions {
            let gap = if text.is_empty() { "" } else { "\n" };
            let _ = write!(text, "{gap}{function}");
        }
        Self {
            name: file.name().to_owned(),
            directives,
            text,
        }
    }
}

pub struct Stream {
    writer: Box<dyn Write>,
    /// Whether the first part too says which file it is.
    is_shared: bool,
    /// The directives of the first part. No others can follow a function.
    directives: Option<String>,
    /// The first file whose directives were different.
    conflict: Option<String>,
}

impl Stream {
    pub fn new(writer: impl Write + 'static, is_shared: bool) -> Self {
        Self {
            writer: Box::new(writer),
            is_shared,
            directives: None,
            conflict: None,
        }
    }

    /// After an error the stream takes no more.
    pub fn write(&mut self, part: Part) -> io::Result<()> {
        let name = one_line(&part.name);
        let mut text = &part.text[..];
        if let Some(first) = &self.directives {
            writeln!(self.writer, "\n; file: {name}")?;
            if *first != part.directives {
                self.conflict.get_or_insert(name);
                for directive in part.directives.lines() {
                    writeln!(self.writer, "; {directive}")?;
                }
            }
            text = &text[part.directives.len()..];
        } else if self.is_shared {
            writeln!(self.writer, "; file: {name}")?;
        }
        self.directives.get_or_insert(part.directives);
        self.writer.write_all(text.as_bytes())?;
        self.writer.flush()
    }

    pub fn finish(self) -> Option<Message> {
        let text = format!(
            "{}: its `test`, `set` and `target` lines differ from the first file's, and became comments",
            self.conflict?
        );
        Some(Message::warning(text).with_detail("to keep each file's own, give -o a folder"))
    }
}
