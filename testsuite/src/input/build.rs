//! Makes one input of a shape: first the objects that pointers lead to, then their contents.
//!
//! Numbers that are picked one by one would end most runs at the first check. So many inputs are
//! *regular*: their lengths agree, their fuel is ample, and their flags are clear, but for a few.

use super::numbers::{Picker, Range};
use super::offset::Offset;
use super::shape::{Node, Shape};
use super::survey::Root;
use super::{Cell, CellRole, Extent, Input, overlap};
use crate::interpret::Touch;
use crate::memory::{AreaKind, Place};
use crate::trace::{Bits, mask};
use cranelift_codegen::ir::{Endianness, Type, types};
use fastrand::Rng;
use std::collections::BTreeMap;

/// The room behind a pointer that is indexed by a variable.
const ARRAY_BYTES: u64 = 512;
/// The room on each side of an object, in an input where one is laid over another.
const MARGIN: u64 = 256;
/// How many pairs of accesses are tried, until the object of one can be moved.
const OVERLAP_TRIES: usize = 4;
/// Once there are so many objects, each field gets one at most, which all its holders share.
const MANY_OBJECTS: usize = 48;
/// How many different objects the pointers in an array lead to.
const ROWS: usize = 3;

/// Something that a pointer leads to.
#[derive(Clone)]
struct Object {
    node: usize,
    place: Place,
    /// For each field of the node, the objects that it may point at.
    targets: Vec<Vec<usize>>,
}

#[derive(Clone)]
pub(super) struct Builder<'a> {
    shape: &'a Shape,
    rng: Rng,
    input: Input,
    picker: Picker<'a>,
    objects: Vec<Object>,
    /// By area and offset. A later one takes the place of an earlier.
    cells: BTreeMap<(usize, u64), Cell>,
    /// The length that most slices have, if the input is regular.
    usual: Option<u64>,
    /// Whether some pointers that are tested for nil are nil.
    has_nil: bool,
    margin: u64,
}

impl<'a> Builder<'a> {
    pub fn new(shape: &'a Shape, order: Endianness, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut input = Input::plain(Vec::new(), shape.pointer, order);
        input.seed = rng.u64(..);
        input.summaries = shape.summaries.clone();
        let is_header = |field: &Node| field.uses.is_compared || field.uses.is_counted_down;
        let regular_share = match &shape.nodes {
            nodes if nodes.iter().any(|node| node.heap.is_some()) => 0,
            // An opponent gains most where a limit is not small.
            _ if shape.is_sandboxed => 1,
            nodes if nodes[shape.roots.len()..].iter().any(is_header) => 3,
            nodes => u8::from(nodes.iter().any(|node| node.is_pointer)),
        };
        let is_regular = rng.u8(..4) < regular_share;
        Self {
            picker: Picker {
                constants: &shape.constants,
                limits: Vec::new(),
                picked: Vec::new(),
                wildness: [0, 0, 1, 3, 6, 12][rng.usize(..if is_regular { 4 } else { 6 })],
            },
            usual: is_regular.then(|| [1, 2, 3, 3, 4, 4, 5, 6, 9][rng.usize(..9)]),
            has_nil: rng.u8(..4) == 0,
            margin: MARGIN * u64::from(is_regular && rng.u8(..3) > 0),
            shape,
            rng,
            input,
            objects: Vec::new(),
            cells: BTreeMap::new(),
        }
    }

    /// `probe` runs the function, and tells what it accesses.
    pub fn finish(mut self, probe: impl Fn(&Input) -> Vec<Touch>) -> Input {
        let mut roots = Vec::new();
        for node in 0..self.shape.roots.len() {
            roots.push(self.place_root(node, &roots));
        }
        let mut next = 0;
        while next < self.objects.len() {
            self.objects[next].targets = self.place_targets(self.objects[next].node);
            next += 1;
        }
        if self.margin > 0 {
            // The numbers stay the same, so the run goes the same way up to the store.
            let touches = probe(&self.clone().fill(&roots));
            let mut rng = Rng::with_seed(self.input.seed);
            let mut pairs = (0..OVERLAP_TRIES).filter_map(|_| overlap::choose(&touches, &mut rng));
            pairs.find_map(|[store, load]| {
                self.overlap(store, load)
                    .or_else(|| self.overlap(load, store))
            });
        }
        self.fill(&roots)
    }

