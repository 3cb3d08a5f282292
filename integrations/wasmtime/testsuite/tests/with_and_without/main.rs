//! Wasmtime with clif-opt must do what Wasmtime does without it.

mod arrays;
mod calls;
mod failure;
mod kernels;
mod loosened;
mod memories;
mod proofs;
mod sandbox;
mod smith;
mod spec;
mod speculation;
