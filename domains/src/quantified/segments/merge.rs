//! Chooses the segments that hold after a merge.
//!
//! Each segment of a side proposes runs, whose bounds are its own or are read through the merge's
//! bindings. A run is kept if every side covers it. In a loop's early phases a run that grows is
//! taken on trust instead: the pass that follows either confirms it or drops it.

use super::cover::End;
use super::index::{flattened, latest, quotient};
use super::{Segment, Segments, kept};
use crate::quantified::{Class, MOST_BINDINGS, MOST_SEGMENTS, MOST_TRIALS, Member, Part};
use crate::slices::lookup;
use crate::{Binding, Merge, Phase, Query, Sign, Sum, Term, Width};

/// A bound that changes with a binding.
#[derive(Clone, Copy)]
struct Moving {
    after: Term,
    /// At a loop's head: whether `after` meant the same an iteration ago.
    is_old: bool,
}

type Side<'a> = Member<'a, Segments<'a>>;

/// A back edge, and a class there that a run is taken to be like.
type Guess = Option<(usize, Class)>;

struct Choice<'c, 'a> {
    members: &'c [Side<'a>],
    merge: &'c Merge<'c, 'a>,
    /// What the last iteration started from.
    previous: Segments<'a>,
    tried: Vec<Segment<'a>>,
    chosen: Vec<(Segment<'a>, Vec<Part>)>,
    has_guess: bool,
}

pub(super) fn merge_classes<'a>(
    members: &[Side<'a>],
    previous: Segments<'a>,
    merge: &Merge<'_, 'a>,
) -> (Segments<'a>, Vec<Vec<Part>>) {
    let mut choice = Choice {
        members,
        merge,
        previous,
        tried: Vec::new(),
        chosen: Vec::new(),
        has_guess: false,
    };
    let mut earlier = previous.list.to_vec();
    earlier.retain(|run| run.on_side(merge, 0).is_some());
    for run in earlier {
        choice.try_run(run, None);
    }
    let may_grow = merge.phase() <= Phase::Test || merge.may_guess();
    for &Side { own, side, .. } in members.iter().rev() {
        for (class, seed) in own.iter().filter(|(_, seed)| !seed.is_absorbed) {
            let Some(seed) = seed.settled(merge).rebased(merge, side) else {
                continue;
            };
            let is_fixed = merge.in_scope(seed.low) && merge.in_scope(seed.high);
            let has_seed = |member: &Side<'a>| member.own.class_of(&seed).is_some();
            let is_everywhere = is_fixed && members.iter().all(has_seed);
            let is_entry = merge.is_loop_head() && side == 0;
            let has_moved =
                !is_everywhere && !is_entry && may_grow && choice.try_moving(side, class, &seed);
            if is_fixed && (!has_moved || !seed.is_single(merge.cx)) {
                choice.try_run(seed, None);
            }
        }
    }
    let chosen = choice.chosen.iter();
    let parts_of = |member: usize| chosen.clone().map(|run| run.1[member].clone()).collect();
    let list = merge.cx.collect(chosen.clone().map(|run| run.0));
    let (has_guess, parts) = (choice.has_guess, (0..members.len()).map(parts_of));
    (Segments { list, has_guess }, parts.collect())
}

impl<'a> Segment<'a> {
    /// With the settled form of each bound that was made after the paths to `merge` parted.
    fn settled(&self, merge: &Merge<'_, 'a>) -> Self {
        let bound = |own, settled: Option<Term>| {
            let is_passing = match merge.phase() {
                Phase::Branches => !merge.in_scope(own),
                _ => merge.cx.node(own).latest > merge.at,
            };
            let mut bindings = merge.bindings().iter().take(MOST_BINDINGS);
            let is_lost = is_passing && !bindings.any(|binding| binding.args.contains(&own));
            settled.filter(|_| is_lost).unwrap_or(own)
        };
        let [low, high] = self.settled;
        self.between(bound(self.low, low), bound(self.high, high))
    }

    /// A run over the same elements, whose origin is in scope.
    fn rebased(mut self, merge: &Merge<'_, 'a>, side: usize) -> Option<Self> {
        if merge.in_scope(self.origin) {
            return Some(self);
        }
        let (cx, q, mut passing) = (merge.cx, merge.sides[side], Sum::zero(Width::W64));
        let origin = flattened(q, q.expand(self.origin));
        for &(addend, factor) in origin.addends() {
            if !merge.in_scope(addend) {
                passing.add(cx, addend, factor);
            }
        }
        let shift = quotient(q, &passing, self.stride)?;
        self.origin = cx.sub(origin.finish(cx), passing.finish(cx));
        Some(self.between(cx.add(self.low, shift), cx.add(self.high, shift)))
    }

    /// This run, which speaks of the variables of `merge`, as of one side.
    fn on_side(&self, merge: &Merge<'_, 'a>, side: usize) -> Option<Self> {
        let low = merge.on_side(side, self.low)?;
        let run = self.between(low, merge.on_side(side, self.high)?);
        merge.in_scope(self.origin).then_some(run)
    }

