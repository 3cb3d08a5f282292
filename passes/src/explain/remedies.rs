//! Other options that are worth a try for what was kept.

use super::Remedy;
use super::examiner::Examiner;
use crate::values::Point;
use crate::{DomainKind, Options, Passes};
use clif_opt_domains::{Cond, Sign};
use clif_opt_ir_adapter::body::{Def, Kind};
use clif_opt_ir_adapter::{Contract, Function, RegionContract};
use std::collections::BTreeMap;

/// Promises are tried for this many regions.
const MOST_REGIONS: usize = 2;

/// Nobody would promise a larger minimum.
const LARGEST_MINIMUM: i128 = 1 << 26;

const WASM_PAGE: u64 = 1 << 16;

/// The alias regions from which open checks load their limits.
#[derive(Default)]
pub(super) struct Limits(BTreeMap<String, Limit>);

#[derive(Clone, Copy, Default)]
struct Limit {
    checks: usize,
    /// The least value at which no check's own subtraction wraps, and each of a constant passes.
    minimum: u64,
}

impl Limits {
    /// Notes the limit of the check at `point`, if it is a load from a region less a constant.
    pub(super) fn note(
        &mut self,
        examiner: &Examiner<'_, '_>,
        function: &Function,
        point: Point,
        goal: Cond,
    ) -> Option<()> {
        let (body, cx) = (examiner.view.body, examiner.view.cx());
        let (_, gap) = goal
            .comparison
            .order()
            .filter(|it| it.0 == Sign::Unsigned)?;
        let region = examiner.leaves([goal.rhs]).into_iter().find_map(|leaf| {
            match body.def(examiner.view.bearer(leaf, point)?) {
                Def::Result(inst) if let Kind::Load(place) = body.kind(inst) => {
                    body.region_name(function, place.class)
                }
                _ => None,
            }
        })?;
        let taken_off = -i128::from(cx.width(goal.rhs).signed(cx.split_offset(goal.rhs).1));
        let index = examiner
            .view
            .facts
            .ask(point.seen)
            .range(goal.lhs)
            .bounds(Sign::Unsigned)
            .1;
        let minimum = [index + gap + taken_off, taken_off]
            .into_iter()
            .find(|it| (0..=LARGEST_MINIMUM).contains(it));
        let limit = self.0.entry(region.to_owned()).or_default();
        limit.checks += 1;
        limit.minimum = limit.minimum.max(minimum.unwrap_or(0) as u64);
        Some(())
    }

    /// Groups of changes to `options`. Within a group, the first that works is the one to tell.
    pub(super) fn candidates(&self, options: &Options) -> Vec<Vec<Remedy>> {
        let mut groups = Vec::new();
        if options.passes != Passes::all() {
            groups.push(vec![Remedy::AllPasses]);
        }
        if options.custom_domain.is_none() {
            let stronger = match options.domain {
                DomainKind::Precise => &[][..],
                DomainKind::Fast => &[DomainKind::Precise],
                _ => &[DomainKind::Fast, DomainKind::Precise],
            };
            groups.push(stronger.iter().copied().map(Remedy::Domain).collect());
        }
        let wasmtime = Contract::wasmtime(0);
        let is_wasmtimes = |name: &String| wasmtime.regions().iter().any(|it| it.name == *name);
        let lengths = self.0.iter().filter(|it| is_wasmtimes(it.0));
        if let Some(minimum) = lengths.map(|it| it.1.minimum).max() {
            let mut sizes = vec![WASM_PAGE, minimum.max(1).next_multiple_of(WASM_PAGE)];
            sizes.dedup();
            groups.push(
                sizes
                    .into_iter()
                    .map(|heap_min| Remedy::Wasmtime { heap_min })
                    .collect(),
            );
            return groups;
        }
        let mut regions = Vec::from_iter(&self.0);
        regions.sort_by_key(|it| std::cmp::Reverse(it.1.checks));
        for (name, limit) in regions.into_iter().take(MOST_REGIONS) {
            let (plain, least) = (
                RegionContract::new(name),
                RegionContract::new(name).at_least(limit.minimum),
            );
            let mut promises = vec![
                least.clone(),
                plain.never_decreases(),
                least.never_decreases(),
            ];
            promises.dedup();
            groups.push(promises.into_iter().map(Remedy::Promise).collect());
        }
        groups
    }
}

impl Remedy {
    /// `options` with this change.
    pub fn apply(&self, options: Options) -> Options {
        let contract = options.contract.clone();
        match self {
            Self::AllPasses => options.passes(Passes::all()),
            Self::Domain(domain) => options.domain(*domain),
            Self::Wasmtime { heap_min } => {
                options.contract(contract.and(&Contract::wasmtime(*heap_min)))
            }
            Self::Promise(region) => options.contract(contract.with_region(region.clone())),
        }
    }
}
