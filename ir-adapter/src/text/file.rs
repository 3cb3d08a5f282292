//! A whole file.

use super::{
    decode::{decode, open, read_bounded},
    dialect::settle_readonly,
    error::{Fault, ReadError},
    function::{ClifFunction, Comment},
    header::{Directive, Header, Target},
    limits::FILE_BYTES,
    options::ReadOptions,
    parse::Parser,
    screen::screen,
};
use crate::ByteOrder;
use std::{collections::HashSet, fmt, io::Read, path::Path, sync::Arc};

/// A CLIF file whose functions all pass Cranelift's verifier.
///
/// It displays as text that `cranelift-reader` reads with the same meaning: the directives, then
/// each function with its `; run` and `; print` comments. Other comments are left out, since they
/// describe code that may have changed.
///
/// The CLIF of older Cranelift releases is upgraded as it is read, and the words of newer ones are kept.
/// With a [release](ReadOptions::release), it displays as text for that one's reader.
///
/// Reading never panics. Where Cranelift's reader would, the panic is caught, and the first read
/// wraps the process's panic hook to keep such a panic from being printed.
#[derive(Clone, Debug)]
pub struct ClifFile {
    name: String,
    source: Arc<str>,
    header: Header,
    functions: Vec<ClifFunction>,
    warnings: Vec<ReadError>,
}

impl ClifFile {
    /// Reads the file at `path`.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        Self::read_for(path, None)
    }

    /// Like [`read`](Self::read). A file with no `target` line gets the byte order and the pointer width
    /// of `target`. No such line is added to it.
    pub fn read_for(path: impl AsRef<Path>, target: Option<&Target>) -> Result<Self, ReadError> {
        Self::read_with(path, &options_for(target))
    }

    /// Like [`read`](Self::read), with what `options` say of the file.
    pub fn read_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self, ReadError> {
        let name = path.as_ref().display().to_string();
        let file = open(path.as_ref()).map_err(|fault| fault.in_file(&name, ""))?;
        Self::from_reader_with(&name, file, options)
    }

    /// Reads a stream to its end. Errors call it `name`.
    pub fn from_reader(name: &str, reader: impl Read) -> Result<Self, ReadError> {
        Self::from_reader_for(name, reader, None)
    }

    /// Like [`from_reader`](Self::from_reader), with a target as [`read_for`](Self::read_for) takes it.
    pub fn from_reader_for(
        name: &str,
        reader: impl Read,
        target: Option<&Target>,
    ) -> Result<Self, ReadError> {
        Self::from_reader_with(name, reader, &options_for(target))
    }

    /// Like [`from_reader`](Self::from_reader), with what `options` say of the file.
    pub fn from_reader_with(
        name: &str,
        reader: impl Read,
        options: &ReadOptions,
    ) -> Result<Self, ReadError> {
        let source = read_bounded(reader, FILE_BYTES).and_then(|bytes| decode(&bytes, FILE_BYTES));
        Self::from_source(name, source, options)
    }

    /// Reads UTF-8 or UTF-16 text. Errors call it `name`.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, ReadError> {
        Self::from_source(name, decode(bytes, FILE_BYTES), &ReadOptions::new())
    }

    fn from_source(
        name: &str,
        source: Result<String, Fault>,
        options: &ReadOptions,
    ) -> Result<Self, ReadError> {
        let source: Arc<str> = source.map_err(|fault| fault.in_file(name, ""))?.into();
        Self::from_text(name, &source, options).map_err(|fault| fault.in_file(name, &source))
    }

    fn from_text(name: &str, source: &Arc<str>, options: &ReadOptions) -> Result<Self, Fault> {
        let mut header = Header::parse(source, options.release)?;
        header.assume(options.target.as_ref());
        let mut parser = Parser::new(&header, options);
        let mut functions = Vec::new();
        for extent in screen(source, header.length, header.lines + 1)? {
            if !functions.is_empty() && !options.external_names.is_empty() {
                let cause = "external names are those of one function, and this is a second";
                return Err(Fault::at(extent.line, cause));
            }
            let (function, lines, dialect) = parser.function(source, &extent)?;
            functions.push(ClifFunction {
                function,
                lines,
                dialect,
                extent,
                file_source: Arc::clone(source),
            });
        }
        settle_readonly(&mut functions, &mut parser.warnings)?;
        let mut causes = HashSet::new();
        let warnings = (parser.warnings.into_iter())
            .filter(|warning| causes.insert(warning.cause.clone()))
            .map(|warning| warning.in_file(name, source))
            .collect();
        Ok(Self {
            name: name.to_owned(),
            source: Arc::clone(source),
            header,
            functions,
            warnings,
        })
    }

    /// The forms of another Cranelift that have no exact counterpart, and how each was read.
    pub fn warnings(&self) -> &[ReadError] {
        &self.warnings
    }

    /// The name that the file was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text that was read, with `\n` for every line end.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// The `test`, `set`, `target` and `feature` lines, in order.
    pub fn directives(&self) -> &[Directive] {
        &self.header.directives
    }

    /// The comments in front of the first function.
    pub fn header_comments(&self) -> impl Iterator<Item = Comment<'_>> {
        let lines = self.source[..self.header.length].lines().zip(1..);
        lines.filter_map(|(text, line)| {
            let text = &text[text.find(';')?..];
            Some(Comment { text, line })
        })
    }

    /// The byte order of the file's targets, if it names any and they agree.
    pub fn byte_order(&self) -> Option<ByteOrder> {
        self.header.byte_order()
    }

    /// The functions, in order.
    pub fn functions(&self) -> &[ClifFunction] {
        &self.functions
    }

    /// The functions, to be changed.
    pub fn functions_mut(&mut self) -> &mut [ClifFunction] {
        &mut self.functions
    }
}

fn options_for(target: Option<&Target>) -> ReadOptions {
    ReadOptions {
        target: target.cloned(),
        ..ReadOptions::new()
    }
}

impl fmt::Display for ClifFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for directive in self.directives() {
            writeln!(f, "{directive}")?;
        }
        for (index, function) in self.functions.iter().enumerate() {
            if index > 0 || !self.directives().is_empty() {
                writeln!(f)?;
            }
            write!(f, "{function}")?;
        }
        Ok(())
    }
}
