//! Why a load gives a known value, or what came between it and the access that would have served.

use super::examiner::Examiner;
use super::history::{Cause, may_write};
use super::proof::add_new;
use super::{Reason, ReasonKind::*};
use crate::analysis::{Point, Verdict};
use crate::inspect::View;
use crate::policy::limits::{ACCESSES_OF_A_BASE, SEARCH_FOR_A_WRITE};
use clif_opt_domains::{Access, Fact, Mutability, Position, Term};
use clif_opt_ir_adapter::body::{AccessClass, Block, Inst, Kind};
use std::collections::{HashMap, HashSet};

const SEPARATE: &str = "accesses that never overlap can say so with different alias regions, and a load of what never changes with `readonly`";

/// The loads and stores, by their address less its constant, in the solver's order.
pub(super) type Accesses = HashMap<Option<Term>, Vec<(Point, Access)>>;

pub(super) fn accesses(view: View) -> Accesses {
    let mut all = Accesses::new();
    for (_, inst) in view.body.insts_of(view.facts.reached_blocks()) {
        if let Some(point) = view.point(inst)
            && let Some((access, _)) = access_of(view, inst)
        {
            let (base, _) = view.facts.cx.split_offset(access.address);
            all.entry(base).or_default().push((point, access));
        }
    }
    all
}

pub(super) fn access_of<'v>(view: View<'v, '_>, inst: Inst) -> Option<(Access, &'v AccessClass)> {
    let View { body, facts, .. } = view;
    let (Kind::Load(place) | Kind::Store(place)) = body.kind(inst) else {
        return None;
    };
    if body.is_ghost(inst) {
        return None;
    }
    let access = facts.access(body, place, *body.args(inst).last()?);
    Some((access, body.class(place.class)))
}

/// What a location held at an earlier access, what a load finds there, and why they may differ.
pub(super) struct Change {
    pub(super) old: Term,
    pub(super) new: Term,
    pub(super) reasons: Vec<Reason>,
}

impl Examiner<'_, '_> {
    /// `a - b`, if that is a constant.
    pub(super) fn distance(&self, a: Term, b: Term) -> Option<i64> {
        let width = Some(self.cx.width(a)).filter(|&width| width == self.cx.width(b))?;
        Some(width.signed(self.cx.distance(a, b)?))
    }

    /// What `access` would read in front of `inst`.
    fn read(&self, inst: Inst, access: &Access) -> Term {
        (self.facts.states).read(self.facts.state(inst), access, Position::START)
    }

    fn read_after(&self, inst: Inst, access: &Access) -> Option<Term> {
        Some(self.read(self.view.after(inst)?.seen, access))
    }

    /// The nearest access that covers `access` and that every path to `point` has made.
    fn earlier_access(&self, point: Point, access: &Access) -> Option<(Inst, Access)> {
        let (facts, here) = (self.facts, self.facts.position(point.seen));
        let all = self.accesses.get(&self.cx.split_offset(access.address).0)?;
        let earlier = all.partition_point(|(at, _)| facts.position(at.seen) < here);
        let serves = |(at, other): &&(Point, Access)| {
            let start = self.cx.distance(access.address, other.address);
            start.is_some_and(|start| {
                start.saturating_add(access.bytes.into()) <= other.bytes.into()
            }) && facts.flow.dominates(at.block, point.block)
        };
        let mut nearest = all[..earlier].iter().rev().take(ACCESSES_OF_A_BASE);
        nearest.find(serves).map(|&(at, other)| (at.seen, other))
    }

