//! Finds the accesses to stack slots that no other pointer can reach yet.
//!
//! ```text
//! store v1, ss0               private
//! call length(ss0)            the callee only borrows it
//! v2 = load ss0               private
//! call drop(ss0)              it escapes
//! v3 = load ss0               not private
//! ```
//!
//! An access is private if no path leads to it from an [escape](super::pointers) of its slot. So on
//! every path all private accesses to a slot come before all others, and the two kinds can be
//! analysed as if they went to different memory. The later kind then knows nothing of the earlier,
//! which is true as long as the earlier's stores stay and no later load moves up among them. In
//! front of each escape, a ghost of no bytes ends what is known of the private region.

use super::accesses::Classifier;
use super::calls::Callees;
use super::pointers::{Base, Pointers, Root};
use super::{Block, Body, Def, Formula, Inst, Kind, Place, Value};
use crate::text::slots_in_metadata;
use clif_opt_domains::Region;
use clif_opt_domains::collections::{ArenaVec, filled};
use cranelift_codegen::ir::Function;

#[derive(Clone, Copy, Default)]
struct Slot {
    /// Whether none of its accesses is private.
    is_public: bool,
    /// Its bit in a set of escaped slots, if it escapes. Only so many slots get one.
    bit: u64,
    /// Whether it escapes by something that leaves the contents of other memory known.
    escapes_quietly: bool,
    last_escape: Option<Block>,
    is_lent: bool,
    /// Whether it has a private load or store.
    is_accessed: bool,
    has_movable_load: bool,
    has_private_load: bool,
    has_public_load: bool,
}

/// Where each slot is private.
#[derive(Default)]
pub(super) struct Privacy<'a> {
    pointers: Pointers<'a>,
    slots: &'a mut [Slot],
    /// By instruction, the slots that may have escaped once it has run.
    escaped: &'a mut [u64],
}

impl<'a> Privacy<'a> {
    /// Also moves each private access into the private region of its slot.
    pub(super) fn establish(
        body: &mut Body<'a>,
        function: &Function,
        callees: &Callees<'_>,
        classifier: &mut Classifier<'_, '_>,
    ) -> Self {
        let declared = function.sized_stack_slots.values().map(|slot| Slot {
            is_public: slot.key.is_some(),
            ..Slot::default()
        });
        let mut privacy = Self {
            pointers: Pointers::new(body, callees, false),
            slots: body.arena.alloc_slice_fill_iter(declared),
            escaped: filled(body.arena, body.inst_count(), 0),
        };
        let escapes = privacy.find_escapes(body, function, callees);
        if !escapes.is_empty() {
            privacy.spread_escapes(body);
            privacy.choose_slots(body, classifier);
        }
        for inst in (0..body.insts.len() as u32).map(Inst) {
            let address = body.args(inst).last().copied();
            if let Kind::Load(place) | Kind::Store(place) = &mut body.insts[inst.index()].kind
                && let Some(slot) = address.and_then(|address| privacy.slot_at(inst, address))
            {
                place.class = classifier.in_private_slot(place.class, slot);
                privacy.slots[slot as usize].is_accessed = true;
            }
        }
        for (inst, pointer) in escapes {
            if let Some(at) = privacy.slot_of(pointer)
                && let slot = privacy.slots[at]
                && !slot.is_public
                && (slot.is_accessed || slot.is_lent)
            {
                let place = Place::whole(classifier.ghost(0, Some(at as u32)), 0);
                body.insert(inst, Kind::Store(place), &[pointer, pointer], &[]);
            }
        }
        let observed = privacy
            .slots
            .iter()
            .map(|slot| slot.is_lent || slot.bit != 0);
        body.observed_slots = body.arena.alloc_slice_fill_iter(observed);
        privacy
    }

    fn slot_of(&self, pointer: Value) -> Option<usize> {
        match self.pointers.root(pointer)? {
            Root::Slot(slot) => Some(slot as usize),
            Root::Parameter(_) => None,
        }
    }

    /// The slot that `pointer` is into, if that is private at `inst`.
    pub(super) fn slot_at(&self, inst: Inst, pointer: Value) -> Option<u32> {
        let at = self.slot_of(pointer)?;
        let slot = self.slots[at];
        (!slot.is_public && self.escaped[inst.index()] & slot.bit == 0).then_some(at as u32)
    }