    /// Whether a run that ends at `moving` may grow by this one in an iteration, without a gap.
    fn continues(&self, q: Query<'_, '_>, moving: Moving, is_upward: bool) -> bool {
        let (inner, outer) = oriented(self.low, self.high, is_upward);
        let old = flattened(q, moving.after).finish(q.cx);
        let is_within = |bound| {
            let (a, b) = oriented(bound, old, is_upward);
            match q.cx.distance(b, a) {
                Some(distance) => distance as i64 >= 0,
                None => self.at_most(q, a, b),
            }
        };
        !moving.is_old || is_within(inner) && !is_within(outer)
    }
}

/// The two in this order if `is_upward`, and else swapped.
fn oriented(a: Term, b: Term, is_upward: bool) -> (Term, Term) {
    if is_upward { (a, b) } else { (b, a) }
}

impl<'a> Choice<'_, 'a> {
    /// The class of `run` on `member`. With a `guess`, only the entry has to cover the run.
    fn part(&self, member: &Side<'a>, run: &Segment<'a>, guess: Guess) -> Option<Part> {
        let (merge, q) = (self.merge, self.merge.sides[member.side]);
        let Some((side, seed)) = guess.filter(|_| member.side > 0) else {
            return member
                .own
                .cover(q, &run.on_side(merge, member.side)?, End::Bound);
        };
        if side != member.side {
            return Some(run.drawn_from(q.cx, Vec::new()));
        }
        let Some(view) = member.own.list[seed.0].view(q, seed, run) else {
            return Some(kept(seed));
        };
        let run = run.on_side(merge, side).unwrap_or(*run);
        Some(run.drawn_from(q.cx, vec![view.source]))
    }

    /// Keeps `run` if it has a class on each member, and is not empty on all.
    fn try_run(&mut self, run: Segment<'a>, guess: Guess) -> bool {
        let has_room = self.tried.len() < MOST_TRIALS && self.chosen.len() < MOST_SEGMENTS;
        if has_room && !self.tried.iter().any(|tried| tried.is(&run)) {
            self.tried.push(run);
            let part = |member| self.part(member, &run, guess);
            if let Some(parts) = self.members.iter().map(part).collect::<Option<Vec<_>>>()
                && parts.iter().any(|part| !part.sources.is_empty())
            {
                self.chosen.push((run, parts));
            }
        }
        let is_kept = self.chosen.iter().any(|chosen| chosen.0.is(&run));
        self.has_guess |= is_kept && guess.is_some();
        is_kept
    }

    /// The terms over one binding that are `bound` on `side`.
    fn readings(&self, side: usize, bound: Term) -> Vec<Moving> {
        let (merge, cx, q) = (self.merge, self.merge.cx, self.merge.sides[side]);
        let (own, mut all) = (flattened(q, bound), Vec::new());
        let is_wide = |binding: &&Binding<'_>| cx.width(binding.name).bits() >= 16;
        for binding in merge.bindings().iter().filter(is_wide).take(MOST_BINDINGS) {
            let reading = |sign| {
                let name = cx.resize(binding.name, sign, Width::W64);
                let arg = flattened(q, cx.resize(binding.args[side], sign, Width::W64));
                let factor = match latest(cx, &arg) {
                    Some((term, 1)) => lookup(own.addends(), term)?,
                    None if own.addends().is_empty() => 1,
                    _ => return None,
                };
                let rest = cx.add_scaled(own.finish(cx), arg.finish(cx), factor.wrapping_neg());
                merge.in_scope(rest).then(|| Moving {
                    after: cx.add_scaled(rest, name, factor),
                    is_old: !binding.is_new,
                })
            };
            all.extend(Sign::BOTH.into_iter().find_map(reading));
        }
        all
    }

    /// Tries the runs that share a moving bound with `seed`, which is `class` on `side`.
    fn try_moving(&mut self, side: usize, class: Class, seed: &Segment<'a>) -> bool {
        let (merge, previous, mut found) = (self.merge, self.previous, false);
        for is_upward in [true, false] {
            let ends = |run: &Segment<'a>| oriented(run.low, run.high, is_upward);
            for moving in self.readings(side, ends(seed).1) {
                let mut starts = vec![ends(seed).0];
                for other in self.members.iter().filter(|other| other.side != side) {
                    let views = other.own.views(merge.sides[other.side], seed);
                    starts.extend(views.map(|view| oriented(view.low, view.high, is_upward).0));
                }
                if merge.is_loop_head() {
                    starts.extend(merge.on_side(0, moving.after));
                }
                starts.retain(|&start| merge.in_scope(start));
                found |= starts.into_iter().any(|start| {
                    let (low, high) = oriented(start, moving.after, is_upward);
                    let run = seed.between(low, high);
                    let ends_alike = |old| run.has_grid_of(old) && ends(old).1 == moving.after;
                    if !merge.is_loop_head() {
                        self.try_run(run, None)
                    } else if previous.list.iter().any(ends_alike) {
                        previous.class_of(&run).is_some()
                    } else {
                        seed.continues(merge.sides[side], moving, is_upward)
                            && self.try_run(run, Some((side, class)))
                    }
                });
            }
        }
        found
    }
}
