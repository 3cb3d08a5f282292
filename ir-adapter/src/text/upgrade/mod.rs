//! Reads the CLIF of older Cranelift releases, and the words that newer ones have added.
//!
//! Each old form becomes what Cranelift 0.130 itself expanded it to before compiling:
//!
//! ```text
//! v2 = iadd_imm v1, 8         v9 = iconst.i32 8
//!                             v2 = iadd v1, v9
//! ```
//!
//! That takes two steps. [`rewrite`] changes the text so that today's reader takes it. Where the
//! new form depends on a type or a declaration that only the reader knows, it leaves a stand-in,
//! here `iadd v1, v1`, and a [`Patch`] that completes it in the parsed function.
//!
//! A newer form becomes what its [dialect](super::dialect) can write again.
//!
//! Only a function that the reader has refused comes here, so today's CLIF is never misread.

mod patch;
mod rewrite;
mod vocabulary;

pub(super) use patch::{Patch, apply};
pub(super) use rewrite::rewrite;
