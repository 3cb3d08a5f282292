//! Finds and reads inputs, and words what is wrong with them.

use crate::messages::{Message, Stop, report};
use crate::{plan::Plan, preset};
use clif_opt::text::{ClifFile, ReadOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// A missing file with a name like one of these may be a misspelling of it.
pub const SUBCOMMANDS: [&str; 6] = [
    "explain",
    "analyze",
    "prove",
    "test",
    "validate",
    "completions",
];

/// What `--target` and `--cranelift` say. It holds for every file that any subcommand reads.
static OPTIONS: OnceLock<ReadOptions> = OnceLock::new();

/// Makes [`read`] use `options`.
pub fn assume(options: ReadOptions) {
    OPTIONS.get_or_init(|| options);
}

/// What messages call the file at `path`, or else standard input.
pub fn name(path: Option<&Path>) -> String {
    path.map_or_else(|| "<stdin>".to_owned(), |path| path.display().to_string())
}

/// Reads the file at `path`, or else standard input.
pub fn read(path: Option<&Path>) -> Result<ClifFile, Message> {
    let options = OPTIONS.get_or_init(ReadOptions::new);
    let file = match path {
        Some(path) => ClifFile::read_with(path, options),
        None => ClifFile::from_reader_with(&name(None), io::stdin().lock(), options),
    };
    file.inspect(preset::compare_with).map_err(|error| {
        let message = Message::from(&error);
        let is_similar =
            |name: &&str| strsim::damerau_levenshtein(name, error.file()) <= name.len() / 3;
        if path.is_some_and(|path| !path.exists())
            && let Some(command) = SUBCOMMANDS.into_iter().find(is_similar)
        {
            return message.with_detail(format!("did you mean `clif-opt {command}`?"));
        }
        message
    })
}

/// The CLIF files at `path`. If there are none, or not all can be listed, it says so and fails.
pub fn find(path: &Path) -> Result<Vec<PathBuf>, Stop> {
    let mut plan = Plan::default();
    match path.metadata() {
        Ok(found) if found.is_dir() => plan.add_folder(path, None, None, false),
        Ok(_) => return Ok(vec![path.to_owned()]),
        Err(error) => plan.cannot_read(path, error),
    }
    report(plan.errors)?;
    Ok(plan.jobs.into_iter().filter_map(|job| job.input).collect())
}

pub fn warnings(file: &ClifFile) -> impl Iterator<Item = Message> {
    let is_empty = file.functions().is_empty();
    let empty = is_empty.then(|| format!("{}: the file holds no function", file.name()));
    let upgrades = file.warnings().iter().map(ToString::to_string);
    upgrades.chain(empty).map(Message::warning)
}
