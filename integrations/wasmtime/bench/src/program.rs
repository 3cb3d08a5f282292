//! The benchmark programs, and how one is run.

use clif_opt_wasmtime::CheckStyle;
use rustix::time::{ClockId, clock_gettime};
use std::{fs, path::Path, time::Duration};
use wasmtime::{Linker, Module, Result, Store, error::Context};
use wasmtime_wasi::{WasiCtxBuilder, p1, p2::pipe::MemoryOutputPipe};

/// The programs that are measured unless others are named. `scripts/build-programs` makes them, and
/// `gc` too, which is in no mean because guard pages leave most of its checks.
pub fn default_names(style: CheckStyle) -> &'static [&'static str] {
    match style {
        CheckStyle::Memory64 => &[
            "zlib-m64",
            "bzip2-m64",
            "lz4-m64",
            "zstd-m64",
            "expat-m64",
            "numeric-m64",
            "heapsort-m64",
            "graph64",
        ],
        _ => &[
            "zlib",
            "bzip2",
            "lz4",
            "zstd",
            "sqlite",
            "expat",
            "numeric",
            "heapsort",
            "rust-json",
            "rust-index",
            "graph64",
        ],
    }
}

const OUTPUT_BYTES: usize = 1 << 20;

pub struct Program {
    pub name: String,
    wasm: Vec<u8>,
    /// Guard pages cannot cover a 64-bit memory, so a 32-bit build stands for them.
    narrow: Option<Vec<u8>>,
}

impl Program {
    /// Reads `NAME.wasm` or else `NAME.wat`, and `NAME-32.wasm` if there is one.
    pub fn read(folder: &Path, name: &str) -> Result<Self> {
        let path = folder.join(format!("{name}.wasm"));
        let hint = || format!("cannot read {}; has build-programs run?", path.display());
        let text = |error| fs::read(folder.join(format!("{name}.wat"))).map_err(|_| error);
        Ok(Self {
            name: name.to_owned(),
            wasm: fs::read(&path).or_else(text).with_context(hint)?,
            narrow: fs::read(folder.join(format!("{name}-32.wasm"))).ok(),
        })
    }

    /// Whether guard pages run the same module. A 32-bit build may well compress differently.
    pub fn has_one_build(&self) -> bool {
        self.narrow.is_none()
    }

    pub fn wasm(&self, style: CheckStyle) -> &[u8] {
        match (style, &self.narrow) {
            (CheckStyle::Guard, Some(narrow)) => narrow,
            _ => &self.wasm,
        }
    }
}

pub struct Run {
    pub output: String,
    pub time: Duration,
}

/// Runs a WASI command in a new instance.
pub fn run(module: &Module) -> Result<Run> {
    let output = MemoryOutputPipe::new(OUTPUT_BYTES);
    let wasi = WasiCtxBuilder::new().stdout(output.clone()).build_p1();
    let mut linker = Linker::new(module.engine());
    p1::add_to_linker_sync(&mut linker, |wasi| wasi)?;
    let mut store = Store::new(module.engine(), wasi);
    let instance = linker.instantiate(&mut store, module)?;
    let start = instance.get_typed_func::<(), ()>(&mut store, "_start")?;
    let (outcome, time) = timed(|| start.call(&mut store, ()));
    outcome?;
    let output = String::from_utf8(output.contents().into())?;
    Ok(Run { output, time })
}

/// Measures this thread's processor time, which other processes disturb less than wall time.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let now = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
    let start = now();
    (work(), now() - start)
}
