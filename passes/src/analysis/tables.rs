//! Guesses, in linear time, whether facts about every element could remove a check.
//!
//! They can if a check depends on a load from a table that the function has stored to, with no
//! call or foreign store in between. A wrong guess costs time or precision, and never soundness.

use super::sources::{Incoming, Sources};
use crate::policy::limits::SWEEPS_FOR_TABLES;
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Flow, Op, Region};
use clif_opt_ir_adapter::body::{Body, Def, Formula, Inst, Kind, Value};

/// What a value would be as an address.
#[derive(Clone, Copy, Default)]
struct Pointer {
    /// A bit for each value that it may be derived from. Numbers that are far apart share one.
    bases: u64,
    /// Whether it is a variable distance from them.
    is_indexed: bool,
}

/// The bit of a table at a constant address, as a global one is in Wasm.
const CONSTANT: u64 = 1;

fn bit(number: usize) -> u64 {
    2 << (number % 63)
}

/// The bases that have been stored through.
#[derive(Clone, Copy, Default)]
struct Stored {
    anyhow: u64,
    indexed: u64,
}

impl Stored {
    fn retain(&mut self, bases: u64) {
        (self.anyhow, self.indexed) = (self.anyhow & bases, self.indexed & bases);
    }
}

pub(crate) fn reads_back_a_table(arena: &Bump, body: &Body<'_>) -> bool {
    let flow = body.flow(arena);
    let (pointers, is_checked) = (pointers(arena, body, &flow), checked(arena, body, &flow));
    let starts = filled(arena, body.block_count(), Stored::default());
    // A slot, or a table in another region than the last store's, is not changed by that.
    let (mut slots, mut regions) = (0, [Region::Any; 64]);
    for &block in std::iter::repeat_n(flow.order(), SWEEPS_FOR_TABLES).flatten() {
        let mut stored = starts[block.index()];
        for inst in body.insts(block) {
            let address = || {
                let mut pointer = pointers[body.args(inst)[body.args(inst).len() - 1].index()];
                if pointer.bases == 0 {
                    pointer.bases = CONSTANT;
                }
                pointer
            };
            match body.kind(inst) {
                Kind::Pure(Formula::Slot { .. }) => {
                    slots |= pointers[body.results(inst)[0].index()].bases
                }
                kind if kind.is_fence() => stored.retain(slots),
                Kind::Store(place) => {
                    let (Pointer { bases, is_indexed }, region) =
                        (address(), body.class(place.class).region());
                    let apart = ones(stored.anyhow).filter(|&at| !regions[at].overlaps(region));
                    stored.retain(apart.fold(bases | slots, |all, at| all | 1 << at));
                    ones(bases).for_each(|at| regions[at] = region);
                    stored.anyhow |= bases;
                    stored.indexed |= if is_indexed { bases } else { 0 };
                }
                Kind::Load(_) if is_checked[body.results(inst)[0].index()] => {
                    let Pointer { bases, is_indexed } = address();
                    let tables = stored.indexed | if is_indexed { stored.anyhow } else { 0 };
                    if bases & tables != 0 {
                        return true;
                    }
                }
                _ => {}
            }
        }
        for target in body.targets(block) {
            let start = &mut starts[target.block.index()];
            (start.anyhow, start.indexed) =
                (start.anyhow | stored.anyhow, start.indexed | stored.indexed);
        }
    }
    false
}

fn ones(bits: u64) -> impl Iterator<Item = usize> {
    (0..64).filter(move |at| bits >> at & 1 != 0)
}

fn pointers<'a>(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> &'a [Pointer] {
    let all = filled(arena, body.value_count(), Pointer::default());
    for &block in flow.order() {
        for (at, param) in body.params(block).iter().enumerate() {
            let mut bases = 0;
            for &edge in flow.predecessors(block) {
                bases |= all[body.target(edge).args[at].index()].bases;
            }
            let is_entry = block == body.entry();
            all[param.index()] = Pointer {
                bases: if is_entry { bit(param.index()) } else { bases },
                is_indexed: !is_entry,
            };
        }
        for inst in body.insts(block) {
            for result in body.results(inst) {
                all[result.index()] = derived(body, all, inst, *result);
            }
        }
    }
    all
}

fn derived(body: &Body<'_>, all: &[Pointer], inst: Inst, result: Value) -> Pointer {
    let argument = |at: usize| all[body.args(inst)[at].index()];
    let own = |number| Pointer {
        bases: bit(number),
        is_indexed: false,
    };
    match body.kind(inst) {
        Kind::Pure(Formula::Const(_)) => Pointer::default(),
        Kind::Pure(Formula::Slot { id, .. }) => own(body.value_count() + id as usize),
        Kind::Pure(Formula::Op(Op::Extend(_))) => argument(0),
        Kind::Pure(Formula::Add | Formula::Sub) | Kind::Partial(Formula::Add) => {
            let [a, b] = [0, 1].map(|at| match body.def(body.args(inst)[at]) {
                Def::Result(source) if loads_memory_base(body, source) => Pointer::default(),
                _ => argument(at),
            });
            Pointer {
                bases: a.bases | b.bases,
                is_indexed: a.is_indexed || b.is_indexed || a.bases != 0 && b.bases != 0,
            }
        }
        Kind::Select | Kind::Guard => Pointer {
            bases: argument(1).bases | argument(2).bases,
            is_indexed: argument(1).is_indexed || argument(2).is_indexed,
        },
        Kind::Pure(_) | Kind::Partial(_) => Pointer {
            bases: 0,
            is_indexed: true,
        },
        _ => own(result.index()),
    }
}

/// Whether `inst` loads from a location that the function never writes. Such a base is
/// shared by all tables in a Wasm memory, or is loaded again for each access.
fn loads_memory_base(body: &Body<'_>, inst: Inst) -> bool {
    body.class_of_load(inst).is_some_and(|class| class.can_move)
}

/// For each value, whether a check is computed from it.
fn checked<'a>(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> &'a [bool] {
    let mut sources = Sources::new(arena, body, Incoming::new(arena, body, flow.order()));
    for (block, inst) in body.insts_of(flow.order().iter().copied()) {
        if body.is_unguarded_check(block, inst) {
            sources.add(body, body.args(inst));
        }
    }
    sources.close(body);
    sources.members
}
