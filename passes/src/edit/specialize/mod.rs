//! Gives a loop's usual iteration a loop of its own, in which what it reads again and again is in values.
//!
//! ```text
//! loop {                                   dry run:  p != null, n = p.length, b = p.base, ...
//!     if flag { call }                               room = how far b is below p
//!     n = p == null ? 0 : p.length   =>    loop { if flag { go on in the copy }
//!     check i < n                                 check i < n
//!     store p.base + 8*i                          if 8*i > room { go on in the copy }
//! }                                               store b + 8*i }
//!                                          cold copy:  the loop on the left
//! ```
//!
//! The cold copy does what the loop did, so control may pass to it at any point. It does so on each rare
//! path, and in front of each store that could hit a location. So while control stays in the usual loop,
//! no call is made, and each location holds what the [dry run](dry_run) read, or what the loop has stored
//! to just those bytes. Every store is still made. What that exposes is left to the next analysis, whose
//! test in front of the loop leads to the same copy.
//!
//! It holds against neither opponent, and so is not done in a function that has one to fear.

mod dry_run;
mod overlap;

use super::cleanup;
use super::copy::Copier;
use super::forks::{ForkKind, Forks};
use super::movable::Movable;
use super::preheaders::{flow_with_preheaders, preheader};
use super::record::{Decision, Fallback, Record};
use super::ssa::{Updater, Variable};
use crate::analysis::usual::{Survey, UsualIteration};
use crate::analysis::{Incoming, Outline};
use crate::policy::limits::ARGUMENTS_FROM_A_COPY;
use clif_opt_domains::{Bump, Edge, Flow, LoopId, Mutability};
use clif_opt_ir_adapter::body::{Block, Body, Impact, Kind, Type, Value};
use dry_run::DryRun;
use overlap::Limit;

/// Says whether a usual iteration is worth a loop of its own.
pub(crate) type Judge = fn(&Body<'_>, &Survey<'_>, &UsualIteration<'_>) -> bool;

/// One loop on its way.
struct Job<'a> {
    usual: UsualIteration<'a>,
    /// The edges out of usual blocks that stay in the loop and that no usual path takes.
    rare_edges: Vec<Edge>,
    /// Where the dry run starts.
    start: Block,
    /// Where it has passed, and where it has failed.
    choice: Block,
    failure: Block,
    /// By location, its value on entry.
    values: Vec<Value>,
    limits: Vec<Limit>,
}

/// The loops that can be specialized and that `is_worth_it` takes, with the survey that found them.
fn chosen<'a>(
    arena: &'a Bump,
    body: &Body<'_>,
    flow: &'a Flow<'a>,
    is_worth_it: Judge,
) -> (Survey<'a>, Vec<UsualIteration<'a>>) {
    let (mut survey, mut all) = (Survey::new(arena, body, flow), Vec::new());
    let has_opponent = body.is_sandboxed() || body.has_guards() || body.has_shared_memory();
    if has_opponent || body.is_metered() {
        return (survey, all);
    }
    for id in (0..flow.loops().len() as u32).map(LoopId) {
        let has_room = |usual: &UsualIteration<'_>| {
            u64::from(usual.size) * exits_of(flow, id) <= ARGUMENTS_FROM_A_COPY
        };
        if let Some(usual) = survey.of(body, id)
            && has_room(&usual)
            && is_worth_it(body, &survey, &usual)
        {
            all.push(usual);
        }
    }
    (survey, all)
}

/// How many edges enter the blocks that the loop's own lead to.
fn exits_of(flow: &Flow<'_>, id: LoopId) -> u64 {
    let targets = (flow.members(id).iter()).flat_map(|&block| flow.successors(block));
    targets.map(|&to| flow.predecessors(to).len() as u64).sum()
}

/// Whether [`specialize_loops`] would find anything to do.
pub(crate) fn may_specialize(arena: &Bump, body: &Body<'_>, is_worth_it: Judge) -> bool {
    let flow = body.flow(arena);
    !flow.loops().is_empty() && !chosen(arena, body, &flow, is_worth_it).1.is_empty()
}

