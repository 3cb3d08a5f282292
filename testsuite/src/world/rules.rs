//! Notices when a run breaks a promise that its memory flags or the contract make.
//! An optimizer may do anything to such a run, so comparing it would prove nothing.
//!
//! What the original leaves untouched need not exist. So a run of another version breaks a rule if
//! it loads such a byte, although the input happens to have it.

use super::footprint::{Footprint, History, Word, words};
use super::{Routine, Transfer, World};
use crate::input::numbers::Range;
use crate::input::{CellRole, Promise, is_always_readable};
use crate::memory::{AreaKind, Place};
use crate::origin;
use crate::trace::Bits;
use clif_opt_ir_adapter::{Contract, FieldContract};
use cranelift_codegen::ir::{AliasRegionData, Function, Inst, MemFlagsData};
use std::collections::{BTreeMap, BTreeSet};

/// One load or store that lies inside an area.
pub(crate) struct Access<'a> {
    pub function: &'a Function,
    pub inst: Inst,
    pub place: Place,
    pub size: u32,
    pub flags: MemFlagsData,
    pub region: Option<&'a AliasRegionData>,
    /// The value, if this is a store.
    pub stored: Option<u64>,
}

/// The loads that may run wherever their address is available.
#[derive(Default)]
pub(crate) struct FreeLoads {
    contract: Contract,
    /// The region and the offset of each that has `can_move` in the original, and may have lost it
    /// since. The executor for code motion judges these.
    movable: BTreeSet<(Option<u32>, Option<i32>)>,
}

impl FreeLoads {
    pub fn of(original: &Function, contract: &Contract) -> Self {
        let movable = origin::instructions(original).filter_map(|inst| {
            let flags = original.dfg.mem_flags[original.dfg.insts[inst].memflags()?];
            flags.can_move().then(|| Self::key(original, inst, flags))
        });
        Self {
            contract: contract.clone(),
            movable: movable.collect(),
        }
    }

    fn key(function: &Function, load: Inst, flags: MemFlagsData) -> (Option<u32>, Option<i32>) {
        let region = flags
            .alias_region()
            .map(|region| function.dfg.alias_regions[region].user_id);
        (region, function.dfg.insts[load].load_store_offset())
    }

    fn admit(&self, access: &Access) -> bool {
        access.flags.can_move()
            || self
                .movable
                .contains(&Self::key(access.function, access.inst, access.flags))
            || is_always_readable(&self.contract, access.region)
    }
}

/// What a run must keep to.
#[derive(Clone, Copy)]
pub(crate) enum Promises<'a> {
    /// Its memory flags and the whole contract.
    RealPaths(&'a Contract),
    /// Only that each load gives a value between the contract's `min` and `max`.
    WrongPaths(&'a Contract),
    /// Only that it accesses what the original did, or what is known to be there.
    Version(&'a FreeLoads, &'a Footprint),
}

const UNWRITTEN: &str = "a stack slot is read before it is written";
const BROKEN_CONTRACT: &str = "memory breaks the contract";

/// A location that the contract has a promise about, while the function at this depth of calls runs.
struct Watch {
    depth: usize,
    place: Place,
    size: u32,
    promise: Promise,
}

/// Holds one run to its promises.
pub(crate) struct Rules<'a> {
    promises: Promises<'a>,
    pub history: History,
    watches: Vec<Watch>,
    /// The alias region of each byte, by word and by function. No function knows another's regions.
    regions: BTreeMap<(Word, *const Function), [Option<u32>; 8]>,
}

impl<'a> Rules<'a> {
    pub fn new(promises: Promises<'a>) -> Self {
        Self {
            promises,
            history: History::default(),
            watches: Vec::new(),
            regions: BTreeMap::new(),
        }
    }

