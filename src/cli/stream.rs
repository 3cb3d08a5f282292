//! Joins the results of several files into one stream that is still CLIF.

use crate::{
    messages::{Message, one_line},
    output::{STANDARD_OUTPUT, write_error},
};
use clif_opt::text::ClifFile;
use std::{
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
    pub fn new(file: &ClifFile) -> Self {
        Self {
            name: file.name().to_owned(),
            directives: file.directives().iter().map(|d| format!("{d}\n")).collect(),
            text: file.to_string(),
        }
    }
}

pub struct Stream {
    name: String,
    writer: Box<dyn Write>,
    is_shared: bool,
    /// The directives of the first part. No others can follow a function.
    directives: Option<String>,
    /// The first file whose directives were different.
    conflict: Option<String>,
}

impl Stream {
    /// Opens a device or a pipe, or else standard output, for so many parts.
    pub fn open(path: Option<&Path>, parts: usize) -> Result<Self, Option<Message>> {
        let (name, writer): (_, Box<dyn Write>) = match path {
            None => (STANDARD_OUTPUT.to_owned(), Box::new(io::stdout())),
            Some(path) => {
                let file = File::options().write(true).open(path);
                let file = file.map_err(|error| write_error(path.display(), &error))?;
                (path.display().to_string(), Box::new(file))
            }
        };
        Ok(Self {
            name,
            writer,
            is_shared: parts > 1,
            directives: None,
            conflict: None,
        })
    }

    /// After an error the stream takes no more. A closed pipe is an error without a message.
    pub fn write(&mut self, part: Part) -> Result<(), Option<Message>> {
        let written = self.write_part(part).and_then(|()| self.writer.flush());
        written.map_err(|error| write_error(&self.name, &error))
    }

    fn write_part(&mut self, part: Part) -> io::Result<()> {
        let name = one_line(&part.name);
        let Some(first) = &self.directives else {
            if self.is_shared {
                writeln!(self.writer, "; file: {name}")?;
            }
            self.directives = Some(part.directives);
            return self.writer.write_all(part.text.as_bytes());
        };
        writeln!(self.writer, "\n; file: {name}")?;
        if *first != part.directives {
            self.conflict.get_or_insert(name);
            for directive in part.directives.lines() {
                writeln!(self.writer, "; {directive}")?;
            }
        }
        let functions = &part.text[part.directives.len()..];
        self.writer.write_all(functions.as_bytes())
    }

    pub fn finish(self) -> Option<Message> {
        let text = format!(
            "{}: its `test`, `set` and `target` lines differ from the first file's, and became comments",
            self.conflict?
        );
        Some(Message::warning(text).with_detail("to keep each file's own, give -o a folder"))
    }
}
