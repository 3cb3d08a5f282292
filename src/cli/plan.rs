//! Works out which files to read, and where each result goes.

use crate::messages::Message;
use std::path::{self, Path, PathBuf};
use std::{collections::HashMap, fmt::Display, fs};
use walkdir::WalkDir;

/// One file to optimize.
#[derive(Debug)]
pub struct Job {
    /// None for standard input.
    pub input: Option<PathBuf>,
    /// None where the result goes to the plan's stream.
    pub output: Option<PathBuf>,
}

impl Job {
    /// The size of the input, or 0 if that is not known.
    pub fn bytes(&self) -> u64 {
        let metadata = self.input.as_ref().and_then(|path| path.metadata().ok());
        metadata.map_or(0, |metadata| metadata.len())
    }
}

#[derive(Debug, Default)]
pub struct Plan {
    pub jobs: Vec<Job>,
    /// The device or pipe that `-o` names, to be used in place of standard output.
    pub stream: Option<PathBuf>,
    /// What went wrong in the search of folders.
    pub errors: Vec<Message>,
}

impl Plan {
    /// The error is one of usage.
    pub fn new(inputs: &[PathBuf], output: Option<&Path>) -> Result<Self, String> {
        if inputs.is_empty() {
            return Self::new(&[PathBuf::from("-")], output);
        }
        let mut plan = Self::default();
        let mut output = output.filter(|path| !is_dash(path) && *path != Path::new("/dev/stdout"));
        plan.stream = output.take_if(|path| is_stream(path)).map(Path::to_owned);
        match (inputs, output) {
            ([input], Some(output)) if !input.is_dir() && !names_folder(output) => {
                plan.add_file(input, Some(output.to_owned()));
            }
            (_, Some(output)) if output.is_file() => {
                let output = output.display();
                return Err(format!(
                    "a folder or several inputs need a folder after -o, and {output} is a file"
                ));
            }
            ([input], _) if input.is_dir() => plan.add_folder(input, output, output),
            _ => inputs
                .iter()
                .try_for_each(|input| plan.add(input, output))?,
        }
        plan.check_collisions()?;
        Ok(plan)
    }

    /// Adds an input that keeps its own name under `output`.
    fn add(&mut self, input: &Path, output: Option<&Path>) -> Result<(), String> {
        if is_dash(input) && output.is_some() {
            return Err("standard input has no name to take in a folder; give -o a file".into());
        }
        let place = output.map(|folder| folder.join(input.file_name().unwrap_or_default()));
        if input.is_dir() {
            self.add_folder(input, place.as_deref(), output);
        } else {
            self.add_file(input, place);
        }
        Ok(())
    }

    fn add_file(&mut self, input: &Path, output: Option<PathBuf>) {
        let input = (!is_dash(input)).then(|| input.to_owned());
        self.jobs.push(Job { input, output });
    }

    pub fn cannot_read(&mut self, path: &Path, cause: impl Display) {
        let text = format!("{}: cannot read: {cause}", path.display());
        self.errors.push(Message::error(text));
    }

    /// Adds the CLIF files under `folder` but outside `output`, to be written under `mirror`.
    pub fn add_folder(&mut self, folder: &Path, mirror: Option<&Path>, output: Option<&Path>) {
        // An output folder inside the input holds the results of an earlier run.
        let output = output.and_then(|output| output.canonicalize().ok());
        let is_output = |path: &Path| output.is_some() && path.canonicalize().ok() == output;
        let entries = WalkDir::new(folder).min_depth(1).sort_by_file_name();
        let entries = entries.into_iter();
        let before = self.jobs.len() + self.errors.len();
        for entry in entries.filter_entry(|e| !(e.file_type().is_dir() && is_output(e.path()))) {
            match entry {
                Ok(entry) if is_clif_file(entry.path()) => {
                    let relative = entry.path().strip_prefix(folder);
                    let relative = relative.expect("a walk stays under its root");
                    self.add_file(entry.path(), mirror.map(|mirror| mirror.join(relative)));
                }
                Ok(_) => {}
                Err(error) => {
                    let cause = error.io_error().map(ToString::to_string);
                    self.cannot_read(error.path().unwrap_or(folder), cause.unwrap_or_default());
                }
            }
        }
        if self.jobs.len() + self.errors.len() == before {
            let text = format!("{}: the folder holds no .clif file", folder.display());
            self.errors.push(Message::error(text));
        }
    }

    /// Refuses a report that would replace CLIF, as it would if its name were forgotten.
    pub fn check_report(&self, report: &Path) -> Result<(), String> {
        let mut files = (self.jobs.iter()).flat_map(|job| job.input.iter().chain(&job.output));
        let place = identity(report);
        if is_dash(report) || is_clif_file(report) || files.any(|file| identity(file) == place) {
            return Err(format!(
                "--report needs an HTML file of its own, and is given {}",
                report.display()
            ));
        }
        Ok(())
    }

    /// Refuses a plan in which one result would replace another, or another job's input.
    fn check_collisions(&self) -> Result<(), String> {
        let mut writers = HashMap::new();
        let files = self.jobs.iter().enumerate();
        let files =
            files.filter_map(|(i, job)| Some((i, job.input.as_ref()?, job.output.as_ref()?)));
        for (index, input, output) in files.clone() {
            if let Some((_, other)) = writers.insert(identity(output), (index, input)) {
                let (first, second, output) = (other.display(), input.display(), output.display());
                return Err(format!(
                    "both {first} and {second} would be written to {output}"
                ));
            }
        }
        for (index, input, _) in files {
            if let Some((writer, other)) = writers.get(&identity(input))
                && *writer != index
            {
                let (other, input) = (other.display(), input.display());
                return Err(format!(
                    "the result of {other} would replace the input {input}"
                ));
            }
        }
        Ok(())
    }
}

fn identity(path: &Path) -> PathBuf {
    let resolved = path.canonicalize().or_else(|_| path::absolute(path));
    resolved.unwrap_or_else(|_| path.to_owned())
}

fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn names_folder(path: &Path) -> bool {
    path.is_dir() || path.to_string_lossy().ends_with(path::is_separator)
}

/// A broken link counts, so that it is reported. A pipe does not, since reading it could block.
fn is_clif_file(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    extension.eq_ignore_ascii_case("clif") && !path.is_dir() && !is_stream(path)
}
