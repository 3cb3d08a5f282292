//! Writes results: to files, which are replaced whole or not at all, and to streams.

use crate::messages::{Message, Stop, report};
use clif_opt::render::one_line;
use std::{
    fmt::Display,
    fs::{self, File},
    io::{self, BufWriter, ErrorKind, Write},
    path::Path,
};

pub const STANDARD_OUTPUT: &str = "standard output";

/// Writes `content` beside `path` and renames it, so that a failure leaves the old file as it was.
pub fn replace(path: &Path, content: impl Display) -> io::Result<()> {
    // A symbolic link stays, and the file that it points to is replaced.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().ok_or(ErrorKind::IsADirectory)?;
    let old = fs::metadata(&path).ok();
    match &old {
        None => fs::create_dir_all(folder)?,
        Some(old) if !old.is_file() => return Err(io::Error::other("it is not a regular file")),
        Some(old) if old.permissions().readonly() => {
            return Err(io::Error::other("the file is read-only"));
        }
        Some(_) => {}
    }
    // `tempfile` would make a file that only its owner can read.
    let create = |path: &Path| File::create_new(path);
    let temporary = tempfile::Builder::new().make_in(folder, create)?;
    if let Some(old) = old {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    let mut writer = BufWriter::with_capacity(1 << 16, temporary.as_file());
    write!(writer, "{content}")?;
    writer.into_inner()?;
    temporary.persist(&path)?;
    Ok(())
}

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
    let text: String = text.lines().map(|line| one_line(line) + "\n").collect();
    // A failure is reported, and the summary that comes last runs into it again.
    let _ = print(text.as_bytes());
}
