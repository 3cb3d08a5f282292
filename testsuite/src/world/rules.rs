//! Notices when a run breaks a promise that its memory flags or the contract make.
//! An optimizer may do anything to such a run, so comparing it would prove nothing.

use super::World;
use crate::input::{CellRole, Promise};
use crate::memory::{AreaKind, Place};
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::ir::{AliasRegionData, MemFlagsData};
use std::collections::BTreeMap;

/// One load or store that lies inside an area.
pub(crate) struct Access<'a> {
    pub place: Place,
    pub size: u32,
    pub flags: MemFlagsData,
    pub region: Option<&'a AliasRegionData>,
    /// The value, if this is a store.
    pub stored: Option<u64>,
}

#[derive(Clone, Copy, Default)]
struct ByteHistory {
    region: Option<u32>,
    written: bool,
    read_as_constant: bool,
}

/// What a run must keep to.
#[derive(Clone, Copy)]
pub(crate) enum Promises<'a> {
    /// Its memory flags and the whole contract.
    OfRealPaths(&'a Contract),
    /// Only that each load gives a value between the contract's `min` and `max`.
    OfWrongPaths(&'a Contract),
}

/// The history of every byte that a run has touched.
pub(crate) struct Rules<'a> {
    promises: Promises<'a>,
    words: BTreeMap<(usize, u64), [ByteHistory; 8]>,
}

impl<'a> Rules<'a> {
    pub fn new(promises: Promises<'a>) -> Self {
        Self {
            promises,
            words: BTreeMap::new(),
        }
    }

    /// Checks an access that is about to happen, and names the rule that it breaks.
    pub fn check(&mut self, world: &World, access: &Access) -> Result<(), &'static str> {
        let contract = match self.promises {
            Promises::OfRealPaths(contract) => {
                self.check_bytes(world, access)?;
                contract
            }
            Promises::OfWrongPaths(_) if access.stored.is_some() => return Ok(()),
            Promises::OfWrongPaths(contract) => contract,
        };
        if access.size <= 8 && !keeps_contract(contract, world, access) {
            return Err("memory breaks the contract");
        }
        Ok(())
    }

    fn check_bytes(&mut self, world: &World, access: &Access) -> Result<(), &'static str> {
        let (Place { area, offset }, areas) = (access.place, &world.memory.areas);
        let (kind, scribbled) = (areas[area].kind, areas[area].scribbled);
        let is_store = access.stored.is_some();
        let readonly = access.flags.readonly() && !is_store;
        if readonly && kind != AreaKind::Constant {
            let mut cells = world.input.cells.iter();
            if !cells.any(|cell| cell.place == access.place && cell.role == CellRole::Fixed) {
                return Err("a readonly load reads what may be written");
            }
        }
        let region = access.region.map(|region| region.user_id);
        let end = offset + u64::from(access.size);
        for index in offset / 8..end.div_ceil(8) {
            let word = self.words.entry((area, index)).or_default();
            for at in offset.max(index * 8)..end.min(index * 8 + 8) {
                let byte = &mut word[(at % 8) as usize];
                // Cranelift lets a store without a region clobber every region, but does not
                // let a load without one see a region's stores.
                if byte.region.is_some() && byte.region != region && (region.is_some() || !is_store)
                {
                    return Err("one address is reached through two alias regions");
                }
                if kind.is_slot() && !is_store && !byte.written && !scribbled {
                    return Err("a stack slot is read before it is written");
                }
                byte.region = region.or(byte.region);
                byte.written |= is_store;
                byte.read_as_constant |= readonly;
                if byte.written && byte.read_as_constant {
                    return Err("a readonly location is written");
                }
            }
        }
        Ok(())
    }
}

fn keeps_contract(contract: &Contract, world: &World, access: &Access) -> bool {
    let old = || world.memory.get(access.place, access.size);
    let keeps = |promise: Promise| match access.stored {
        Some(new) => promise.admits(new) && !(promise.never_decreases && new < old()),
        None => promise.admits(old()),
    };
    let by_region = access
        .region
        .and_then(|region| Promise::find(contract, &region.description, None, access.size));
    let mut cells = world.input.cells.iter();
    by_region.is_none_or(keeps)
        && cells.all(|cell| match cell.role {
            CellRole::Promised(promise) | CellRole::HeapLength(promise, _) => {
                cell.place != access.place || cell.size != access.size || keeps(promise)
            }
            _ => true,
        })
}
