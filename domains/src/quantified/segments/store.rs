//! What a store does to segments: it updates or cuts those that it may hit, makes one for its own
//! element, and lets those next to that grow.

use super::index::{SMALL, are_equal, flattened, is_small, latest};
use super::{Element, Place, Segment, Segments, is_plain, is_same_kind, kept, offset};
use crate::heap::are_apart;
use crate::quantified::{
    Class, Field, LARGEST_STRIDE, MOST_SEGMENTS, MOST_SLOTS, Part, Size, Sort, Source,
    index_placeholder,
};
use crate::{Access, Cond, Context, Domain, Effects, Query, Sign, Sum, Term, Width, assume};

/// What a store does to one slot of a segment.
enum Hit {
    None,
    /// It changes all elements, or only those whose index satisfies a condition.
    Elements(Option<Cond>),
    /// It may change part of the slot, or its bytes under another reading.
    Unknown,
}

impl<'a> Segment<'a> {
    /// What `access`, which is at `place`, does to `slot`.
    fn hit(&self, q: Query<'_, 'a>, slot: &Access, access: &Access, place: Place) -> Hit {
        let (cx, offset) = (q.cx, offset(q.cx, slot));
        // Without wrapping, each element has its own address. With it, a stride that divides
        // 2^64 at least keeps the fields in step.
        let is_small = |term, sign| is_small(q, term, sign, self.stride);
        let is_bounded = is_small(self.high, self.sign)
            && (self.sign == Sign::Unsigned || is_small(self.low, self.sign))
            && is_small(place.index, Sign::Signed)
            && place.constant.unsigned_abs().max(offset.unsigned_abs()) < SMALL as u64;
        if !is_bounded && self.stride.count_ones() != 1 {
            return Hit::Unknown;
        }
        let residue = place.constant.wrapping_sub(offset).rem_euclid(self.stride);
        if residue >= slot.bytes.into() && residue + i64::from(access.bytes) <= self.stride {
            return Hit::None;
        }
        let index = self.index_at(cx, slot, place);
        let Some(index) = index.filter(|_| is_same_kind(slot, access)) else {
            return Hit::Unknown;
        };
        let is_there = Cond::equal(index_placeholder(cx), index);
        if self.is_single(cx) && self.low == index {
            Hit::Elements(None)
        } else if !is_bounded && self.stride != 1 {
            Hit::Elements(Some(
                is_there.map(|side| cx.scale(side, self.stride as u64)),
            ))
        } else if self.at_most(q, self.high, index) || self.below(q, index, self.low) {
            Hit::None
        } else {
            Hit::Elements(Some(is_there))
        }
    }

