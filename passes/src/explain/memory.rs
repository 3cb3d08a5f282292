//! Why a load gives a known value, or what came between it and the access that would have served.

use super::examiner::Examiner;
use super::history::{Cause, may_write};
use super::{Reason, ReasonKind};
use crate::analysis::Point;
use crate::analysis::{StateId, Verdict};
use crate::inspect::View;
use clif_opt_domains::{Access, Fact, Mutability, Position, Term};
use clif_opt_ir_adapter::body::{AccessClass, Block, Inst, Kind};
use std::collections::{HashMap, HashSet};

/// How many earlier accesses from one base are tried.
const CANDIDATES: usize = 64;

/// How many instructions are searched for the write that a merge stands for.
const SEARCHED: usize = 4096;

const SEPARATE: &str = "accesses that never overlap can say so with different alias regions, and a load of what never changes with `readonly`";

/// The loads and stores, by their address less its constant, in the solver's order.
pub(super) struct Accesses(HashMap<Option<Term>, Vec<(Point, Access)>>);

impl Accesses {
    pub(super) fn new(view: View<'_, '_>) -> Self {
        let mut all = HashMap::<_, Vec<_>>::new();
        let insts = view
            .facts
            .reached_blocks()
            .flat_map(|block| view.body.insts(block));
        for point in insts.filter_map(|inst| view.point(inst)) {
            if let Some((access, _)) = access_of(view, point.seen) {
                let base = view.cx().split_offset(access.address).0;
                all.entry(base).or_default().push((point, access));
            }
        }
        Self(all)
    }
}

pub(super) fn access_of<'v>(view: View<'v, '_>, inst: Inst) -> Option<(Access, &'v AccessClass)> {
    let (Kind::Load(place) | Kind::Store(place)) = view.body.kind(inst) else {
        return None;
    };
    let access = view
        .facts
        .access(view.body, place, *view.body.args(inst).last()?);
    Some((access, view.body.class(place.class)))
}

/// What a location held at an earlier access, what a load finds there, and why they may differ.
pub(super) struct Change {
    earlier: Inst,
    pub(super) old: Term,
    pub(super) new: Term,
    pub(super) reasons: Vec<Reason>,
}

impl Examiner<'_, '_> {
    fn read(&self, state: StateId, access: &Access) -> Term {
        self.view.facts.states.read(state, access, Position::START)
    }

    fn read_at(&self, point: Point, access: &Access) -> Term {
        self.read(self.view.facts.state(point.seen), access)
    }

    /// The nearest access that covers `access` and that every path to `point` has made.
    fn earlier_access(&self, point: Point, access: &Access) -> Option<(Point, Access)> {
        let (facts, cx) = (self.view.facts, self.view.cx());
        let all = self.accesses.0.get(&cx.split_offset(access.address).0)?;
        let earlier =
            all.partition_point(|it| facts.position(it.0.seen) < facts.position(point.seen));
        let covers = |other: &Access| {
            let start = cx.distance(access.address, other.address);
            start.is_some_and(|it| it.saturating_add(access.bytes.into()) <= other.bytes.into())
        };
        let mut candidates = all[..earlier].iter().rev().take(CANDIDATES);
        candidates
            .find(|it| covers(&it.1) && facts.flow.dominates(it.0.block, point.block))
            .copied()
    }

    /// Why the load at `point` need not read memory, if it need not.
    pub(super) fn known_value(&self, point: Point) -> Option<Reason> {
        let (View { body, facts, .. }, (access, _)) =
            (self.view, access_of(self.view, point.seen)?);
        let term = facts.term(body.results(point.seen)[0]);
        let bearer = self.view.bearer(term, point);
        (bearer.is_some() || facts.verdict(point.seen) == Some(Verdict::Redundant)).then_some(())?;
        let value = self.view.words(point).term(term);
        let unchanged = |it: &(Point, Access)| {
            let after = body.next(it.0.seen).and_then(|next| self.view.point(next));
            after.is_some_and(|after| self.read_at(after, &access) == self.read_at(point, &access))
        };
        Some(
            match self.earlier_access(point, &access).filter(unchanged) {
                Some((earlier, _)) => {
                    let verb = if may_write(self.view, earlier.seen) {
                        "stores"
                    } else {
                        "gives"
                    };
                    let text =
                        format!("this {verb} `{value}`, and nothing in between can change it");
                    Reason::at(self.site(earlier.seen), ReasonKind::SameValue, text)
                }
                None if let Some(bearer) = bearer => Reason::at(
                    self.definition(bearer),
                    ReasonKind::SameValue,
                    format!("memory still holds {bearer}"),
                ),
                None => Reason::new(
                    ReasonKind::SameValue,
                    "each path here has loaded or stored it, and passes the value on",
                ),
            },
        )
    }

