//! The options that every command takes.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clif_opt_wasmtime::{CheckStyle, ClifOpt, DomainKind, Passes, Preset};
use std::{fs, path::Path};
use wasmtime::{CodeBuilder, Config, Engine, Result, error::Context};

#[derive(clap::Args)]
pub struct Settings {
    /// How accesses to memory are checked [default: trap, with a warning]
    #[arg(long, value_enum)]
    style: Option<CheckStyle>,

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

    /// Turn on a proposal that Wasmtime leaves off
    #[arg(long, value_name = "PROPOSAL", value_enum, value_delimiter = ',')]
    enable: Vec<Proposal>,

    /// Print what clif-opt did to standard error
    #[arg(long)]
    stats: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Proposal {
    CustomPageSizes,
    SharedMemory,
    WideArithmetic,
}

fn domain_parser() -> impl TypedValueParser<Value = DomainKind> {
    let choice = |domain: &DomainKind| PossibleValue::new(domain.name()).help(domain.summary());
    PossibleValuesParser::new(DomainKind::ALL.iter().map(choice)).try_map(|name| name.parse())
}

impl Settings {
    fn style(&self) -> CheckStyle {
        if self.style.is_none() {
            eprintln!(
                "warning: no --style was given, so it is `trap`, which turns Spectre mitigation \
                 off; `--style spectre` and `--style guard` keep it on"
            );
        }
        self.style.unwrap_or(CheckStyle::Trap)
    }

    /// Wasmtime's settings for `target`, or for this host.
    pub fn config(&self, target: Option<&str>) -> Result<Config> {
        let mut config = Config::new();
        self.style().configure(&mut config)?;
        if let Some(target) = target {
            config
                .target(target)
                .with_context(|| format!("`{target}` is not a target"))?;
        }
        for proposal in &self.enable {
            match proposal {
                Proposal::CustomPageSizes => config.wasm_custom_page_sizes(true),
                Proposal::SharedMemory => config.shared_memory(true),
                Proposal::WideArithmetic => config.wasm_wide_arithmetic(true),
            };
        }
        Ok(config)
    }

    pub fn clif_opt(&self) -> ClifOpt {
        ClifOpt::new()
            .preset(self.preset)
            .passes(self.passes.unwrap_or(self.preset.passes()))
            .domain(self.domain.unwrap_or(self.preset.domain()))
            .assert_facts(self.assert_facts)
    }

    /// Reads a `.wasm` or `.wat` file and has `finish` compile it.
    pub fn compile<T>(
        &self,
        path: &Path,
        engine: &Engine,
        clif_opt: &ClifOpt,
        finish: impl FnOnce(&CodeBuilder<'_>) -> Result<T>,
    ) -> Result<T> {
        let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let compiled = CodeBuilder::new(engine)
            .wasm_binary_or_text(&bytes, Some(path))
            .and_then(|builder| finish(builder))
            .with_context(|| format!("cannot compile {}", path.display()))?;
        let failed = clif_opt.functions_failed();
        if let Some(first) = clif_opt.first_failure() {
            eprintln!(
                "warning: clif-opt failed on {failed} of the functions, which are compiled as in \
                 stock Wasmtime; the first is {first}"
            );
        }
        if self.stats {
            let figures = clif_opt.stats().figures();
            for (name, figure) in figures.chain([("functions_failed", failed)]) {
                eprintln!("{name:<20} {figure}");
            }
        }
        Ok(compiled)
    }
}
