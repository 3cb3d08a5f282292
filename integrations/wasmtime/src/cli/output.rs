//! Keeps outputs from replacing inputs.

use crate::settings::Settings;
use std::io::{self, ErrorKind};
use std::path::{self, Path};
use wasmtime::{Result, ensure, error::Context};

/// Whether the two are one file, by any link, or would be once it is written.
pub fn is_same_place(a: &Path, b: &Path) -> bool {
    let place = |path: &Path| {
        let path = path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    // To open a pipe for a comparison could block.
    if a.is_file() && b.is_file() {
        return same_file::is_same_file(a, b).unwrap_or(false);
    }
    place(a).is_some() && place(a) == place(b)
}

/// Fails if `output` is the Wasm file at `wasm`, or the config file.
pub fn spare_inputs(output: &Path, wasm: &Path, settings: &Settings) -> Result<()> {
    for input in [wasm].into_iter().chain(settings.engine.config_file()) {
        ensure!(
            !is_same_place(output, input),
            "{} would overwrite the input {}",
            output.display(),
            input.display()
        );
    }
    Ok(())
}

/// A reader that has closed its pipe has seen all that it wants, so that is no error.
pub fn printed(outcome: io::Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}
