//! The locations that the usual paths of a loop read at a fixed address, and the stores that may hit them.
//!
//! Values get the domains' terms, on the supposition that those locations keep their contents. So
//! two addresses with one term are equal for as long as no store has hit any.

use super::paths::{UsualPaths, tested_for_zero};
use crate::policy::limits::{
    DEPTH_OF_AN_INVARIANT, GAP_IN_A_HEADER, LOCATIONS_OF_A_LOOP, ROUNDS_FOR_LOCATIONS,
};
use clif_opt_domains::collections::filled;
use clif_opt_domains::{
    Access, Context, Edge, LoopId, Mutability, Op, Position, Region, Term, Var,
};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};

/// A load or a store on a usual path.
#[derive(Clone, Copy)]
pub(crate) struct Use {
    pub(crate) block: Block,
    pub(crate) inst: Inst,
    pub(crate) access: Access,
    /// The location that it reads or writes, whole, by its place.
    pub(crate) location: Option<usize>,
}

/// Bytes at a fixed address that every usual path loads.
#[derive(Clone, Copy)]
pub(crate) struct Location {
    /// The first load that they all make.
    pub(crate) load: Inst,
    pub(crate) access: Access,
    /// Whether the loop stores to it, as to a counter.
    pub(crate) is_stored: bool,
    /// The place of its group.
    pub(crate) group: usize,
}

/// Locations so near each other that one test serves for all, as the fields of a header are.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    /// The place of the first, and where the group starts and ends, counted from that.
    pub(crate) first: usize,
    pub(crate) start: i64,
    pub(crate) end: i64,
}

#[derive(Clone, Copy)]
struct Known {
    /// The loop for which this was noted.
    id: LoopId,
    term: Term,
    /// How many instructions deep it is made of what does not change, if it is.
    depth: Option<u8>,
    /// A value that it equals on the usual paths.
    same: Option<Value>,
    uses: u8,
}

/// What is known of the values of the loops that have been surveyed.
pub(crate) struct Invariants<'a> {
    pub(crate) cx: &'a Context<'a>,
    /// By value. One that a loop does not define has none for it.
    known: &'a mut [Option<Known>],
}

/// The accesses of one loop, in the order of its blocks.
#[derive(Default)]
pub(crate) struct Accesses {
    pub(crate) locations: Vec<Location>,
    pub(crate) groups: Vec<Group>,
    pub(crate) loads: Vec<Use>,
    pub(crate) stores: Vec<Use>,
    /// Loads that seem to wait for another thread.
    pub(crate) polls: Vec<Inst>,
    /// The blocks that test them.
    pub(super) polling: Vec<Block>,
    /// Whether it makes a call now and then, as at a safepoint, and is likely to go on without one.
    pub(crate) has_safepoint: bool,
    /// The loads that stand for no location: they poll, or a store hits a part of what they read.
    excluded: Vec<Inst>,
}

impl Accesses {
    /// The first location of each group that `store` may hit, for all that their terms tell.
    pub(crate) fn exposed_to(&self, cx: &Context<'_>, store: &Use) -> impl Iterator<Item = usize> {
        let firsts = self.groups.iter().map(|group| group.first);
        firsts.filter(|&first| overlap(cx, &self.locations[first].access, &store.access).is_none())
    }

    fn add_location(&mut self, cx: &Context<'_>, load: Inst, access: Access, is_stored: bool) {
        let bytes = i64::from(access.bytes);
        let near = self.groups.iter().enumerate().find_map(|(place, group)| {
            let first = &self.locations[group.first].access;
            let start = distance(cx, access.address, first.address)?;
            let is_near =
                (group.start - GAP_IN_A_HEADER..group.end + GAP_IN_A_HEADER).contains(&start);
            let is_alike = (first.region, first.mutability) == (access.region, access.mutability);
            (is_near && is_alike).then_some((place, start))
        });
        let (group, start) = near.unwrap_or((self.groups.len(), 0));
        match self.groups.get_mut(group) {
            Some(old) => (old.start, old.end) = (old.start.min(start), old.end.max(start + bytes)),
            None => self.groups.push(Group {
                first: self.locations.len(),
                start,
                end: bytes,
            }),
        }
        self.locations.push(Location {
            load,
            access,
            is_stored,
            group,
        });
    }
}