    /// Checks an access that is about to happen, and names the rule that it breaks.
    pub fn check(&mut self, world: &World, access: &Access) -> Result<(), &'static str> {
        let contract = match self.promises {
            Promises::RealPaths(contract) => {
                self.check_regions(access)?;
                self.check_bytes(world, access)?;
                contract
            }
            Promises::WrongPaths(_) if access.stored.is_some() => return Ok(()),
            Promises::WrongPaths(contract) => contract,
            Promises::Version(free, _) if free.admit(access) => return Ok(()),
            Promises::Version(..) => {
                return self.check_presence(world, access.place, access.size);
            }
        };
        if !self.keeps_watches(world, access)
            || access.size <= 8 && !keeps_contract(contract, world, access)
        {
            return Err(BROKEN_CONTRACT);
        }
        Ok(())
    }

    /// The same for a library call. Like any call, it is in no alias region.
    pub fn check_transfer(&mut self, world: &World, call: &Transfer) -> Result<(), &'static str> {
        for place in call.second.into_iter().chain([call.first]) {
            self.check_presence(world, place, call.size)?;
        }
        if !matches!(self.promises, Promises::RealPaths(_)) {
            return Ok(());
        }
        let (areas, calls) = (&world.memory.areas, world.memory.calls);
        let mut has_value = |place: Place| {
            let (area, byte) = (&areas[place.area], self.history.byte(place));
            byte.first_access.get_or_insert(calls);
            byte.written || area.scribbled || !area.kind.is_slot()
        };
        let offsets = 0..i64::from(call.size);
        let source = |offset| {
            call.second
                .is_none_or(|second| has_value(second.moved(offset)))
        };
        let source = Vec::from_iter(offsets.clone().map(source));
        if call.routine == Routine::Compare {
            let mut first = offsets.map(|offset| has_value(call.first.moved(offset)));
            let is_known = first.all(|known| known) && !source.contains(&false);
            return if is_known { Ok(()) } else { Err(UNWRITTEN) };
        }
        let is_watched = |watch: &Watch| watch.place.overlaps(watch.size, call.first, call.size);
        if overwrites_promise(world, call.first, call.size) || self.watches.iter().any(is_watched) {
            return Err(BROKEN_CONTRACT);
        }
        // From one slot to another, padding may be copied too.
        let target = &areas[call.first.area];
        for (offset, has_value) in offsets.zip(source) {
            let byte = self.history.byte(call.first.moved(offset));
            if byte.read_as_constant {
                return Err("a readonly location is written");
            }
            if !has_value && (target.scribbled || !target.kind.is_slot()) {
                return Err(UNWRITTEN);
            }
            byte.first_access.get_or_insert(calls);
            byte.written = has_value;
        }
        Ok(())
    }

    /// Checks the arguments of a function, and starts to watch the fields that they lead to.
    pub fn enter(
        &mut self,
        world: &World,
        function: &Function,
        args: &[Bits],
        depth: usize,
    ) -> Result<(), &'static str> {
        let (Promises::RealPaths(contract) | Promises::WrongPaths(contract)) = self.promises else {
            return Ok(());
        };
        for own in contract.functions_for(function) {
            for (place, (param, &arg)) in function.signature.params.iter().zip(args).enumerate() {
                if !Range::of(&own.parameters, place, param.value_type).contains(arg) {
                    return Err("an argument breaks the contract");
                }
            }
            for field in &own.fields {
                let is_there = self.watch(world, field, args, depth).is_some();
                if field.always_readable && !is_there {
                    return Err(BROKEN_CONTRACT);
                }
            }
        }
        Ok(())
    }

    /// The pointers on the way must stay, or the promise would come to be about other bytes.
    fn watch(
        &mut self,
        world: &World,
        field: &FieldContract,
        args: &[Bits],
        depth: usize,
    ) -> Option<()> {
        let (memory, mut value) = (&world.memory, args.get(field.parameter as usize)?.0 as u64);
        for (step, &offset) in field.path.iter().enumerate() {
            let is_last = step + 1 == field.path.len();
            let size = if is_last {
                field.bytes.into()
            } else {
                memory.pointer.bytes()
            }
            .clamp(1, 8);
            let place = memory.locate(value.wrapping_add_signed(offset.into()), size.into())?;
            value = memory.get(place, size);
            if field.always_readable {
                self.history.touch(place, size, memory.calls);
            }
            let promise = match is_last {
                true => Promise::none(size).and(field),
                false => Promise {
                    is_constant: true,
                    ..Promise::none(size)
                },
            };
            let promise = promise.after(value);
            self.watches.push(Watch {
                depth,
                place,
                size,
                promise,
            });
        }
        Some(())
    }

    fn keeps_watches(&mut self, world: &World, access: &Access) -> bool {
        self.watches.iter_mut().all(|watch| {
            if (watch.place, watch.size) != (access.place, access.size) {
                return access.stored.is_none()
                    || !watch.place.overlaps(watch.size, access.place, access.size);
            }
            let old = world.memory.get(watch.place, watch.size);
            let (promise, new) = (watch.promise.after(old), access.stored.unwrap_or(old));
            watch.promise = promise.after(new);
            promise.admits(new)
        })
    }

    /// Forgets the function at `depth`, and the areas from `first` on, which were its slots.
    pub fn leave(&mut self, first: usize, depth: usize) {
        self.watches.retain(|watch| watch.depth < depth);
        self.history.forget(first);
        self.regions.split_off(&((first, 0), std::ptr::null()));
    }

    fn check_presence(&self, world: &World, place: Place, size: u32) -> Result<(), &'static str> {
        match self.promises {
            Promises::Version(_, original)
                if !world.memory.areas[place.area].kind.is_slot()
                    && !original.covers(place, size, world.memory.calls) =>
            {
                Err("it accesses memory that the original does not, and that need not exist")
            }
            _ => Ok(()),
        }
    }

    fn check_regions(&mut self, access: &Access) -> Result<(), &'static str> {
        let region = access.region.map(|region| region.user_id);
        // Cranelift lets a store without a region clobber every region, but does not let a load
        // without one see a region's stores.
        if region.is_none() && (access.stored.is_some() || self.regions.is_empty()) {
            return Ok(());
        }
        for (word, bytes) in words(access.place, access.size) {
            for known in &mut self.regions.entry((word, access.function)).or_default()[bytes] {
                if known.is_some() && *known != region {
                    return Err("one address is reached through two alias regions");
                }
                *known = region;
            }
        }
        Ok(())
    }

    fn check_bytes(&mut self, world: &World, access: &Access) -> Result<(), &'static str> {
        let area = &world.memory.areas[access.place.area];
        let is_store = access.stored.is_some();
        let readonly = access.flags.readonly() && !is_store;
        if readonly && area.kind != AreaKind::Constant {
            let mut cells = world.input.cells.iter();
            if !cells.any(|cell| cell.place == access.place && cell.role == CellRole::Fixed) {
                return Err("a readonly load reads what may be written");
            }
        }
        for (word, bytes) in words(access.place, access.size) {
            for byte in &mut self.history.word(word)[bytes] {
                if area.kind.is_slot() && !is_store && !byte.written && !area.scribbled {
                    return Err(UNWRITTEN);
                }
                byte.first_access.get_or_insert(world.memory.calls);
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

fn overwrites_promise(world: &World, place: Place, size: u32) -> bool {
    world.input.cells.iter().any(|cell| {
        matches!(cell.role, CellRole::Promised(_) | CellRole::HeapLength(..))
            && cell.place.overlaps(cell.size, place, size)
    })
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
                if (cell.place, cell.size) == (access.place, access.size) {
                    return keeps(promise);
                }
                access.stored.is_none()
                    || !cell.place.overlaps(cell.size, access.place, access.size)
            }
            _ => true,
        })
}
