//! Refuses an output that would replace another file of the same run.

use super::{destination::Destination, identity::Identity};
use std::collections::HashMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

/// The files that a run reads and writes. Each has a description for errors, as in "the report".
#[derive(Debug, Default)]
pub struct Claims {
    /// Inputs, and the files behind the streams that are written.
    spared: HashMap<Identity, String>,
    /// These go by their paths: they may not exist yet, and to replace a hard link only parts it.
    written: HashMap<PathBuf, String>,
}

impl Claims {
    /// With the file behind standard error, since any run may have something to say.
    pub fn new() -> Self {
        let mut claims = Self::default();
        claims.spare_stream(Path::new("/dev/stderr"), "standard error");
        claims
    }

    /// Keeps later outputs off `path`. Its `role` is as in "input".
    pub fn spare(&mut self, path: &Path, role: &str) {
        self.insert(path, format!("the {role} {}", path.display()));
    }

    /// Keeps later outputs off the file that standard input is redirected from.
    pub fn spare_standard_input(&mut self) {
        self.spare_stream(Path::new("/dev/stdin"), "standard input");
    }

    /// Keeps later outputs off the file that standard output is redirected to.
    pub fn spare_standard_output(&mut self) {
        self.spare_stream(Path::new("/dev/stdout"), "standard output");
    }

    fn spare_stream(&mut self, path: &Path, name: impl Display) {
        self.insert(path, format!("the file behind {name}"));
    }

    fn insert(&mut self, path: &Path, description: String) {
        if let Some(identity) = Identity::of(path) {
            self.spared.entry(identity).or_insert(description);
        }
    }

    /// Takes `path` for an output, or says why it cannot be had.
    pub fn write(&mut self, path: &Path, what: impl Display) -> Result<(), String> {
        let name = path.display();
        let file = match Destination::of(path) {
            Ok(Destination::File(file)) => file,
            // Later its number could be that of one of our own files.
            Ok(Destination::Descriptor(_)) if !path.exists() => {
                return Err(format!("{what} cannot go to {name}, which is not open"));
            }
            // A stream replaces nothing, but another output could replace the file behind it.
            Ok(_) => {
                let behind = path.canonicalize().unwrap_or_default();
                if let Some(other) = self.written.get(&behind) {
                    return Err(format!("{other} would replace the file behind {name}"));
                }
                self.spare_stream(path, name);
                return Ok(());
            }
            // The write fails in the same way, and says so.
            Err(_) => return Ok(()),
        };
        if let Some(other) = self.written.get(&file) {
            return Err(format!(
                "both {other} and {what} would be written to {name}"
            ));
        }
        if let Some(spared) = Identity::of(&file).and_then(|file| self.spared.get(&file)) {
            return Err(format!("{what} would replace {spared}"));
        }
        self.written.insert(file, what.to_string());
        Ok(())
    }
}
