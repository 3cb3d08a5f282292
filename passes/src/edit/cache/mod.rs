//! Keeps the fields of the context that checks and addresses read in values, from block to block.
//!
//! | What | Saves | In |
//! | --- | --- | --- |
//! | A field that only a call can change, such as a memory's base | Its load on the paths with no call | [`fields`] |
//! | The bound less the size of an access | A subtraction in each iteration | [`differences`] |
//! | A limit some way below a bound that never decreases | The bound's load and a subtraction, at each check | [`limits`] |
//!
//! All hold on every path of the graph, so they need no analysis.

mod checks;
mod differences;
mod fields;
mod limits;

pub(crate) use checks::BoundCheck;
pub(crate) use limits::Limits;

use super::cleanup;
use super::movable::Movable;
use super::obligations::Pending;
use super::record::Record;
use crate::analysis::{Frequencies, Incoming, Outline};
use clif_opt_domains::{Bump, Flow, Mutability};
use clif_opt_ir_adapter::body::{Body, Def, Formula, Inst, Kind, Place, Type, Value};

/// What is known of a body before anything is cached.
pub(crate) struct Survey<'a> {
    arena: &'a Bump,
    pub(crate) flow: Flow<'a>,
    pub(crate) outline: Outline<'a>,
    pub(crate) frequencies: Frequencies<'a>,
    movable: Movable<'a>,
}

/// The Editor for a body that has not been analysed. Its graph stays as it is until the end.
pub(crate) struct Cache<'a, 'f> {
    body: &'a mut Body<'f>,
    pub(crate) survey: Survey<'a>,
    /// The values that may have lost their last use.
    suspects: Vec<Value>,
}

impl<'a, 'f> Cache<'a, 'f> {
    /// There is none if work is metered, since a load could be made for a part that never runs.
    pub(crate) fn open(arena: &'a Bump, body: &'a mut Body<'f>) -> Option<Self> {
        if body.is_metered() {
            return None;
        }
        let flow = body.flow(arena);
        // An edge from a block that is never reached would get no argument for a new parameter.
        if body.blocks().count() > flow.order().len() {
            cleanup::drop_unreachable(arena, body);
        }
        let outline = Outline::new(arena, body, &flow);
        let incoming = Incoming::new(arena, body, flow.order());
        let survey = Survey {
            arena,
            frequencies: Frequencies::new(arena, body, &flow, |_| true),
            movable: Movable::new(arena, body, outline.effects, incoming),
            flow,
            outline,
        };
        Some(Self {
            body,
            survey,
            suspects: Vec::new(),
        })
    }

    pub(crate) fn body(&self) -> &Body<'f> {
        self.body
    }

    /// The checks against a bound, in the order of the blocks.
    pub(crate) fn checks(&self) -> Vec<BoundCheck> {
        checks::find(&self.survey, self.body)
    }

    /// Lets the checks that are `kept` share their differences, and makes those of the `others` cheap.
    pub(crate) fn keep_differences(&mut self, kept: &[BoundCheck], others: &[BoundCheck]) {
        for (comparison, place) in kept.iter().chain(others).map(|check| check.tested.operand) {
            let difference = self.body.resolve(self.body.args(comparison)[place]);
            self.suspects.push(difference);
        }
        differences::keep(self.survey.arena, self.body, kept);
        differences::add_instead(self.body, others);
    }

    /// Passes fields from block to block. Returns how many of the input's loads that has replaced.
    pub(crate) fn carry_fields(&mut self, is_wanted: impl Fn(&Field) -> bool) -> u64 {
        fields::carry(&self.survey, self.body, is_wanted)
    }

    /// Makes those of `checks` that are cold load the bound for themselves.
    pub(crate) fn reload_in_cold_code(&mut self, checks: &[BoundCheck]) {
        for check in checks.iter().filter(|check| check.keeps_warm_load) {
            check.reload(self.body, &mut self.suspects);
        }
    }

    /// Adds `limits`, and removes what the edits have left dead.
    pub(crate) fn close(mut self, limits: Limits, record: &mut Record) {
        let branches = limits::cache(self.survey.arena, self.body, limits, &mut self.suspects);
        // In a sandbox the proof of each access says as much.
        if !branches.is_empty()
            && !self.body.is_sandboxed()
            && let Some(mut pending) = Pending::of(self.body, record)
        {
            limits::claim(&mut pending, &branches);
            pending.file(self.survey.arena, record);
        }
        if !self.suspects.is_empty() {
            cleanup::remove_unused(self.survey.arena, self.body, self.suspects);
        }
    }
}

/// A location that can be read anywhere in the function, and that only a fence can change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Field {
    parameter: Value,
    /// The constant location with its address, unless the parameter is that.
    holder: Option<(Place, Type)>,
    place: Place,
    ty: Type,
}

impl Field {
    /// What `inst` loads, if that is a field.
    #[inline]
    fn read_by(body: &Body<'_>, inst: Inst) -> Option<Self> {
        let safe_load = |inst, kinds: &[Mutability]| {
            let Kind::Load(place) = body.kind(inst) else {
                return None;
            };
            let class = body.class(place.class);
            let is_safe = class.is_always_safe && !class.is_untrusted;
            (is_safe && kinds.contains(&class.mutability()))
                .then(|| (place, body.ty(body.results(inst)[0])))
        };
        let (place, ty) = safe_load(inst, &[Mutability::Fenced, Mutability::Rising])?;
        let (mut parameter, mut holder) = (body.resolve(body.args(inst)[0]), None);
        if let Def::Result(outer) = body.def(parameter) {
            holder = Some(safe_load(outer, &[Mutability::Constant])?);
            parameter = body.resolve(body.args(outer)[0]);
        }
        (body.def(parameter) == Def::Param(body.entry())).then_some(Self {
            parameter,
            holder,
            place,
            ty,
        })
    }

    /// A new load of it.
    fn load(self, body: &mut Body<'_>, before: Inst) -> Value {
        let chain = self.holder.into_iter().chain([(self.place, self.ty)]);
        chain.fold(self.parameter, |address, (place, ty)| {
            body.compute(before, Kind::Load(place), &[address], ty)
        })
    }
}

/// `bound - bytes`.
fn less(body: &mut Body<'_>, before: Inst, bound: Value, bytes: u64) -> Value {
    let ty = body.ty(bound);
    let step = Formula::Const(bytes.wrapping_neg() & ty.term_width().mask());
    let step = body.compute(before, Kind::Pure(step), &[], ty);
    body.compute(before, Kind::Pure(Formula::Add), &[bound, step], ty)
}
