//! `--report`, for the commands that compile to keep or to run.

use crate::{functions, settings::Settings};
use clif_opt::render::files::{self, Claims};
use clif_opt::render::report;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use wasmtime::{CodeBuilder, Error, Result, ensure, error::Context};

#[derive(clap::Args)]
pub struct Report {
    /// Write an HTML page that shows each function before and after, and why each check stays
    #[arg(id = "report", long, value_name = "FILE")]
    path: Option<PathBuf>,
}

impl Report {
    /// Has `finish` compile the file at `wasm` with clif-opt, and writes the report if one is wanted.
    /// `claims` has the other files of the run.
    pub fn compile<T>(
        &self,
        settings: &Settings,
        wasm: &Path,
        mut claims: Claims,
        finish: impl FnOnce(&CodeBuilder<'_>) -> Result<T>,
    ) -> Result<T> {
        let clif_opt = settings.clif_opt();
        let Some(path) = &self.path else {
            return settings.compile(wasm, Arc::new(clif_opt.clone()), &clif_opt, finish);
        };
        claims.write(path, "the report").map_err(Error::msg)?;
        // If the report's name is forgotten, a module takes its place.
        let extension = path.extension().unwrap_or_default();
        let is_wasm = |name: &&str| extension.eq_ignore_ascii_case(name);
        ensure!(
            !["wasm", "wat", "cwasm"].iter().any(is_wasm),
            "--report needs an HTML file of its own, and is given {}",
            path.display()
        );

        let gatherer = functions::studying(wasm, None, &clif_opt, |optimizer, source| {
            let mut optimized = source.function.clone();
            if !source.standing.is_untouched() {
                optimizer.holding_back(source.held_back(), |optimizer| {
                    optimizer.optimize(&mut optimized.function)
                })?;
            }
            report::entry(optimizer, source, &optimized)
        });
        let compiled = settings.compile(wasm, gatherer.clone(), &clif_opt, finish)?;
        let entries = Vec::from_iter(gatherer.take(wasm)?.into_values().flatten());
        files::write(path, |file| write!(file, "{}", report::page(&entries)))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(compiled)
    }
}
