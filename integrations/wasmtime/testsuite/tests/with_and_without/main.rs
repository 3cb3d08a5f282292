//! Wasmtime with clif-opt must do what Wasmtime does without it.

mod failure;
mod kernels;
mod memories;
mod sandbox;
mod smith;
mod spec;
mod speculation;
