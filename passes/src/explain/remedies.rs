//! Other options that are worth a try for what was kept.

use super::examiner::Examiner;
use super::outcome::remains;
use super::{Explanation, Fate, Remedy};
use crate::analysis::Point;
use crate::choices::DomainKind;
use crate::optimizer::Optimizer;
use crate::options::Options;
use crate::policy::limits::{LARGEST_PROMISED_MINIMUM, REGIONS_WITH_A_REMEDY};
use crate::schedule::Passes;
use clif_opt_domains::Sign;
use clif_opt_ir_adapter::body::Kind;
use clif_opt_ir_adapter::{Contract, Function, RegionContract};
use std::collections::BTreeMap;

const WASM_PAGE: u64 = 1 << 16;

/// The limit of a check, where that is a load from an alias region less a constant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Limit {
    region: String,
    /// The least value that lets a bounded index pass, or else keeps the subtraction from wrapping.
    minimum: u64,
}

impl Examiner<'_, '_> {
    pub(super) fn limit(&self, function: &Function, point: Point) -> Option<Limit> {
        let (cx, goal) = (self.cx, self.goal(point)?);
        let (Sign::Unsigned, gap) = goal.comparison.order()? else {
            return None;
        };
        let region_of = |leaf| match self.source(self.view.holder(leaf, point)?)? {
            (_, Kind::Load(place), _) => self.body.region_name(function, place.class),
            _ => None,
        };
        let region = self.leaves([goal.rhs]).into_iter().find_map(region_of)?;
        let taken_off = -i128::from(cx.width(goal.rhs).signed(cx.split_offset(goal.rhs).1));
        let index = self.facts.ask(point.seen).range(goal.lhs);
        let minimum = [index.bounds(Sign::Unsigned).1 + gap + taken_off, taken_off]
            .into_iter()
            .find(|minimum| (0..=LARGEST_PROMISED_MINIMUM).contains(minimum));
        Some(Limit {
            region: region.to_owned(),
            minimum: minimum.unwrap_or(0) as u64,
        })
    }
}

impl Optimizer {
    /// Gives each of `explanations` that is [kept](Fate::Kept) its [remedies](Explanation::remedies).
    /// They must come from [`explain`](Self::explain) on the same `function`.
    ///
    /// It optimizes the function once for each remedy that it tries, and one is the `precise` domain.
    pub fn find_remedies(&self, function: &Function, explanations: &mut [Explanation]) {
        let options = self.options.clone().assert_facts(false);
        let contracts = contracts(explanations.iter().filter_map(|each| each.limit.as_ref()));
        for group in settings(&options).into_iter().chain(contracts) {
            let mut kept = Vec::from_iter(explanations.iter_mut());
            kept.retain(|explanation| explanation.fate == Fate::Kept);
            for remedy in group {
                if kept.is_empty() {
                    break;
                }
                let left = remains(function, &remedy.apply(options.clone()), None);
                let goes = |inst| left.get(&inst).is_some_and(|remains| !remains.stays());
                for gone in kept.extract_if(.., |explanation| goes(explanation.inst)) {
                    gone.remedies.push(remedy.clone());
                }
            }
        }
    }
}

/// Of each group, only the first that works is worth telling.
type Groups = Vec<Vec<Remedy>>;

fn settings(options: &Options) -> Groups {
    let domains = match options.request.domain {
        _ if options.request.custom_domain.is_some() => &[][..],
        DomainKind::Precise => &[],
        DomainKind::Fast => &[DomainKind::Precise],
        _ => &[DomainKind::Fast, DomainKind::Precise],
    };
    let passes = (options.request.passes != Passes::all()).then_some(Remedy::AllPasses);
    let domains = domains.iter().copied().map(Remedy::Domain);
    vec![Vec::from_iter(passes), domains.collect()]
}

fn contracts<'l>(limits: impl Iterator<Item = &'l Limit>) -> Groups {
    let mut regions = BTreeMap::<&str, (usize, u64)>::new();
    for limit in limits {
        let (checks, minimum) = regions.entry(&limit.region).or_default();
        (*checks, *minimum) = (*checks + 1, limit.minimum.max(*minimum));
    }
    let wasmtime = Contract::wasmtime(0);
    let lengths = (wasmtime.regions().iter()).filter(|region| region.never_decreases);
    let minima = lengths.filter_map(|length| Some(regions.get(length.name.as_str())?.1));
    if let Some(minimum) = minima.max() {
        let sizes = [WASM_PAGE, minimum.max(1).next_multiple_of(WASM_PAGE)];
        let mut remedies = Vec::from(sizes.map(|heap_min| Remedy::Wasmtime { heap_min }));
        remedies.dedup();
        return vec![remedies];
    }
    let mut regions = Vec::from_iter(regions);
    regions.sort_by_key(|(_, (checks, _))| std::cmp::Reverse(*checks));
    regions.truncate(REGIONS_WITH_A_REMEDY);
    let promises = |(name, (_, minimum))| {
        let least = RegionContract::new(name).at_least(minimum);
        let rising = RegionContract::new(name).never_decreases();
        let mut promises = vec![least.clone(), rising, least.never_decreases()];
        promises.dedup();
        promises.into_iter().map(Remedy::Promise).collect()
    };
    regions.into_iter().map(promises).collect()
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
