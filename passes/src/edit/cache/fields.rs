//! Loads a field again only on the paths that have made a call.
//!
//! ```text
//! block1:  call f;  jump block3               block1:  call f;  v2 = load base;  jump block3(v2)
//! block2:  v1 = load base;  jump block3   =>  block2:  v1 = load base;  jump block3(v1)
//! block3:  v3 = load base                     block3(v3):
//! ```
//!
//! On every path of the graph the parameter is a load of the field with no fence since. So it may
//! stand for a protected value.

use super::{Field, Survey};
use crate::edit::fences::is_fence;
use crate::edit::ssa::{Updater, Variable};
use crate::policy::limits::{CACHED_FIELDS, EDGES_OF_A_RELOAD, SHARE_OF_RELOADS};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};
use smallvec::SmallVec;

struct Carried<'a> {
    field: Field,
    variable: Variable<'a>,
    /// The loads with neither another nor a fence in front of them in their blocks.
    exposed: ArenaVec<'a, (Block, Inst)>,
}

pub(super) fn carry(
    survey: &Survey<'_>,
    body: &mut Body<'_>,
    is_wanted: impl Fn(&Field) -> bool,
) -> u64 {
    let mut removed = 0;
    let has_fence = filled(survey.arena, body.block_count(), false);
    let mut updater = Updater::new(survey.arena);
    for mut carried in find_loads(survey, body, has_fence, is_wanted) {
        for &(block, load) in &carried.exposed {
            let search = Search {
                survey,
                variable: &carried.variable,
                has_fence,
            };
            let Some(lacking) = search.reloads_for(body, block) else {
                continue;
            };
            let variable = &mut carried.variable;
            for block in lacking {
                variable.define(block, carried.field.load(body, body.terminator(block)));
            }
            let value = variable.at_start(&mut updater, body, &survey.flow, block);
            variable.complete(&mut updater, body, &survey.flow);
            body.replace(body.results(load)[0], value);
            body.remove(load);
            removed += u64::from(body.original(load).is_some());
        }
    }
    removed
}

fn find_loads<'a>(
    survey: &Survey<'a>,
    body: &Body<'_>,
    has_fence: &mut [bool],
    is_wanted: impl Fn(&Field) -> bool,
) -> Vec<Carried<'a>> {
    let mut all = Vec::<Carried<'a>>::new();
    let mut loaded = [None; CACHED_FIELDS];
    for &block in survey.flow.order() {
        for &inst in survey.outline.effects_of(block) {
            if !matches!(body.kind(inst), Kind::Load(_)) {
                if is_fence(body, inst) {
                    (has_fence[block.index()], loaded) = (true, [None; CACHED_FIELDS]);
                }
                continue;
            }
            let Some(field) = Field::read_by(body, inst).filter(&is_wanted) else {
                continue;
            };
            let result = body.results(inst)[0];
            let at = (all.iter().position(|known| known.field == field)).unwrap_or(all.len());
            if at == CACHED_FIELDS {
                continue;
            }
            if at == all.len() {
                all.push(Carried {
                    field,
                    variable: Variable::new(survey.arena, result),
                    exposed: ArenaVec::new_in(survey.arena),
                });
            }
            let is_first = loaded[at].replace(result).is_none() && !has_fence[block.index()];
            if is_first && !body.is_cold(block) && !survey.movable.contains(result) {
                all[at].exposed.push((block, inst));
            }
        }
        for (carried, value) in all.iter_mut().zip(&mut loaded) {
            if let Some(value) = value.take() {
                carried.variable.define(block, value);
            }
        }
    }
    all
}

/// A walk back from one load.
struct Search<'s, 'a> {
    survey: &'s Survey<'a>,
    variable: &'s Variable<'a>,
    has_fence: &'s [bool],
}

type Blocks = SmallVec<[Block; 16]>;

impl Search<'_, '_> {
    fn has_value_at_end(&self, block: Block) -> bool {
        self.variable.is_defined_in(block)
            || !self.has_fence[block.index()] && self.variable.is_known_at_start(block)
    }

    /// Whether `block` ends with what it starts with, which is not known yet.
    fn passes_on(&self, block: Block) -> bool {
        !self.has_fence[block.index()] && !self.has_value_at_end(block)
    }

    fn sources(&self, block: Block) -> impl Iterator<Item = Block> {
        let edges = self.survey.flow.predecessors(block).iter();
        edges.map(|edge| edge.from)
    }

    /// The blocks that must end with a load for the field to be known at the start of `home`, if
    /// they run less often than that.
    fn reloads_for(&self, body: &Body<'_>, home: Block) -> Option<Blocks> {
        let served = self.partly_served(home);
        if !served.contains(&home) {
            return None;
        }
        let (mut needed, mut lacking) = (Blocks::from_elem(home, 1), Blocks::new());
        let mut next = 0;
        while let Some(&block) = needed.get(next) {
            for source in self.sources(block) {
                let list = match self.passes_on(source) && served.contains(&source) {
                    true => &mut needed,
                    false => &mut lacking,
                };
                if !self.has_value_at_end(source) && !list.contains(&source) {
                    list.push(source);
                }
            }
            next += 1;
        }
        let runs = |&block: &Block| self.survey.frequencies.relative(block, home);
        let is_worth_it = lacking.iter().map(runs).sum::<f32>() <= SHARE_OF_RELOADS;
        let ends_in_call = |&block: &Block| is_fence(body, body.terminator(block));
        (is_worth_it && !lacking.iter().any(ends_in_call)).then_some(lacking)
    }

    /// Those of `home` and the blocks shortly before it that some path brings a value to.
    fn partly_served(&self, home: Block) -> Blocks {
        let (mut seen, mut next, mut room) = (Blocks::from_elem(home, 1), 0, EDGES_OF_A_RELOAD);
        while let Some(&block) = seen.get(next)
            && let Some(left) = room.checked_sub(self.survey.flow.predecessors(block).len())
        {
            for source in self.sources(block) {
                if self.passes_on(source) && !seen.contains(&source) {
                    seen.push(source);
                }
            }
            (next, room) = (next + 1, left);
        }
        // The farthest come first, so one sweep finds nearly all. One that it misses gets a load.
        let mut served = Blocks::new();
        for &block in seen[..next].iter().rev() {
            let brings = |source| {
                self.has_value_at_end(source) || self.passes_on(source) && served.contains(&source)
            };
            if self.sources(block).any(brings) {
                served.push(block);
            }
        }
        served
    }
}
