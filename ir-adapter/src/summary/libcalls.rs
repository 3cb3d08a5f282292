//! The summaries of Cranelift's libcalls for memory, which are C's functions of the same names.

use super::{Length, Source, Summary, Write};
use cranelift_codegen::ir::{AbiParam, LibCall, Signature, types};
use std::sync::LazyLock;

/// What a call does with the bytes at its first argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    /// It gives them what those at its second argument held.
    Copied,
    /// It gives each the low byte of its second argument.
    Filled,
    /// It compares them with those at its second argument.
    Compared,
}

/// The summary of a writer that borrows so many arguments, without a result and with one.
fn writer(borrowed: u32) -> [Summary; 2] {
    let mut plain = Summary::new().writing_only([Write::through(0, 0, Length::Argument(2))]);
    plain.borrows.extend(0..borrowed);
    [plain.clone(), plain.with_source(Source::new(0, 0, []))]
}

static COPY: LazyLock<[Summary; 2]> = LazyLock::new(|| writer(2));
static FILL: LazyLock<[Summary; 2]> = LazyLock::new(|| writer(1));
static COMPARE: LazyLock<Summary> =
    LazyLock::new(|| Summary::new().writing_only([]).borrowing(0).borrowing(1));

/// What `libcall` does, if it is declared as C has it. A declaration may leave out the result.
pub(crate) fn summary_of(
    libcall: LibCall,
    signature: &Signature,
) -> Option<(&'static Summary, Contents)> {
    let [first, second, size] = &signature.params[..] else {
        return None;
    };
    let results = signature.returns.len();
    let has_two_pointers = first.value_type == second.value_type;
    let is_int = |result: &AbiParam| result.value_type == types::I32;
    match libcall {
        _ if first.value_type != size.value_type => None,
        LibCall::Memcpy | LibCall::Memmove if has_two_pointers => {
            Some((COPY.get(results)?, Contents::Copied))
        }
        LibCall::Memset if second.value_type.is_int() && second.value_type.bits() <= 64 => {
            Some((FILL.get(results)?, Contents::Filled))
        }
        LibCall::Memcmp if has_two_pointers && signature.returns.iter().all(is_int) => {
            Some((&COMPARE, Contents::Compared))
        }
        _ => None,
    }
}
