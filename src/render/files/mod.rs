//! Writes outputs so that nothing is lost: no input, no other output, and no log.
//!
//! A command first tells its [`Claims`] what it reads and writes, and stops if two of those are one
//! file. Then a regular file is replaced whole or not at all, and a stream is written where it stands.

mod claims;
mod destination;
mod identity;
mod temporary;

pub use claims::Claims;
pub use destination::{is_standard_output, is_stream, open_stream};
pub use identity::{has_several_names, is_same_file};

use destination::Destination;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;
use temporary::Temporary;

/// Has `fill` write to `path`, which the user has named, and so may be a stream.
pub fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    if is_stream(path) {
        return fill_buffered(&open_stream(path)?, fill);
    }
    replace(path, fill)
}

/// Has `fill` write a file beside `path`, and renames that, so that a failure or an interrupt leaves
/// the old file as it was. A symbolic link stays, and the file that it points to is replaced or made.
pub fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let Destination::File(path) = Destination::of(path)? else {
        return Err(io::Error::other("it is not a regular file"));
    };
    let folder = path.parent().ok_or(ErrorKind::IsADirectory)?;
    let old = fs::metadata(&path).ok();
    match &old {
        None => fs::create_dir_all(folder)?,
        Some(old) if old.is_dir() => return Err(ErrorKind::IsADirectory.into()),
        Some(old) if old.permissions().readonly() => {
            return Err(io::Error::other("the file is read-only"));
        }
        Some(_) => {}
    }
    let (temporary, file) = Temporary::create_in(folder)?;
    if let Some(old) = old {
        file.set_permissions(old.permissions())?;
    }
    fill_buffered(&file, fill)?;
    drop(file);
    temporary.rename(&path)
}

fn fill_buffered(
    file: &File,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(1 << 16, file);
    fill(&mut writer)?;
    writer.flush()
}
