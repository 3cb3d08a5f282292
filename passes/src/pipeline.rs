//! The order of the passes.
//!
//! A round analyses the body, lets the passes question the result and edit, and cleans up. The
//! first round also proposes tests and copies. It takes a second to prove what they make redundant.

use crate::analysis::{Facts, Paths, Reuse, Setup};
use crate::edit::{self, Editor};
use crate::propose::Decision;
use crate::round::Round;
use crate::slice::{self, Scope};
use crate::stacks::Stack;
use crate::{Options, Pass, Passes, Stats, control, numbering, propose, quantified, speculation};
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::{Body, Kind};

/// In a body up to this size, every value is asked whether it is a constant.
const SMALL_BODY: usize = 400;

pub(crate) struct Pipeline<'p> {
    pub(crate) options: &'p Options,
    /// For what one round needs.
    pub(crate) arena: &'p mut Bump,
    pub(crate) stats: Stats,
    /// Whether the last round left tests for the next to follow up.
    pub(crate) has_proposed: bool,
    /// How many checks the rounds so far have proved.
    pub(crate) checks_removed: u32,
    pub(crate) watch: Option<Watch<'p>>,
}

/// What it takes to explain the rounds.
pub(crate) struct Watch<'w> {
    /// Is shown what each round is about to analyse.
    pub(crate) round: &'w mut dyn FnMut(&Setup<'_, '_>),
    pub(crate) decisions: &'w mut Vec<Decision>,
}

/// What a round leaves for another to do.
#[derive(Default)]
struct Outcome {
    guards_may_go: bool,
}

/// Analyses `body` without changing it. So each load of shared memory is a new unknown.
pub(crate) fn analyze<'a>(arena: &'a Bump, body: &Body<'a>, stack: Stack) -> Facts<'a> {
    (stack.interpret)(Setup {
        arena,
        body,
        flow: body.flow(arena),
        stack,
        paths: Paths::Architectural,
        scope: Scope::Whole,
        reuse: Reuse::default(),
        is_detailed: true,
    })
}

