//! Works out which files to read, and where each result goes.

use crate::{input, messages::Message};
use clif_opt::render::files::{self, Claims, is_same_file};
use std::path::{self, Path, PathBuf};
use std::{fmt::Display, fs};
use walkdir::WalkDir;

/// One file to optimize.
#[derive(Debug)]
pub struct Job {
    /// None for standard input.
    pub input: Option<PathBuf>,
    /// None where the result goes to the plan's stream.
    pub output: Option<PathBuf>,
    /// Whether the arguments ask for the input to be replaced. A link that happens to lead there does not.
    is_in_place: bool,
}

impl Job {
    /// The size of the input, or 0 if that is not known.
    pub fn bytes(&self) -> u64 {
        let metadata = self.input.as_ref().and_then(|path| path.metadata().ok());
        metadata.map_or(0, |metadata| metadata.len())
    }

    pub fn spare_input(&self, claims: &mut Claims) {
        match &self.input {
            Some(path) => claims.spare(path, "input"),
            None => claims.spare_standard_input(),
        }
    }

    fn claim_output(&self, claims: &mut Claims) -> Result<(), String> {
        let Some(output) = &self.output else {
            return Ok(());
        };
        let input = input::name(self.input.as_deref());
        claims.write(output, format_args!("the result of {input}"))
    }
}

#[derive(Debug, Default)]
pub struct Plan {
    pub jobs: Vec<Job>,
    /// The device, pipe or descriptor that `-o` names, to be used in place of standard output.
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
        let mut output = output.filter(|path| !is_dash(path) && !files::is_standard_output(path));
        plan.stream = output
            .take_if(|path| files::is_stream(path))
            .map(Path::to_owned);
        match (inputs, output) {
            ([input], Some(output)) if !input.is_dir() && !names_folder(output) => {
                let source = if is_dash(input) {
                    Path::new("/dev/stdin")
                } else {
                    input
                };
                plan.add_file(input, Some(output.to_owned()), is_same_file(source, output));
            }
            (_, Some(output)) if output.is_file() => {
                let output = output.display();
                return Err(format!(
                    "a folder or several inputs need a folder after -o, and {output} is a file"
                ));
            }
            ([input], _) if input.is_dir() => {
                let is_in_place = output.is_some_and(|output| is_same_file(input, output));
                plan.add_folder(input, output, output, is_in_place);
            }
            _ => inputs
                .iter()
                .try_for_each(|input| plan.add(input, output))?,
        }
        Ok(plan)
    }

    /// Adds an input that keeps its own name under `output`.
    fn add(&mut self, input: &Path, output: Option<&Path>) -> Result<(), String> {
        if is_dash(input) && output.is_some() {
            return Err("standard input has no name to take in a folder; give -o a file".into());
        }
        let place = output.map(|folder| folder.join(input.file_name().unwrap_or_default()));
        let home = match input.file_name() {
            Some(_) => Path::new(".").join(input.parent().unwrap_or(input)),
            None => input.to_owned(),
        };
        let is_in_place = output.is_some_and(|folder| is_same_file(&home, folder));
        if input.is_dir() {
            self.add_folder(input, place.as_deref(), output, is_in_place);
        } else {
            self.add_file(input, place, is_in_place);
        }
        Ok(())
    }

    fn add_file(&mut self, input: &Path, output: Option<PathBuf>, is_in_place: bool) {
        // To replace a hard link only parts it from the input.
        let is_in_place = is_in_place
            || output
                .as_deref()
                .is_some_and(|output| is_hard_link(input, output));
        let input = (!is_dash(input)).then(|| input.to_owned());
        self.jobs.push(Job {
            input,
            output,
            is_in_place,
        });
    }

    pub fn cannot_read(&mut self, path: &Path, cause: impl Display) {
        let text = format!("{}: cannot read: {cause}", path.display());
        self.errors.push(Message::error(text));
    }

    /// Adds the CLIF files under `folder` but outside `output`, to be written under `mirror`.
    pub fn add_folder(
        &mut self,
        folder: &Path,
        mirror: Option<&Path>,
        output: Option<&Path>,
        is_in_place: bool,
    ) {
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
                    let output = mirror.map(|mirror| mirror.join(relative));
                    self.add_file(entry.path(), output, is_in_place);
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

    /// Whether a result goes to standard output.
    pub fn prints(&self) -> bool {
        self.stream.is_none() && self.jobs.iter().any(|job| job.output.is_none())
    }

    /// Refuses a plan in which a result would replace another, or anything but its own input.
    pub fn claim(&self, claims: &mut Claims) -> Result<(), String> {
        if let Some(stream) = &self.stream {
            claims.write(stream, "the result")?;
        }
        let (in_place, others): (Vec<_>, Vec<_>) =
            self.jobs.iter().partition(|job| job.is_in_place);
        // The inputs that are to be replaced are spared only once their own results have claimed them.
        others.iter().for_each(|job| job.spare_input(claims));
        in_place
            .iter()
            .try_for_each(|job| job.claim_output(claims))?;
        in_place.iter().for_each(|job| job.spare_input(claims));
        others.iter().try_for_each(|job| job.claim_output(claims))
    }
}

/// Refuses a report that would replace any file of the run, or CLIF, as it would if its name were forgotten.
pub fn claim_report(report: &Path, claims: &mut Claims) -> Result<(), String> {
    let refusal = "--report needs an HTML file of its own";
    if is_dash(report) || names_folder(report) || is_clif_file(report) {
        return Err(format!("{refusal}, and is given {}", report.display()));
    }
    let claimed = claims.write(report, "the report");
    claimed.map_err(|cause| format!("{refusal}: {cause}"))
}

fn is_hard_link(a: &Path, b: &Path) -> bool {
    is_same_file(a, b)
        && files::has_several_names(a)
        && a.canonicalize().ok() != b.canonicalize().ok()
}

fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

fn is_pipe_or_device(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn names_folder(path: &Path) -> bool {
    path.is_dir() || path.to_string_lossy().ends_with(path::is_separator)
}

/// A broken link counts, so that it is reported. A pipe does not, since reading it could block.
fn is_clif_file(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    extension.eq_ignore_ascii_case("clif") && !path.is_dir() && !is_pipe_or_device(path)
}
