//! The `clif-opt` command, run as a user runs it.

mod calls;
mod checking;
mod files;
mod guests;
#[cfg(target_os = "linux")]
mod hostile;
mod inspecting;
mod proving;
mod releases;
mod sandbox;
mod schedule;
#[cfg(target_os = "linux")]
mod signals;
#[cfg(target_os = "linux")]
mod sparing;
mod stored;
mod structures;
#[cfg(target_os = "linux")]
mod terminal;
#[cfg(target_os = "linux")]
mod unix;
mod usage;
