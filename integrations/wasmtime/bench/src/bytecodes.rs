//! Exact counts of the bytecodes that Pulley executes.
//!
//! CLIF says little of them, since one bytecode can hold a whole checked access. So the real
//! pipeline compiles the program, and `bytecode-counter` runs it in an interpreter that counts.

use crate::baseline::Baseline;
use crate::piped::piped;
use crate::program::Program;
use crate::ran_only::RanOnly;
use clif_opt_wasmtime::{CheckStyle, Hook, engine_with_hook};
use serde::Serialize;
use std::{path::Path, process::Command, sync::Arc};
use wasmtime::{Config, Result, ensure, error::Context};

#[derive(Serialize)]
pub struct Bytecodes {
    pub stock: u64,
    pub ours: u64,
}

impl Bytecodes {
    /// `scripts/build-counter` puts the counter in `folder`.
    pub fn count(
        program: &Program,
        stock: &Baseline,
        ours: Arc<dyn Hook>,
        folder: &Path,
    ) -> Result<Self> {
        let executed = |hook| -> Result<u64> {
            let mut config = Config::new();
            CheckStyle::Pulley.configure(&mut config)?;
            let engine = engine_with_hook(&config, Arc::new(RanOnly::new(stock, hook)))?;
            let cwasm = engine.precompile_module(program.wasm(CheckStyle::Pulley))?;
            let printed = piped(&mut Command::new(folder.join("bytecode-counter")), &cwasm)?;
            let (count, output) = printed.split_once('\n').context("there is no count")?;
            ensure!(
                output == stock.output,
                "under the counter it prints\n{output}"
            );
            Ok(count.parse()?)
        };
        Ok(Self {
            stock: executed(None)?,
            ours: executed(Some(ours))?,
        })
    }
}
