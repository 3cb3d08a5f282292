//! What runs in which order, as data: a pure function of the request and the function's profile.
//!
//! A *stage* is one analysis and the passes that share it. An *attempt* is the stages that turn the
//! input into a result. Usually there is one attempt.
//!
//! More knowledge changes which checks get a copy, and that can be for the worse. So an attempt that
//! knows more than the default, from a contract or from costlier domains, is followed by one that
//! does not. If that removes a check which the first has left, its result is refined instead.

mod passes;
#[cfg(test)]
mod tests;

pub use passes::Passes;
pub(crate) use passes::{OutsidePass, ScheduledPass};

use crate::analysis::stacks::{ARRAYS, LINKED, RELATIONAL, Stack};
use crate::analysis::{Method, Paths};
use crate::choices::{DomainKind, Preset};
use crate::pass;
use crate::policy::{self, Allowance, Profile, Tier};
use std::fmt;

// A new pass goes at the end, since the numbers of the variants are released.
passes::table! {
    Gvn "gvn" pass::gvn::Gvn, Replaces, "Replace a value by an equal one that is already there";
    Loads "loads" pass::loads::Loads, Replaces, "Remove loads of known values, and stores that change nothing";
    Bounds "bounds" pass::bounds::Bounds, Decides, "Remove checks that cannot fail";
    Fold "fold" pass::fold::Fold, Decides, "Fold constants and decided branches";
    Merge "merge" pass::merge::Merge, CopiesRuns, "Let one test stand for several checks on one base";
    Version "version" pass::version::Version, CopiesLoops, "Test before a loop what its checks would test in every iteration";
    Cache "cache", Finishes, "Keep a memory's base and bound in values, and load them again only where needed";
    Thread "thread" pass::thread::Thread, Threads, "Lead an edge past a merge whose branch it decides";
    Specialize "specialize", Specializes, "Give a loop's usual iteration a loop of its own, with what it rereads in values";
}

/// What a pass does. That settles which stages run it, and they run passes in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    /// It replaces values. New parameters need the edges as they were analysed, so these come first.
    Replaces,
    /// It acts on conditions that are decided. Only what is still open then is worth a copy.
    Decides,
    /// It changes the graph for the next analysis.
    Threads,
    /// The same, with no analysis of its own.
    Specializes,
    Outside,
    /// Loops have the first claim on the room for copies, and a copied loop needs no test inside.
    CopiesLoops,
    CopiesRuns,
    /// It hides what the others would need to know.
    Finishes,
}

const EVERY_ROLE: &[Role] = &[
    Role::Replaces,
    Role::Decides,
    Role::Outside,
    Role::CopiesLoops,
    Role::CopiesRuns,
];
const WITHOUT_COPIES: &[Role] = &[Role::Replaces, Role::Decides];
const BEFORE_COPIES: &[Role] = &[Role::Replaces, Role::Decides, Role::Outside];
const RESTRUCTURING: &[Role] = &[Role::Replaces, Role::Decides, Role::Threads];
const DECIDING: &[Role] = &[Role::Decides];
const ON_GUARDS: &[Role] = &[Role::Replaces, Role::Decides, Role::CopiesRuns];
const COPYING_GUARDS: &[Role] = &[
    Role::Replaces,
    Role::Decides,
    Role::CopiesLoops,
    Role::CopiesRuns,
];

impl Preset {
    /// The passes that it runs.
    pub fn passes(self) -> Passes {
        let all = Pass::ALL.iter().copied();
        all.filter(|pass| self != Self::Jit || WITHOUT_COPIES.contains(&pass.role()))
            .collect()
    }

    /// The domain that it proves things with.
    pub fn domain(self) -> DomainKind {
        match self {
            Self::Jit | Self::Default => DomainKind::Fast,
            Self::Aot => DomainKind::Precise,
        }
    }
}

/// The options that bear on the schedule.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub(crate) preset: Preset,
    pub(crate) passes: Passes,
    pub(crate) outside_passes: Vec<OutsidePass>,
    pub(crate) domain: DomainKind,
    pub(crate) custom_domain: Option<Stack>,
}

/// When a stage runs. It depends on what the stages before it have done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum When {
    Always,
    /// A check depends on a table that the function has stored to.
    TableIsReadBack,
    /// An earlier analysis found a Spectre guard that data flow alone may decide.
    GuardsMayGo,
    /// An edge seems to decide a branch, if `threads`, or a loop seems worth specializing, if `specializes`.
    MayRestructure {
        threads: bool,
        specializes: bool,
    },
}

/// What a stage does. Most analyse the function. The others need only its graph.
#[derive(Clone, Copy, Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly all are the large one")]
pub(crate) enum Work {
    Analysis(Method),
    /// Turns private stack slots into values.
    Slots,
    /// Removes unused code and needless parameters.
    Pruning,
    /// Specializes loops. If `is_followed`, the next stage has `version`, whose tests share their copies.
    Specializing {
        is_followed: bool,
    },
    /// Copies the first iterations of loops.
    Peeling,
    /// Keeps fields of the context in values.
    Fields,
}

