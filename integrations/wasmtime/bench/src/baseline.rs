//! The counts without clif-opt. They are kept on disk, since no change to clif-opt moves them.

use crate::profile::{CodeSize, Counts, Profile};
use crate::program::Program;
use clif_opt_wasmtime::CheckStyle;
use serde::{Deserialize, Serialize};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::{collections::BTreeSet, fs, path::Path};
use wasmtime::{Result, error::Context};

/// What decides the counts, besides the program and the style.
const METHOD: [&str; 4] = [
    include_str!("census.rs"),
    include_str!("profile.rs"),
    include_str!("../../src/style.rs"),
    cranelift_codegen::VERSION,
];

#[derive(Serialize, Deserialize)]
pub struct Baseline {
    pub counts: Counts,
    pub output: String,
    /// The symbols of the functions that were called.
    pub ran: BTreeSet<String>,
    /// With the sizes of those functions alone.
    pub counts_of_ran: Counts,
}

impl Baseline {
    /// The cache is in `folder`, beside the programs.
    pub fn of(program: &Program, style: CheckStyle, folder: &Path) -> Result<Self> {
        let cache = folder.join("baselines");
        let wasm = program.wasm(style);
        let mut key = DefaultHasher::new();
        (METHOD, wasm).hash(&mut key);
        let path = cache.join(format!("{}-{style}-{:x}.json", program.name, key.finish()));
        let kept = fs::read(&path).ok();
        if let Some(baseline) = kept.and_then(|json| serde_json::from_slice(&json).ok()) {
            return Ok(baseline);
        }

        let profile = Profile::take(wasm, style, None, CodeSize::Measure)?;
        let baseline = Self {
            counts: profile.counts(),
            ran: profile.ran().map(|it| it.symbol.clone()).collect(),
            counts_of_ran: profile.counts_of_ran(),
            output: profile.output,
        };
        let json = serde_json::to_vec(&baseline)?;
        fs::create_dir_all(cache)
            .and_then(|()| fs::write(&path, json))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(baseline)
    }
}
