//! Tests the rule for Spectre guards: what a guard keeps in bounds on a mispredicted path
//! must stay in bounds.
//!
//! The two versions have different branches, so their paths cannot be paired. But their accesses
//! can. If one that was guarded strays on some wrong path of the new version, and none does on
//! many wrong paths of the original, a guard was weakened.

use crate::input::{Input, address_of};
use crate::interpret::Interpreter;
use crate::origin;
use crate::trace::NULL_PAGE;
use crate::validate::{Difference, Executor};
use crate::world::Memory;
use cranelift_codegen::ir::{Function, Inst, Opcode, Value};
use fastrand::Rng;
use std::collections::BTreeSet;

/// A guard may leave a small offset to the unmapped pages behind the memory.
const GUARD_BYTES: u64 = 64;
/// How many wrong paths are tried, and for how many instructions. The original needs more of them
/// to get as far.
const SEARCH_AFTER: (u32, u64) = (2, 600);
const SEARCH_BEFORE: (u32, u64) = (2000, 12_000);

/// The accesses whose address is a guard's result, or that plus an offset.
fn guarded_accesses(function: &Function) -> BTreeSet<Inst> {
    let dfg = &function.dfg;
    let made_by = |value, opcode| {
        (dfg.value_def(value).inst()).filter(|&it| dfg.insts[it].opcode() == opcode)
    };
    let is_guard = |&value: &Value| made_by(value, Opcode::SelectSpectreGuard).is_some();
    let is_guarded = |&inst: &Inst| {
        address_of(function, inst).is_some_and(|address| match made_by(address, Opcode::Iadd) {
            Some(sum) => dfg.inst_args(sum).iter().any(is_guard),
            None => is_guard(&address),
        })
    };
    origin::instructions(function).filter(is_guarded).collect()
}

fn stray_address(
    function: &Function,
    guarded: &BTreeSet<Inst>,
    input: &Input,
    (paths, fuel): (u32, u64),
) -> Option<u64> {
    let strays = |inst, address: u64, memory: &Memory| {
        let area = memory.nearest(address).map(|area| &memory.areas[area]);
        let in_guard =
            area.is_some_and(|area| address.wrapping_sub(area.start) <= area.len + GUARD_BYTES);
        origin::of(function, inst).is_some_and(|origin| guarded.contains(&origin))
            && address >= NULL_PAGE
            && !in_guard
    };
    let mut rng = Rng::with_seed(input.seed);
    let interpreter = Interpreter::with_fuel(fuel);
    (0..paths).find_map(|_| interpreter.mispredict(function, input, &mut rng, strays))
}

/// Looks for a weakened guard. `after` must have been made from `before` after [`origin::mark`].
pub(crate) fn compare<'a>(
    before: &Function,
    after: &Function,
    inputs: impl IntoIterator<Item = &'a Input>,
) -> Option<Difference> {
    let guarded = guarded_accesses(before);
    if guarded.is_empty() {
        return None;
    }
    let mut strays = inputs.into_iter().filter_map(|input| {
        stray_address(after, &guarded, input, SEARCH_AFTER).map(|address| (input, address))
    });
    let (input, address) = strays.next()?;
    let excused = stray_address(before, &guarded, input, SEARCH_BEFORE).is_some();
    (!excused).then(|| Difference {
        input: input.clone(),
        executor: Executor::Interpreter,
        what: format!("on a mispredicted path, a guarded access now reaches {address:#x}"),
    })
}
