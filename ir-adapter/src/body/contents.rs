//! What a `Memcpy`, a `Memmove` or a `Memset` of a constant size leaves in memory.
//!
//! Bytes mean nothing to the heap domain, which knows a location by the size and the type of its
//! accesses. So such a call is taken to move the *fields* that the function accesses at either end.
//! Any choice of fields would be true.

use super::accesses::Classifier;
use super::pointers::Base;
use super::slots::Privacy;
use super::{Body, ClassId, Inst, Place};
use crate::summary::libcalls::Contents;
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

#[derive(Clone, Copy, PartialEq, Eq)]
struct Field {
    offset: i128,
    class: ClassId,
}

pub(super) struct Fields<'a>(FastMap<'a, Base, ArenaVec<'a, Field>>);

impl<'a> Fields<'a> {
    pub(super) fn new(body: &Body<'a>) -> Self {
        let mut fields = Self(fast_map(body.arena));
        for (_, inst) in body.insts_of(body.blocks()) {
            if let (Some(place), Some(&address)) = (body.kind(inst).place(), body.args(inst).last())
            {
                let (base, start) = body.split_address(address);
                fields.add(body, base, start + i128::from(place.offset), place.class);
            }
        }
        fields
    }

    fn add(&mut self, body: &Body<'a>, base: Base, offset: i128, class: ClassId) {
        let (all, field) = (self.0.entry(base), Field { offset, class });
        let all = all.or_insert_with(|| ArenaVec::new_in(body.arena));
        if all.len() < FIELDS_OF_A_BASE && !all.contains(&field) {
            all.push(field);
        }
    }

    /// The fields of `base`, with their offsets counted from `start`.
    fn around(&self, (base, start): (Base, i128)) -> Vec<Field> {
        let moved = |&Field { offset, class }| Field {
            offset: offset - start,
            class,
        };
        self.0.get(&base).into_iter().flatten().map(moved).collect()
    }

    /// The fields that `call` writes. A later call can pass them on.
    pub(super) fn transfers(
        &mut self,
        body: &Body<'a>,
        call: Inst,
        contents: Contents,
        privacy: &Privacy<'_>,
        classifier: &mut Classifier<'_, '_>,
    ) -> &'a [Transfer] {
        let &[to, from, size] = body.args(call) else {
            return &[];
        };
        let size = body.constant(size).unwrap_or(0) & body.ty(size).term_width().mask();
        let (target, is_copy) = (body.split_address(to), contents == Contents::Copied);
        let written = self.around(target);
        let read = match is_copy {
            true => self.around(body.split_address(from)),
            false => Vec::new(),
        };
        let mut transfers = ArenaVec::<Transfer>::new_in(body.arena);
        for field in written.iter().chain(&read) {
            let Some((shape, offset)) = (classifier.shape(field.class))
                .zip(i32::try_from(field.offset).ok())
                .filter(|&(shape, offset)| {
                    offset >= 0 && offset as u64 + u64::from(shape.0.bytes()) <= size
                })
            else {
                continue;
            };
            // Each end keeps the alias region that the function gives to that field.
            let is_there = |own: &&Field| own.offset == field.offset;
            let [written, read] =
                [&written, &read].map(|all| Some(all.iter().find(is_there)?.class));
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
            self.add(body, target.0, target.1 + i128::from(to.offset), to.class);
        }
        transfers.into_bump_slice()
    }
}
