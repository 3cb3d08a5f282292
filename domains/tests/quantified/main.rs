//! The laws of the quantified domains, which need programs that use memory.
//!
//! Each test makes small programs and runs them on many heaps. What a domain says in front of a
//! statement must be true of every run that came by.

mod analysis;
mod arrays;
mod linked;
mod program;
