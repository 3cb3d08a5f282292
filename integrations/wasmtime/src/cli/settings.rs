//! The options that every command takes.

use crate::engine_options::EngineOptions;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clif_opt::render::{SolverOptions, files::Claims, one_line};
use clif_opt_wasmtime::{ClifOpt, DomainKind, Hook, Passes, Preset, engine_with_hook};
use std::{fs, path::Path, sync::Arc};
use wasmtime::{CodeBuilder, CodeHint, Engine, Result, ensure, error::Context};

#[derive(clap::Args)]
#[command(mut_group("solver_options", |group| group.requires("prove")))]
pub struct Settings {
    /// The passes to run, such as gvn,bounds; or all; or none, which gives stock Wasmtime's code
    /// [default: the preset's]
    #[arg(long, value_name = "LIST")]
    passes: Option<Passes>,

    /// The abstract domain that proves things [default: the preset's]
    #[arg(long, value_name = "NAME", value_parser = domain_parser())]
    domain: Option<DomainKind>,

    /// Compile time against gain: jit, default or aot
    #[arg(long, value_name = "NAME", default_value_t)]
    preset: Preset,

    /// Remove nothing, and check every inferred fact at run time
    #[arg(long)]
    assert_facts: bool,

    /// Have a solver prove each result, and compile any other function as stock Wasmtime does
    #[arg(long, conflicts_with = "assert_facts")]
    prove: bool,

    #[command(flatten)]
    solver: SolverOptions,

    /// Print what clif-opt did to standard error
    #[arg(long)]
    stats: bool,

    #[command(flatten)]
    pub engine: EngineOptions,
}

/// The `.cwasm` of a module or a component.
pub fn serialized(code: &CodeBuilder<'_>) -> Result<Vec<u8>> {
    match code.hint() {
        Some(CodeHint::Component) => code.compile_component_serialized(),
        _ => code.compile_module_serialized(),
    }
}

fn domain_parser() -> impl TypedValueParser<Value = DomainKind> {
    let choice = |domain: &DomainKind| PossibleValue::new(domain.name()).help(domain.summary());
    PossibleValuesParser::new(DomainKind::ALL.iter().map(choice)).try_map(|name| name.parse())
}

impl Settings {
    pub fn clif_opt(&self) -> ClifOpt {
        let clif_opt = ClifOpt::new()
            .preset(self.preset)
            .passes(self.passes.unwrap_or(self.preset.passes()))
            .domain(self.domain.unwrap_or(self.preset.domain()))
            .assert_facts(self.assert_facts);
        match self.prove {
            true => clif_opt.prove(self.solver.settings()),
            false => clif_opt,
        }
    }

    /// What no output may replace, when the file at `wasm` is compiled.
    pub fn claims(&self, wasm: &Path) -> Claims {
        let mut claims = Claims::new();
        claims.spare(wasm, "input");
        if let Some(config) = self.engine.config_file() {
            claims.spare(config, "config file");
        }
        if self.prove {
            self.solver.spare_program(&mut claims);
        }
        claims
    }

    /// Reads a `.wasm` or `.wat` file and has `finish` compile it, in an engine with `hook`. That
    /// must leave the optimizing to `clif_opt`.
    pub fn compile<T>(
        &self,
        path: &Path,
        hook: Arc<dyn Hook>,
        clif_opt: &ClifOpt,
        finish: impl FnOnce(&CodeBuilder<'_>) -> Result<T>,
    ) -> Result<T> {
        let engine = engine_with_hook(&self.engine.config()?, hook)
            .context("Wasmtime cannot make an engine with these options")?;
        self.engine.warn_of_mitigation(&engine);
        let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            Engine::detect_precompiled(&bytes).is_none(),
            "{} is compiled already; give the .wasm or .wat file",
            path.display()
        );
        let compiled = CodeBuilder::new(&engine)
            .wasm_binary_or_text(&bytes, Some(path))
            .and_then(|builder| finish(builder))
            .with_context(|| format!("cannot compile {}", path.display()))?;
        self.sum_up(clif_opt);
        Ok(compiled)
    }

    fn sum_up(&self, clif_opt: &ClifOpt) {
        let (failed, unproved) = (clif_opt.functions_failed(), clif_opt.functions_unproved());
        if let Some(first) = clif_opt.first_failure() {
            let first = one_line(&first);
            eprintln!(
                "warning: clif-opt failed on {failed} of the functions, which are compiled as in \
                 stock Wasmtime; the first is {first}"
            );
        }
        if let Some(first) = clif_opt.first_unproved() {
            let first = one_line(&first);
            eprintln!(
                "warning: there is no proof of {unproved} of the functions, which are compiled as \
                 in stock Wasmtime; the first is {first}"
            );
        }
        if self.stats {
            let mut figures = Vec::from_iter(clif_opt.stats().figures());
            figures.push(("functions_failed", failed));
            if self.prove {
                figures.push(("functions_proved", clif_opt.functions_proved()));
                figures.push(("functions_unproved", unproved));
            }
            for (name, figure) in figures {
                eprintln!("{name:<20} {figure}");
            }
        }
    }
}