/// Whether two accesses share a byte, if their terms tell.
pub(crate) fn overlap(cx: &Context<'_>, load: &Access, store: &Access) -> Option<bool> {
    if !load.region.overlaps(store.region) || load.mutability == Mutability::Constant {
        return Some(false);
    }
    let distance = distance(cx, store.address, load.address)?;
    Some(-i64::from(store.bytes) < distance && distance < load.bytes.into())
}

/// `a - b`, if that is a constant.
pub(crate) fn distance(cx: &Context<'_>, a: Term, b: Term) -> Option<i64> {
    let width = Some(cx.width(a)).filter(|&width| width == cx.width(b))?;
    Some(width.signed(cx.distance(a, b)?))
}

impl<'a> Invariants<'a> {
    pub(super) fn new(cx: &'a Context<'a>, body: &Body<'_>) -> Self {
        let known = filled(cx.arena(), body.value_count(), None);
        Self { cx, known }
    }

    fn known(&self, id: LoopId, value: Value) -> Option<&Known> {
        self.known
            .get(value.index())?
            .as_ref()
            .filter(|known| known.id == id)
    }

    /// Whether the usual paths of the loop define `value`.
    pub(crate) fn is_inside(&self, id: LoopId, value: Value) -> bool {
        self.known(id, value).is_some()
    }

    /// Whether `value` is computed from the locations that are not stored to, and from what the loop
    /// does not define.
    pub(crate) fn is_fixed(&self, id: LoopId, value: Value) -> bool {
        self.known(id, value)
            .is_none_or(|known| known.depth.is_some())
    }

    /// An earlier value that `value` equals: the only argument of a parameter, or a location's first load.
    pub(crate) fn same(&self, id: LoopId, value: Value) -> Option<Value> {
        self.known(id, value)?.same
    }

    pub(super) fn term(&self, body: &Body<'_>, id: LoopId, value: Value) -> Term {
        match (self.known(id, value), body.constant(value)) {
            (Some(known), _) => known.term,
            (None, Some(bits)) => self.cx.constant(body.ty(value).term_width(), bits),
            (None, None) => self.unknown(body, value),
        }
    }

    fn unknown(&self, body: &Body<'_>, value: Value) -> Term {
        let (at, slot) = (Position(value.index() as u32 + 1), 0);
        self.cx.var(body.ty(value).term_width(), Var { at, slot })
    }

    fn note(
        &mut self,
        id: LoopId,
        value: Value,
        term: Term,
        depth: Option<u8>,
        same: Option<Value>,
    ) {
        let (depth, uses) = (depth.filter(|&depth| depth <= DEPTH_OF_AN_INVARIANT), 0);
        self.known[value.index()] = Some(Known {
            id,
            term,
            depth,
            same,
            uses,
        });
    }

    fn note_unknown(&mut self, body: &Body<'_>, id: LoopId, value: Value) {
        self.note(id, value, self.unknown(body, value), None, None);
    }

    fn note_same(&mut self, body: &Body<'_>, id: LoopId, value: Value, same: Value) {
        let depth = self.depth_over(id, &[same]);
        self.note(id, value, self.term(body, id, same), depth, Some(same));
    }

    /// The depth of what is computed from `args`.
    fn depth_over(&self, id: LoopId, args: &[Value]) -> Option<u8> {
        args.iter().try_fold(1, |most: u8, &arg| {
            let depth = self.known(id, arg).map_or(Some(0), |known| known.depth)?;
            Some(most.max(depth + 1))
        })
    }

