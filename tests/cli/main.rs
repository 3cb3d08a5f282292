//! The `clif-opt` command, run as a user runs it.
