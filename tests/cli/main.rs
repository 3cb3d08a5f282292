//! The `clif-opt` command, run as a user runs it.

mod checking;
mod files;
mod inspecting;
#[cfg(target_os = "linux")]
mod hostile;
mod sandbox;
#[cfg(target_os = "linux")]
mod unix;
mod usage;