    /// Whether `scalars` show `access` to be apart from `slot` in every element.
    fn is_apart<D: Domain<'a>>(
        &self,
        cx: &Context<'a>,
        scalars: D,
        slot: &Access,
        access: &Access,
    ) -> bool {
        let (mut inside, mut index) = (Some(scalars), self.low);
        if !self.is_single(cx) {
            let mut bounds = self.bounds(cx).into_iter();
            inside = bounds.try_fold(scalars, |scalars, cond| assume(cx, scalars, cond));
            index = index_placeholder(cx);
        }
        let location = || self.location(cx, slot, index);
        inside.is_none_or(|scalars| are_apart(Query::new(cx, &scalars), &location(), access))
    }

    /// The segment of the one element that `access` is to. Its stride is a guess: the factor of
    /// what changes most often in the address.
    fn around(q: Query<'_, 'a>, access: &Access) -> Self {
        let (cx, bytes) = (q.cx, i64::from(access.bytes));
        let moving_part = |sum: &Sum| {
            let (term, factor) = latest(cx, sum).filter(|_| sum.addends().len() > 1)?;
            let stride = (factor as i64).checked_abs()?;
            ((bytes..=LARGEST_STRIDE).contains(&stride)).then_some((term, factor as i64))
        };
        let mut sum = flattened(q, access.address);
        if moving_part(&sum).is_none() {
            let expanded = flattened(q, q.expand(access.address));
            if moving_part(&expanded).is_some() {
                sum = expanded;
            }
        }
        let (moving, step) = moving_part(&sum).unzip();
        let (stride, is_downward) = (step.map_or(bytes, i64::abs), step.unwrap_or(0) < 0);
        let (mut origin, mut index) = (Sum::zero(Width::W64), Sum::zero(Width::W64));
        for (at, &(addend, factor)) in sum.addends().iter().enumerate() {
            let is_base = factor == 1 && at == 0;
            let may_be_index = moving.is_some() && !is_base && factor as i64 % stride == 0;
            if Some(addend) == moving
                || may_be_index && (is_downward || is_small(q, addend, Sign::Signed, 1 << 12))
            {
                index.add(cx, addend, (factor as i64 / stride) as u64);
            } else {
                origin.add(cx, addend, factor);
            }
        }
        let mut constant = sum.constant() as i64;
        if is_downward || constant < 0 && moving.is_some() {
            index.add_constant(constant.div_euclid(stride) as u64);
            constant = constant.rem_euclid(stride);
        }
        let (low, mut sign) = (index.finish(cx), Sign::Unsigned);
        if is_downward && index.addends().iter().all(|addend| (addend.1 as i64) < 0) {
            sign = Sign::Signed;
        }
        Self {
            origin: origin.finish(cx),
            stride,
            sign,
            slots: cx.collect([access.at(cx.word(constant as u64))]),
            low,
            high: cx.offset(low, 1),
            settled: [None; 2],
            is_absorbed: false,
        }
    }

    /// The slot that `access` would be in this one element, if it has room for that.
    fn slot_for(&self, q: Query<'_, 'a>, access: &Access) -> Option<Access> {
        let cx = q.cx;
        if !self.is_single(cx) || self.slots[0].region != access.region {
            return None;
        }
        let place = self.place(q, access.address)?;
        let distance = (cx.distance(place.index, self.low)? as i64).checked_mul(self.stride)?;
        let start = i128::from(place.constant.checked_add(distance)?);
        let end = start + i128::from(access.bytes);
        let fits = |slot: &Access| {
            let own_start = i128::from(offset(cx, slot));
            let own_end = own_start + i128::from(slot.bytes);
            own_start == start && is_same_kind(slot, access)
                || (own_end <= start || end <= own_start)
                    && own_end.max(end) - own_start.min(start) <= self.stride.into()
        };
        let has_room = self.slots.len() < MOST_SLOTS && self.slots.iter().all(fits);
        has_room.then(|| access.at(cx.word(start as u64)))
    }
}

