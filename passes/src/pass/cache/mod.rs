//! Keeps a memory's base and bound in values, and loads them again only where that is needed.
//!
//! This comes last, since what a check has shown is lost where its cold path rejoins. It needs no
//! facts: each of its [edits](crate::edit::cache) holds on every path of the graph.

mod differences;
mod limits;

use crate::edit::Record;
use crate::edit::cache::Cache;
use crate::policy::limits::CACHED_FIELDS;
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::Body;

pub(crate) fn run(arena: &Bump, body: &mut Body<'_>, record: &mut Record) {
    let Some(mut cache) = Cache::open(arena, body) else {
        return;
    };
    let mut checks = cache.checks();
    let popular = differences::take_popular(&cache.survey, &mut checks);
    cache.keep_differences(&popular, &checks);
    let limits = limits::choose(&cache.survey, cache.body(), &checks, record.checks_proved);
    // Most loads of a bound that has a limit are about to go, and no cold copy is to keep one alive.
    let limited = Vec::from_iter(limits.bounds().take(CACHED_FIELDS));
    record.stats.loads_removed += cache.carry_fields(|field| !limited.contains(field));
    checks.retain(|check| limited.contains(&check.bound));
    cache.reload_in_cold_code(&checks);
    cache.close(limits, record);
}
