//! The `measure` command.

use crate::baseline::Baseline;
use crate::bytecodes::Bytecodes;
use crate::profile::{CodeSize, Profile};
use crate::program::Program;
use crate::ran_only::RanOnly;
use crate::results::{self, Row};
use crate::times::{self, Builds, Times};
use crate::{Selection, hottest};
use clif_opt_wasmtime::CheckStyle;
use std::{fs, num::NonZero, path::PathBuf, sync::Arc};
use wasmtime::{Result, ensure, error::Context};

#[derive(clap::Args)]
pub struct Measure {
    #[command(flatten)]
    selection: Selection,

    /// Also measure code size, compile time, and run time over this many paired rounds
    #[arg(long, value_name = "ROUNDS")]
    times: Option<NonZero<usize>>,

    /// Compile only the functions that run. The counts are the same, and sizes cover only those
    #[arg(long, conflicts_with = "times")]
    quick: bool,

    /// Also give the size of the machine code, for which each function is compiled twice
    #[arg(long)]
    code_size: bool,

    /// List this many of the blocks that execute the most checks, for each program
    #[arg(long, value_name = "COUNT")]
    hottest: Option<usize>,

    /// Write the CLIF of the functions that ran, with counts, to FOLDER/PROGRAM-STYLE
    #[arg(long, value_name = "FOLDER")]
    clif: Option<PathBuf>,

    /// Write the figures to this file as well
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

impl Measure {
    pub fn execute(&self) -> Result<()> {
        let mut rows = Vec::new();
        for &style in &self.selection.style {
            let first = rows.len();
            for program in &self.selection.programs(style)? {
                let row = self.row(program, style);
                rows.push(row.with_context(|| format!("{} in {style} style", program.name))?);
            }
            print!("{}", results::tables(&style.to_string(), &rows[first..]));
        }
        if let Some(path) = &self.json {
            let json = results::json(self.selection.ours.domain().name(), &rows)?;
            fs::write(path, json).with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }

    fn row(&self, program: &Program, style: CheckStyle) -> Result<Row> {
        let Selection { folder, ours, .. } = &self.selection;
        let guard = Baseline::of(program, CheckStyle::Guard, folder)?;
        let mut stock = Baseline::of(program, style, folder)?;
        let proofs = Arc::default();
        let mut hook = ours.recording_hook(Arc::clone(&proofs));
        if self.quick {
            hook = Arc::new(RanOnly::new(&stock, Some(hook)));
        }
        let code_size = match self.code_size {
            true => CodeSize::Measure,
            false => CodeSize::Skip,
        };
        let profile = Profile::take(program.wasm(style), style, Some(hook), code_size)?;
        let mut counts = profile.counts();
        if self.quick {
            (stock.counts, counts) = (stock.counts_of_ran, profile.counts_of_ran());
        }
        ensure!(
            profile.output == stock.output
                && (stock.output == guard.output || !program.has_one_build()),
            "the outputs differ\nguard pages:\n{}\nstock:\n{}\nours:\n{}",
            guard.output,
            stock.output,
            profile.output,
        );

        let name = format!("{}-{style}", program.name);
        let mut proofs = proofs.lock().expect("no hook has panicked").clone();
        proofs.unproved.sort();
        for failure in &proofs.unproved {
            eprintln!("{name}: unproved: {failure}");
        }
        if let Some(limit) = self.hottest {
            println!("{name}\n{}", hottest::list(&profile, limit));
        }
        if let Some(folder) = &self.clif {
            hottest::write_clif(&profile, &folder.join(name))
                .with_context(|| format!("cannot write to {}", folder.display()))?;
        }
        let bytecodes = match style {
            CheckStyle::Pulley => Some(Bytecodes::count(program, &stock, ours.hook(), folder)?),
            _ => None,
        };
        let time = |rounds: NonZero<usize>| {
            let builds = times::compile(program, style, ours)?;
            Times::measure(&builds, rounds.get(), ours.is_linked())
        };
        Ok(Row {
            program: program.name.clone(),
            style: style.to_string(),
            counts: Builds {
                guard: guard.counts,
                stock: stock.counts,
                ours: counts,
            },
            optimizer_seconds: profile
                .functions
                .iter()
                .map(|it| it.time.as_secs_f64())
                .sum(),
            proofs: ours.proves().then_some(proofs),
            bytecodes,
            times: self.times.map(time).transpose()?,
        })
    }
}
