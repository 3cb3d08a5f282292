//! Runs a WASI command, within the limits that `-W` sets.

use std::thread;
use wasmtime::component::{self, Component};
use wasmtime::{CodeBuilder, CodeHint, Engine, Linker, Module, Result, Store};
use wasmtime::{StoreLimits, StoreLimitsBuilder, error::Context};
use wasmtime_cli_flags::WasmOptions;
use wasmtime_wasi::p2::bindings::sync::Command;
use wasmtime_wasi::{I32Exit, WasiCtxView, WasiView, p1, p2};

/// A command for WASI's first preview, or for its second.
pub enum Guest {
    Module(Module),
    Component(Component),
}

struct Host {
    wasi: p1::WasiP1Ctx,
    limits: StoreLimits,
}

impl WasiView for Host {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        self.wasi.ctx()
    }
}

impl Guest {
    pub fn compile(code: &CodeBuilder<'_>) -> Result<Self> {
        match code.hint() {
            Some(CodeHint::Component) => code.compile_component().map(Self::Component),
            _ => code.compile_module().map(Self::Module),
        }
    }

    /// An exit with a code is an [`I32Exit`].
    pub fn run(&self, wasi: p1::WasiP1Ctx, options: &WasmOptions) -> Result<()> {
        match self {
            Self::Module(module) => {
                run_module(module, store(module.engine(), wasi, options)?, options)
            }
            Self::Component(component) => run_component(
                component,
                store(component.engine(), wasi, options)?,
                options,
            ),
        }
    }
}

fn run_module(module: &Module, mut store: Store<Host>, options: &WasmOptions) -> Result<()> {
    let mut linker = Linker::new(module.engine());
    p1::add_to_linker_sync(&mut linker, |host: &mut Host| &mut host.wasi)?;
    if options.unknown_imports_trap == Some(true) {
        linker.define_unknown_imports_as_traps(module)?;
    }
    if options.unknown_imports_default == Some(true) {
        linker.define_unknown_imports_as_default_values(&mut store, module)?;
    }
    let instance = linker.instantiate(&mut store, module)?;
    let start = instance.get_typed_func::<(), ()>(&mut store, "_start")?;
    start.call(&mut store, ())
}

fn run_component(code: &Component, mut store: Store<Host>, options: &WasmOptions) -> Result<()> {
    let mut linker = component::Linker::new(code.engine());
    p2::add_to_linker_sync(&mut linker)?;
    if options.unknown_imports_trap == Some(true) {
        linker.define_unknown_imports_as_traps(code)?;
    }
    let instance = linker.instantiate(&mut store, code)?;
    let command = Command::new(&mut store, &instance).context("it is not a WASI command")?;
    match command.wasi_cli_run().call_run(&mut store)? {
        Ok(()) => Ok(()),
        Err(()) => Err(I32Exit(1).into()),
    }
}

fn store(engine: &Engine, wasi: p1::WasiP1Ctx, options: &WasmOptions) -> Result<Store<Host>> {
    let limits = limits(options);
    let mut store = Store::new(engine, Host { wasi, limits });
    store.limiter(|host| &mut host.limits);
    if let Some(fuel) = options.fuel {
        store.set_fuel(fuel)?;
    }
    store.set_epoch_deadline(1);
    if let Some(timeout) = options.timeout {
        let engine = engine.clone();
        thread::spawn(move || {
            thread::sleep(timeout);
            engine.increment_epoch();
        });
    }
    Ok(store)
}

fn limits(options: &WasmOptions) -> StoreLimits {
    type Setter = fn(StoreLimitsBuilder, usize) -> StoreLimitsBuilder;
    let setters: [(_, Setter); 5] = [
        (options.max_memory_size, StoreLimitsBuilder::memory_size),
        (
            options.max_table_elements,
            StoreLimitsBuilder::table_elements,
        ),
        (options.max_instances, StoreLimitsBuilder::instances),
        (options.max_tables, StoreLimitsBuilder::tables),
        (options.max_memories, StoreLimitsBuilder::memories),
    ];
    let traps = options.trap_on_grow_failure == Some(true);
    let mut builder = StoreLimitsBuilder::new().trap_on_grow_failure(traps);
    for (limit, set) in setters {
        if let Some(limit) = limit {
            builder = set(builder, limit);
        }
    }
    builder.build()
}