impl<'a, D: Domain<'a>> Element<'a, D> {
    /// Each segment, with its class as it is.
    fn unchanged(&self) -> Vec<(Segment<'a>, Part)> {
        let same = |(class, segment): (_, &Segment<'a>)| (*segment, kept(class));
        self.heap.iter().map(same).collect()
    }

    fn rearranged(self, cx: &Context<'a>, classes: Vec<(Segment<'a>, Part)>) -> Option<Self> {
        let (segments, parts): (Vec<_>, Vec<_>) = classes.into_iter().unzip();
        let stays = |(at, part): (_, &Part)| part.renames() == Some(Class(at));
        if segments == self.heap.list && parts.iter().enumerate().all(stays) {
            return Some(self);
        }
        let (list, has_guess) = (cx.collect(segments), false);
        self.repartition(cx, Segments { list, has_guess }, &parts)
    }

    pub fn clobber(self, cx: &Context<'a>, effects: Effects<'_>) -> Option<Self> {
        let mut classes = self.unchanged();
        classes.retain(|(segment, _)| segment.slots.iter().all(|slot| effects.spares(slot.region)));
        self.rearranged(cx, classes)
    }

    /// The segments of both, which describe one place, with what either knows of each.
    pub fn meet(self, cx: &Context<'a>, other: &Self) -> Option<Self> {
        let mut classes = self.unchanged();
        for segment in other.heap.list {
            if self.heap.class_of(segment).is_none() {
                classes.push((*segment, Part::fresh(Sort::Node, Size::Any)));
            }
        }
        let mut both = self.rearranged(cx, classes)?;
        for (namesake, segment) in other.heap.iter() {
            let class = both.heap.class_of(segment)?;
            both.numeric.intersect(cx, class, &other.numeric, namesake);
        }
        both.numeric.scalars = crate::meet(cx, self.numeric.scalars, other.numeric.scalars)?;
        Some(both)
    }

    pub fn store(mut self, cx: &Context<'a>, access: &Access, value: Term) -> Option<Self> {
        self = self.update(cx, access, value)?;
        self.numeric.note_ceiling(cx, value);
        if !is_plain(cx, access) {
            return Some(self);
        }
        self.add_field(cx, access, value)?.grow(cx)
    }

    /// Writes to the slots that `access` is to, and drops any other that it may hit.
    fn update(mut self, cx: &Context<'a>, access: &Access, value: Term) -> Option<Self> {
        let (scalars, mut classes) = (self.numeric.scalars, self.unchanged());
        let q = Query::new(cx, &scalars);
        for (class, (segment, _)) in (0..).map(Class).zip(&mut classes) {
            if !segment.slots[0].region.overlaps(access.region) {
                continue;
            }
            cx.spend(1);
            let (place, mut slots) = (segment.place(q, access.address), Vec::new());
            for slot in segment.slots {
                match place.map_or(Hit::Unknown, |place| segment.hit(q, slot, access, place)) {
                    Hit::Unknown if !segment.is_apart(cx, scalars, slot, access) => continue,
                    Hit::Unknown | Hit::None => {}
                    Hit::Elements(only) => {
                        self = self.write(cx, class, segment.field(cx, slot), value, only)?
                    }
                }
                slots.push(*slot);
            }
            if slots.len() < segment.slots.len() {
                segment.slots = cx.collect(slots);
            }
        }
        classes.retain(|(segment, _)| !segment.slots.is_empty());
        self.rearranged(cx, classes)
    }

    /// Puts the element that `access` is to in the first class, with `value` in its field.
    fn add_field(mut self, cx: &Context<'a>, access: &Access, value: Term) -> Option<Self> {
        let (q, mut classes) = (self.query(cx), self.unchanged());
        let slot_in = |(class, own): (Class, &Segment<'a>)| Some((class, own.slot_for(q, access)?));
        let found = self.heap.iter().find_map(slot_in);
        let (segment, part, slot) = if let Some((class, slot)) = found {
            let (mut segment, part) = classes.remove(class.0);
            let mut slots = segment.slots.to_vec();
            slots.retain(|own| own.address != slot.address);
            slots.push(slot);
            slots.sort_unstable_by_key(|own| offset(cx, own));
            (segment.slots, segment.is_absorbed) = (cx.collect(slots), false);
            (segment, part, slot)
        } else {
            let new = Segment::around(q, access);
            (new, Part::fresh(Sort::Node, Size::Any), new.slots[0])
        };
        if classes.len() >= MOST_SEGMENTS {
            let rank = |run: Segment<'a>| (run.is_absorbed, run.is_single(cx));
            let least_useful = (0..classes.len()).max_by_key(|&at| rank(classes[at].0));
            classes.remove(least_useful?);
        }
        classes.insert(0, (segment, part));
        self = self.rearranged(cx, classes)?;
        let numeric = &mut self.numeric;
        numeric.set_field(cx, Class(0), Field::Index, segment.low);
        numeric.set_field(cx, Class(0), segment.field(cx, &slot), value);
        Some(self)
    }

    /// Extends each segment that ends next to the element in the first class.
    fn grow(self, cx: &Context<'a>) -> Option<Self> {
        let (q, mut classes) = (self.query(cx), self.unchanged());
        let ((new, _), others) = classes.split_first_mut()?;
        for (class, (segment, part)) in (1..).map(Class).zip(others) {
            if segment.is_absorbed {
                continue;
            }
            let Some(view) = new.view(q, Class(0), segment) else {
                continue;
            };
            let own = Source::new(class, segment.bounds(cx));
            if are_equal(q, view.low, segment.high) {
                (segment.high, segment.settled[1]) = (view.high, None);
            } else if are_equal(q, view.high, segment.low) {
                (segment.low, segment.settled[0]) = (view.low, None);
            } else {
                continue;
            }
            *part = segment.drawn_from(cx, vec![own, view.source]);
            part.bounds.clear();
            new.is_absorbed |= new.slots.len() == segment.slots.len();
        }
        self.rearranged(cx, classes)
    }
}
