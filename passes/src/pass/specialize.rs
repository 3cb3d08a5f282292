//! Chooses the loops whose usual iteration gets a loop of its own.
//!
//! ```text
//! loop { n = p.length; check i < n; store p.base + 8*i }
//!     =>  n = p.length; b = p.base; if the stores miss p { loop { check i < n; store b + 8*i } }
//! ```
//!
//! A loop is worth it if that saves more loads than it takes tests.

use crate::analysis::usual::{Survey, UsualIteration};
use crate::edit::{self, Record};
use crate::policy::limits::{BOUNDED_STORE_COST, OVERLAP_TEST_COST, OVERLAP_TESTS_OF_A_LOOP};
use clif_opt_domains::{Bump, Mutability};
use clif_opt_ir_adapter::body::Body;

/// With `is_followed`, a stage with `version` comes next.
pub(crate) fn run(arena: &Bump, body: &mut Body<'_>, record: &mut Record, is_followed: bool) {
    edit::specialize_loops(arena, body, record, is_worth_it, is_followed);
}

/// Whether [`run`] would do anything.
pub(crate) fn may_apply(arena: &Bump, body: &Body<'_>) -> bool {
    edit::may_specialize(arena, body, is_worth_it)
}

fn is_worth_it(body: &Body<'_>, survey: &Survey<'_>, usual: &UsualIteration<'_>) -> bool {
    let (accesses, invariants) = (&usual.accesses, &survey.invariants);
    let is_left_to_cranelift = |load| {
        (body.class_of_load(load))
            .is_some_and(|class| class.can_move && class.mutability() == Mutability::Constant)
    };
    let kept = accesses
        .loads
        .iter()
        .filter(|load| load.location.is_some() && !is_left_to_cranelift(load.inst));
    let saved = kept.count() + usual.repeated.len();
    let (mut cost, mut tests) = (0.0, 0);
    for store in &accesses.stores {
        let exposed = accesses.exposed_to(invariants.cx, store).count();
        tests += exposed;
        if exposed > 0 && !invariants.is_fixed(usual.id, body.args(store.inst)[1]) {
            cost += match survey.origin(body, usual.id, store.inst) {
                Some(_) => BOUNDED_STORE_COST,
                None => OVERLAP_TEST_COST * exposed as f32,
            };
        }
    }
    tests <= OVERLAP_TESTS_OF_A_LOOP && saved as f32 > cost
}
