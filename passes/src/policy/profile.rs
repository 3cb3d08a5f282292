//! The shape of a function, as far as effort depends on it.

use clif_opt_domains::Op;
use clif_opt_ir_adapter::body::{AccessClass, Body, Def, Formula, Inst, Kind, Value};

/// A function up to this size is cheap at any effort, so its shape does not matter.
pub(super) const TINY_FUNCTION: u32 = 80;

/// In flat memory, at least one in this many accesses is at an offset from a base in the context.
/// Wasm has one in three: the other two load the base and the bound.
const ACCESSES_PER_OFFSET: u32 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Profile {
    /// The number of instructions.
    pub(crate) size: u32,
    /// Those of the input's checks that are still there, in any form.
    pub(crate) checks: u32,
    /// Those of them that are branches.
    pub(crate) branch_checks: u32,
    pub(crate) loads: u32,
    /// The accesses of a guest's memory that go through a Spectre guard.
    pub(crate) guarded_accesses: u32,
    /// Whether it addresses memory as Wasm does: by plain offsets from a base that it loads from its
    /// context. A language with arrays scales its indices, and has a base for each array.
    pub(crate) has_flat_memory: bool,
    /// Whether an edge leads to a block that is no later in the layout.
    pub(crate) has_loop: bool,
    /// Whether a block with parameters ends in a branch.
    pub(crate) has_branching_merge: bool,
    pub(crate) has_guards: bool,
    pub(crate) has_private_slots: bool,
    /// Whether a `readonly` load of untrusted memory can trap, as that of a GC array's length does.
    pub(crate) has_trapping_constants: bool,
    /// Whether the contract promises something of a region that it accesses.
    pub(crate) has_promises: bool,
    /// Whether the contract protects a region.
    pub(crate) is_sandboxed: bool,
    /// Whether the contract promises it a linked structure.
    pub(crate) has_structure: bool,
}

impl Profile {
    pub(crate) fn of(body: &Body<'_>) -> Self {
        let mut profile = Self {
            has_loop: body.has_backward_edge(),
            has_guards: body.has_guards(),
            has_private_slots: body.has_private_slots(),
            has_promises: body.has_promises(),
            is_sandboxed: body.is_sandboxed(),
            has_structure: body.nodes().is_some(),
            ..Self::default()
        };
        let (mut stores, mut offsets) = (0, 0);
        let is_guarded = |class: &AccessClass, access| {
            u32::from(body.has_guards() && class.is_untrusted && body.guard_of(access).is_some())
        };
        for block in body.blocks() {
            profile.has_branching_merge |= block != body.entry()
                && !body.params(block).is_empty()
                && body.targets(block).len() == 2;
            for inst in body.insts(block) {
                profile.size += 1;
                match body.kind(inst) {
                    Kind::Load(place) => {
                        let class = body.class(place.class);
                        profile.loads += 1;
                        profile.guarded_accesses += is_guarded(class, inst);
                        profile.has_trapping_constants |=
                            class.is_readonly && class.is_untrusted && class.trap.is_some();
                    }
                    Kind::Store(place) => {
                        stores += 1;
                        profile.guarded_accesses += is_guarded(body.class(place.class), inst);
                    }
                    Kind::Pure(Formula::Add) => offsets += u32::from(offsets_a_base(body, inst)),
                    Kind::Pure(_) => {}
                    kind if body.is_input_check(block, inst) => {
                        profile.checks += 1;
                        profile.branch_checks += u32::from(kind == Kind::Branch);
                    }
                    _ => {}
                }
            }
        }
        profile.has_flat_memory = profile.size > TINY_FUNCTION
            && offsets > 0
            && offsets >= (profile.loads + stores) / ACCESSES_PER_OFFSET;
        profile
    }
}

/// Finds the checks that only their use shows to be such. A guest's own exits are none of them: in
/// flat memory and in a sandbox a check fails by a trap.
pub(crate) fn find_checks(body: &mut Body<'_>) {
    let is_guest =
        body.is_sandboxed() || body.context().is_some() && Profile::of(body).has_flat_memory;
    body.find_checks(!is_guest);
}

/// Whether `sum` adds a number that is not scaled to a base from the context. That of an imported
/// memory is one load further away.
fn offsets_a_base(body: &Body<'_>, sum: Inst) -> bool {
    let &[base, offset] = body.args(sum) else {
        return false;
    };
    let Some(holder) = loaded_from(body, base) else {
        return false;
    };
    let is_in_context = body
        .context()
        .is_some_and(|context| holder == context || loaded_from(body, holder) == Some(context));
    let is_scaled = matches!(body.def(offset), Def::Result(inst)
        if matches!(body.kind(inst), Kind::Pure(Formula::Op(Op::Shl | Op::Mul))));
    is_in_context && !is_scaled
}

fn loaded_from(body: &Body<'_>, value: Value) -> Option<Value> {
    match body.def(value) {
        Def::Result(inst) if matches!(body.kind(inst), Kind::Load(_)) => Some(body.args(inst)[0]),
        _ => None,
    }
}