/// With `is_followed`, a stage with an [`Editor`](super::Editor) must come next, which closes each [`Fallback`].
pub(crate) fn specialize_loops(
    arena: &Bump,
    body: &mut Body<'_>,
    record: &mut Record,
    is_worth_it: Judge,
    is_followed: bool,
) {
    let flow = flow_with_preheaders(arena, body);
    let (survey, all) = chosen(arena, body, &flow, is_worth_it);
    record.stats.add_work(survey.invariants.cx);
    if all.is_empty() {
        return;
    }
    let incoming = Incoming::new(arena, body, flow.order());
    let effects = Outline::new(arena, body, &flow).effects;
    let movable = Movable::new(arena, body, effects, incoming);
    if movable.needs_parameters()
        || all
            .iter()
            .any(|usual| would_free_a_load(body, movable, usual))
    {
        body.pin_loads();
    }
    let mut jobs = Vec::new();
    for usual in all {
        let entry = preheader(&flow, usual.id);
        jobs.extend(entry.map(|entry| Job::start(body, &survey, entry, usual)));
    }
    let blocks = Vec::from_iter(jobs.iter_mut().map(|job| job.cut(body)));
    let mut copier = Copier::new(arena, body);
    for (job, blocks) in jobs.iter().zip(&blocks) {
        copier.copy(body, blocks);
        job.connect(body, &survey, &copier, blocks);
    }
    let flow = body.flow(arena);
    copier.repair(body, &flow);
    for (job, blocks) in jobs.iter().zip(&blocks) {
        job.keep_locations(arena, body, &flow, blocks);
        record.stats.loops_specialized += 1;
        if let Some(forks) = &mut record.forks {
            forks.add(ForkKind::Specialized, body, blocks, &copier);
            job.note_ways_out(body, &survey, &flow, forks);
        }
        for load in job
            .usual
            .accesses
            .loads
            .iter()
            .filter(|load| load.location.is_some())
        {
            record.note(Decision::LoadedInFront(load.inst));
        }
        record.fallbacks.push(Fallback {
            head: blocks[0],
            choice: job.choice,
        });
    }
    match is_followed {
        // What the dry run has loaded for nothing may yet stand for a load of the next iteration.
        true => cleanup::resolve(arena, body),
        false => {
            record.close_fallbacks(body);
            record.stats.stores_removed += cleanup::clean(arena, body, movable);
        }
    }
}

/// Whether the address of a load that may move would be there earlier than it was.
fn would_free_a_load(body: &Body<'_>, movable: Movable<'_>, usual: &UsualIteration<'_>) -> bool {
    usual.accesses.loads.iter().any(|load| {
        let moves_anyway = (body.class_of_load(load.inst)).is_some_and(|class| {
            class.is_always_safe && class.mutability() == Mutability::Constant
        });
        movable.contains(body.results(load.inst)[0]) && !moves_anyway
    })
}

impl<'a> Job<'a> {
    /// Puts the dry run between the loop and its preheader.
    fn start(
        body: &mut Body<'_>,
        survey: &Survey<'a>,
        entry: Block,
        usual: UsualIteration<'a>,
    ) -> Self {
        let rare_edges = survey.paths.rare_edges(usual.id, usual.blocks);
        let mut way_in = body.targets(entry)[0].clone();
        let start = body.add_block(entry, false);
        let mut to_start = body.edge_to(start, &[]);
        // After a call that is seldom made, the usual loop gets another chance.
        if usual.accesses.has_safepoint {
            to_start.args = way_in.args.clone();
            for arg in &mut way_in.args {
                *arg = body.add_param(start, body.ty(*arg));
            }
        }
        body.terminate(start, Kind::Jump, &[], [way_in.clone()]);
        body.terminate(entry, Kind::Jump, &[], [to_start]);
        let mut last = start;
        let [choice, passed, failure] = [false, false, true].map(|is_cold| {
            last = body.add_block(last, is_cold);
            body.terminate(last, Kind::Jump, &[], [way_in.clone()]);
            last
        });
        let open = Kind::Unknown {
            impact: Impact::None,
            callee: None,
        };
        let flag = body.compute(body.terminator(choice), open, &[], Type::FLAG);
        let ways = [passed, failure].map(|block| body.edge_to(block, &[]));
        body.terminate(choice, Kind::Branch, &[flag], ways);
        let mut run = DryRun::new(body, survey, &usual, [start, failure], &way_in.args);
        let values = run.load_locations();
        let limits = overlap::test_stores(&mut run);
        run.finish(choice);
        Self {
            usual,
            rare_edges,
            start,
            choice,
            failure,
            values,
            limits,
        }
    }