    /// What is known, in front of `load`, of every element of the array that it reads.
    pub(super) fn array_behind(&self, load: Inst) -> Option<Reason> {
        let (facts, point) = (self.view.facts, self.view.point(load)?);
        let (access, _) = access_of(self.view, load)?;
        let (own, mut found) = (self.leaves([access.address]), None);
        facts.states.facts(facts.state(load), None, &mut |fact| {
            let Fact::Every(array) = fact else { return };
            let has_its_base = |(field, _): &(Access, Term)| {
                let leaves = self.leaves([field.address]);
                field.bytes == access.bytes
                    && leaves
                        .iter()
                        .all(|it| *it == array.index || own.contains(it))
            };
            if found.is_none() && array.fields.iter().any(has_its_base) {
                found = self.view.words(point).fact(&fact);
            }
        });
        Some(Reason::new(
            ReasonKind::Invariant,
            format!("the stores before it leave `{}`", found?),
        ))
    }

    /// What may have changed the location of the load at `point` since an earlier access.
    pub(super) fn change_before(&self, point: Point) -> Option<Change> {
        let (View { body, facts, .. }, (access, _)) =
            (self.view, access_of(self.view, point.seen)?);
        let (earlier, _) = self.earlier_access(point, &access)?;
        let old = self.read_at(self.view.point(body.next(earlier.seen)?)?, &access);
        let new = self.read_at(point, &access);
        let since = self
            .memory
            .before(point)
            .take_while(|it| facts.position(it.after.seen) > facts.position(earlier.seen));
        let between = Vec::from_iter(since);
        let changed = between.partition_point(|it| self.read_at(it.after, &access) != old);
        let write = match between
            .get(changed.checked_sub(1)?)
            .filter(|_| old != new)?
            .cause
        {
            Cause::Merge(block) => self.write_before(block, &access)?,
            Cause::Write(inst)
            | Cause::Test(inst, _)
            | Cause::Selection(inst)
            | Cause::Element(inst) => inst,
        };
        Some(Change {
            earlier: earlier.seen,
            old,
            new,
            reasons: self.blame(write, &access, point),
        })
    }

    /// That the load at `point` repeats an access to memory which another thread may write.
    pub(super) fn race_before(&self, point: Point) -> Option<Reason> {
        let (access, _) = access_of(self.view, point.seen).filter(|it| it.1.is_shared())?;
        let (earlier, _) = self.earlier_access(point, &access)?;
        let location = self.view.words(point).location(&access);
        let text = format!(
            "another thread may write `{location}` after this, so a later load that stays is a new unknown"
        );
        let site = self.site(earlier.seen);
        Some(Reason::at(site, ReasonKind::Shared, text))
    }

    /// A write that changes what `access` reads, on a path from the dominator of `merge` to it.
    fn write_before(&self, merge: Block, access: &Access) -> Option<Inst> {
        let View { body, facts, .. } = self.view;
        let mut seen = HashSet::from([facts.flow.immediate_dominator(merge)?]);
        let (mut pending, mut room) = (vec![merge], SEARCHED);
        let changes = |&inst: &Inst| match body.next(inst) {
            Some(next) => self.view.point(next).is_some_and(|after| {
                self.read(facts.state(inst), access) != self.read_at(after, access)
            }),
            None => true,
        };
        while let Some(block) = pending.pop() {
            for &edge in facts.flow.predecessors(block) {
                room = room.checked_sub(1)?;
                if facts.is_taken(edge) && seen.insert(edge.from) {
                    let insts = body.insts(edge.from).take(room).inspect(|_| room -= 1);
                    if let Some(write) = insts.filter(|&it| may_write(self.view, it)).find(changes)
                    {
                        return Some(write);
                    }
                    pending.push(edge.from);
                }
            }
        }
        None
    }

