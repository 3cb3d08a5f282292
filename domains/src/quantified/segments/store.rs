//! What a store does to segments: it updates or cuts those that it may hit, makes one for its own
//! element, and lets those next to that grow.

use super::index::{are_equal, flattened, is_small, latest, precedes};
use super::{Element, MOST_SEGMENTS, Place, Segment, Segments, is_plain, kept, offset};
use crate::heap::are_apart;
use crate::quantified::classes::{Class, Part, Size, Source};
use crate::quantified::element::Assignment;
use crate::quantified::sides::{Write, Written};
use crate::quantified::summary::{collect, index_placeholder};
use crate::quantified::vocabulary::{Field, Sort};
use crate::{Access, Cond, Context, Domain, Effects, Query, Sign, Sum, Term, Width, assume};

const LARGEST_STRIDE: i64 = 4096;
const MOST_SLOTS: usize = 6;

type Classes<'a> = Vec<(Segment<'a>, Part)>;

fn rearranged<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    classes: Classes<'a>,
) -> Option<Element<'a, D>> {
    let (segments, parts): (Vec<_>, Vec<_>) = classes.into_iter().unzip();
    let is_unchanged = segments == element.heap.list
        && parts
            .iter()
            .enumerate()
            .all(|(at, it)| it.renames() == Some(Class(at)));
    if is_unchanged {
        Some(element)
    } else {
        element.repartition(cx, Segments::new(cx, segments), &parts)
    }
}

fn unchanged<'a>(segments: Segments<'a>) -> Classes<'a> {
    segments
        .iter()
        .map(|(class, segment)| (*segment, kept(class)))
        .collect()
}

pub(in crate::quantified) fn clobber<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    effects: Effects<'_>,
) -> Option<Element<'a, D>> {
    let is_safe = |slot: &Access| effects.spares(slot.region);
    let mut classes = unchanged(element.heap);
    classes.retain(|it| it.0.slots.iter().all(is_safe));
    rearranged(cx, element, classes)
}

/// The segments of both, which describe one place, with what either knows of each.
pub(in crate::quantified) fn meet<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    ours: Element<'a, D>,
    theirs: &Element<'a, D>,
) -> Option<Element<'a, D>> {
    let mut classes = unchanged(ours.heap);
    for segment in theirs.heap.list {
        if ours.heap.class_of(segment).is_none() {
            classes.push((*segment, Part::fresh(Sort::Node, Size::Any)));
        }
    }
    let mut both = rearranged(cx, ours, classes)?;
    for (namesake, segment) in theirs.heap.iter() {
        let class = both.heap.class_of(segment)?;
        both.numeric = both.numeric.intersect(cx, class, &theirs.numeric, namesake);
    }
    both.numeric.scalars = crate::meet(cx, ours.numeric.scalars, theirs.numeric.scalars)?;
    Some(both)
}

/// What a store does to one slot of a segment.
enum Hit {
    None,
    Elements(Written),
    /// It may change part of the slot, or its bytes under another reading.
    Unknown,
}

