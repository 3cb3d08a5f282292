//! Leaves each check that is removed in a copy of the function, for the audit to prove.
//!
//! A check that a fact removes stays in the function as the analysis saw it, so that nothing which the same stage
//! has folded can make it trivial. One that a test, a hoisted check or a wider one covers stays behind that.
//! The copies change nothing in the function itself.

use super::record::Record;
use super::{Editor, cleanup};
use clif_opt_audit::Removal;
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::{Body, FALSE_FACT_TRAP, Formula, Inst, Kind, TrapCode, Value};
use clif_opt_ir_adapter::{Function, ir};
use std::rc::Rc;

/// What is claimed of an instruction.
#[derive(Clone, Copy)]
pub(super) enum Claim {
    Traps(bool),
    Takes(u32),
    Selects(bool),
}

/// The function at one moment, and the checks that went next.
pub(crate) struct Snapshot {
    pub(crate) function: Function,
    /// Each with the instruction of the input that it is from.
    pub(crate) removals: Vec<(Removal, ir::Inst)>,
}

/// The snapshots of one function.
#[derive(Clone)]
pub(crate) struct Obligations {
    input: Rc<Function>,
    pub(crate) snapshots: Vec<Rc<Snapshot>>,
}

impl Obligations {
    pub(crate) fn new(input: &Function) -> Self {
        Self {
            input: Rc::new(input.clone()),
            snapshots: Vec::new(),
        }
    }
}

/// A snapshot that still takes claims.
pub(super) struct Pending<'f> {
    pub(super) body: Body<'f>,
    pub(super) claims: Vec<(Inst, Claim)>,
}

impl<'f> Pending<'f> {
    /// There is none unless `record` keeps obligations.
    pub(super) fn of(body: &Body<'f>, record: &Record) -> Option<Self> {
        record.obligations.as_ref().map(|_| Self {
            body: body.clone(),
            claims: Vec::new(),
        })
    }

    /// Claims that in front of `before`, `conclusion` is set whenever `premise` is.
    pub(super) fn claim_implication(&mut self, before: Inst, premise: Value, conclusion: Value) {
        let (ty, body) = (self.body.ty(conclusion), &mut self.body);
        let Some(code) = TrapCode::user(FALSE_FACT_TRAP) else {
            return;
        };
        let set = body.compute(before, Kind::Pure(Formula::Const(1)), &[], ty);
        let holds = body.compute(before, Kind::Select, &[premise, conclusion, set], ty);
        let check = body.insert(
            before,
            Kind::TrapIf {
                nonzero: false,
                code,
            },
            &[holds],
            &[],
        );
        self.claims.push((check, Claim::Traps(false)));
    }

    pub(super) fn file(mut self, arena: &Bump, record: &mut Record) {
        let Some(obligations) = record
            .obligations
            .as_mut()
            .filter(|_| !self.claims.is_empty())
        else {
            return;
        };
        cleanup::drop_unreachable(arena, &mut self.body);
        let written = self.body.write_copy(&obligations.input);
        // A check that is not there has been cut off by a removal in an earlier snapshot.
        let removals = self.claims.iter().filter_map(|&(inst, claim)| {
            let (inst, source) = written.place_of(inst)?;
            let removal = match claim {
                Claim::Traps(false) => Removal::NeverTraps(inst),
                Claim::Traps(true) => Removal::AlwaysTraps(inst),
                Claim::Takes(index) => Removal::AlwaysTakes(inst, index as usize),
                Claim::Selects(is_set) => Removal::AlwaysSelects(inst, is_set),
            };
            Some((removal, source))
        });
        let (removals, function) = (removals.collect(), written.function);
        obligations
            .snapshots
            .push(Rc::new(Snapshot { function, removals }));
    }
}

impl<'f> Editor<'_, 'f> {
    pub(super) fn claim(&mut self, inst: Inst, claim: Claim) {
        if let Some(pending) = &mut self.pending {
            pending.claims.push((inst, claim));
        }
    }

    /// Makes the claims from now on be about `next`.
    pub(super) fn turn_to(&mut self, next: Option<Pending<'f>>) {
        if let Some(pending) = std::mem::replace(&mut self.pending, next) {
            pending.file(self.facts.cx.arena(), self.record);
        }
    }
}
