//! Wasmtime with clif-opt must do what Wasmtime does without it.

mod kernels;
mod memories;
mod smith;
mod spec;
mod speculation;