impl<'a> Segment<'a> {
    fn hit<D: Domain<'a>>(
        &self,
        cx: &Context<'a>,
        scalars: D,
        slot: &Access,
        access: &Access,
        place: Option<Place>,
    ) -> Hit {
        let (q, placeholder) = (Query::new(cx, &scalars), index_placeholder(cx));
        if let Some(place) = place {
            // Without wrapping, each element has its own address. With it, a stride that divides
            // 2^64 at least keeps the fields in step.
            let is_small = |term, sign| is_small(q, term, sign, self.stride);
            let is_bounded = is_small(self.high, self.sign)
                && (self.sign == Sign::Unsigned || is_small(self.low, self.sign))
                && is_small(place.index, Sign::Signed)
                && [place.constant, offset(cx, slot)]
                    .iter()
                    .all(|it| it.unsigned_abs() >> 60 == 0);
            let is_in_step = is_bounded || self.stride.count_ones() == 1;
            let residue = place
                .constant
                .wrapping_sub(offset(cx, slot))
                .rem_euclid(self.stride);
            if is_in_step
                && residue >= slot.bytes.into()
                && residue + i64::from(access.bytes) <= self.stride
            {
                return Hit::None;
            }
            if let Some(index) = self
                .index_at(cx, slot, place)
                .filter(|_| is_in_step && super::is_same_kind(slot, access))
            {
                let is_outside = || {
                    precedes(q, self.sign, self.high, index, false)
                        || precedes(q, self.sign, index, self.low, true)
                };
                return match is_bounded || self.stride == 1 {
                    _ if self.is_single(cx) && self.low == index => Hit::Elements(Written::All),
                    true if is_outside() => Hit::None,
                    true => Hit::Elements(Written::Where(Cond::equal(placeholder, index))),
                    false => Hit::Elements(Written::Where(
                        Cond::equal(placeholder, index).map(|it| cx.scale(it, self.stride as u64)),
                    )),
                };
            }
        }
        let is_apart = |scalars: D, index| {
            are_apart(
                Query::new(cx, &scalars),
                &Access {
                    address: self.address(cx, slot, index),
                    ..*slot
                },
                access,
            )
        };
        let is_missed = if self.is_single(cx) {
            is_apart(scalars, self.low)
        } else {
            let inside = self
                .bounds(cx)
                .into_iter()
                .try_fold(scalars, |scalars, cond| assume(cx, scalars, cond));
            inside.is_none_or(|scalars| is_apart(scalars, placeholder))
        };
        if is_missed { Hit::None } else { Hit::Unknown }
    }

    /// The segment of the one element that `access` is to. Its stride is a guess: the factor of
    /// what changes most often in the address.
    fn around(q: Query<'_, 'a>, access: &Access) -> Option<Self> {
        let (cx, bytes) = (q.cx, i64::from(access.bytes));
        let stride_of = |sum: &Sum| {
            let (term, factor) = latest(cx, sum).filter(|_| sum.addends().len() > 1)?;
            (factor as i64)
                .checked_abs()
                .filter(|it| (bytes..=LARGEST_STRIDE).contains(it))
                .map(|it| (term, factor as i64, it))
        };
        let plain = flattened(q, access.address);
        let expanded = || flattened(q, q.expand(access.address));
        let sum = if stride_of(&plain).is_some() {
            plain.clone()
        } else {
            Some(expanded())
                .filter(|it| stride_of(it).is_some())
                .unwrap_or(plain.clone())
        };
        let (mut origin, mut index) = (Sum::zero(Width::W64), Sum::zero(Width::W64));
        let (moving, step, stride) = stride_of(&sum)
            .map_or((None, 0, bytes), |(term, step, stride)| {
                (Some(term), step, stride)
            });
        for (at, &(addend, factor)) in sum.addends().iter().enumerate() {
            let is_part = || {
                let is_base = factor == 1 && at == 0;
                moving.is_some()
                    && !is_base
                    && factor as i64 % stride == 0
                    && (step < 0 || is_small(q, addend, Sign::Signed, 1 << 12))
            };
            if Some(addend) == moving || is_part() {
                index.add(cx, addend, (factor as i64 / stride) as u64);
            } else {
                origin.add(cx, addend, factor);
            }
        }
        let mut constant = sum.constant() as i64;
        if step < 0 || constant < 0 && moving.is_some() {
            index.add_constant(constant.div_euclid(stride) as u64);
            constant = constant.rem_euclid(stride);
        }
        let is_negative = step < 0 && index.addends().iter().all(|it| (it.1 as i64) < 0);
        let low = index.finish(cx);
        Some(Self {
            origin: origin.finish(cx),
            stride,
            sign: if is_negative {
                Sign::Signed
            } else {
                Sign::Unsigned
            },
            slots: collect(
                cx.arena(),
                [Access {
                    address: cx.constant(Width::W64, constant as u64),
                    ..*access
                }],
            ),
            low,
            high: cx.offset(low, 1),
            settled: [None; 2],
            is_absorbed: false,
        })
    }

    /// The slot that `access` would be in this one element, if it has room for that.
    fn slot_for(&self, q: Query<'_, 'a>, access: &Access) -> Option<Access> {
        let cx = q.cx;
        if !self.is_single(cx) || self.slots[0].region != access.region {
            return None;
        }
        let place = self.place(q, access.address)?;
        let elements = cx.distance(place.index, self.low)?;
        let start = place
            .constant
            .checked_add((elements as i64).checked_mul(self.stride)?)?;
        let extent = |start: i64, slot: &Access| {
            (
                i128::from(start),
                i128::from(start) + i128::from(slot.bytes),
            )
        };
        let (start, end) = extent(start, access);
        let fits = |slot: &Access| {
            let (own_start, own_end) = extent(offset(cx, slot), slot);
            let is_it = own_start == start && super::is_same_kind(slot, access);
            is_it
                || (own_end <= start || end <= own_start)
                    && own_end.max(end) - own_start.min(start) <= self.stride.into()
        };
        (self.slots.len() < MOST_SLOTS && self.slots.iter().all(fits)).then(|| Access {
            address: cx.constant(Width::W64, start as u64),
            ..*access
        })
    }
}

