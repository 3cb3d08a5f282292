//! Keeps the fields of the context that checks and addresses read in values, from block to block.
//!
//! | What | Saves | In |
//! | --- | --- | --- |
//! | A field that only a call can change, such as a memory's base | Its load on the paths with no call | [`fields`] |
//! | The bound less the size of an access | A subtraction in each iteration | [`differences`] |
//! | A limit some way below a bound that never decreases | The bound's load and a subtraction, at each check | [`limits`] |
//!
//! All hold on every path of the graph, so they need no analysis. They come last, since what a
//! check has shown is lost where its cold path rejoins.

mod checks;
mod differences;
mod fields;
mod limits;

use super::movable::Movable;
use super::{Record, cleanup};
use crate::analysis::{Frequencies, Incoming, Outline};
use crate::policy::limits::CACHED_FIELDS;
use clif_opt_domains::{Bump, Flow, Mutability};
use clif_opt_ir_adapter::body::{Body, Def, Formula, Inst, Kind, Place, Type, Value};

/// What is known of a body before anything is cached.
struct Survey<'a> {
    arena: &'a Bump,
    flow: Flow<'a>,
    outline: Outline<'a>,
    frequencies: Frequencies<'a>,
    movable: Movable<'a>,
}

pub(crate) fn cache_fields(arena: &Bump, body: &mut Body<'_>, record: &mut Record) {
    // A load would be made for a part of the function that may never run.
    if body.is_metered() {
        return;
    }
    let flow = body.flow(arena);
    let outline = Outline::new(arena, body, &flow);
    let incoming = Incoming::new(arena, body, flow.order());
    let survey = Survey {
        arena,
        frequencies: Frequencies::new(arena, body, &flow, |_| true),
        movable: Movable::new(arena, body, outline.effects, incoming),
        flow,
        outline,
    };
    let (size, values) = (body.inst_count(), body.value_count());
    let mut checks = checks::find(&survey, body);
    differences::keep_in_loops(&survey, body, &mut checks);
    differences::add_instead(body, &checks);
    let choice = limits::choose(&survey, body, &checks, record.checks_proved);
    // Most loads of a bound are about to go if it has a limit.
    let limited =
        Vec::from_iter((choice.limits.iter().take(CACHED_FIELDS)).map(|limit| limit.bound));
    fields::carry(
        &survey,
        body,
        |field| !limited.contains(field),
        &mut record.stats,
    );
    // A cold copy is not to keep one of them alive.
    for check in checks
        .iter()
        .filter(|check| check.keeps_warm_load && limited.contains(&check.bound))
    {
        check.reload(body);
    }
    limits::cache(arena, body, &choice);
    if (size, values) != (body.inst_count(), body.value_count()) {
        cleanup::clean(arena, body, survey.movable);
    }
}

/// A location that can be read anywhere in the function, and that only a fence can change.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Field {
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