    /// Notes each escape at its own instruction. Returns the first of each slot in each block.
    fn find_escapes(
        &mut self,
        body: &Body<'a>,
        function: &Function,
        callees: &Callees<'_>,
    ) -> ArenaVec<'a, (Inst, Value)> {
        let (mut escapes, mut next_bit) = (ArenaVec::new_in(body.arena), 1u64);
        for (block, inst) in body.insts_of(body.blocks()) {
            let kind = body.kind(inst);
            self.pointers
                .escapes(body, callees, (block, inst), |root, pointer| {
                    let Root::Slot(slot) = root else {
                        return;
                    };
                    let slot = &mut self.slots[slot as usize];
                    if slot.bit == 0 && !slot.is_public {
                        (slot.bit, slot.is_public) = (next_bit, next_bit == 0);
                        next_bit <<= 1;
                    }
                    slot.escapes_quietly |= !kind.is_fence() && kind != Kind::Leave;
                    self.escaped[inst.index()] |= slot.bit;
                    if slot.last_escape.replace(block) != Some(block) {
                        escapes.push((inst, pointer));
                    }
                });
            if callees.summary(body, inst).is_none() {
                continue;
            }
            for &arg in body.args(inst) {
                if let Some(slot) = self.slot_of(arg) {
                    self.slots[slot].is_lent = true;
                }
            }
        }
        for (_, inst) in body.insts_of(body.blocks()) {
            let Some(original) = body.original(inst) else {
                continue;
            };
            let named = match body.kind(inst) {
                Kind::Unknown { .. } => function.dfg.insts[original].stack_slot(),
                _ => None,
            };
            for slot in slots_in_metadata(function, original).chain(named) {
                self.slots[slot.as_u32() as usize].is_public = true;
            }
        }
        escapes
    }

    /// A block is visited again only for a new bit, so at most once for each.
    fn spread_escapes(&mut self, body: &Body<'_>) {
        let at_end = filled(body.arena, body.block_count(), 0u64);
        let at_start = filled(body.arena, body.block_count(), 0u64);
        for (block, inst) in body.insts_of(body.blocks()) {
            at_end[block.index()] |= self.escaped[inst.index()];
        }
        let escapes = |block: &Block| at_end[block.index()] != 0;
        let mut work = ArenaVec::from_iter_in(body.blocks().filter(escapes), body.arena);
        while let Some(block) = work.pop() {
            let escaped = at_end[block.index()];
            for to in body.targets(block).iter().map(|target| target.block) {
                at_start[to.index()] |= escaped;
                if escaped & !at_end[to.index()] != 0 {
                    at_end[to.index()] |= escaped;
                    work.push(to);
                }
            }
        }
        for block in body.blocks() {
            let mut escaped = at_start[block.index()];
            for inst in body.insts(block) {
                escaped |= self.escaped[inst.index()];
                self.escaped[inst.index()] = escaped;
            }
        }
    }

    /// Makes public throughout each escaping slot with a load that may move, and each that would only
    /// lose what its first stores tell of its later loads.
    fn choose_slots(&mut self, body: &Body<'_>, classifier: &Classifier<'_, '_>) {
        for (_, inst) in body.insts_of(body.blocks()) {
            if let Kind::Load(place) = body.kind(inst)
                && let Some(at) = self.slot_of(body.args(inst)[0])
            {
                let is_private = self.slot_at(inst, body.args(inst)[0]).is_some();
                let slot = &mut self.slots[at];
                slot.has_private_load |= is_private;
                slot.has_public_load |= !is_private;
                slot.has_movable_load |= classifier.may_move(place.class);
            }
        }
        for slot in self.slots.iter_mut().filter(|slot| slot.bit != 0) {
            let only_loses = slot.escapes_quietly && slot.has_public_load && !slot.has_private_load;
            slot.is_public |= slot.has_movable_load || only_loses;
        }
    }
}

impl Body<'_> {
    /// Whether any access goes to a private slot.
    pub fn has_private_slots(&self) -> bool {
        (self.classes.iter()).any(|class| matches!(class.region(), Region::Private(_)))
    }

    /// Whether more than its private loads may read what is stored in `slot`: a callee that borrows
    /// it, or anything once it has escaped.
    pub fn is_observed(&self, slot: u32) -> bool {
        self.observed_slots[slot as usize]
    }

    /// The private region that ends at `inst`, if that is the ghost in front of an escape.
    pub fn ended_region(&self, inst: Inst) -> Option<Region> {
        let class = self.class(self.kind(inst).place()?.class);
        (class.bytes() == 0).then_some(class.region())
    }

    /// Where in its slot a load or a store starts, if it plainly stays inside one.
    pub fn offset_in_slot(&self, access: Inst) -> Option<u32> {
        let place = self.kind(access).place()?;
        let (Base::Slot { size, .. }, start) = self.split_address(*self.args(access).last()?)
        else {
            return None;
        };
        let start = u32::try_from(start + i128::from(place.offset)).ok()?;
        let end = start.checked_add(self.class(place.class).bytes().into())?;
        (end <= size).then_some(start)
    }

    /// What `load`, which has an [offset in its slot](Self::offset_in_slot), would read when the
    /// function starts. Nothing says what that is, but two such loads agree.
    pub fn load_on_entry(&mut self, load: Inst) -> Value {
        let (result, before) = (self.results(load)[0], self.first(self.entry));
        if let Some(start) = self.offset_in_slot(load)
            && let Kind::Load(mut place) = self.kind(load)
            && let Def::Result(slot) = self.def(self.without_additions(self.args(load)[0]).0)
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