pub(in crate::quantified) fn store<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    access: &Access,
    value: Term,
) -> Option<Element<'a, D>> {
    let mut element = update(cx, element, access, value)?;
    element.numeric = element.numeric.with_ceiling(cx, value);
    if !is_plain(cx, access) {
        return Some(element);
    }
    grow(cx, add_field(cx, element, access, value)?)
}

fn update<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    mut element: Element<'a, D>,
    access: &Access,
    value: Term,
) -> Option<Element<'a, D>> {
    let (scalars, mut classes) = (element.numeric.scalars, unchanged(element.heap));
    for (at, (segment, _)) in classes
        .iter_mut()
        .enumerate()
        .filter(|it| it.1.0.slots[0].region.overlaps(access.region))
    {
        cx.spend(1);
        let (place, mut slots) = (
            segment.place(Query::new(cx, &scalars), access.address),
            Vec::new(),
        );
        for slot in segment.slots {
            match segment.hit(cx, scalars, slot, access, place) {
                Hit::Unknown => continue,
                Hit::None => {}
                Hit::Elements(written) => {
                    let write = Write {
                        class: Class(at),
                        field: segment.field(cx, slot),
                        value,
                        written,
                    };
                    element = element.assign(cx, Assignment::Numeric(write), None)?;
                }
            }
            slots.push(*slot);
        }
        if slots.len() < segment.slots.len() {
            segment.slots = collect(cx.arena(), slots);
        }
    }
    classes.retain(|it| !it.0.slots.is_empty());
    rearranged(cx, element, classes)
}

/// Puts the element that `access` is to in the first class, with `value` in its field.
fn add_field<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    access: &Access,
    value: Term,
) -> Option<Element<'a, D>> {
    let (q, mut classes) = (
        Query::new(cx, &element.numeric.scalars),
        unchanged(element.heap),
    );
    let own = classes
        .iter()
        .enumerate()
        .find_map(|(at, it)| Some((at, it.0.slot_for(q, access)?)));
    let (segment, part, slot) = match own {
        Some((at, slot)) => {
            let (segment, part) = classes.remove(at);
            let mut slots: Vec<_> = segment
                .slots
                .iter()
                .copied()
                .filter(|it| it.address != slot.address)
                .chain([slot])
                .collect();
            slots.sort_unstable_by_key(|it| offset(cx, it));
            (
                Segment {
                    slots: collect(cx.arena(), slots),
                    is_absorbed: false,
                    ..segment
                },
                part,
                slot,
            )
        }
        None => {
            let segment = Segment::around(q, access)?;
            (
                segment,
                Part::fresh(Sort::Node, Size::Any),
                segment.slots[0],
            )
        }
    };
    if classes.len() >= MOST_SEGMENTS {
        let least_useful = classes
            .iter()
            .enumerate()
            .max_by_key(|(at, it)| (it.0.is_absorbed, it.0.is_single(cx), *at));
        classes.remove(least_useful?.0);
    }
    classes.insert(0, (segment, part));
    let mut element = rearranged(cx, element, classes)?;
    for (field, value) in [
        (Field::Index, segment.low),
        (segment.field(cx, &slot), value),
    ] {
        element.numeric = element.numeric.with_field(cx, Class(0), field, value);
    }
    Some(element)
}

/// Extends each segment that ends next to the element in the first class.
fn grow<'a, D: Domain<'a>>(cx: &Context<'a>, element: Element<'a, D>) -> Option<Element<'a, D>> {
    let (q, mut classes) = (
        Query::new(cx, &element.numeric.scalars),
        unchanged(element.heap),
    );
    let ((new, _), others) = classes.split_first_mut()?;
    for (at, (segment, part)) in others
        .iter_mut()
        .enumerate()
        .filter(|it| !it.1.0.is_absorbed)
    {
        let Some(view) = new.view(q, Class(0), segment) else {
            continue;
        };
        let own = Source {
            class: Class(at + 1),
            bounds: segment.bounds(cx),
            shift: None,
        };
        if are_equal(q, view.low, segment.high) {
            (segment.high, segment.settled[1]) = (view.high, None);
        } else if are_equal(q, view.high, segment.low) {
            (segment.low, segment.settled[0]) = (view.low, None);
        } else {
            continue;
        }
        *part = segment.drawn_from(q, [own, view.source]);
        part.bounds.clear();
        new.is_absorbed |= new.slots.len() == segment.slots.len();
    }
    rearranged(cx, element, classes)
}
