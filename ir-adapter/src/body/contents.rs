//! What a `Memcpy`, a `Memmove` or a `Memset` of a constant size leaves in memory.
//!
//! Bytes mean nothing to the heap domain, which knows a location by the size and the type of its
//! accesses. So such a call is taken to move the *fields* that the function accesses at either end.
//! Any choice of fields would be true.
//!
//! A field's alias region is a guess, since another path may give the same bytes another. To say what a
//! load in that region would give is safe: if one is made, the guess was right. But a callee is taken to
//! read from it only after an access that has certainly been made.

use super::accesses::Classifier;
use super::pointers::Base;
use super::slots::Privacy;
use super::{Block, Body, ClassId, Inst, Place};
use crate::summary::libcalls::Contents;
use clif_opt_domains::Flow;
use clif_opt_domains::collections::{ArenaVec, FastMap, fast_map};

/// No more fields are noted of one base.
const FIELDS_OF_A_BASE: usize = 32;

/// No call moves more, since each takes one of the heap domain's few cells.
const FIELDS_OF_A_CALL: usize = 12;

/// One field that a call writes.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    /// Where, from the first argument.
    pub to: Place,
    /// Where the value was before the call, from the second argument. With none, each byte is the
    /// lowest of that argument.
    pub from: Option<Place>,
}

#[derive(Clone, Copy)]
struct Field {
    offset: i128,
    class: ClassId,
    /// Its first load or store, unless only a call has written it.
    access: Option<(Block, Inst)>,
}

pub(super) struct Fields<'a> {
    by_base: FastMap<'a, Base, ArenaVec<'a, Field>>,
    flow: Flow<'a>,
}

impl<'a> Fields<'a> {
    pub(super) fn new(body: &Body<'a>) -> Self {
        let (by_base, flow) = (fast_map(body.arena), body.flow(body.arena));
        let (order, mut fields) = (flow.order(), Self { by_base, flow });
        for (block, inst) in body.insts_of(order.iter().copied()) {
            if let Some(place) = body.kind(inst).place().filter(|_| !body.is_ghost(inst)) {
                let address = body.args(inst)[body.args(inst).len() - 1];
                fields.add(
                    body,
                    body.split_address(address),
                    place,
                    Some((block, inst)),
                );
            }
        }
        fields
    }

    fn add(
        &mut self,
        body: &Body<'a>,
        (base, start): (Base, i128),
        place: Place,
        access: Option<(Block, Inst)>,
    ) {
        let (offset, class) = (start + i128::from(place.offset), place.class);
        let all = (self.by_base.entry(base)).or_insert_with(|| ArenaVec::new_in(body.arena));
        if all.len() < FIELDS_OF_A_BASE
            && all
                .iter()
                .all(|own| (own.offset, own.class) != (offset, class))
        {
            all.push(Field {
                offset,
                class,
                access,
            });
        }
    }

    /// The fields of `base`, with their offsets counted from `start`.
    fn around(&self, (base, start): (Base, i128)) -> impl Iterator<Item = Field> {
        let all = self.by_base.get(&base).into_iter().flatten();
        all.map(move |&field| Field {
            offset: field.offset - start,
            ..field
        })
    }

    /// The class of an access that is `offset` bytes past `address`.
    pub(super) fn guessed_class(&self, address: (Base, i128), offset: i32) -> Option<ClassId> {
        Some(
            self.around(address)
                .find(|field| field.offset == offset.into())?
                .class,
        )
    }

    /// The same, if that access has all these bytes and comes before `call` on every path. The
    /// instructions of one block of the input are numbered in order.
    pub(super) fn certain_class(
        &self,
        classifier: &Classifier<'_, '_>,
        (home, call): (Block, Inst),
        address: (Base, i128),
        (offset, bytes): (i32, u32),
    ) -> Option<ClassId> {
        let precedes = |(block, inst)| match block == home {
            true => inst < call,
            false => self.flow.rank(home).is_some() && self.flow.dominates(block, home),
        };
        let covers = |class| {
            classifier
                .shape(class)
                .is_some_and(|shape| shape.0.bytes() >= bytes)
        };
        let mut there = self
            .around(address)
            .filter(|field| field.offset == offset.into());
        Some(
            there
                .find(|field| field.access.is_some_and(precedes) && covers(field.class))?
                .class,
        )
    }

    /// The fields that `call` writes. A later call can pass them on.
    pub(super) fn transfers(
        &mut self,
        body: &Body<'a>,
        (block, call): (Block, Inst),
        contents: Contents,
        privacy: &Privacy<'_>,
        classifier: &mut Classifier<'_, '_>,
    ) -> &'a [Transfer] {
        let &[to, from, size] = body.args(call) else {
            return &[];
        };
        let size = body.constant(size).unwrap_or(0) & body.ty(size).term_width().mask();
        let (target, is_copy) = (body.split_address(to), contents == Contents::Copied);
        let source = body.split_address(from);
        let mut moved = Vec::from_iter(self.around(target));
        moved.extend(self.around(source).filter(|_| is_copy));
        let mut transfers = ArenaVec::<Transfer>::new_in(body.arena);
        for field in moved {
            let Some((shape, offset)) = (classifier.shape(field.class))
                .zip(i32::try_from(field.offset).ok())
                .filter(|&(shape, offset)| {
                    offset >= 0 && offset as u64 + u64::from(shape.0.bytes()) <= size
                })
            else {
                continue;
            };
            // Each end keeps the alias region that the function gives to that field.
            let written = self.guessed_class(target, offset);
            let read =
                self.certain_class(classifier, (block, call), source, (offset, shape.0.bytes()));
            let mut place = |like, pointer, is_store| {
                let slot = privacy.slot_at(call, pointer);
                Place::whole(classifier.plain(shape, like, slot, is_store), offset)
            };
            let to = place(written, to, true);
            if transfers.len() < FIELDS_OF_A_CALL && transfers.iter().all(|own| own.to != to) {
                let from = is_copy.then(|| place(read, from, false));
                transfers.push(Transfer { to, from });
            }
        }
        for Transfer { to, .. } in &transfers {
            self.add(body, target, *to, None);
        }
        transfers.into_bump_slice()
    }
}
