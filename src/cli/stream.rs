//! Joins the results of several files into one stream that is still CLIF.

use crate::messages::Message;
use clif_opt::render::{escape, files, one_line};
use clif_opt::text::ClifFile;
use std::{
    fmt::{Display, Write as _},
    fs::File,
    io::{self, Write},
    path::Path,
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
    /// None for standard output.
    file: Option<File>,
    /// Whether the first part too says which file it is.
    is_shared: bool,
    /// The directives of the first part. No others can follow a function.
    directives: Option<String>,
    /// The first file whose directives were different.
    conflict: Option<String>,
}

impl Stream {
    /// Standard output.
    pub fn new(is_shared: bool) -> Self {
        Self {
            file: None,
            is_shared,
            directives: None,
            conflict: None,
        }
    }

    /// The pipe, device or descriptor at `path`.
    pub fn open(path: &Path, is_shared: bool) -> io::Result<Self> {
        Ok(Self {
            file: Some(files::open_stream(path)?),
            ..Self::new(is_shared)
        })
    }

    /// After an error the stream takes no more.
    pub fn write(&mut self, part: Part) -> io::Result<()> {
        let name = one_line(&part.name);
        let (mut comments, mut text) = (String::new(), &part.text[..]);
        if let Some(first) = &self.directives {
            comments = format!("\n; file: {name}\n");
            if *first != part.directives {
                self.conflict.get_or_insert(name);
                for directive in part.directives.lines() {
                    _ = writeln!(comments, "; {directive}");
                }
            }
            text = &text[part.directives.len()..];
        } else if self.is_shared {
            comments = format!("; file: {name}\n");
        }
        self.directives.get_or_insert(part.directives);
        self.send(&comments)?;
        self.send(text)
    }

    fn send(&mut self, text: &str) -> io::Result<()> {
        if let Some(file) = &mut self.file {
            return escape::write_clif(file, text);
        }
        escape::write_clif(&mut io::stdout(), text)?;
        io::stdout().flush()
    }

    pub fn finish(self) -> Option<Message> {
        let text = format!(
            "{}: its `test`, `set` and `target` lines differ from the first file's, and became comments",
            self.conflict?
        );
        Some(Message::warning(text).with_detail("to keep each file's own, give -o a folder"))
    }
}
