//! The options that decide Wasmtime's `Config`.

use clif_opt_wasmtime::CheckStyle;
use std::path::Path;
use wasmtime::{Config, Engine, Result, ensure, error::Context};
use wasmtime_cli_flags::{CommonOptions, WasmOptions};

const MITIGATION_FLAG: &str = "enable_heap_access_spectre_mitigation";

#[derive(clap::Args)]
#[command(mut_arg("wasi_raw", |arg| arg.hide(true)))]
#[command(mut_arg("record_raw", |arg| arg.hide(true)))]
pub struct EngineOptions {
    /// How accesses to memory are checked. -O can change a part of it [default: Wasmtime's defaults
    /// with any of -O, -C, -D, -W and --config; otherwise trap, with a warning]
    #[arg(long, value_enum)]
    style: Option<CheckStyle>,

    /// Turn on a proposal that Wasmtime leaves off
    #[arg(long, value_name = "PROPOSAL", value_enum, value_delimiter = ',')]
    enable: Vec<Proposal>,

    #[command(flatten)]
    wasmtime: CommonOptions,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Proposal {
    CustomPageSizes,
    SharedMemory,
    WideArithmetic,
}

impl EngineOptions {
    /// Reads the config file and the groups of options. The other methods rely on that.
    pub fn resolve(&mut self) -> Result<()> {
        // This build has no logging, so that is all that it does.
        self.wasmtime.init_logging()
    }

    pub fn config_file(&self) -> Option<&Path> {
        self.wasmtime.config.as_deref()
    }

    /// The options of `-W`, some of which are for the store.
    pub fn wasm(&self) -> &WasmOptions {
        &self.wasmtime.wasm
    }

    pub fn has_wasi_options(&self) -> bool {
        self.wasmtime.wasi != Default::default()
    }

    fn describes_an_engine(&self) -> bool {
        let options = &self.wasmtime;
        options.config.is_some()
            || options.opts != Default::default()
            || options.codegen != Default::default()
            || options.debug != Default::default()
            || options.wasm != Default::default()
    }

    fn style(&self) -> Option<CheckStyle> {
        match self.style {
            None if !self.describes_an_engine() => Some(CheckStyle::Trap),
            style => style,
        }
    }

    pub fn config(&self) -> Result<Config> {
        let mut options = self.wasmtime.clone();
        // Wasmtime's cache cannot tell our code from stock's, and it changes no code.
        options.codegen.cache = None;
        let target = options.target.take();
        let mut config = options.config(None)?;
        if let Some(style) = self.style() {
            self.configure_style(style, &mut config)?;
        }
        if let Some(target) = target {
            config
                .target(&target)
                .with_context(|| format!("`{target}` is not a target"))?;
        }
        if options.wasm.timeout.is_some() {
            config.epoch_interruption(true);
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

    /// Wasmtime's options make a `Config` of their own, so the style comes second. What it sets and
    /// they have set too is then put back, under each name that Wasmtime takes.
    fn configure_style(&self, style: CheckStyle, config: &mut Config) -> Result<()> {
        let mut flags = self.wasmtime.codegen.cranelift.iter();
        ensure!(
            style != CheckStyle::Trap
                || !flags.any(|(name, _)| name.replace('-', "_") == MITIGATION_FLAG),
            "`--style trap` turns Spectre mitigation off, so -C cannot set it; leave one of them out"
        );
        style.configure(config)?;

        let opts = &self.wasmtime.opts;
        let old_guard_size = opts
            .static_memory_guard_size
            .or(opts.dynamic_memory_guard_size);
        let old_may_move = opts.static_memory_forced.map(|forced| !forced);
        if let Some(bytes) = opts.memory_reservation.or(opts.static_memory_maximum_size) {
            config.memory_reservation(bytes);
        }
        if let Some(bytes) = old_guard_size.or(opts.memory_guard_size) {
            config.memory_guard_size(bytes);
        }
        if let Some(may_move) = opts.memory_may_move.or(old_may_move) {
            config.memory_may_move(may_move);
        }
        if let Some(enable) = opts.signals_based_traps {
            config.signals_based_traps(enable);
        }
        Ok(())
    }

    /// Warns if `engine` has no Spectre mitigation, unless a `--style` has asked for that.
    pub fn warn_of_mitigation(&self, engine: &Engine) {
        use CheckStyle::{Branch, Pulley, Trap};
        let turns_it_off = |(name, value): (&str, &str)| {
            name == MITIGATION_FLAG && ["false", "off", "no", "0"].contains(&value)
        };
        if self.style.is_none() && !self.describes_an_engine() {
            eprintln!(
                "warning: no --style was given, so it is `trap`, which turns Spectre mitigation \
                 off; `--style pooled`, `--style spectre` and `--style guard` keep it on"
            );
        }
        if !self.describes_an_engine() || matches!(self.style, Some(Trap | Branch | Pulley)) {
            return;
        }
        if !engine.get_signals_based_traps() {
            eprintln!("warning: without signals, Wasmtime turns Spectre mitigation off");
        } else if engine.get_cranelift_flags_set().any(turns_it_off) {
            eprintln!("warning: these options turn Spectre mitigation off");
        }
    }
}