    fn fill(mut self, roots: &[Option<usize>]) -> Input {
        self.fill_objects();
        if !self.input.summaries.is_empty() {
            self.input.extents = self.extents();
        }
        for (node, &object) in roots.iter().enumerate() {
            self.fill_root(node, object);
        }
        self.input.cells = self.cells.into_values().collect();
        self.input
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    fn address(&self, object: usize) -> u64 {
        let Place { area, offset } = self.objects[object].place;
        self.input.memory.areas[area].start + offset
    }

    fn add_object(&mut self, node: usize, place: Place) -> usize {
        self.objects.push(Object {
            node,
            place,
            targets: Vec::new(),
        });
        self.objects.len() - 1
    }

    /// Makes an object for `node` to point at, in an area of its own.
    fn allocate(&mut self, index: usize) -> Option<usize> {
        let (node, memory) = (&self.shape.nodes[index], &mut self.input.memory);
        let (offset, len) = match node.heap {
            Some(length) => (0, length.first(&mut self.rng).min(memory.max_area_len())),
            None if node.is_pointer => (node.underhang + self.margin, room(node) + self.margin),
            None => return None,
        };
        let kind = match node.is_constant_heap {
            true => AreaKind::Constant,
            false => AreaKind::Shared,
        };
        let area = memory.add(kind, offset + len, self.rng.u64(..))?;
        self.picker.limits.extend(node.heap.map(|_| len));
        Some(self.add_object(index, Place { area, offset }))
    }

    fn place_root(&mut self, index: usize, earlier: &[Option<usize>]) -> Option<usize> {
        let (shape, node) = (self.shape, &self.shape.nodes[index]);
        match shape.roots[index] {
            _ if !node.is_pointer => None,
            // Parameters that only lead to data may overlap.
            Root::Parameter(_) if shape.is_plain(index) && self.rng.bool() => {
                let is_alike = |&other: &usize| {
                    shape.is_plain(other) && shape.nodes[other].region == node.region
                };
                let Some(twin) = (0..index).filter(is_alike).find_map(|other| earlier[other])
                else {
                    return self.allocate(index);
                };
                let Place { area, offset } = self.objects[twin].place;
                let offset = offset + [0, 0, 8, 8, 16, 4, 1, 24][self.rng.usize(..8)];
                let offset = offset.max(node.underhang);
                let shared = &mut self.input.memory.areas[area].len;
                *shared = (offset + room(node)).max(*shared);
                Some(self.add_object(index, Place { area, offset }))
            }
            Root::Absolute(_) => self.place_absolute(index),
            Root::Slot(_) if !shape.fields(index).any(|field| field.is_pointer) => None,
            _ => self.allocate(index),
        }
    }

    /// The addresses come in ascending order, so only the last area can be near this one.
    fn place_absolute(&mut self, index: usize) -> Option<usize> {
        let (node, &Root::Absolute(address)) = (&self.shape.nodes[index], &self.shape.roots[index])
        else {
            return None;
        };
        let bytes = address.saturating_sub(node.underhang)..address.checked_add(room(node))?;
        let area = self.input.memory.add_at(bytes, self.rng.u64(..))?;
        let offset = address.checked_sub(self.input.memory.areas[area].start)?;
        Some(self.add_object(index, Place { area, offset }))
    }

    /// Whether a callee may make the field `node` point elsewhere.
    fn may_move(&self, node: &Node) -> bool {
        !self.shape.is_sandboxed && !node.readonly && node.heap.is_none() && node.promise.is_none()
    }

    fn place_targets(&mut self, holder: usize) -> Vec<Vec<usize>> {
        let mut targets = Vec::new();
        for &(offset, field) in &self.shape.nodes[holder].fields {
            let node = &self.shape.nodes[field];
            let is_crowded = self.objects.len() >= MANY_OBJECTS;
            if is_crowded
                && let Some(known) = self.objects.iter().position(|object| object.node == field)
            {
                targets.push(vec![known]);
                continue;
            }
            let count = match offset.constant() {
                _ if is_crowded || !self.may_move(node) => 1,
                Some(_) => 2,
                None => ROWS,
            };
            targets.push(Vec::from_iter(
                (0..count).filter_map(|_| self.allocate(field)),
            ));
        }
        targets
    }

    /// Moves the object at one of the places into the area of the other, so that the two meet.
    fn overlap(&mut self, from: Place, to: Place) -> Option<()> {
        let shape = self.shape;
        let in_area = |area| {
            self.objects
                .iter()
                .rposition(|object| object.place.area == area)
        };
        let (mover, host) = (in_area(from.area)?, in_area(to.area)?);
        let (Object { node, place, .. }, host) = (&self.objects[mover], self.objects[host].node);
        let is_pinned = |node| {
            matches!(
                shape.roots.get(node),
                Some(Root::Absolute(_) | Root::Slot(_))
            )
        };
        let is_rigid = |field: &Node| field.readonly || field.promise.is_some();
        if is_pinned(*node) || is_pinned(host) || shape.fields(*node).any(is_rigid) {
            return None;
        }
        let (node, area) = (&shape.nodes[*node], &mut self.input.memory.areas[to.area]);
        let offset = (to.offset.checked_add(place.offset)?).checked_sub(from.offset)?;
        if node.region != shape.nodes[host].region || offset < node.underhang {
            return None;
        }
        area.len = area.len.max(offset + room(node));
        self.objects[mover].place = Place { offset, ..to };
        Some(())
    }

    /// Where fields share bytes, the one that a run can least do without is written last.
    fn fill_objects(&mut self) {
        let mut fills = Vec::new();
        for (holder, object) in self.objects.iter().enumerate() {
            for (place, &(offset, field)) in self.shape.nodes[object.node].fields.iter().enumerate()
            {
                let node = &self.shape.nodes[field];
                let rank = (node.heap.is_some(), offset.stride == 0, node.is_pointer);
                fills.push((rank, holder, place));
            }
        }
        fills.sort_by_key(|fill| fill.0);
        for (_, holder, place) in fills {
            let object = &mut self.objects[holder];
            let (offset, field) = self.shape.nodes[object.node].fields[place];
            let (start, targets) = (object.place, std::mem::take(&mut object.targets[place]));
            let node = &self.shape.nodes[field];
            match offset.constant() {
                Some(offset) => self.fill_field(node, start.moved(offset), &targets),
                None => self.fill_elements(node, start, offset, &targets),
            }
        }
    }

    fn extents(&self) -> Vec<Extent> {
        let mut extents = Vec::new();
        for &Object { node, place, .. } in &self.objects {
            let mut add = |place, size, region: &Option<String>| {
                let region = region.clone();
                extents.push(Extent {
                    place,
                    size,
                    region,
                })
            };
            let holder = &self.shape.nodes[node];
            if holder.heap.is_some() {
                add(place, ARRAY_BYTES as u32, &holder.region);
            }
            for &(offset, field) in &holder.fields {
                let field = &self.shape.nodes[field];
                match offset.constant() {
                    Some(offset) => add(place.moved(offset), field.size, &field.home),
                    None => add(place, room(holder) as u32, &field.home),
                }
            }
        }
        extents
    }

    fn fill_elements(&mut self, node: &Node, start: Place, at: Offset, targets: &[usize]) {
        let area = &mut self.input.memory.areas[start.area];
        let bytes = ARRAY_BYTES.min(area.len.saturating_sub(start.offset));
        let stride = at.stride.max(node.size.into());
        let offsets = (at.first..=bytes as i64 - i64::from(node.size)).step_by(stride as usize);
        if !targets.is_empty() || node.promise.is_some() {
            for offset in offsets {
                let target = self.rng.choice(targets).copied();
                self.fill_field(node, start.moved(offset), target.as_slice());
            }
            return;
        }
        if node.readonly {
            area.kind = AreaKind::Constant;
        }
        // What is compared is an index or a length, or is as good as one.
        if let Some(usual) = self.usual.filter(|_| node.uses.is_compared) {
            let is_length = self.one_in(3);
            for offset in offsets.take(2 * usual as usize + 4) {
                let value = match is_length || self.one_in(16) {
                    true => usual,
                    false => self.rng.u64(..usual),
                };
                self.input.memory.set(start.moved(offset), node.size, value);
            }
        }
    }

    fn fill_field(&mut self, node: &Node, place: Place, targets: &[usize]) {
        let (value, role) = match (targets, node.heap, node.promise) {
            (&[heap, ..], Some(length), _) => {
                let area = self.objects[heap].place.area;
                let next = place.moved(node.size.into());
                // A length that is read as `readonly` stays as it is.
                let role = match self.cells.get(&(next.area, next.offset)) {
                    Some(cell) if cell.role == CellRole::Fixed => CellRole::Fixed,
                    _ => CellRole::HeapLength(length, area),
                };
                self.set_cell(
                    next,
                    node.size,
                    self.input.memory.areas[area].len,
                    Some(role),
                );
                (self.address(heap), Some(CellRole::HeapBase(area)))
            }
            (&[first, second], ..) => {
                let values = [first, second].map(|target| self.pointer(node, target));
                (values[0], Some(CellRole::Either(values)))
            }
            (&[target, ..], _, Some(promise)) => {
                let pointer =
                    Some(self.pointer(node, target)).filter(|&pointer| promise.admits(pointer));
                let pointer = pointer.unwrap_or(self.address(target));
                (
                    pointer,
                    Some(if promise.is_constant {
                        CellRole::Promised(promise)
                    } else {
                        CellRole::Fixed
                    }),
                )
            }
            (&[target, ..], ..) => (self.pointer(node, target), Some(CellRole::Fixed)),
            (_, _, Some(promise)) => {
                let length = self.length().filter(|&length| promise.admits(length));
                let value = length.unwrap_or_else(|| promise.first(&mut self.rng));
                self.picker.limits.push(value);
                (value, Some(CellRole::Promised(promise)))
            }
            _ => match self.plausible(node) {
                Some(values) => (values[0], Some(CellRole::Either(values))),
                None => {
                    let ty = Type::int_with_byte_size(node.size as u16).unwrap_or(types::I64);
                    (self.picker.pick(&mut self.rng, ty).0 as u64, None)
                }
            },
        };
        let role = node.readonly.then_some(CellRole::Fixed).or(role);
        self.set_cell(place, node.size, value, role);
    }

    /// The address of `target`, or at times nil if the function tests for that.
    fn pointer(&mut self, node: &Node, target: usize) -> u64 {
        let is_tested = node.uses.is_tested
            || node.uses.may_fault && !node.is_indexed && !self.shape.is_sandboxed;
        let is_nil = is_tested
            && !node.is_always_readable
            && (node.is_cut_off && node.uses.is_tested || self.has_nil && self.one_in(4));
        if is_nil { 0 } else { self.address(target) }
    }

    /// A value that suits what is done with a number in memory, and one for a callee to put there.
    fn plausible(&mut self, node: &Node) -> Option<[u64; 2]> {
        let uses = node.uses;
        let values =
            if uses.is_counted_down && !uses.is_compared && (uses.is_limited || uses.is_tested) {
                let (ample, scarce) = (mask(node.size * 8 - 1).min(100_000), self.rng.u64(..64));
                [if self.one_in(4) { scarce } else { ample }, ample - scarce]
            } else if self.usual.is_none() || self.one_in(16) {
                return None;
            } else if uses.is_scale && !uses.is_compared {
                [[8, 8, 8, 8, 8, 16, 4, 1, 0][self.rng.usize(..9)], 8]
            } else if uses.is_compared {
                let (length, usual) = (self.length()?, self.usual?);
                [length, self.rng.u64(..usual + 3)]
            } else if uses.is_tested {
                [u64::from(self.one_in(3)), self.rng.u64(..2)]
            } else {
                return None;
            };
        Some(values)
    }

    fn length(&mut self) -> Option<u64> {
        let usual = self.usual?;
        let others = [0, usual - 1, usual + 1, usual + 1, usual + 2, 2 * usual];
        Some(*others.get(self.rng.usize(..20)).unwrap_or(&usual))
    }

    fn set_cell(&mut self, place: Place, size: u32, value: u64, role: Option<CellRole>) {
        self.input.memory.set(place, size, value);
        let key = (place.area, place.offset);
        match role {
            Some(role) => self.cells.insert(key, Cell { place, size, role }),
            None => self.cells.remove(&key),
        };
    }

    fn fill_root(&mut self, index: usize, object: Option<usize>) {
        let node = &self.shape.nodes[index];
        match (&self.shape.roots[index], object) {
            (&Root::Parameter(place), _) => {
                let ty = self.shape.params[place];
                let range = Range::of(&self.shape.bounds, place, ty);
                let argument = match object {
                    Some(object) => {
                        let pointer = Bits(self.pointer(node, object).into());
                        if range.contains(pointer) {
                            pointer
                        } else {
                            Bits(self.address(object).into())
                        }
                    }
                    None => {
                        let wanted = self.argument(node, ty);
                        range.pick(&mut self.rng, wanted)
                    }
                };
                self.input.args.push(argument);
            }
            (Root::Symbol(name), Some(object)) => {
                self.input
                    .symbols
                    .insert(name.clone(), self.address(object));
            }
            (&Root::Slot(slot), Some(object)) => {
                self.input.fillings.push((slot, self.objects[object].place));
            }
            (Root::Result(callee, place), _) => {
                let usual = match object {
                    Some(object) => Some(self.pointer(node, object)),
                    None if node.uses.is_compared => self.length(),
                    None => self.usual.filter(|_| node.uses.is_tested).map(|_| 0),
                };
                let key = (callee.clone(), *place);
                self.input.results.extend(usual.map(|value| (key, value)));
            }
            _ => {}
        }
    }

    fn argument(&mut self, node: &Node, ty: Type) -> Bits {
        let is_regular = ty.is_int() && node.uses.is_compared && !self.one_in(6);
        match self.length().filter(|_| is_regular) {
            Some(length) if self.one_in(3) => Bits(self.rng.u64(..length.max(1)).into()),
            Some(length) => Bits(length.into()),
            None => self.picker.pick(&mut self.rng, ty),
        }
    }
}

/// How many bytes must lie behind a pointer.
fn room(node: &Node) -> u64 {
    node.extent + if node.is_indexed { ARRAY_BYTES } else { 0 }
}
