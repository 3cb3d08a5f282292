//! Makes arguments and memory that fit a function and honour a contract.

pub(crate) mod numbers;
mod promise;
mod shape;
mod structure;

pub(crate) use promise::Promise;
pub(crate) use shape::{Shape, address_of};
pub(crate) use structure::{Allocator, Structures};

use crate::memory::{AreaKind, Memory, Place};
use crate::trace::{Bits, list};
use cranelift_codegen::ir::{Endianness, Type, types};
use fastrand::Rng;
use numbers::Picker;
use shape::Node;
use std::fmt;

/// The room behind a pointer that is indexed by a variable.
const ARRAY_BYTES: u64 = 512;

/// What callees may do to a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CellRole {
    /// Nothing: it holds a pointer or is read as `readonly`.
    Fixed,
    /// What the contract allows.
    Promised(Promise),
    /// Move the area that it points at.
    HeapBase(usize),
    /// Resize the area that it measures, as the contract allows.
    HeapLength(Promise, usize),
}

/// A location that must not be filled with noise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cell {
    pub place: Place,
    pub size: u32,
    pub role: CellRole,
}

/// All that decides a run.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub args: Vec<Bits>,
    pub memory: Memory,
    pub cells: Vec<Cell>,
    /// Decides what callees do.
    pub seed: u64,
    /// The callees that a contract names for a linked structure.
    pub allocator: Allocator,
}

impl Input {
    /// Arguments and no memory.
    pub fn plain(args: Vec<Bits>, pointer: Type, order: Endianness) -> Self {
        Self {
            args,
            memory: Memory::new(pointer, order),
            cells: Vec::new(),
            seed: 0,
            allocator: Allocator::default(),
        }
    }

    pub fn generate(shape: &Shape, order: Endianness, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut input = Self::plain(Vec::new(), shape.pointer, order);
        input.seed = rng.u64(..);
        let targets = input.allocate(shape, &mut rng);
        let heaps = shape.nodes.iter().zip(&targets);
        let heaps = heaps.filter_map(|(node, target)| node.heap.and(*target));
        let mut picker = Picker {
            constants: &shape.constants,
            limits: heaps
                .map(|heap| input.memory.areas[heap.area].len)
                .collect(),
            picked: Vec::new(),
            wildness: [0, 0, 1, 3, 6, 12][rng.usize(..6)],
        };
        // Heaps go last, so that their lengths overwrite what was picked for the same cells.
        for heaps in [false, true] {
            for (node, &target) in shape.nodes.iter().zip(&targets) {
                let Some((holder, offset)) = node.source else {
                    continue;
                };
                if let (Some(holder), true) = (targets[holder], node.heap.is_some() == heaps) {
                    input.fill_field(node, holder, offset, target, &mut picker, &mut rng);
                }
            }
        }
        for (&ty, target) in shape.params.iter().zip(targets) {
            input.args.push(match target {
                Some(place) => Bits(input.address(place).into()),
                None => picker.pick(&mut rng, ty),
            });
        }
        input
    }

    fn address(&self, place: Place) -> u64 {
        self.memory.areas[place.area].start + place.offset
    }