    fn blame(&self, write: Inst, access: &Access, point: Point) -> Vec<Reason> {
        let (cx, site, location) = (
            self.view.cx(),
            self.site(write),
            self.view.words(point).location(access),
        );
        let Some((store, _)) = access_of(self.view, write) else {
            let is_call = !matches!(
                self.view.body.kind(write),
                Kind::Unknown { callee: None, .. }
            );
            let writer = if is_call { "this call" } else { "this" };
            return vec![Reason::at(
                site,
                ReasonKind::Call,
                format!("{writer} may change `{location}`"),
            )];
        };
        let width = cx.width(access.address);
        let distance = (width == cx.width(store.address))
            .then(|| cx.distance(store.address, access.address))
            .flatten();
        match distance.map(|it| width.signed(it)) {
            Some(start) if -i64::from(store.bytes) < start && start < access.bytes.into() => {
                let bytes =
                    (start + i64::from(store.bytes)).min(access.bytes.into()) - start.max(0);
                let text = format!(
                    "this store overwrites {bytes} of the {} bytes of `{location}`",
                    access.bytes
                );
                vec![Reason::at(site, ReasonKind::Alias, text)]
            }
            Some(_) if access.mutability == Mutability::Mutable => {
                let text = format!(
                    "this store is elsewhere, but `{location}` was no longer among the {} locations that are tracked",
                    cx.limits().cells
                );
                vec![Reason::at(site, ReasonKind::Budget, text)]
            }
            _ => vec![
                Reason::at(
                    site,
                    ReasonKind::Alias,
                    format!("this store may alias `{location}`"),
                ),
                Reason::new(ReasonKind::Advice, SEPARATE),
            ],
        }
    }

    /// Why the load at `point` stays, if no known value can take its place.
    pub(super) fn load_obstacles(&self, point: Point) -> Vec<Reason> {
        let Some((access, class)) = access_of(self.view, point.seen) else {
            return Vec::new();
        };
        let facts = self.view.facts;
        let read = |at| facts.states.read(facts.state(point.seen), &access, at);
        if read(Position::START) != read(Position::END) {
            return vec![Reason::new(
                ReasonKind::Options,
                "this domain does not track memory",
            )];
        }
        let mut reasons = match (
            self.change_before(point),
            self.earlier_access(point, &access),
        ) {
            (Some(change), _) => {
                let text = format!("it held `{}` here", self.view.words(point).term(change.old));
                let held = Reason::at(self.site(change.earlier), ReasonKind::SameValue, text);
                [held].into_iter().chain(change.reasons).collect()
            }
            (None, Some(_)) if class.is_shared() => Vec::new(),
            (None, Some((earlier, other))) => {
                let text = if (other.region, other.format) == (access.region, access.format)
                    && other.bytes == access.bytes
                {
                    "this access has the same address, but its value is not known to last"
                } else {
                    "this access covers the same bytes, but differs in alias region, in type, or in a size or byte order that is not stated"
                };
                vec![Reason::at(
                    self.site(earlier.seen),
                    ReasonKind::FirstAccess,
                    text,
                )]
            }
            (None, None) => vec![Reason::new(
                ReasonKind::FirstAccess,
                "no access that is known to have this address comes before it on every path",
            )],
        };
        reasons.extend(self.race_before(point));
        for reason in self.why_in_loop(point, &access, class) {
            if !reasons.contains(&reason) {
                reasons.push(reason);
            }
        }
        reasons
    }

    /// Why a load of one address in every iteration stays in its loop.
    fn why_in_loop(&self, point: Point, access: &Access, class: &AccessClass) -> Vec<Reason> {
        let (facts, cx) = (self.view.facts, self.view.cx());
        let head = facts
            .flow
            .innermost_loop(point.block)
            .map(|id| facts.flow.loops()[id.index()].head);
        let is_invariant =
            |term| head.is_some_and(|head| cx.node(term).latest < facts.positions.head(head));
        let Some(head) = head.filter(|_| is_invariant(access.address)) else {
            return Vec::new();
        };
        let text = if !is_invariant(self.read_at(point, access)) {
            let write = self.write_before(head, access);
            return write.map_or_else(Vec::new, |write| self.blame(write, access, point));
        } else if access.mutability == Mutability::Constant && class.can_move {
            "it is `readonly` and `can_move`, so Cranelift takes it out of the loop"
        } else if class.is_always_safe {
            return Vec::new();
        } else {
            "it gives the same value in every iteration, but may be safe only where it is: it would leave the loop with `notrap can_move`"
        };
        vec![Reason::new(ReasonKind::Immovable, text)]
    }
}