    /// The accesses of the `usual` blocks of a loop. Locations are first loaded in front of `end`.
    pub(super) fn survey(
        &mut self,
        body: &Body<'_>,
        paths: &UsualPaths<'_>,
        (id, usual): (LoopId, &[Block]),
        end: Option<Inst>,
    ) -> Option<Accesses> {
        let (mut found, mut stored) = (Accesses::default(), Vec::new());
        // What was taken to be fixed and is not changes all that follows from it.
        for _ in 0..ROUNDS_FOR_LOCATIONS {
            found.locations.clear();
            found.groups.clear();
            found.loads.clear();
            found.stores.clear();
            let mut is_early = true;
            for &block in usual {
                self.visit_parameters(body, paths, id, block);
                for inst in body.insts(block) {
                    is_early &= Some(inst) != end;
                    let may_be_first = is_early && paths.is_on_spine(block);
                    self.visit(body, id, (block, inst), may_be_first, &stored, &mut found);
                }
            }
            let before = (found.excluded.len(), stored.len());
            self.match_stores(body, &mut found, &mut stored);
            self.find_polls(body, paths, (id, usual), &mut found);
            if before == (found.excluded.len(), stored.len()) {
                return Some(found);
            }
        }
        None
    }

    fn visit_parameters(
        &mut self,
        body: &Body<'_>,
        paths: &UsualPaths<'_>,
        id: LoopId,
        block: Block,
    ) {
        let entries = paths.flow.predecessors(block).iter().copied();
        let mut entries = entries.filter(|&edge| paths.takes(id, edge));
        let is_head = block == paths.flow.members(id)[0];
        let only = entries
            .next()
            .filter(|_| !is_head && entries.next().is_none());
        for (at, &param) in body.params(block).iter().enumerate() {
            match only {
                Some(edge) => self.note_same(body, id, param, body.target(edge).args[at]),
                None => self.note_unknown(body, id, param),
            }
        }
    }

    fn visit(
        &mut self,
        body: &Body<'_>,
        id: LoopId,
        (block, inst): (Block, Inst),
        may_be_first: bool,
        stored: &[Inst],
        found: &mut Accesses,
    ) {
        let (cx, args, results) = (self.cx, body.args(inst), body.results(inst));
        cx.spend(1);
        for arg in args {
            if let Some(known) = &mut self.known[arg.index()] {
                known.uses = known.uses.saturating_add(1);
            }
        }
        for &result in results {
            self.note_unknown(body, id, result);
        }
        let kind = body.kind(inst);
        let Some(place) = kind.place() else {
            if let (true, &[result]) = (kind.is_pure(), results) {
                let term = match kind {
                    Kind::Pure(formula @ (Formula::Const(_) | Formula::Add | Formula::Sub))
                    | Kind::Pure(formula @ Formula::Op(Op::Mul | Op::Shl)) => {
                        let term = |&arg: &Value| self.term(body, id, arg);
                        let args =
                            smallvec::SmallVec::<[Term; 2]>::from_iter(args.iter().map(term));
                        formula.value(cx, body.ty(result).term_width(), &args)
                    }
                    _ => self.unknown(body, result),
                };
                self.note(id, result, term, self.depth_over(id, args), None);
            }
            return;
        };
        let address = args[args.len() - 1];
        let access = (body.class(place.class)).at(cx, self.term(body, id, address), place.offset);
        let mut used = Use {
            block,
            inst,
            access,
            location: None,
        };
        let &[result] = results else {
            return found.stores.push(used);
        };
        if self.is_fixed(id, address) && !found.excluded.contains(&inst) {
            let is_same = |known: &Location| {
                known.access == access
                    && body.ty(body.results(known.load)[0]) == body.ty(result)
                    && body.kind(known.load).place().map(|own| own.extension)
                        == Some(place.extension)
            };
            used.location = found.locations.iter().position(is_same);
            if used.location.is_none()
                && may_be_first
                && found.locations.len() < LOCATIONS_OF_A_LOOP
            {
                used.location = Some(found.locations.len());
                found.add_location(cx, inst, access, stored.contains(&inst));
            }
        }
        match used.location.map(|place| found.locations[place]) {
            Some(Location {
                is_stored: true, ..
            })
            | None => {}
            Some(Location { load, .. }) if load == inst => {
                self.note(id, result, self.unknown(body, result), Some(0), None);
            }
            Some(Location { load, .. }) => self.note_same(body, id, result, body.results(load)[0]),
        }
        found.loads.push(used);
    }

