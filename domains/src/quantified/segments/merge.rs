//! Chooses the segments that hold after a merge.
//!
//! Each segment of a side proposes runs, whose bounds are its own or are read through the merge's
//! bindings. A run is kept if every side covers it. In a loop's early phases a run that grows is
//! taken on trust instead: the pass that follows either confirms it or drops it.

use super::cover::End;
use super::index::{flattened, precedes, quotient};
use super::{MOST_SEGMENTS, Segment, Segments, kept};
use crate::quantified::classes::{Class, Part};
use crate::quantified::sides::Member;
use crate::{Merge, Phase, Query, Sign, Sum, Term, Width};

/// How many runs one merge tries.
const MOST_TRIALS: usize = 48;

const MOST_BINDINGS: usize = 16;

/// A bound that changes with a binding.
#[derive(Clone, Copy)]
struct Moving {
    after: Term,
    /// At a loop's head: whether `after` meant the same an iteration ago.
    is_old: bool,
}

struct Choice<'c, 'a> {
    members: &'c [Member<'c, 'a, Segments<'a>>],
    merge: &'c Merge<'c, 'a>,
    tried: Vec<Segment<'a>>,
    chosen: Vec<(Segment<'a>, Vec<Part>)>,
    has_guess: bool,
}

pub(super) fn merge_classes<'a>(
    members: &[Member<'_, 'a, Segments<'a>>],
    previous: Option<Segments<'a>>,
    merge: &Merge<'_, 'a>,
) -> (Segments<'a>, Vec<Vec<Part>>) {
    let mut choice = Choice {
        members,
        merge,
        tried: Vec::new(),
        chosen: Vec::new(),
        has_guess: false,
    };
    let previous = previous.unwrap_or_default();
    for run in previous
        .list
        .iter()
        .filter(|it| choice.on_side(0, it).is_some())
        .collect::<Vec<_>>()
    {
        choice.try_run(*run);
    }
    let may_grow = merge.phase() <= Phase::Test || merge.may_guess();
    for member in members.iter().rev() {
        for (class, seed) in member.own.iter().filter(|it| !it.1.is_absorbed) {
            let Some(seed) = rebased(merge, member.side, &settled(merge, seed)) else {
                continue;
            };
            let is_fixed = merge.in_scope(seed.low) && merge.in_scope(seed.high);
            let is_everywhere =
                is_fixed && members.iter().all(|it| it.own.class_of(&seed).is_some());
            let is_entry = merge.is_loop_head() && member.side == 0;
            let has_moved = !is_everywhere
                && !is_entry
                && may_grow
                && choice.try_moving(member, class, &seed, previous);
            if is_fixed && (!has_moved || !seed.is_single(merge.cx)) {
                choice.try_run(seed);
            }
        }
    }
    let Choice {
        chosen, has_guess, ..
    } = choice;
    let parts = (0..members.len())
        .map(|member| chosen.iter().map(|it| it.1[member].clone()).collect())
        .collect();
    (
        Segments {
            has_guess,
            ..Segments::new(merge.cx, chosen.iter().map(|it| it.0))
        },
        parts,
    )
}

/// `segment`, with the settled form of each bound that was made after the paths to `merge` parted.
fn settled<'a>(merge: &Merge<'_, 'a>, segment: &Segment<'a>) -> Segment<'a> {
    let is_passing = |bound| match merge.phase() {
        Phase::Branches => !merge.in_scope(bound),
        _ => merge.cx.node(bound).latest > merge.at,
    };
    let is_passed_on = |bound| {
        merge
            .bindings()
            .iter()
            .take(MOST_BINDINGS)
            .any(|it| it.args.contains(&bound))
    };
    let bound = |own, settled: Option<Term>| {
        settled
            .filter(|_| is_passing(own) && !is_passed_on(own))
            .unwrap_or(own)
    };
    Segment {
        low: bound(segment.low, segment.settled[0]),
        high: bound(segment.high, segment.settled[1]),
        ..*segment
    }
}

/// A run over the elements of `segment`, whose origin is in scope.
fn rebased<'a>(merge: &Merge<'_, 'a>, side: usize, segment: &Segment<'a>) -> Option<Segment<'a>> {
    let cx = merge.cx;
    if merge.in_scope(segment.origin) {
        return Some(*segment);
    }
    let (q, mut passing) = (merge.sides[side], Sum::zero(Width::W64));
    let origin = flattened(q, q.expand(segment.origin));
    for &(addend, factor) in origin.addends().iter().filter(|it| !merge.in_scope(it.0)) {
        passing.add(cx, addend, factor);
    }
    let shift = quotient(q, &passing, segment.stride)?;
    let origin = cx.sub(origin.finish(cx), passing.finish(cx));
    Some(Segment {
        origin,
        low: cx.add(segment.low, shift),
        high: cx.add(segment.high, shift),
        ..*segment
    })
}

