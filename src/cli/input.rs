//! Finds and reads inputs, and words what is wrong with them.

use crate::{arguments::similar_subcommand, messages::Message};
use clif_opt::text::ClifFile;
use clif_opt_testsuite::filetest;
use std::{
    io,
    path::{Path, PathBuf},
    process::ExitCode,
};

/// What messages call the file at `path`, or else standard input.
pub fn name(path: Option<&Path>) -> String {
    path.map_or_else(|| "<stdin>".to_owned(), |path| path.display().to_string())
}

/// Reads the file at `path`, or else standard input.
pub fn read(path: Option<&Path>) -> Result<ClifFile, Message> {
    let file = match path {
        Some(path) => ClifFile::read(path),
        None => ClifFile::from_reader(&name(None), io::stdin().lock()),
    };
    file.map_err(|error| {
        let is_missing = path.is_some_and(|path| !path.exists());
        match similar_subcommand(error.file()).filter(|_| is_missing) {
            Some(command) => {
                Message::from(&error).with_detail(format!("did you mean `clif-opt {command}`?"))
            }
            None => Message::from(&error),
        }
    })
}

/// The CLIF files at `path`. If there are none, it says so and gives the exit code.
pub fn find(path: &Path) -> Result<Vec<PathBuf>, ExitCode> {
    let cause = match path.metadata().and_then(|_| filetest::find(path)) {
        Ok(files) if files.is_empty() => "the folder holds no .clif file".to_owned(),
        Ok(files) => return Ok(files),
        Err(error) => format!("cannot read: {error}"),
    };
    Message::error(format!("{}: {cause}", path.display())).print();
    Err(ExitCode::FAILURE)
}

pub fn warnings(file: &ClifFile) -> impl Iterator<Item = Message> {
    let is_empty = file.functions().is_empty();
    let empty = is_empty.then(|| format!("{}: the file holds no function", file.name()));
    let upgrades = file.warnings().iter().map(ToString::to_string);
    upgrades.chain(empty).map(Message::warning)
}