    /// Why the load at `point` need not read memory, if it need not.
    pub(super) fn known_value(&self, point: Point) -> Option<Reason> {
        let (view, load) = (self.view, point.seen);
        let (access, _) = access_of(view, load)?;
        let term = self.facts.term(self.body.results(load)[0]);
        let holder = view.holder(term, point);
        if holder.is_none() && self.facts.verdict(load) != Some(Verdict::Redundant) {
            return None;
        }
        if let Some((earlier, _)) = self.earlier_access(point, &access)
            && self.read_after(earlier, &access) == Some(self.read(load, &access))
        {
            let (value, is_store) = (view.words(point).term(term), may_write(view, earlier));
            let verb = if is_store { "stores" } else { "gives" };
            let text = format!("this {verb} `{value}`, and nothing in between can change it");
            return Some(SameValue.at(self.site(earlier), text));
        }
        Some(match holder {
            Some(old) => SameValue.at(self.definition(old), format!("memory still holds {old}")),
            None => {
                SameValue.note("each path here has loaded or stored it, and passes the value on")
            }
        })
    }

    /// What is known, in front of `load`, of every element of the array that it reads.
    pub(super) fn array_behind(&self, load: Inst) -> Option<Reason> {
        let (facts, point) = (self.facts, self.view.point(load)?);
        let (access, _) = access_of(self.view, load)?;
        let (own, mut found) = (self.leaves([access.address]), None);
        facts.states.facts(facts.state(load), None, &mut |fact| {
            let Fact::Every(array) = fact else { return };
            let is_own = |leaf: &Term| *leaf == array.index || own.contains(leaf);
            let has_its_base = |(field, _): &(Access, Term)| {
                field.bytes == access.bytes && self.leaves([field.address]).iter().all(is_own)
            };
            if found.is_none() && array.fields.iter().any(has_its_base) {
                found = self.view.words(point).fact(&fact);
            }
        });
        Some(Invariant.note(format!("the stores before it leave `{}`", found?)))
    }

    /// What may have changed the location of the load at `point` since an earlier access.
    pub(super) fn change_before(&self, point: Point) -> Option<Change> {
        let (facts, (access, _)) = (self.facts, access_of(self.view, point.seen)?);
        let (earlier, _) = self.earlier_access(point, &access)?;
        let old = self.read_after(earlier, &access)?;
        let new = Some(self.read(point.seen, &access)).filter(|&new| new != old)?;
        let (events, start) = (self.memory.before(point), facts.position(earlier));
        let between = Vec::from_iter(events.take_while(|at| facts.position(at.after.seen) > start));
        let changed = between.partition_point(|at| self.read(at.after.seen, &access) != old);
        let write = match between[..changed].last()?.cause {
            Cause::Merge(block) => self.write_before(block, &access)?,
            Cause::Effect(inst) | Cause::Test(inst, _) | Cause::Element(inst) => inst,
        };
        let reasons = self.blame(write, &access, point);
        Some(Change { old, new, reasons })
    }

    /// That the load at `point` repeats an access to memory which another thread may write.
    pub(super) fn race_before(&self, point: Point) -> Option<Reason> {
        let (access, _) =
            access_of(self.view, point.seen).filter(|(_, class)| class.is_shared())?;
        let (earlier, _) = self.earlier_access(point, &access)?;
        let location = self.view.words(point).location(&access);
        let text = format!(
            "another thread may write `{location}` after this, so a later load that stays is a new unknown"
        );
        Some(Shared.at(self.site(earlier), text))
    }

    /// A write that changes what `access` reads, on a path from the dominator of `merge` to it.
    fn write_before(&self, merge: Block, access: &Access) -> Option<Inst> {
        let Self { body, facts, .. } = self;
        let mut seen = HashSet::from([facts.flow.immediate_dominator(merge)?]);
        let (mut pending, mut room) = (vec![merge], SEARCH_FOR_A_WRITE);
        let changes = |&inst: &Inst| {
            let differs = |after| after != self.read(inst, access);
            may_write(self.view, inst)
                && (body.next(inst).is_none() || self.read_after(inst, access).is_some_and(differs))
        };
        while let Some(block) = pending.pop() {
            for &edge in facts.flow.predecessors(block) {
                room = room.checked_sub(1)?;
                if facts.is_taken(edge) && seen.insert(edge.from) {
                    let mut insts = body.insts(edge.from).take(room).inspect(|_| room -= 1);
                    if let Some(write) = insts.find(changes) {
                        return Some(write);
                    }
                    pending.push(edge.from);
                }
            }
        }
        None
    }

