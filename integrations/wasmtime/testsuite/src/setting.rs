//! The configurations of Wasmtime that the tests cover.

use crate::Kernel;
use clif_opt_wasmtime::CheckStyle;
use std::fmt;
use wasmtime::Config;

/// Wasmtime in `style`, with every proposal that the tests use.
pub fn config(style: CheckStyle) -> Config {
    let mut config = Config::new();
    style.configure(&mut config).expect("a known style");
    config
        .shared_memory(true)
        .wasm_custom_page_sizes(true)
        .wasm_wide_arithmetic(true)
        .wasm_exceptions(true)
        .wasm_function_references(true)
        .wasm_gc(true)
        // The tests run in parallel themselves.
        .parallel_compilation(false)
        // So that a memory that grows often moves.
        .memory_reservation_for_growth(match style {
            CheckStyle::Guard | CheckStyle::Memory64 => 1 << 30,
            _ => 0,
        });
    config
}

/// A style, perhaps with another guard region than its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    /// The style.
    pub style: CheckStyle,
    guard_size: Option<u64>,
}

impl Setting {
    /// A constant bound, with nothing behind the reservation.
    pub const POOLED_NO_GUARD: Self = Self::with_guard(CheckStyle::Pooled, 0);
    /// A dynamic bound, where each check must count its offset and size.
    pub const SPECTRE_NO_GUARD: Self = Self::with_guard(CheckStyle::Spectre, 0);
    /// A dynamic bound, where only the larger offsets count.
    pub const SPECTRE_SMALL_GUARD: Self = Self::with_guard(CheckStyle::Spectre, 4096);

    const fn with_guard(style: CheckStyle, bytes: u64) -> Self {
        Self {
            style,
            guard_size: Some(bytes),
        }
    }

    /// Every style, and the three above.
    pub fn all() -> Vec<Self> {
        let styles = CheckStyle::ALL.iter().map(|&style| style.into());
        let others = [
            Self::POOLED_NO_GUARD,
            Self::SPECTRE_NO_GUARD,
            Self::SPECTRE_SMALL_GUARD,
        ];
        styles.chain(others).collect()
    }

    /// As [`config`] makes it.
    pub fn config(self) -> Config {
        let mut config = config(self.style);
        if let Some(bytes) = self.guard_size {
            config.memory_guard_size(bytes);
        }
        config
    }

    /// Whether each check is a Spectre guard.
    pub fn has_spectre_guards(self) -> bool {
        use CheckStyle::{Memory64, Pooled, Spectre};
        matches!(self.style, Memory64 | Pooled | Spectre)
    }

    /// Whether memories can be shared.
    pub fn has_threads(self) -> bool {
        self.style != CheckStyle::Pulley
    }

    /// The random kernel of `seed`, unless it needs threads and there are none.
    pub fn kernel(self, seed: u64) -> Option<Kernel> {
        let kernel = match self.style {
            CheckStyle::Memory64 => Kernel::generate_64(seed),
            _ => Kernel::generate(seed),
        };
        (self.has_threads() || !kernel.wat.contains("shared")).then_some(kernel)
    }
}

impl From<CheckStyle> for Setting {
    fn from(style: CheckStyle) -> Self {
        Self {
            style,
            guard_size: None,
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.guard_size {
            Some(bytes) => write!(f, "{} with a guard region of {bytes} bytes", self.style),
            None => self.style.fmt(f),
        }
    }
}