    /// Makes each store that needs a test the first of a block. Returns the usual blocks as they are then.
    fn cut(&mut self, body: &mut Body<'_>) -> Vec<Block> {
        let (mut blocks, mut limits) = (Vec::new(), self.limits.iter_mut().peekable());
        for &whole in self.usual.blocks {
            let mut last = whole;
            blocks.push(whole);
            while let Some(limit) = limits.next_if(|limit| limit.block == whole) {
                limit.block = last;
                last = body.split(last, limit.store);
                blocks.push(last);
            }
            for edge in self.rare_edges.iter_mut().filter(|edge| edge.from == whole) {
                edge.from = last;
            }
        }
        blocks
    }

    /// Leads every way off the usual paths into the copy. The rare blocks become a part of that.
    fn connect(
        &self,
        body: &mut Body<'_>,
        survey: &Survey<'_>,
        copier: &Copier<'_>,
        blocks: &[Block],
    ) {
        let (id, head) = (self.usual.id, self.usual.blocks[0]);
        let flow = survey.paths.flow;
        let mut edges = self.rare_edges.clone();
        edges.push(Edge {
            from: self.failure,
            index: 0,
        });
        for from in survey.paths.rare(id) {
            body.mark_cold(from);
            let ways = (0..).zip(flow.successors(from));
            edges.extend(
                ways.filter(|way| flow.contains(id, *way.1))
                    .map(|(index, _)| Edge { from, index }),
            );
        }
        for edge in edges {
            let target = body.target_mut(edge);
            target.block = copier.copy_of(target.block).unwrap_or(target.block);
        }
        for limit in &self.limits {
            limit.divert(body, copier);
        }
        if self.usual.accesses.has_safepoint {
            let copies = survey
                .paths
                .rare(id)
                .chain(blocks.iter().filter_map(|&block| copier.copy_of(block)));
            for from in copies {
                for index in 0..body.targets(from).len() as u32 {
                    let target = body.target_mut(Edge { from, index });
                    if Some(target.block) == copier.copy_of(head) {
                        target.block = self.start;
                    }
                }
            }
        }
    }

    /// Notes the tests that lead to the copy, and the blocks that have become a part of it.
    fn note_ways_out(
        &self,
        body: &Body<'_>,
        survey: &Survey<'_>,
        flow: &Flow<'_>,
        forks: &mut Forks,
    ) {
        let head = self.usual.blocks[0];
        let in_front = flow.predecessors(self.failure).iter().map(|edge| edge.from);
        for block in in_front.chain(self.limits.iter().map(|limit| limit.block)) {
            forks.add_test(body, head, block);
        }
        for block in survey.paths.rare(self.usual.id).chain([self.failure]) {
            forks.add_cold(body, head, block);
        }
    }

    /// Replaces the loads of each location in the usual `blocks`.
    fn keep_locations(&self, arena: &Bump, body: &mut Body<'_>, flow: &Flow<'_>, blocks: &[Block]) {
        let accesses = &self.usual.accesses;
        let (mut loads, mut stores) = (
            accesses.loads.iter().peekable(),
            accesses.stores.iter().peekable(),
        );
        let mut uses = Vec::new();
        for (block, inst) in body.insts_of(blocks.iter().copied()) {
            let used = (loads.next_if(|load| load.inst == inst))
                .or_else(|| stores.next_if(|store| store.inst == inst));
            uses.extend(used.and_then(|used| Some((used.location?, block, inst))));
        }
        for (place, (location, &value)) in accesses.locations.iter().zip(&self.values).enumerate() {
            let own = uses
                .iter()
                .filter(|used| used.0 == place)
                .map(|used| (used.1, used.2));
            if location.is_stored {
                let mut variable = Variable::new(arena, value);
                variable.define(self.choice, value);
                variable.forward_stores(&mut Updater::new(arena), body, flow, own.clone());
            }
            for (_, load) in own {
                if let &[result] = body.results(load) {
                    body.replace(result, value);
                    body.remove(load);
                }
            }
        }
        for &poll in &accesses.polls {
            body.keep_in_place(poll);
        }
    }
}