    fn blame(&self, write: Inst, access: &Access, point: Point) -> Vec<Reason> {
        let (site, location) = (self.site(write), self.view.words(point).location(access));
        let Some((store, _)) = access_of(self.view, write) else {
            let writer = match self.body.kind(write) {
                Kind::Unknown { callee: None, .. } => "this",
                _ => "this call",
            };
            return vec![Call.at(site, format!("{writer} may change `{location}`"))];
        };
        let (stored, read) = (i64::from(store.bytes), i64::from(access.bytes));
        match self.distance(store.address, access.address) {
            Some(start) if -stored < start && start < read => {
                let some = (start + stored).min(read) - start.max(0);
                let text =
                    format!("this store overwrites {some} of the {read} bytes of `{location}`");
                vec![Alias.at(site, text)]
            }
            Some(_) if access.mutability == Mutability::Mutable => {
                let cells = self.cx.limits().cells;
                let text = format!(
                    "this store is elsewhere, but `{location}` was no longer among the {cells} locations that are tracked"
                );
                vec![Budget.at(site, text)]
            }
            _ => {
                let text = format!("this store may alias `{location}`");
                vec![Alias.at(site, text), Advice.note(SEPARATE)]
            }
        }
    }

    /// Why the load at `point` stays, if no known value can take its place.
    pub(super) fn load_obstacles(&self, point: Point) -> Vec<Reason> {
        let (facts, mut reasons) = (self.facts, Vec::new());
        let Some((access, class)) = access_of(self.view, point.seen) else {
            return reasons;
        };
        let read = |at| facts.states.read(facts.state(point.seen), &access, at);
        if read(Position::START) != read(Position::END) {
            return vec![Options.note("this domain does not track memory")];
        }
        let shape = |access: Access| (access.region, access.format, access.bytes);
        match self.earlier_access(point, &access) {
            Some((earlier, _)) if let Some(change) = self.change_before(point) => {
                let text = format!("it held `{}` here", self.view.words(point).term(change.old));
                reasons.push(SameValue.at(self.site(earlier), text));
                reasons.extend(change.reasons);
            }
            Some(_) if class.is_shared() => {}
            Some((earlier, other)) => {
                let text = if shape(other) == shape(access) {
                    "this access has the same address, but its value is not known to last"
                } else {
                    "this access covers the same bytes, but differs in alias region, in type, or in a size or byte order that is not stated"
                };
                reasons.push(FirstAccess.at(self.site(earlier), text));
            }
            None => {
                let text =
                    "no access that is known to have this address comes before it on every path";
                reasons.push(FirstAccess.note(text));
            }
        }
        reasons.extend(self.race_before(point));
        let in_loop = self.why_in_loop(point, &access, class);
        add_new(&mut reasons, in_loop.unwrap_or_default());
        reasons
    }

    /// Why a load of one address in every iteration stays in its loop.
    fn why_in_loop(&self, at: Point, access: &Access, class: &AccessClass) -> Option<Vec<Reason>> {
        let (facts, id) = (self.facts, self.facts.flow.innermost_loop(at.block)?);
        let text = if !facts.is_invariant(access.address, id) {
            return None;
        } else if !facts.is_invariant(self.read(at.seen, access), id) {
            let write = self.write_before(facts.flow.loops()[id.index()].head, access)?;
            return Some(self.blame(write, access, at));
        } else if access.mutability == Mutability::Constant && class.can_move {
            "it is `readonly` and `can_move`, so Cranelift takes it out of the loop"
        } else if class.is_always_safe {
            return None;
        } else {
            "it gives the same value in every iteration, but may be safe only where it is: it would leave the loop with `notrap can_move`"
        };
        Some(vec![Immovable.note(text)])
    }
}
