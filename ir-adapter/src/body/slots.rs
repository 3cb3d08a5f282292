//! Finds the stack slots whose address only this function's loads and stores ever see.

use super::accesses::Classifier;
use super::{Body, Def, Formula, Inst, Kind, Place, Value};
use clif_opt_domains::Region;
use clif_opt_domains::collections::filled;
use cranelift_codegen::ir::{DebugTag, Function};

/// Moves the accesses of each such slot into a private region.
pub(super) fn privatize(
    body: &mut Body<'_>,
    function: &Function,
    classifier: &mut Classifier<'_, '_>,
) {
    let arena = body.arena;
    let escaped = arena.alloc_slice_fill_iter(
        function
            .sized_stack_slots
            .values()
            .map(|slot| slot.key.is_some()),
    );
    let slots: &mut [Option<u32>] = filled(arena, body.value_count(), None);
    // A pointer that is derived above its source in the layout gets no slot, so its source escapes.
    for inst in body.blocks().flat_map(|block| body.insts(block)) {
        let of = |at: usize| slots[body.args(inst)[at].index()];
        let slot = match body.kind(inst) {
            Kind::Pure(Formula::Slot { id, .. }) => Some(id),
            Kind::Pure(Formula::Add) => of(0).xor(of(1)),
            Kind::Pure(Formula::Sub) => of(0).filter(|_| of(1).is_none()),
            _ => continue,
        };
        slots[body.results(inst)[0].index()] = slot;
    }
    let mut escape = |slot: Option<u32>| {
        slot.into_iter()
            .for_each(|slot| escaped[slot as usize] = true)
    };
    let slot_of = |value: &Value| slots[value.index()];
    for block in body.blocks() {
        body.targets(block)
            .iter()
            .flat_map(|target| &target.args)
            .for_each(|arg| escape(slot_of(arg)));
        for inst in body.insts(block) {
            let args = body.args(inst);
            match body.kind(inst) {
                Kind::Load(_) => {}
                Kind::Store(_) => escape(slot_of(&args[0])),
                Kind::Pure(Formula::Add | Formula::Sub)
                    if args
                        .iter()
                        .filter_map(slot_of)
                        .eq(slot_of(&body.results(inst)[0])) => {}
                _ => args.iter().for_each(|arg| escape(slot_of(arg))),
            }
            let Some(original) = body.original(inst) else {
                continue;
            };
            if let (Some(slot), Kind::Unknown { .. }) =
                (function.dfg.insts[original].stack_slot(), body.kind(inst))
            {
                escape(Some(slot.as_u32()));
            }
            function
                .dfg
                .user_stack_map_entries(original)
                .into_iter()
                .flatten()
                .for_each(|entry| escape(Some(entry.slot.as_u32())));
            for tag in function.debug_tags.get(original) {
                if let DebugTag::StackSlot(slot) = tag {
                    escape(Some(slot.as_u32()));
                }
            }
        }
    }
    for data in &mut body.insts {
        let (Kind::Load(place) | Kind::Store(place)) = &mut data.kind else {
            continue;
        };
        let address = body.operands[data.operands[1] as usize - 1];
        if let Some(slot) = slot_of(&address).filter(|&slot| !escaped[slot as usize]) {
            *place = Place {
                class: classifier.in_private_slot(place.class, slot),
                ..*place
            };
        }
    }
}

/// How many additions of constants are followed from an address back to its slot.
const ADDITIONS: usize = 8;

impl Body<'_> {
    /// Whether any access goes to a private slot.
    pub fn has_private_slots(&self) -> bool {
        self.classes
            .iter()
            .any(|class| matches!(class.region(), Region::Private(_)))
    }

    /// The instruction that takes the address of the slot that `access` plainly stays inside, and
    /// where in the slot the access starts.
    fn place_in_slot(&self, access: Inst) -> Option<(Inst, u32)> {
        let (Kind::Load(place) | Kind::Store(place)) = self.kind(access) else {
            return None;
        };
        let (mut address, mut start) = (*self.args(access).last()?, i128::from(place.offset));
        for _ in 0..ADDITIONS {
            let Def::Result(inst) = self.def(self.resolve(address)) else {
                return None;
            };
            match (self.kind(inst), self.args(inst)) {
                (Kind::Pure(Formula::Slot { size, offset, .. }), _) => {
                    let start = u32::try_from(start + i128::from(offset)).ok()?;
                    return (start.checked_add(self.class(place.class).bytes().into())? <= size)
                        .then_some((inst, start));
                }
                (Kind::Pure(Formula::Add), &[a, b]) => {
                    let (rest, step) = self
                        .constant(b)
                        .map(|step| (a, step))
                        .or_else(|| Some((b, self.constant(a)?)))?;
                    (address, start) = (
                        rest,
                        start + i128::from(self.ty(rest).term_width().signed(step)),
                    );
                }
                _ => return None,
            }
        }
        None
    }

    /// Where in its slot a load or a store starts, if it plainly stays inside one.
    pub fn offset_in_slot(&self, access: Inst) -> Option<u32> {
        self.place_in_slot(access).map(|place| place.1)
    }

    /// What `load`, which has an [offset in its slot](Self::offset_in_slot), would read when the
    /// function starts. Nothing says what that is, but two such loads agree.
    pub fn load_on_entry(&mut self, load: Inst) -> Value {
        let (result, before) = (self.results(load)[0], self.first(self.entry));
        let (Some((slot, start)), Kind::Load(place)) = (self.place_in_slot(load), self.kind(load))
        else {
            return result;
        };
        let Kind::Pure(Formula::Slot { offset, .. }) = self.kind(slot) else {
            return result;
        };
        let address = self.insert_copy(before, slot);
        let place = Place {
            offset: (start as i32).wrapping_sub(offset),
            ..place
        };
        self.compute(
            before,
            Kind::Load(place),
            &[self.results(address)[0]],
            self.ty(result),
        )
    }
}
