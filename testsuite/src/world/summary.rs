//! Stand-ins for the callees that a contract has a summary of. Each does all that its summary allows.

use super::{CallSite, Reply, World};
use crate::input::{Extent, numbers};
use crate::memory::{AreaKind, Place};
use crate::trace::{Bits, Outcome};
use clif_opt_ir_adapter::{Length, Returns, Summary, Write};
use cranelift_codegen::ir::Type;

/// No more of one range is overwritten. It is more than any input has room for in an array.
const MOST_BYTES: u64 = 1024;

/// The results that are copies, by their place, and the loads that give them.
#[derive(Default)]
pub(crate) struct Copies {
    values: Vec<(usize, u64)>,
    pub loads: Vec<(Place, u32)>,
}

fn broken() -> Outcome {
    Outcome::Undefined("no callee can keep the contract".to_owned())
}

impl<'a> World<'a> {
    pub(super) fn summary_of(&self, site: &CallSite) -> Option<&'a Summary> {
        let summary = self.input.summaries.get(&site.callee);
        summary.filter(|_| !site.is_patchable)
    }

    /// What the call takes from its arguments and from memory, before it changes anything.
    pub fn copies(&self, site: &CallSite, args: &[Bits]) -> Result<Copies, Outcome> {
        let mut copies = Copies::default();
        for source in self
            .summary_of(site)
            .iter()
            .flat_map(|summary| &summary.sources)
        {
            let mut value = args.get(source.argument as usize).ok_or_else(broken)?.0 as u64;
            let result = site.returns.get(source.index as usize).ok_or_else(broken)?;
            for (step, &offset) in source.path.iter().enumerate() {
                let is_last = step + 1 == source.path.len();
                let size = if is_last {
                    result
                } else {
                    &self.memory.pointer
                }
                .bytes()
                .min(8);
                let address = value.wrapping_add_signed(offset.into());
                let place = self
                    .memory
                    .locate(address, size.into())
                    .ok_or_else(broken)?;
                copies.loads.push((place, size));
                value = self.memory.get(place, size);
            }
            copies.values.push((source.index as usize, value));
        }
        Ok(copies)
    }

    /// Overwrites some of what `writes` lists. The slots in `borrowed` count as not escaped.
    pub(super) fn write_only(&mut self, writes: &[Write], args: &[Bits], borrowed: &[usize]) {
        for write in writes {
            match write {
                _ if self.rng.u8(..4) == 0 => {}
                &Write::Through {
                    argument,
                    offset,
                    length,
                    ..
                } => {
                    let number =
                        |place: u32| args.get(place as usize).map_or(0, |arg| arg.0 as u64);
                    let start = self.memory.locate(number(argument), 0);
                    let range = start.map(|start| match length {
                        Length::Bytes(bytes) => (start.moved(offset), bytes),
                        Length::Argument(place) => (start.moved(offset), number(place)),
                        // An area may hold several objects, and this one surely goes on from here.
                        _ if !self.memory.areas[start.area].kind.is_slot() => (start, MOST_BYTES),
                        _ => (Place { offset: 0, ..start }, MOST_BYTES),
                    });
                    if let Some((start, bytes)) = range {
                        self.overwrite(start, bytes, &[]);
                    }
                }
                Write::Region(name) => self.write_regions(|region| region == Some(name)),
                Write::AllBut(names) if !names.is_empty() => {
                    self.write_regions(|region| region.is_none_or(|name| !names.contains(name)))
                }
                _ => {
                    self.set_kinds(borrowed, AreaKind::PrivateSlot);
                    self.write_anything();
                }
            }
        }
    }

    fn write_regions(&mut self, may_write: impl Fn(Option<&String>) -> bool) {
        let extents = self.input.extents.iter();
        let (open, closed): (Vec<_>, Vec<_>) =
            extents.partition(|extent| may_write(extent.region.as_ref()));
        for extent in open {
            if self.rng.bool() {
                self.overwrite(extent.place, extent.size.into(), &closed);
            }
        }
    }

    /// Changes a run of bytes, but for those in `kept`. A cell changes only as its role allows.
    fn overwrite(&mut self, start: Place, bytes: u64, kept: &[&Extent]) {
        let area = &mut self.memory.areas[start.area];
        let bytes = bytes
            .min(MOST_BYTES)
            .min(area.len.saturating_sub(start.offset)) as u32;
        if area.kind == AreaKind::Constant {
            return;
        }
        area.scribbled = true;
        let is_kept = |place: Place, size| {
            kept.iter()
                .any(|extent| extent.place.overlaps(extent.size, place, size))
        };
        let cells = self.input.cells.iter();
        let cells =
            Vec::from_iter(cells.filter(|cell| cell.place.overlaps(cell.size, start, bytes)));
        for place in (0..bytes).map(|offset| start.moved(offset.into())) {
            if !is_kept(place, 1)
                && !cells
                    .iter()
                    .any(|cell| cell.place.overlaps(cell.size, place, 1))
            {
                // Words stay small, so that they can serve as lengths and indices.
                let byte = if place.offset % 8 == 0 {
                    self.rng.u64(..8)
                } else {
                    0
                };
                self.memory.set(place, 1, byte);
            }
        }
        for cell in cells {
            let end = cell.place.offset + u64::from(cell.size);
            let is_inside =
                cell.place.offset >= start.offset && end <= start.offset + u64::from(bytes);
            if is_inside && !is_kept(cell.place, cell.size) {
                self.change(cell);
            }
        }
    }

    /// Makes `reply` one that `summary` allows.
    pub(super) fn restrict(
        &mut self,
        mut reply: Reply,
        summary: &Summary,
        types: &[Type],
        copies: Copies,
    ) -> Result<Reply, Outcome> {
        match summary.returns {
            Returns::Always => reply.handler = None,
            Returns::Never if reply.handler.is_none() => return Err(Outcome::Stops),
            _ => {}
        }
        for (place, (result, &ty)) in reply.results.iter_mut().zip(types).enumerate() {
            let range = numbers::Range::of(&summary.results, place, ty);
            *result = match copies.values.iter().find(|copy| copy.0 == place) {
                Some(&(_, copy)) => Bits(copy.into()),
                None => range.pick(&mut self.rng, *result),
            };
            if !range.contains(*result) {
                return Err(broken());
            }
        }
        Ok(reply)
    }
}