#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub(crate) work: Work,
    pub(crate) passes: Vec<ScheduledPass>,
    pub(crate) when: When,
    /// Whether it knows what the contract promises of regions.
    pub(crate) uses_promises: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Attempt {
    pub(crate) stages: Vec<Stage>,
    /// What runs on the result of the next attempt, if that wins. It makes no copy, so it brings
    /// back no check.
    pub(crate) refinement: Vec<Stage>,
}

/// The attempts for one function, from the best informed to the least. There is at least one.
pub(crate) fn schedule(request: &Request, profile: &Profile) -> Vec<Attempt> {
    let planner = Planner { request, profile };
    let is_jit = request.preset == Preset::Jit;
    if is_jit && request.outside_passes.is_empty() && !policy::is_worth_a_jits_time(profile) {
        return vec![Attempt::default()];
    }
    let mut attempts =
        proving_attempts(&planner, !is_jit && policy::affords_second_attempt(profile));
    // Every result ends with the stages of the first attempt, or with its refinement.
    let has_rival = attempts.len() > 1;
    attempts[0].stages.extend(planner.for_fields());
    attempts[0]
        .refinement
        .extend(planner.for_fields().filter(|_| has_rival));
    attempts
}

fn proving_attempts(planner: &Planner<'_>, tries_twice: bool) -> Vec<Attempt> {
    let attempt = |stages, refinement| Attempt { stages, refinement };
    let profile = planner.profile;
    let mut attempts = Vec::new();
    let mut usual = planner.around_main(planner.for_structures(DomainKind::Quantified), Vec::new());
    if planner.is_domain(DomainKind::Precise) {
        let mut refinement = planner.quantified();
        refinement.extend(planner.relational(WITHOUT_COPIES));
        if !tries_twice {
            usual.extend(refinement);
            return vec![attempt(usual, Vec::new())];
        }
        // What a loop has stored is forgotten where it meets its cold copy, so these come first.
        let mut early = planner.quantified();
        if policy::is_analysed_whole(profile) {
            early.extend(planner.relational(DECIDING));
        }
        let late = Vec::from_iter(planner.relational(WITHOUT_COPIES));
        attempts.push(attempt(planner.around_main(early, late), refinement));
    }
    if tries_twice && profile.has_promises {
        let mut refinement =
            Vec::from_iter(planner.stage(planner.main(), WITHOUT_COPIES, When::Always));
        refinement.extend(planner.for_guards());
        attempts.push(attempt(usual.clone(), refinement));
        for stage in &mut usual {
            stage.uses_promises = false;
        }
    }
    attempts.push(attempt(usual, Vec::new()));
    attempts
}

/// The analyses that say all that the request's domain can of a function. The main one is first.
pub(crate) fn analyses(request: &Request, profile: &Profile) -> Vec<(Method, When)> {
    let planner = Planner { request, profile };
    let is_precise = planner.is_domain(DomainKind::Precise);
    let mut all = vec![(planner.main(), When::Always)];
    if is_precise {
        all.push((planner.method(RELATIONAL), When::Always));
    }
    if profile.has_structure && (is_precise || planner.is_domain(DomainKind::Quantified)) {
        all.push((planner.method(LINKED), When::Always));
    }
    if is_precise {
        all.push((planner.method(ARRAYS), When::TableIsReadBack));
    }
    all
}

struct Planner<'p> {
    request: &'p Request,
    profile: &'p Profile,
}