    /// Finds the stores that write a whole location, and the locations of which one writes a part.
    fn match_stores(&self, body: &Body<'_>, found: &mut Accesses, stored: &mut Vec<Inst>) {
        let cx = self.cx;
        cx.spend(found.stores.len() * found.locations.len());
        for store in &mut found.stores {
            for (place, location) in found.locations.iter().enumerate() {
                let (ours, theirs) = (&location.access, &store.access);
                if overlap(cx, ours, theirs) != Some(true) {
                    continue;
                }
                let ty = body.ty(body.results(location.load)[0]);
                let is_whole = (ours.address, ours.bytes, ours.format)
                    == (theirs.address, theirs.bytes, theirs.format)
                    && ty == body.ty(body.args(store.inst)[0])
                    && ty.bytes() == ours.bytes.into()
                    && store.location.is_none();
                if !is_whole {
                    let loads = found
                        .loads
                        .iter()
                        .filter(|load| load.location == Some(place));
                    let new = loads
                        .map(|load| load.inst)
                        .filter(|load| !found.excluded.contains(load));
                    found.excluded.extend(Vec::from_iter(new));
                    continue;
                }
                store.location = Some(place);
                if !stored.contains(&location.load) {
                    stored.push(location.load);
                }
            }
        }
    }

    /// A branch on what the loop never changes may be waiting for another thread to change it. CLIF
    /// promises no such thing of a plain load, but Cranelift leaves it in the loop, and runtimes rely on that.
    fn find_polls(
        &self,
        body: &Body<'_>,
        paths: &UsualPaths<'_>,
        (id, usual): (LoopId, &[Block]),
        found: &mut Accesses,
    ) {
        for (block, inst) in body.insts_of(usual.iter().copied()) {
            let kind @ (Kind::Branch | Kind::TrapIf { .. }) = body.kind(inst) else {
                continue;
            };
            let flag = body.args(inst)[0];
            let Some(leaves_if_set) = (match kind {
                _ if !self.is_fixed(id, flag) => None,
                Kind::TrapIf { nonzero, .. } => Some(nonzero),
                _ => ([true, false].into_iter()).find(|&set| {
                    !paths.takes(
                        id,
                        Edge {
                            from: block,
                            index: u32::from(!set),
                        },
                    )
                }),
            }) else {
                continue;
            };
            let leaving = u32::from(!leaves_if_set);
            let rejoins = kind == Kind::Branch
                && paths
                    .flow
                    .contains(id, body.targets(block)[leaving as usize].block);
            let (tested, zero_edge) = tested_for_zero(body, flag);
            let is_raised = zero_edge != leaving && !is_comparison(body, tested);
            if is_raised || rejoins {
                let before = found.polls.len();
                self.add_polls(body, id, tested, &mut found.polls);
                found.excluded.extend_from_slice(&found.polls[before..]);
                if found.polls.len() > before {
                    found.polling.push(block);
                    found.has_safepoint |= is_raised && rejoins;
                }
            }
        }
    }

    /// Adds the loads that go into `value`, which is fixed, and into nothing else.
    fn add_polls(&self, body: &Body<'_>, id: LoopId, value: Value, polls: &mut Vec<Inst>) {
        let (Some(Known { uses: 1, .. }), Def::Result(inst)) =
            (self.known(id, value), body.def(value))
        else {
            return;
        };
        match body.class_of_load(inst) {
            // No other thread writes these.
            Some(class) if class.is_readonly || matches!(class.region(), Region::Private(_)) => {}
            Some(_) => polls.push(inst),
            None => (body.args(inst).iter()).for_each(|&arg| self.add_polls(body, id, arg, polls)),
        }
    }
}

fn is_comparison(body: &Body<'_>, value: Value) -> bool {
    matches!(body.def(value), Def::Result(inst)
        if matches!(body.kind(inst), Kind::Pure(Formula::Op(Op::Compare(_)) | Formula::Reversed(_))))
}
