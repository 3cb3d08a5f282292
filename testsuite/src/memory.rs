//! A sparse address space.
//!
//! An area's contents are a function of its seed, its *background*, plus the words written
//! since. So a 4 GiB heap costs no more than a small one, and a snapshot lists only changes.

use crate::trace::{NULL_PAGE, Snapshot, mask};
use cranelift_codegen::ir::{Endianness, Type};
use std::collections::BTreeMap;
use std::ops::Range;

/// What a process can map is aligned to this, on every host.
const PAGE: u64 = 1 << 16;

/// Who can see and change an area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AreaKind {
    /// Callees see it and may overwrite it.
    Shared,
    /// Callees see it and leave it alone.
    Constant,
    /// A stack slot whose address no callee has been given.
    PrivateSlot,
    /// A stack slot that callees see and may overwrite.
    EscapedSlot,
}

impl AreaKind {
    pub fn is_slot(self) -> bool {
        matches!(self, Self::PrivateSlot | Self::EscapedSlot)
    }
}

/// A run of addressable bytes.
#[derive(Clone, Debug)]
pub(crate) struct Area {
    pub start: u64,
    pub len: u64,
    pub kind: AreaKind,
    /// Whether a callee has overwritten it.
    pub scribbled: bool,
    /// Whether it lies where the code says, and not in its window.
    pub is_absolute: bool,
    seed: u64,
    written: BTreeMap<u64, u64>,
}

pub(crate) fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Area {
    /// Mostly small numbers of one width, since programs use what they load as indices.
    fn background(&self, index: u64) -> u64 {
        let noise = mix(self.seed ^ index.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let style = if noise >> 61 == 0 {
            noise >> 8
        } else {
            self.seed
        };
        match style % 8 {
            0..=2 => noise & 0x1f,
            3 | 4 => noise & 0x3f_0000_003f,
            5 => noise & 0x0f0f_0f0f_0f0f_0f0f,
            _ => mix(noise),
        }
    }

    pub fn word(&self, index: u64) -> u64 {
        let written = self.written.get(&index).copied();
        written.unwrap_or_else(|| self.background(index))
    }

    /// The index of the first word that differs from the background.
    pub fn first_written(&self) -> Option<u64> {
        self.written.keys().next().copied()
    }

    pub fn set_word(&mut self, index: u64, word: u64) {
        if word == self.background(index) {
            self.written.remove(&index);
        } else {
            self.written.insert(index, word);
        }
    }

    pub fn read(&self, mut offset: u64, mut bytes: &mut [u8]) {
        while !bytes.is_empty() {
            let skip = (offset % 8) as usize;
            let (head, tail) = bytes.split_at_mut(bytes.len().min(8 - skip));
            head.copy_from_slice(&self.word(offset / 8).to_le_bytes()[skip..][..head.len()]);
            offset += head.len() as u64;
            bytes = tail;
        }
    }

    pub fn write(&mut self, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let skip = (offset % 8) as usize;
            let (head, tail) = bytes.split_at(bytes.len().min(8 - skip));
            let mut word = self.word(offset / 8).to_le_bytes();
            word[skip..][..head.len()].copy_from_slice(head);
            self.set_word(offset / 8, u64::from_le_bytes(word));
            offset += head.len() as u64;
            bytes = tail;
        }
    }

    /// Gives every byte a new value.
    pub fn scribble(&mut self, seed: u64) {
        self.seed = seed;
        self.written.clear();
        self.scribbled = true;
    }
}

/// An offset in an area. Unlike an address, it stays the same when the area moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub area: usize,
    pub offset: u64,
}

impl Place {
    pub fn moved(self, by: i64) -> Self {
        let offset = self.offset.wrapping_add_signed(by);
        Self { offset, ..self }
    }

    /// Whether `size` bytes here have one in common with `other_size` bytes at `other`.
    pub fn overlaps(self, size: u32, other: Self, other_size: u32) -> bool {
        self.area == other.area
            && other.offset < self.offset + u64::from(size)
            && self.offset < other.offset + u64::from(other_size)
    }
}

/// Areas, each in the middle of a large window of addresses that holds nothing else, unless
/// the code has its address as a constant.
#[derive(Clone, Debug)]
pub(crate) struct Memory {
    pub areas: Vec<Area>,
    pub pointer: Type,
    /// The byte order of an access that names none.
    pub order: Endianness,
    /// How many callees have had their way with it.
    pub calls: u32,
}

impl Memory {
    pub fn new(pointer: Type, order: Endianness) -> Self {
        Self {
            areas: Vec::new(),
            pointer,
            order,
            calls: 0,
        }
    }

