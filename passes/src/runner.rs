//! Runs a [schedule](crate::schedule).

use crate::analysis::{self, Method, Paths, Setup, guards};
use crate::edit::{self, Editor, Observer, Record};
use crate::pass;
use crate::schedule::{Attempt, Pass, ScheduledPass, Stage, When, Work};
use crate::stats::Stats;
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::{Body, Inst};

/// A body on its way through some stages.
#[derive(Clone)]
pub(crate) struct Draft<'b> {
    pub(crate) body: Body<'b>,
    pub(crate) record: Record,
    /// The stages that have made it, as places in the runner's log.
    pub(crate) lineage: Vec<usize>,
    guards_may_go: bool,
}

impl<'b> Draft<'b> {
    pub(crate) fn new(body: Body<'b>) -> Self {
        Self {
            body,
            record: Record::default(),
            lineage: Vec::new(),
            guards_may_go: false,
        }
    }

    /// The checks of the input that are still in their place, in the order of their numbers.
    pub(crate) fn checks_left(&self) -> Vec<Inst> {
        let insts = self.body.insts_of(self.body.blocks());
        let checks = insts.filter(|&(block, inst)| self.body.is_input_check(block, inst));
        let mut checks = Vec::from_iter(checks.map(|(_, inst)| inst));
        checks.sort_unstable_by_key(|inst| inst.index());
        checks
    }
}

/// One stage that has had its turn.
pub(crate) struct Turn<'b> {
    pub(crate) stage: Stage,
    pub(crate) attempt: usize,
    pub(crate) before: Draft<'b>,
    /// There is none if the stage was skipped.
    pub(crate) after: Option<Draft<'b>>,
}

pub(crate) struct Runner<'r, 'b> {
    /// For what one stage needs.
    arena: &'r mut Bump,
    /// The cost of every stage, whether or not its result was kept.
    work: Stats,
    pub(crate) observer: Observer<'r>,
    pub(crate) log: Option<Vec<Turn<'b>>>,
}

impl<'r, 'b> Runner<'r, 'b> {
    pub(crate) fn new(arena: &'r mut Bump) -> Self {
        Self {
            arena,
            work: Stats::default(),
            observer: None,
            log: None,
        }
    }

    /// The result of the first of `attempts`, or something that leaves no more checks than any.
    pub(crate) fn run(&mut self, input: Draft<'b>, attempts: &[Attempt]) -> Draft<'b> {
        let mut result = self.best_of(input, attempts, 0);
        result.record.stats.take_work_of(self.work);
        result
    }

    fn best_of(&mut self, input: Draft<'b>, attempts: &[Attempt], number: usize) -> Draft<'b> {
        let attempt = &attempts[number];
        if number + 1 == attempts.len() {
            return self.run_stages(input, &attempt.stages, number);
        }
        let informed = self.run_stages(input.clone(), &attempt.stages, number);
        let left = informed.checks_left();
        if left.is_empty() {
            return informed;
        }
        let plain = self.best_of(input, attempts, number + 1);
        let left_by_plain = plain.checks_left();
        let stays_anyway = |check: &Inst| {
            left_by_plain
                .binary_search_by_key(&check.index(), |inst| inst.index())
                .is_ok()
        };
        if left.iter().all(stays_anyway) {
            return informed;
        }
        self.run_stages(plain, &attempt.refinement, number)
    }

    pub(crate) fn run_stages(
        &mut self,
        mut draft: Draft<'b>,
        stages: &[Stage],
        attempt: usize,
    ) -> Draft<'b> {
        for stage in stages {
            let before = self.log.is_some().then(|| draft.clone());
            let has_run = self.run_stage(&mut draft, stage);
            edit::reinstate_checks(self.arena, &mut draft.body, &draft.record);
            if let (Some(log), Some(before)) = (&mut self.log, before) {
                draft.lineage.push(log.len());
                log.push(Turn {
                    stage: stage.clone(),
                    attempt,
                    before,
                    after: has_run.then(|| draft.clone()),
                });
            }
        }
        draft
    }

    /// Returns whether the condition of `stage` was met.
    fn run_stage(&mut self, draft: &mut Draft<'b>, stage: &Stage) -> bool {
        self.arena.reset();
        draft.body.use_promises(stage.uses_promises);
        let is_due = match stage.when {
            When::GuardsMayGo => draft.guards_may_go,
            when => is_due(when, self.arena, &draft.body),
        };
        if !is_due {
            return false;
        }
        let earlier_steps = draft.record.stats.steps;
        let (body, record) = (&mut draft.body, &mut draft.record);
        match stage.work {
            Work::Analysis(method) => self.run_passes(draft, method, &stage.passes),
            Work::Slots => edit::promote_slots(self.arena, body, &mut record.stats),
            Work::Pruning => edit::prune(self.arena, body, &mut record.stats),
            Work::Specializing { is_followed } => {
                pass::specialize::run(self.arena, body, record, is_followed)
            }
            Work::Peeling => edit::peel_loops(self.arena, body),
            Work::Fields => pass::cache::run(self.arena, body, record),
        }
        self.work.steps += draft.record.stats.steps - earlier_steps;
        self.work.over_budget |= draft.record.stats.over_budget;
        self.work.note_memory(self.arena);
        true
    }

    fn run_passes(&mut self, draft: &mut Draft<'b>, method: Method, passes: &[ScheduledPass]) {
        let removes_loads = passes.iter().any(|pass| pass.is(Pass::Loads));
        let (body, record) = (&mut draft.body, &mut draft.record);
        let Some(mut editor) = Editor::open(
            self.arena,
            body,
            record,
            method,
            removes_loads,
            &mut self.observer,
        ) else {
            return;
        };
        let (body, facts) = (editor.body(), editor.facts);
        if method.paths == Paths::Architectural && body.has_guards() {
            draft.guards_may_go |= guards::may_go(body, facts);
        }
        let exits = analysis::proved_exits(body, facts);
        editor.record.stats.note_exits(&exits);
        let mut passes = Vec::from_iter(passes.iter().filter_map(ScheduledPass::start));
        pass::run(&mut editor, &mut passes);
        editor.close(&mut self.observer);
    }
}

/// Whether `body` meets a condition that does not depend on an earlier analysis.
fn is_due(when: When, arena: &Bump, body: &Body<'_>) -> bool {
    match when {
        When::TableIsReadBack => analysis::reads_back_a_table(arena, body),
        When::MayRestructure {
            threads,
            specializes,
        } => {
            threads && pass::thread::may_apply(arena, body)
                || specializes && pass::specialize::may_apply(arena, body)
        }
        When::Always | When::GuardsMayGo => true,
    }
}

/// The facts about `body` as it is, by each of `methods` that is due.
pub(crate) fn analyze<'a>(
    arena: &'a Bump,
    body: &Body<'a>,
    methods: &[(Method, When)],
) -> Vec<analysis::Facts<'a>> {
    let due = methods
        .iter()
        .filter(|&&(_, when)| is_due(when, arena, body));
    due.map(|&(method, _)| Setup::detailed(arena, body, method).analyze_whole())
        .collect()
}
