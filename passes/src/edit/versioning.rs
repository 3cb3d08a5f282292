//! Edits that let one test stand for several checks.
//!
//! ```text
//! block1:  brif p + 4*n <= length, block2, block3     the test
//! block2:  loop { ... }                               the check is gone
//! block3 cold:  loop { check p + 4*i + 4 <= length; ... }
//! ```
//!
//! Both ways do what the function did, whatever is tested. A check goes only if a [`Cover`] has
//! proved it, and the test's passing edge dominates it once the copy is made. So a bad proposal costs
//! time only, and a test that proves nothing is never made.

use super::Editor;
use super::copy::{Hot, Test};
use super::growth::Growth;
use crate::analysis::precondition::{self, Preconditions, Site, Start};
use crate::analysis::{Cover, OpenCheck, OpenChecks, Point};
use crate::policy::limits::Means;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Cond, Edge, LoopId, Op, Position, Term};
use clif_opt_ir_adapter::body::{Body, Failure, Formula, Kind, Type, Value};
use smallvec::SmallVec;

impl Site for Editor<'_, '_> {
    fn body(&self) -> &Body<'_> {
        self.body
    }

    fn can_compute(&mut self, term: Term, point: Point) -> bool {
        Type::integer(self.facts.cx.width(term)).is_some_and(|ty| {
            (self.values).can_build(self.body, term, ty, point, Means::FOR_A_TEST)
        })
    }
}

impl<'a> Editor<'a, '_> {
    /// The checks that were open when a pass first asked.
    pub(crate) fn open_checks(&mut self) -> &'a OpenChecks<'a> {
        let (body, facts) = (&*self.body, self.facts);
        let with_exits = self.method.allowance.rules_out_exits;
        (self.open_checks).get_or_insert_with(|| {
            facts
                .cx
                .arena()
                .alloc(OpenChecks::new(body, facts, with_exits))
        })
    }

    /// The budget for copies, which all passes share.
    pub(crate) fn growth(&mut self) -> &mut Growth<'a> {
        let checks = self.open_checks();
        (self.growth).get_or_insert_with(|| Growth::new(self.body, self.facts, checks, self.record))
    }

    /// What a test at `start` must establish for `check` to pass, if a test can.
    pub(crate) fn preconditions(
        &mut self,
        check: &OpenCheck<'a>,
        start: Start,
    ) -> Option<Preconditions> {
        let (facts, checks) = (self.facts, self.open_checks());
        precondition::find(self, facts, checks, check, start)
    }

    /// Computes the flags of a test, if there is anything to test and to gain, and all can be made.
    pub(crate) fn make_test(&mut self, cover: Cover) -> Option<Test> {
        let (point, terms) = (cover.point(), cover.flags());
        let is_possible = terms.iter().all(|&flag| self.can_compute(flag, point));
        if !is_possible || terms.is_empty() || cover.checks().is_empty() {
            return None;
        }
        let build = |&flag| self.build(flag, Type::FLAG, point, Means::FOR_A_TEST);
        let flags: SmallVec<_> = terms.iter().map(build).collect::<Option<_>>()?;
        if cover.derivations().is_empty() {
            return Some(Test::new(cover, flags, Vec::new()));
        }
        // A guard needs them as one flag, and then one branch is enough.
        let both = |all, flag| self.compute(point.before, Formula::Op(Op::And), &[all, flag]);
        let holds = flags.into_iter().reduce(both)?;
        let substitutes = self.derive_pointers(&cover, holds)?;
        Some(Test::new(cover, SmallVec::from_elem(holds, 1), substitutes))
    }

    /// Asks for a cold copy of a loop, to be taken unless `test` passes in front of it. An outer
    /// loop comes before those inside it.
    pub(crate) fn version_loop(&mut self, id: LoopId, test: Test) {
        let fallback = self
            .growth()
            .fallback(id)
            .map(|from| Edge { from, index: 1 });
        (self.copies).add_loop(self.facts.flow.members(id), test, fallback);
    }

    /// Asks for a cold copy of a chain from the first of `tests` up to and including `last`, to be
    /// entered where one of them fails. Runs come in order, and do not overlap.
    pub(crate) fn version_run(&mut self, tests: ArenaVec<'a, Test>, last: Point) {
        let mut doomed = ArenaVec::new_in(self.facts.cx.arena());
        for (at, test) in tests.iter().enumerate() {
            let next = tests.get(at + 1).map(|next| next.cover().point().seen);
            let end = next.map_or(Position::END, |next| self.facts.position(next));
            match test.cover().first_doomed(self.facts, end) {
                Some(check) => doomed.push(check),
                // From here on the copy can be entered in more than one way.
                None => break,
            }
        }
        self.copies.add_run(tests, last, doomed);
    }

    pub(super) fn make_copies(&mut self) -> Hot<'a> {
        let hot = self
            .copies
            .make(self.body, self.record.forks.as_deref_mut());
        // Taking the checks' edges away could leave a parameter with one argument.
        if !hot.checks.is_empty() && self.movable.needs_parameters() {
            self.body.pin_loads();
        }
        hot
    }

    /// Makes `check` test the condition of `other`. The caller answers for that making no difference.
    pub(crate) fn widen(&mut self, check: &OpenCheck<'a>, other: &OpenCheck<'a>) -> Option<()> {
        let tested = other.condition().with_outcome(!check.check?.fails_if_set);
        let flag = self.build_flag(tested, check.point())?;
        check.take_condition_of(self.body, self.facts, other)?;
        let old = std::mem::replace(&mut self.body.args_mut(check.inst)[0], flag);
        if self.pending.is_some() && self.body.ty(old).width().is_some() {
            let fails_if_set = check.check?.fails_if_set;
            let flags = if fails_if_set {
                [old, flag]
            } else {
                [flag, old]
            };
            self.widened.push((check.inst, flags));
        }
        self.body.touch();
        Some(())
    }

    /// Makes a conditional trap in front of a loop too, which covers it. The caller answers for it being
    /// invariant, and the first thing that the loop does.
    pub(crate) fn hoist_check(&mut self, check: &OpenCheck<'a>, id: LoopId) -> Option<()> {
        let (Failure::Trap(code), None) = (check.check?.failure, check.bounds()) else {
            return None;
        };
        let point = self.before_loop(id)?;
        let flag = self.build_flag(check.condition(), point)?;
        let nonzero = false;
        (self.body).insert_like(
            point.before,
            check.inst,
            Kind::TrapIf { nonzero, code },
            &[flag],
        );
        Some(())
    }

    /// A flag that is set exactly if `cond` holds.
    fn build_flag(&mut self, cond: Cond, point: Point) -> Option<Value> {
        self.build(
            cond.flag(self.facts.cx),
            Type::FLAG,
            point,
            Means::FOR_A_TEST,
        )
    }
}
