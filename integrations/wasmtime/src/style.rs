//! The settings of Wasmtime that decide what a bounds check looks like.

use std::fmt;
use wasmtime::{Config, Result};

/// How Wasmtime keeps an access inside linear memory.
///
/// These are presets: clif-opt works with any [`Config`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum CheckStyle {
    /// Guard pages, Wasmtime's default on a 64-bit host
    Guard,
    /// A conditional trap before each access, with Spectre mitigation off
    Trap,
    /// A branch to a block that calls the runtime, for hosts without signals, with Spectre mitigation off
    Branch,
    /// An address that turns null when out of bounds, even under speculation
    Spectre,
    /// Bytecode for the Pulley interpreter, which checks each access
    Pulley,
    /// As `spectre`, against the constant size of a 1 GiB reservation that never moves, as in a pool
    Pooled,
    /// Wasmtime's defaults, under which each access to a 64-bit memory has a Spectre guard
    Memory64,
}

impl CheckStyle {
    /// Every style.
    pub const ALL: &[Self] = &[
        Self::Guard,
        Self::Trap,
        Self::Branch,
        Self::Spectre,
        Self::Pulley,
        Self::Pooled,
        Self::Memory64,
    ];

    /// Changes `config`, which should have Wasmtime's default memory settings, to this style.
    ///
    /// # Errors
    ///
    /// If Wasmtime does not know Pulley's target.
    pub fn configure(self, config: &mut Config) -> Result<()> {
        if !matches!(self, Self::Guard | Self::Memory64) {
            config.memory_reservation(0).memory_guard_size(0);
        }
        match self {
            Self::Guard | Self::Memory64 => {}
            Self::Trap => disable_spectre_mitigation(config),
            Self::Branch => _ = config.signals_based_traps(false),
            Self::Spectre => _ = config.memory_guard_size(64 << 10),
            Self::Pulley => _ = config.target(PULLEY_FOR_THIS_HOST)?,
            Self::Pooled => {
                config
                    .memory_reservation(1 << 30)
                    .memory_may_move(false)
                    .memory_guard_size(64 << 10);
            }
        }
        Ok(())
    }
}

impl fmt::Display for CheckStyle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Guard => "guard",
            Self::Trap => "trap",
            Self::Branch => "branch",
            Self::Spectre => "spectre",
            Self::Pulley => "pulley",
            Self::Pooled => "pooled",
            Self::Memory64 => "memory64",
        })
    }
}

const PULLEY_FOR_THIS_HOST: &str = match (usize::BITS, cfg!(target_endian = "big")) {
    (32, false) => "pulley32",
    (32, true) => "pulley32be",
    (_, false) => "pulley64",
    (_, true) => "pulley64be",
};

#[expect(unsafe_code, reason = "Wasmtime has no safe call for this setting")]
fn disable_spectre_mitigation(config: &mut Config) {
    // SAFETY: every access is still checked. Wasmtime sets this itself when signals are off.
    unsafe { config.cranelift_flag_set("enable_heap_access_spectre_mitigation", "false") };
}