    /// Decides where each pointer points. Parameters that only lead to data may overlap.
    fn allocate(&mut self, shape: &Shape, rng: &mut Rng) -> Vec<Option<Place>> {
        let mut structured = vec![false; shape.nodes.len()];
        for node in &shape.nodes {
            if let Some((holder, _)) = node.source {
                structured[holder] |= node.is_pointer || node.readonly || node.promise.is_some();
            }
        }
        let mut targets: Vec<Option<Place>> = Vec::new();
        for (index, node) in shape.nodes.iter().enumerate() {
            let len = node.extent + if node.indexed { ARRAY_BYTES } else { 0 };
            let is_plain = |index: usize| index < shape.params.len() && !structured[index];
            let twin = (0..index.min(shape.params.len()))
                .filter(|&other| is_plain(other) && shape.nodes[other].region == node.region)
                .find_map(|other| targets[other]);
            let target = match (node.heap, twin) {
                (Some(length), _) => {
                    let len = length.first(rng).min(self.memory.max_area_len());
                    let place = self.add_area(len, rng);
                    if let Some(place) = place.filter(|_| node.is_constant_heap) {
                        self.memory.areas[place.area].kind = AreaKind::Constant;
                    }
                    place
                }
                _ if !node.is_pointer => None,
                (_, Some(Place { area, .. })) if is_plain(index) && rng.bool() => {
                    let offset = [0, 0, 8, 8, 16, 4, 1, 24][rng.usize(..8)];
                    let shared = &mut self.memory.areas[area].len;
                    *shared = (offset + len).max(*shared);
                    Some(Place { area, offset })
                }
                _ => self.add_area(len, rng),
            };
            targets.push(target);
        }
        targets
    }

    fn add_area(&mut self, len: u64, rng: &mut Rng) -> Option<Place> {
        let area = self.memory.add(AreaKind::Shared, len, rng.u64(..))?;
        Some(Place { area, offset: 0 })
    }

    /// Gives a field its value: at one offset, or at all of them if its offset varies.
    fn fill_field(
        &mut self,
        node: &Node,
        holder: Place,
        offset: Option<u64>,
        target: Option<Place>,
        picker: &mut Picker,
        rng: &mut Rng,
    ) {
        let size = node.size;
        let step = u64::from(size);
        let offsets = match offset {
            Some(offset) => offset..offset + 1,
            None if target.is_some() || node.promise.is_some() => {
                0..ARRAY_BYTES.min(self.memory.areas[holder.area].len)
            }
            None => {
                if node.readonly {
                    self.memory.areas[holder.area].kind = AreaKind::Constant;
                }
                return;
            }
        };
        for offset in offsets.step_by(size as usize) {
            let at = |offset| Place {
                offset: holder.offset + offset,
                ..holder
            };
            let (value, role) = match (target, node.heap, node.promise) {
                (Some(heap), Some(length), _) => {
                    let role = CellRole::HeapLength(length, heap.area);
                    let len = self.memory.areas[heap.area].len;
                    // A length that is read as `readonly` stays as it is.
                    let place = at(offset + step);
                    let old = self.cells.iter().position(|cell| cell.place == place);
                    let old = old.map(|index| self.cells.remove(index).role);
                    let role = old.filter(|&old| old == CellRole::Fixed).unwrap_or(role);
                    self.set_cell(place, size, len, Some(role));
                    (self.address(heap), Some(CellRole::HeapBase(heap.area)))
                }
                (Some(target), ..) => (self.address(target), Some(CellRole::Fixed)),
                (None, _, Some(promise)) => {
                    let value = promise.first(rng);
                    picker.limits.push(value);
                    (value, Some(CellRole::Promised(promise)))
                }
                (None, _, None) => {
                    let ty = Type::int_with_byte_size(size as u16).unwrap_or(types::I64);
                    (picker.pick(rng, ty).0 as u64, None)
                }
            };
            let role = node.readonly.then_some(CellRole::Fixed).or(role);
            self.set_cell(at(offset), size, value, role);
        }
    }

    fn set_cell(&mut self, place: Place, size: u32, value: u64, role: Option<CellRole>) {
        self.memory.set(place, size, value);
        self.cells
            .extend(role.map(|role| Cell { place, size, role }));
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_WORDS: u64 = 12;
        write!(f, "arguments: ({})", list(&self.args))?;
        for area in &self.memory.areas {
            write!(f, "\n{} bytes at {:#x}:", area.len, area.start)?;
            let words = area.len.div_ceil(8);
            for index in 0..words.min(SHOWN_WORDS) {
                write!(f, " {:#x}", area.word(index))?;
            }
            if words > SHOWN_WORDS {
                write!(f, " ...")?;
            }
        }
        Ok(())
    }
}
