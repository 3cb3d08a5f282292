//! Finds the stack slots whose address only this function's loads and stores ever see.

use super::accesses::Classifier;
use super::{Body, Def, Formula, Inst, Kind, Value};
use crate::text::slots_in_metadata;
use clif_opt_domains::Region;
use clif_opt_domains::collections::filled;
use cranelift_codegen::ir::Function;

/// Moves the accesses of each such slot into a private region.
pub(super) fn privatize(
    body: &mut Body<'_>,
    function: &Function,
    classifier: &mut Classifier<'_, '_>,
) {
    let declared = function.sized_stack_slots.values();
    let escaped = (body.arena).alloc_slice_fill_iter(declared.map(|slot| slot.key.is_some()));
    let slots: &mut [Option<u32>] = filled(body.arena, body.value_count(), None);
    // A pointer that is derived above its source in the layout gets no slot, so its source escapes.
    for (_, inst) in body.insts_of(body.blocks()) {
        let of = |at: usize| slots[body.args(inst)[at].index()];
        let slot = match body.kind(inst) {
            Kind::Pure(Formula::Slot { id, .. }) => Some(id),
            Kind::Pure(Formula::Add) => of(0).xor(of(1)),
            Kind::Pure(Formula::Sub) => of(0).filter(|_| of(1).is_none()),
            _ => continue,
        };
        slots[body.results(inst)[0].index()] = slot;
    }
    let mut escape = |slot: u32| escaped[slot as usize] = true;
    let slot_of = |value: &Value| slots[value.index()];
    for block in body.blocks() {
        let passed = body.targets(block).iter().flat_map(|target| &target.args);
        passed.filter_map(slot_of).for_each(&mut escape);
        for inst in body.insts(block) {
            let pointers = body.args(inst).iter().filter_map(slot_of);
            let derived = || slot_of(&body.results(inst)[0]);
            match body.kind(inst) {
                Kind::Load(_) => {}
                Kind::Store(_) => slot_of(&body.args(inst)[0])
                    .into_iter()
                    .for_each(&mut escape),
                Kind::Pure(Formula::Add | Formula::Sub) if pointers.clone().eq(derived()) => {}
                _ => pointers.for_each(&mut escape),
            }
            let Some(original) = body.original(inst) else {
                continue;
            };
            let named = match body.kind(inst) {
                Kind::Unknown { .. } => function.dfg.insts[original].stack_slot(),
                _ => None,
            };
            for slot in slots_in_metadata(function, original).chain(named) {
                escape(slot.as_u32());
            }
        }
    }
    for data in &mut body.insts {
        let (Kind::Load(place) | Kind::Store(place)) = &mut data.kind else {
            continue;
        };
        let address = body.operands[data.operands[1] as usize - 1];
        if let Some(slot) = slot_of(&address).filter(|&slot| !escaped[slot as usize]) {
            place.class = classifier.in_private_slot(place.class, slot);
        }
    }
}

/// How many additions of constants are followed from an address back to its slot.
const ADDITIONS: usize = 8;

impl Body<'_> {
    /// Whether any access goes to a private slot.
    pub fn has_private_slots(&self) -> bool {
        (self.classes.iter()).any(|class| matches!(class.region(), Region::Private(_)))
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
                    let end = start.checked_add(self.class(place.class).bytes().into())?;
                    return (end <= size).then_some((inst, start));
                }
                (Kind::Pure(Formula::Add), &[a, b]) => {
                    let step = self.constant(b).or(self.constant(a))?;
                    address = if self.constant(b).is_some() { a } else { b };
                    start += i128::from(self.ty(address).term_width().signed(step));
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
        if let Some((slot, start)) = self.place_in_slot(load)
            && let Kind::Load(mut place) = self.kind(load)
            && let Kind::Pure(Formula::Slot { offset, .. }) = self.kind(slot)
        {
            place.offset = (start as i32).wrapping_sub(offset);
            let copy = self.insert_copy(before, slot);
            let address = self.results(copy)[0];
            return self.compute(before, Kind::Load(place), &[address], self.ty(result));
        }
        result
    }
}
