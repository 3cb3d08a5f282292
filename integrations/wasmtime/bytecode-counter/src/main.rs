//! Runs the Pulley `.cwasm` on standard input. Prints how many bytecodes it executed, and then
//! what it printed.
//!
//! It has only as much of WASI as a program needs that takes no input.

use std::io::{self, Read};
use std::sync::atomic::Ordering::Relaxed;
use wasmtime::{Caller, Config, Engine, Extern, Linker, Module, Result, Store, Val};
use wasmtime::{bail, error::Context};

const WASI: &str = "wasi_snapshot_preview1";
const BAD_DESCRIPTOR: i32 = 8;

/// The store holds what has been printed.
type Guest<'a> = Caller<'a, Vec<u8>>;

fn memory_and_output<'a>(guest: &'a mut Guest<'_>) -> Result<(&'a mut [u8], &'a mut Vec<u8>)> {
    match guest.get_export("memory") {
        Some(Extern::Memory(memory)) => Ok(memory.data_and_store_mut(guest)),
        _ => bail!("the program exports no memory"),
    }
}

fn word(memory: &mut [u8], at: u32) -> Result<&mut [u8; 4]> {
    let rest = memory.get_mut(at as usize..);
    rest.and_then(|rest| rest.first_chunk_mut())
        .context("an address is out of bounds")
}

fn write(mut guest: Guest<'_>, fd: u32, list: u32, count: u32, written: u32) -> Result<i32> {
    let (memory, output) = memory_and_output(&mut guest)?;
    let mut total = 0;
    for entry in (list..).step_by(8).take(count as usize) {
        let start = u32::from_le_bytes(*word(memory, entry)?) as usize;
        let size = u32::from_le_bytes(*word(memory, entry + 4)?);
        let bytes = memory.get(start..start + size as usize);
        if fd == 1 {
            output.extend(bytes.context("a buffer is out of bounds")?);
        }
        total += size;
    }
    *word(memory, written)? = total.to_le_bytes();
    Ok(0)
}

fn empty_list(mut guest: Guest<'_>, count: u32, bytes: u32) -> Result<i32> {
    let (memory, _) = memory_and_output(&mut guest)?;
    *word(memory, count)? = [0; 4];
    *word(memory, bytes)? = [0; 4];
    Ok(0)
}

fn linker(module: &Module) -> Result<Linker<Vec<u8>>> {
    let mut linker = Linker::new(module.engine());
    linker.allow_shadowing(true);
    for import in module.imports() {
        let ty = import.ty().func().cloned();
        let ty = ty.context("only functions can be imported")?;
        linker.func_new(import.module(), import.name(), ty, |_, _, results| {
            results.fill(Val::I32(BAD_DESCRIPTOR));
            Ok(())
        })?;
    }
    linker.func_wrap(WASI, "fd_write", write)?;
    for list in ["args", "environ"] {
        linker.func_wrap(WASI, &format!("{list}_sizes_get"), empty_list)?;
    }
    // Each leaves its buffer as it is, so that every run executes the same.
    for name in ["args_get", "environ_get", "random_get"] {
        linker.func_wrap(WASI, name, |_: u32, _: u32| 0)?;
    }
    Ok(linker)
}

fn main() -> Result<()> {
    let mut cwasm = Vec::new();
    io::stdin().read_to_end(&mut cwasm)?;
    let mut config = Config::new();
    config.target("pulley64")?.memory_reservation(0);
    let engine = Engine::new(config.memory_guard_size(0))?;
    // SAFETY: the benchmark, which runs this, has just compiled it.
    let module = unsafe { Module::deserialize(&engine, cwasm)? };

    let mut store = Store::new(&engine, Vec::new());
    let instance = linker(&module)?.instantiate(&mut store, &module)?;
    let start = instance.get_typed_func::<(), ()>(&mut store, "_start")?;
    start.call(&mut store, ())?;
    println!("{}", pulley_interpreter::EXECUTED.load(Relaxed));
    print!("{}", str::from_utf8(store.data())?);
    Ok(())
}