impl Planner<'_> {
    fn is_domain(&self, domain: DomainKind) -> bool {
        self.request.custom_domain.is_none() && self.request.domain == domain
    }

    fn method(&self, stack: Stack) -> Method {
        let tier = match (self.request.preset, stack.tier) {
            (Preset::Jit, Tier::Default) => Tier::Jit,
            (_, tier) => tier,
        };
        Method::new(stack, Allowance::new(tier, self.profile))
    }

    /// The analysis that drives every pass.
    fn main(&self) -> Method {
        self.method((self.request.custom_domain).unwrap_or_else(|| Stack::of(self.request.domain)))
    }

    /// A stage with the requested passes that have one of `roles`, if there are any.
    fn stage(&self, method: Method, roles: &[Role], when: When) -> Option<Stage> {
        let built_in = self.request.passes.iter().map(ScheduledPass::BuiltIn);
        let outside = self
            .request
            .outside_passes
            .iter()
            .cloned()
            .map(ScheduledPass::Outside);
        let mut passes = Vec::from_iter(built_in.chain(outside));
        passes.retain(|pass| roles.contains(&pass.role()));
        passes.sort_by_key(ScheduledPass::role);
        if passes.is_empty() {
            return None;
        }
        Some(Stage {
            work: Work::Analysis(method),
            passes,
            when,
            uses_promises: true,
        })
    }

    /// A whole attempt, with these stages before and after the main one.
    fn around_main(&self, early: Vec<Stage>, late: Vec<Stage>) -> Vec<Stage> {
        let mut stages = Vec::new();
        if self.profile.has_private_slots && self.request.passes.contains(Pass::Loads) {
            stages.push(Stage::without_analysis(Work::Slots, Pass::Loads));
        }
        let passes = self.request.passes;
        if passes.contains(Pass::Version)
            && passes.contains(Pass::Loads)
            && policy::may_peel(self.profile)
        {
            stages.push(Stage::without_analysis(Work::Peeling, Pass::Version));
        }
        stages.extend(early);
        stages.extend(self.restructuring());
        let mut main = self.main();
        let (roles, last) = match self.for_copies_of_guards() {
            Some(last) => {
                main.allowance = main.allowance.before_guards();
                (BEFORE_COPIES, Some(last))
            }
            None => (EVERY_ROLE, self.for_guards()),
        };
        stages.extend(self.stage(main, roles, When::Always));
        stages.extend(late);
        stages.extend(last);
        stages
    }

    /// The stages that change the graph so that the main one can prove more.
    fn restructuring(&self) -> Vec<Stage> {
        let passes = self.request.passes;
        let threads = passes.contains(Pass::Thread) && policy::may_thread(self.profile);
        let specializes = passes.contains(Pass::Specialize) && policy::may_specialize(self.profile);
        if !threads && !specializes {
            return Vec::new();
        }
        let mut stages = Vec::new();
        if passes.contains(Pass::Gvn) && specializes {
            stages.push(Stage::without_analysis(Work::Pruning, Pass::Gvn));
        }
        let mut first = self.main();
        first.allowance = first.allowance.before_restructuring(self.profile);
        stages.extend(self.stage(
            first,
            RESTRUCTURING,
            When::MayRestructure {
                threads,
                specializes,
            },
        ));
        if specializes {
            let is_followed = passes.contains(Pass::Version);
            stages.push(Stage::without_analysis(
                Work::Specializing { is_followed },
                Pass::Specialize,
            ));
        }
        stages
    }

    /// The stage that makes the copies, if most checks are guards. Only data flow can cover those.
    fn for_copies_of_guards(&self) -> Option<Stage> {
        let passes = self.request.passes;
        let copies = passes.contains(Pass::Merge) || passes.contains(Pass::Version);
        if !copies || !passes.contains(Pass::Bounds) || !policy::is_mostly_guarded(self.profile) {
            return None;
        }
        let method = Method {
            paths: Paths::Speculative,
            ..self.main()
        };
        self.stage(method, COPYING_GUARDS, When::Always)
    }

    fn for_fields(&self) -> Option<Stage> {
        let is_due = self.request.passes.contains(Pass::Cache) && policy::may_cache(self.profile);
        is_due.then(|| Stage::without_analysis(Work::Fields, Pass::Cache))
    }

    fn for_guards(&self) -> Option<Stage> {
        if !self.profile.has_guards || !self.request.passes.contains(Pass::Bounds) {
            return None;
        }
        let method = Method {
            paths: Paths::Speculative,
            adds_tests: false,
            ..self.main()
        };
        self.stage(method, ON_GUARDS, When::GuardsMayGo)
    }

    /// The stage for linked structures, if the request is for `domain`.
    fn for_structures(&self, domain: DomainKind) -> Vec<Stage> {
        match self.is_domain(domain) && self.profile.has_structure {
            true => Vec::from_iter(self.stage(self.method(LINKED), DECIDING, When::Always)),
            false => Vec::new(),
        }
    }

    fn quantified(&self) -> Vec<Stage> {
        let mut stages = self.for_structures(DomainKind::Precise);
        stages.extend(self.stage(self.method(ARRAYS), DECIDING, When::TableIsReadBack));
        stages
    }

    fn relational(&self, roles: &[Role]) -> Option<Stage> {
        let whole = self.method(RELATIONAL);
        let method = Method {
            allowance: whole.allowance.for_a_slice(self.profile),
            is_sliced: true,
            ..whole
        };
        self.stage(method, roles, When::Always)
    }
}

impl Stage {
    fn without_analysis(work: Work, pass: Pass) -> Self {
        Self {
            work,
            passes: vec![ScheduledPass::BuiltIn(pass)],
            when: When::Always,
            uses_promises: true,
        }
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Vec::from_iter(self.passes.iter().map(ScheduledPass::name));
        write!(f, "{} on ", names.join(","))?;
        let method = match self.work {
            Work::Analysis(method) => method,
            Work::Slots => return f.write_str("private slots"),
            Work::Pruning => return f.write_str("unused code"),
            Work::Specializing { .. } => return f.write_str("usual iterations"),
            Work::Peeling => return f.write_str("first iterations"),
            Work::Fields => return f.write_str("fields"),
        };
        write!(f, "{}, {} effort", method.stack.name, method.allowance.name)?;
        let remarks = [
            (method.is_sliced, ", open questions only"),
            (method.paths == Paths::Speculative, ", data flow only"),
            (!self.uses_promises, ", without promises"),
            (
                self.when == When::TableIsReadBack,
                ", if a table is read back",
            ),
            (self.when == When::GuardsMayGo, ", if a guard may go"),
            (
                matches!(self.when, When::MayRestructure { .. }),
                ", if there is something to restructure",
            ),
        ];
        for (applies, remark) in remarks {
            if applies {
                f.write_str(remark)?;
            }
        }
        Ok(())
    }
}