    /// The size of a window as a power of two, the first window in use, and how many there are.
    /// The 64-bit windows lie where a process has nothing, so native code can use them too.
    fn windows(&self) -> (u32, u64, usize) {
        match self.pointer.bits() {
            64 => (36, 256, 1024),
            _ => (24, 1, 255),
        }
    }

    /// Addresses wrap round after this one.
    pub fn last_address(&self) -> u64 {
        mask(self.pointer.bits())
    }

    pub fn max_area_len(&self) -> u64 {
        1 << (self.windows().0 - 3)
    }

    /// Adds an area and gives its index, unless there is no room for it.
    pub fn add(&mut self, kind: AreaKind, len: u64, seed: u64) -> Option<usize> {
        let (shift, first, count) = self.windows();
        let index = self.areas.len();
        if index == count || len > self.max_area_len() {
            return None;
        }
        // A pointer plus a round number must not land in a slot whose address nothing has given out.
        let displacement = match kind.is_slot() {
            true => (mix(index as u64 + 1) % self.max_area_len()) & !0xffff,
            false => 0,
        };
        self.areas.push(Area {
            start: ((first + index as u64) << shift) + (1 << (shift - 1)) + displacement,
            len,
            kind,
            scribbled: false,
            is_absolute: false,
            seed,
            written: BTreeMap::new(),
        });
        Some(index)
    }

    /// Makes the pages with these addresses exist, unless they lie among the windows in use. If
    /// they touch the last area that was made so, that one grows.
    pub fn add_at(&mut self, bytes: Range<u64>, seed: u64) -> Option<usize> {
        let start = (bytes.start - bytes.start % PAGE).max(NULL_PAGE);
        let end = bytes.end.checked_next_multiple_of(PAGE)?;
        if self.nearest(start).is_some() || end - 1 > self.last_address() {
            return None;
        }
        let last = self.areas.iter().rposition(|area| area.is_absolute);
        let is_near = |&last: &usize| start <= self.areas[last].start + self.areas[last].len;
        let index = match last.filter(is_near) {
            Some(last) => last,
            None => {
                let index = self.add(AreaKind::Shared, 0, seed)?;
                (self.areas[index].start, self.areas[index].is_absolute) = (start, true);
                index
            }
        };
        let area = &mut self.areas[index];
        area.len = area.len.max(end.saturating_sub(area.start));
        Some(index)
    }

    /// Moves an area to the next of four places in its window.
    pub fn relocate(&mut self, area: usize) {
        let step = self.max_area_len();
        let start = &mut self.areas[area].start;
        *start = (*start & !(3 * step)) | ((*start + step) & (3 * step));
    }

    /// The area whose window holds `address`.
    pub fn nearest(&self, address: u64) -> Option<usize> {
        let (shift, first, _) = self.windows();
        let index = usize::try_from((address >> shift).checked_sub(first)?).ok()?;
        (index < self.areas.len()).then_some(index)
    }

    /// Where the `size` bytes at `address` are, if all of them exist.
    pub fn locate(&self, address: u64, size: u64) -> Option<Place> {
        let inside = |area: usize| {
            let offset = address.checked_sub(self.areas[area].start)?;
            (offset.checked_add(size)? <= self.areas[area].len).then_some(Place { area, offset })
        };
        let mut absolute = (0..self.areas.len()).filter(|&area| self.areas[area].is_absolute);
        (self.nearest(address).and_then(inside)).or_else(|| absolute.find_map(inside))
    }

    /// Converts between this memory's byte order and little-endian.
    fn reorder(&self, value: u64, size: u32) -> u64 {
        match self.order {
            Endianness::Little => value,
            Endianness::Big => value.swap_bytes() >> (64 - 8 * size),
        }
    }

    /// Reads an integer of at most eight bytes.
    pub fn get(&self, place: Place, size: u32) -> u64 {
        let mut bytes = [0; 8];
        self.areas[place.area].read(place.offset, &mut bytes[..size as usize]);
        self.reorder(u64::from_le_bytes(bytes), size)
    }

    /// Writes an integer of at most eight bytes.
    pub fn set(&mut self, place: Place, size: u32, value: u64) {
        let value = self.reorder(value, size);
        self.areas[place.area].write(place.offset, &value.to_le_bytes()[..size as usize]);
    }

    pub fn snapshot(&self, visible: impl Fn(AreaKind) -> bool) -> Snapshot {
        let mut words = Vec::new();
        for area in self.areas.iter().filter(|area| visible(area.kind)) {
            let written = area.written.iter();
            words.extend(written.map(|(index, &word)| (area.start + index * 8, word)));
        }
        words.sort_unstable();
        words
    }
}
