//! Loads `fill.wat` as compiled in one style, and checks what it does.

use std::env;
use wasmtime::{Config, Engine, Instance, Module, Result, Store, Trap, bail, ensure};

fn config(style: &str) -> Result<Config> {
    let mut config = Config::new();
    if !matches!(style, "guard" | "memory64") {
        config.memory_reservation(0).memory_guard_size(0);
    }
    match style {
        "guard" | "memory64" | "trap" => &mut config,
        "branch" => config.signals_based_traps(false),
        "spectre" => config.memory_guard_size(64 << 10),
        "pooled" => config
            .memory_reservation(1 << 30)
            .memory_may_move(false)
            .memory_guard_size(64 << 10),
        "pulley" => config.target("pulley64")?,
        _ => bail!("`{style}` is not a style"),
    };
    Ok(config)
}

fn main() -> Result<()> {
    let [_, style, path] = &env::args().collect::<Vec<_>>()[..] else {
        bail!("usage: stock-loader STYLE FILE.cwasm");
    };
    let engine = Engine::new(&config(style)?)?;
    // SAFETY: the script that runs this has just compiled the file.
    let module = unsafe { Module::deserialize_file(&engine, path)? };
    let mut store = Store::new(&engine, ());
    let instance = Instance::new(&mut store, &module, &[])?;
    for width in ["32", "64"] {
        check(&mut store, &instance, width)?;
    }
    println!("stock Wasmtime runs the {style} style");
    Ok(())
}

/// Calls the functions for the memory whose addresses have `width` bits.
fn check(mut store: &mut Store<()>, instance: &Instance, width: &str) -> Result<()> {
    let fill = instance.get_typed_func::<(u32, u32), u32>(&mut store, &format!("fill{width}"))?;
    let last = instance.get_typed_func::<(), u32>(&mut store, &format!("last{width}"))?;

    ensure!(fill.call(&mut store, (1024, 100))? == 4950, "wrong sum");
    let trap = fill.call(&mut store, (65536 - 40, 100)).err();
    let trap = trap.and_then(|error| error.downcast().ok());
    ensure!(
        trap == Some(Trap::MemoryOutOfBounds),
        "wrong trap: {trap:?}"
    );
    ensure!(last.call(&mut store, ())? == 9, "wrong memory at the trap");
    Ok(())
}