impl Pipeline<'_> {
    pub(crate) fn run(&mut self, body: &mut Body<'_>) {
        let (passes, all) = (self.options.passes, &self.options.stacks());
        self.count(body, true);
        if self.options.assert_facts {
            self.assert_facts(body, all);
        } else if passes != Passes::none() {
            self.optimize(body, passes, all);
        }
        self.count(body, false);
        self.reset_arena();
    }

    /// Nothing leaves the arena before this, so what it holds now is its peak.
    fn reset_arena(&mut self) {
        let used: usize = self.arena.iter_allocated_chunks().map(<[_]>::len).sum();
        self.stats.peak_bytes = self.stats.peak_bytes.max(used as u64);
        self.arena.reset();
    }

    fn assert_facts(&mut self, body: &mut Body<'_>, all: &[Stack]) {
        // Each analysis must see the input, not the assertions of another.
        let arena = &*self.arena;
        let early = quantified::stacks(self.options, arena, body);
        let analyses: Vec<_> = (all.iter().chain(&early))
            .map(|&stack| analyze(arena, body, stack))
            .collect();
        edit::assert_facts(body, &analyses);
        analyses
            .iter()
            .for_each(|facts| self.stats.add_work(facts.cx));
    }

    fn optimize(&mut self, body: &mut Body<'_>, passes: Passes, all: &[Stack]) {
        if passes.contains(Pass::Loads) {
            edit::promote_slots(self.arena, body, &mut self.stats);
        }
        // These come before any copy is made, since a check in a cold copy is seldom proved. But
        // they change what is proposed, and where there is much to propose that can be for the worse.
        let mut early = quantified::stacks(self.options, self.arena, body);
        let is_late = body.reads_bound() && body.nodes().is_none() && !slice::is_small(body);
        let late = early.split_off(if is_late { 0 } else { early.len() });
        early.extend(all[1..].iter().filter(|_| slice::is_worth_two_turns(body)));
        let deciding = [Pass::Bounds, Pass::Fold].into_iter();
        let deciding: Passes = deciding.filter(|&it| passes.contains(it)).collect();
        for stack in early {
            self.round(body, stack, deciding, Paths::Architectural);
        }
        let proving = passes.without(Pass::Merge).without(Pass::Version);
        let mut outcome = self.round(body, all[0], passes, Paths::Architectural);
        if self.has_proposed {
            outcome = self.round(
                body,
                all[0],
                proving.with(Pass::Bounds),
                Paths::Architectural,
            );
        }
        for stack in late {
            self.round(body, stack, deciding, Paths::Architectural);
        }
        for &stack in &all[1..] {
            if stack.is_sliced
                || body.blocks().any(|block| {
                    !body.is_cold(block)
                        && body
                            .insts(block)
                            .any(|inst| body.is_unguarded_check(block, inst))
                })
            {
                self.round(body, stack, proving, Paths::Architectural);
            }
        }
        if outcome.guards_may_go && passes.contains(Pass::Bounds) {
            self.round(
                body,
                all[0],
                passes.without(Pass::Version),
                Paths::Speculative,
            );
        }
        edit::bypass_empty_preheaders(self.arena, body);
    }

    fn round(
        &mut self,
        body: &mut Body<'_>,
        stack: Stack,
        passes: Passes,
        paths: Paths,
    ) -> Outcome {
        self.reset_arena();
        let arena = &*self.arena;
        let follows_up = std::mem::take(&mut self.has_proposed) && !stack.is_thorough;
        let removes_loads = passes.contains(Pass::Loads);
        let mut previous = None;
        let opened = Editor::open(arena, body, paths, removes_loads, |body, flow, reuse| {
            let scope = match follows_up {
                true => propose::follow_up(arena, body, &flow),
                false => Scope::Whole,
            };
            let setup = Setup {
                arena,
                body,
                flow,
                stack,
                paths,
                scope,
                reuse,
                is_detailed: false,
            };
            if let Some(watch) = &mut self.watch {
                (watch.round)(&setup);
            }
            if let Some(discarded) = previous.take() {
                self.stats.add_work(discarded);
            }
            slice::interpret(setup, &mut self.stats).inspect(|facts| previous = Some(facts.cx))
        });
        let Some(mut editor) = opened else {
            return Outcome::default();
        };
        let (body, facts) = (editor.body(), editor.facts);
        quantified::note_exits(body, facts, &mut self.stats);
        let looks_closely = stack.is_thorough && !stack.is_sliced
            || body.inst_count() <= SMALL_BODY && !body.reads_bound();
        let mut round = Round {
            passes,
            looks_closely,
            checks_removed: self.checks_removed,
            stats: &mut self.stats,
            decisions: self.watch.as_mut().map(|it| &mut *it.decisions),
        };
        let outcome = Outcome {
            guards_may_go: paths == Paths::Architectural
                && body.has_guards()
                && speculation::has_prospects(body, facts),
        };
        numbering::number(&mut editor, &mut round);
        control::decide(&mut editor, &mut round);
        self.checks_removed = round.checks_removed;
        match paths {
            Paths::Architectural => self.has_proposed = propose::propose(&mut editor, &mut round),
            Paths::Speculative if round.runs(Pass::Merge) => speculation::share_guards(&mut editor),
            Paths::Speculative => {}
        }
        self.stats.stores_removed += editor.close();
        self.stats.add_work(facts.cx);
        outcome
    }

    fn count(&mut self, body: &Body<'_>, is_input: bool) {
        let (mut instructions, mut checks, mut loads) = (0, 0, 0);
        for block in body.blocks() {
            for inst in body.insts(block) {
                instructions += 1;
                checks += u64::from(body.is_check(block, inst) && body.original(inst).is_some());
                loads += u64::from(matches!(body.kind(inst), Kind::Load(_)));
            }
        }
        let stats = &mut self.stats;
        if is_input {
            (stats.instructions_before, stats.checks, stats.loads) = (instructions, checks, loads);
        } else {
            (stats.instructions_after, stats.checks_removed) =
                (instructions, stats.checks.saturating_sub(checks));
        }
    }
}
