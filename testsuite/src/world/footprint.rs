//! The bytes that a run touches.

use crate::memory::Place;
use std::collections::BTreeMap;
use std::ops::Range;

/// An area, and the index of a word in it.
pub(super) type Word = (usize, u64);

#[derive(Clone, Copy, Default)]
pub(super) struct ByteHistory {
    /// How many calls came before its first access. A callee may make memory exist.
    pub first_access: Option<u32>,
    pub written: bool,
    pub read_as_constant: bool,
}

/// The words that `size` bytes at `place` lie in, each with the bytes of it.
pub(super) fn words(place: Place, size: u32) -> impl Iterator<Item = (Word, Range<usize>)> {
    let (start, end) = (place.offset, place.offset + u64::from(size));
    (start / 8..end.div_ceil(8)).map(move |index| {
        let [low, high] = [start, end].map(|at| at.saturating_sub(index * 8).min(8) as usize);
        ((place.area, index), low..high)
    })
}

/// What has happened to each byte so far.
#[derive(Default)]
pub(crate) struct History(BTreeMap<Word, [ByteHistory; 8]>);

impl History {
    pub(super) fn word(&mut self, word: Word) -> &mut [ByteHistory; 8] {
        self.0.entry(word).or_default()
    }

    pub(super) fn byte(&mut self, place: Place) -> &mut ByteHistory {
        &mut self.word((place.area, place.offset / 8))[place.offset as usize % 8]
    }

    pub fn touch(&mut self, place: Place, size: u32, calls: u32) {
        for offset in 0..size {
            self.byte(place.moved(offset.into()))
                .first_access
                .get_or_insert(calls);
        }
    }

    /// Forgets the areas from `first` on.
    pub(super) fn forget(&mut self, first: usize) {
        self.0.split_off(&(first, 0));
    }

    pub fn into_footprint(self) -> Footprint {
        let mut stretches = Vec::<Stretch>::new();
        for ((area, index), word) in self.0 {
            for (offset, byte) in (index * 8..).zip(word) {
                let Some(calls) = byte.first_access else {
                    continue;
                };
                match stretches.last_mut() {
                    Some(last)
                        if (last.area, last.bytes.end, last.calls) == (area, offset, calls) =>
                    {
                        last.bytes.end += 1
                    }
                    _ => stretches.push(Stretch {
                        area,
                        bytes: offset..offset + 1,
                        calls,
                    }),
                }
            }
        }
        Footprint(stretches.into())
    }
}

/// Adjacent bytes that were first accessed after so many calls.
struct Stretch {
    area: usize,
    bytes: Range<u64>,
    calls: u32,
}

/// What a whole run has touched, in order. One is kept for each input, so it is small.
#[derive(Default)]
pub(crate) struct Footprint(Box<[Stretch]>);

impl Footprint {
    /// Whether the run had touched each of the bytes before its next call after so many.
    pub(super) fn covers(&self, place: Place, size: u32, calls: u32) -> bool {
        let is_below =
            |stretch: &Stretch| (stretch.area, stretch.bytes.end) <= (place.area, place.offset);
        let mut next = place.offset;
        for stretch in &self.0[self.0.partition_point(is_below)..] {
            if stretch.area != place.area || stretch.bytes.start > next || stretch.calls > calls {
                return false;
            }
            next = stretch.bytes.end;
            if next >= place.offset + u64::from(size) {
                return true;
            }
        }
        false
    }
}
