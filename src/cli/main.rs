//! The `clif-opt` command.

fn main() {}
