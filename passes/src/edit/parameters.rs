//! Removes what a front end has emitted for nothing, so that no analysis pays for it: unused code, and
//! parameters that only ever get one value.
//!
//! Such a parameter has that value on every path of the graph, so neither opponent can tell.

use super::cleanup;
use super::movable::Movable;
use crate::analysis::{Incoming, Outline};
use crate::policy::limits::{PRUNED_FUNCTION, SWEEPS_FOR_PARAMETERS};
use crate::stats::Stats;
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::{Body, Def};

pub(crate) fn prune(arena: &Bump, body: &mut Body<'_>, stats: &mut Stats) {
    let flow = body.flow(arena);
    let incoming = Incoming::new(arena, body, flow.order());
    let effects = Outline::new(arena, body, &flow).effects;
    let movable = Movable::new(arena, body, effects, incoming);
    let all = flow.order()[1..]
        .iter()
        .flat_map(|&block| body.params(block).iter().map(move |&param| (block, param)));
    let mut open = Vec::from_iter(all.filter(|&(_, param)| !movable.contains(param)));
    // That of an outer loop waits for those of the inner ones.
    for _ in 0..SWEEPS_FOR_PARAMETERS {
        let before = open.len();
        open.retain(|&(block, param)| {
            let args = incoming.arguments(body, block, param).flatten();
            let mut others = args
                .map(|arg| body.resolve(arg))
                .filter(|&arg| arg != param);
            let only = others
                .next()
                .filter(|&first| others.all(|other| other == first));
            drop(others);
            let only = only.filter(|&only| !matches!(body.def(only), Def::Outcome(_)));
            only.inspect(|&only| body.replace(param, only)).is_none()
        });
        stats.values_replaced += (before - open.len()) as u64;
        if open.len() == before {
            break;
        }
    }
    // Even an unused load shows that its bytes can be read, which a small function can afford to know.
    match body.inst_count() > PRUNED_FUNCTION {
        true => stats.stores_removed += cleanup::clean(arena, body, movable),
        false => cleanup::resolve(arena, body),
    }
}
