//! Finds and reads inputs, and words what is wrong with them.

use crate::{arguments::similar_subcommand, messages::Message, plan::Plan};
use clif_opt::text::ClifFile;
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

/// The CLIF files at `path`. If there are none, or not all can be listed, it says so and gives the
/// exit code.
pub fn find(path: &Path) -> Result<Vec<PathBuf>, ExitCode> {
    let mut plan = Plan::default();
    match path.metadata() {
        Ok(found) if found.is_dir() => plan.add_folder(path, None, None),
        Ok(_) => return Ok(vec![path.to_owned()]),
        Err(error) => plan.errors.push(Message::error(format!(
            "{}: cannot read: {error}",
            path.display()
        ))),
    }
    plan.errors.iter().for_each(Message::print);
    let files = plan.jobs.into_iter().filter_map(|job| job.input);
    plan.errors
        .is_empty()
        .then(|| files.collect())
        .ok_or(ExitCode::FAILURE)
}

pub fn warnings(file: &ClifFile) -> impl Iterator<Item = Message> {
    let is_empty = file.functions().is_empty();
    let empty = is_empty.then(|| format!("{}: the file holds no function", file.name()));
    let upgrades = file.warnings().iter().map(ToString::to_string);
    upgrades.chain(empty).map(Message::warning)
}
