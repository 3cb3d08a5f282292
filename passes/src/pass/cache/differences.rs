//! Chooses the differences from a bound that each loop keeps in registers.

use crate::edit::cache::{BoundCheck, Survey};
use crate::policy::limits::DIFFERENCES_OF_A_LOOP;
use std::collections::BTreeMap;

/// Takes out of `checks` those that use one of the few most popular differences of their loop, if
/// that does not load the bound.
pub(super) fn take_popular(survey: &Survey<'_>, checks: &mut Vec<BoundCheck>) -> Vec<BoundCheck> {
    let key = |check: &BoundCheck| {
        let id = check
            .inside
            .filter(|_| !check.is_reloaded && check.tested.taken > 0)?;
        Some((id, check.tested.load.index(), check.tested.taken))
    };
    let mut weights = BTreeMap::<_, f32>::new();
    for check in checks.iter() {
        if let Some(key @ (id, ..)) = key(check) {
            let head = survey.flow.members(id)[0];
            *weights.entry(key).or_default() += survey.frequencies.relative(check.block, head);
        }
    }
    let mut ranked = Vec::from_iter(weights.clone());
    for of_loop in ranked.chunk_by_mut(|a, b| a.0.0 == b.0.0) {
        of_loop.sort_by(|a, b| b.1.total_cmp(&a.1));
        for (key, _) in of_loop.iter().skip(DIFFERENCES_OF_A_LOOP) {
            weights.remove(key);
        }
    }
    let is_popular =
        |check: &mut BoundCheck| key(check).is_some_and(|key| weights.contains_key(&key));
    checks.extract_if(.., is_popular).collect()
}