impl<'a> Choice<'_, 'a> {
    fn on_side(&self, side: usize, run: &Segment<'a>) -> Option<Segment<'a>> {
        let (low, high) = (
            self.merge.on_side(side, run.low)?,
            self.merge.on_side(side, run.high)?,
        );
        self.merge
            .in_scope(run.origin)
            .then_some(Segment { low, high, ..*run })
    }

    fn cover(&self, member: &Member<'_, 'a, Segments<'a>>, run: &Segment<'a>) -> Option<Part> {
        member.own.cover(
            self.merge.sides[member.side],
            &self.on_side(member.side, run)?,
            End::Bound,
        )
    }

    fn try_run(&mut self, run: Segment<'a>) -> bool {
        self.try_with(run, |choice, member| choice.cover(member, &run))
    }

    /// Keeps `run` if `part` gives its class on each member, and it is not empty on all.
    fn try_with(
        &mut self,
        run: Segment<'a>,
        part: impl Fn(&Self, &Member<'_, 'a, Segments<'a>>) -> Option<Part>,
    ) -> bool {
        if !self.tried.iter().any(|it| it.is(&run))
            && self.tried.len() < MOST_TRIALS
            && self.chosen.len() < MOST_SEGMENTS
        {
            self.tried.push(run);
            let parts: Option<Vec<_>> = self
                .members
                .iter()
                .map(|member| part(self, member))
                .collect();
            self.chosen.extend(
                parts
                    .filter(|parts| parts.iter().any(|it| !it.sources.is_empty()))
                    .map(|parts| (run, parts)),
            );
        }
        self.chosen.iter().any(|it| it.0.is(&run))
    }

    /// The terms over one binding that are `bound` on `side`.
    fn readings(&self, side: usize, bound: Term) -> Vec<Moving> {
        let (merge, cx, q) = (self.merge, self.merge.cx, self.merge.sides[side]);
        let own = flattened(q, bound);
        let bindings = merge
            .bindings()
            .iter()
            .filter(|it| cx.width(it.name).bits() >= 16)
            .take(MOST_BINDINGS);
        let mut all = Vec::new();
        for binding in bindings {
            let reading = |sign| {
                let name = cx.resize(binding.name, sign, Width::W64);
                let argument = flattened(q, cx.resize(binding.args[side], sign, Width::W64));
                let factor = match super::index::latest(cx, &argument) {
                    Some((term, unit)) => {
                        own.addends()
                            .iter()
                            .find(|it| it.0 == term)
                            .filter(|_| unit == 1)?
                            .1
                    }
                    None if own.addends().is_empty() => 1,
                    None => return None,
                };
                let rest =
                    cx.add_scaled(own.finish(cx), argument.finish(cx), factor.wrapping_neg());
                merge.in_scope(rest).then(|| Moving {
                    after: cx.add_scaled(rest, name, factor),
                    is_old: !binding.is_new,
                })
            };
            all.extend(Sign::BOTH.into_iter().find_map(reading));
        }
        all
    }

    /// Tries the runs that end where `seed` does, at a bound that moves.
    fn try_moving(
        &mut self,
        member: &Member<'_, 'a, Segments<'a>>,
        class: Class,
        seed: &Segment<'a>,
        previous: Segments<'a>,
    ) -> bool {
        let (merge, mut found) = (self.merge, false);
        for is_upward in [true, false] {
            let ends = |segment: &Segment<'a>| {
                if is_upward {
                    (segment.low, segment.high)
                } else {
                    (segment.high, segment.low)
                }
            };
            for moving in self.readings(member.side, ends(seed).1) {
                let others = self.members.iter().filter(|it| it.side != member.side);
                let views = others.flat_map(|it| {
                    it.own.iter().filter_map(move |(class, other)| {
                        other.view(merge.sides[it.side], class, seed)
                    })
                });
                let mut starts: Vec<_> = views
                    .map(|view| if is_upward { view.low } else { view.high })
                    .collect();
                starts.insert(0, ends(seed).0);
                if merge.is_loop_head() {
                    starts.extend(merge.on_side(0, moving.after));
                }
                found |= starts
                    .into_iter()
                    .filter(|&it| merge.in_scope(it))
                    .any(|start| {
                        let (low, high) = if is_upward {
                            (start, moving.after)
                        } else {
                            (moving.after, start)
                        };
                        let run = Segment { low, high, ..*seed };
                        let is_new = !previous
                            .list
                            .iter()
                            .any(|it| it.has_grid_of(&run) && ends(it).1 == moving.after);
                        match merge.is_loop_head() {
                            true if !is_new => previous.class_of(&run).is_some(),
                            true => {
                                grows(merge.sides[member.side], seed, moving, is_upward)
                                    && self.guess(run, member.side, class)
                            }
                            false => self.try_run(run),
                        }
                    });
            }
        }
        found
    }

    /// Keeps `run` if the entry covers it, and takes it to be like the class `seed` of one back edge.
    fn guess(&mut self, run: Segment<'a>, side: usize, seed: Class) -> bool {
        let is_kept = self.try_with(run, |choice, member| {
            let q = choice.merge.sides[member.side];
            match member.side {
                0 => choice.cover(member, &run),
                own if own == side => {
                    let view = member.own.list[seed.0].view(q, seed, &run);
                    Some(view.map_or(kept(seed), |view| {
                        choice
                            .on_side(side, &run)
                            .unwrap_or(run)
                            .drawn_from(q, [view.source])
                    }))
                }
                _ => Some(run.drawn_from(q, [])),
            }
        });
        self.has_guess |= is_kept;
        is_kept
    }
}

/// Whether a run that ends at `moving` may grow by `seed` in an iteration, without a gap.
fn grows(q: Query<'_, '_>, seed: &Segment<'_>, moving: Moving, is_upward: bool) -> bool {
    let (inner, outer) = if is_upward {
        (seed.low, seed.high)
    } else {
        (seed.high, seed.low)
    };
    let old = flattened(q, moving.after).finish(q.cx);
    let is_within = |bound| {
        let (a, b) = if is_upward {
            (bound, old)
        } else {
            (old, bound)
        };
        match q.cx.distance(b, a) {
            Some(distance) => distance as i64 >= 0,
            None => precedes(q, seed.sign, a, b, false),
        }
    };
    !moving.is_old || is_within(inner) && !is_within(outer)
}
