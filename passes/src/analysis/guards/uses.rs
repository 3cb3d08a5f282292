//! What is done with each pointer.

use crate::analysis::Facts;
use clif_opt_domains::collections::filled;
use clif_opt_ir_adapter::body::{Body, Kind, Value};

#[derive(Clone, Copy)]
pub(crate) struct Uses {
    /// How many bytes from it on its accesses touch. Any other use counts as endless.
    pub(crate) reach: u64,
    /// Whether it is used only to access a guest's memory.
    pub(crate) is_for_guest: bool,
}

impl Uses {
    const NONE: Self = Self {
        reach: 0,
        is_for_guest: true,
    };
    const ANY: Self = Self {
        reach: u64::MAX,
        is_for_guest: false,
    };

    /// By value, its uses and those of the values that add a constant to it.
    pub(crate) fn of_all<'a>(body: &Body<'_>, facts: &Facts<'a>) -> &'a [Self] {
        let all = filled(facts.cx.arena(), body.value_count(), Self::NONE);
        let note = |all: &mut [Self], value: Value, offset: u64, uses: Self| {
            let known = &mut all[body.resolve(value).index()];
            known.reach = known.reach.max(uses.reach.saturating_add(offset));
            known.is_for_guest &= uses.is_for_guest;
        };
        // Every use then comes before its definition.
        for &block in facts.flow.order().iter().rev() {
            let passed = body.targets(block).iter().flat_map(|target| &target.args);
            passed.for_each(|&arg| note(all, arg, 0, Self::ANY));
            let last = body.terminator(block);
            for inst in std::iter::successors(Some(last), |&inst| body.previous(block, inst)) {
                let mut args = body.args(inst).iter().copied();
                if let Some((pointer, offset)) = body.constant_addition(inst) {
                    note(all, pointer, offset, all[body.results(inst)[0].index()]);
                    continue;
                }
                if let Kind::Load(place) | Kind::Store(place) = body.kind(inst)
                    && let Ok(offset) = u64::try_from(place.offset)
                    && let Some(address) = args.next_back()
                {
                    let class = body.class(place.class);
                    let uses = Self {
                        reach: class.bytes().into(),
                        is_for_guest: class.is_untrusted && body.is_sandboxed(),
                    };
                    note(all, address, offset, uses);
                }
                args.for_each(|arg| note(all, arg, 0, Self::ANY));
            }
        }
        all
    }
}
