//! `clif-opt-releases FOLDER` optimizes each CLIF file there for each release, and has that release read,
//! verify and compile the result. No function may come back unchanged.

use clif_opt::{Options, optimize_text};
use clif_opt_releases::{Cranelift, clif_files};
use std::{env, error::Error, fs};

fn main() -> Result<(), Box<dyn Error>> {
    let folder = env::args_os().nth(1).ok_or("name a folder of CLIF")?;
    let paths = clif_files(folder)?;
    if paths.is_empty() {
        return Err("the folder has no CLIF".into());
    }
    for cranelift in Cranelift::all() {
        let (release, mut checks, mut removed) = (cranelift.release(), 0, 0);
        for path in &paths {
            let failure = |cause: &str| format!("{} for {release}: {cause}", path.display());
            let text = fs::read_to_string(path)?;
            let result = optimize_text(&text, &cranelift.reading(), &Options::new())?;
            if let Some(unchanged) = result.unchanged.first() {
                return Err(failure(&unchanged.reason).into());
            }
            (cranelift.reprint)(&result.text).map_err(|cause| failure(&cause))?;
            (cranelift.compile)(&result.text).map_err(|cause| failure(&cause))?;
            checks += result.stats.checks;
            removed += result.stats.checks_removed;
        }
        let files = paths.len();
        println!(
            "Cranelift {release} compiles all {files} files, with {removed} of {checks} checks removed"
        );
    }
    Ok(())
}
