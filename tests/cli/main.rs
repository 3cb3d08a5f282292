//! The `clif-opt` command, run as a user runs it.

mod calls;
mod checking;
mod files;
mod guests;
#[cfg(target_os = "linux")]
mod hostile;
mod inspecting;
mod proving;
mod sandbox;
mod schedule;
mod stored;
mod structures;
#[cfg(target_os = "linux")]
mod unix;
mod usage;
