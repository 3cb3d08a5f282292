//! Runs the passes, and reads off what is left of the input's instructions.

use crate::edit::{Decision, Observer, Refusal, bypass_empty_preheaders};
use crate::options::Options;
use crate::policy::Profile;
use crate::runner::{Draft, Runner};
use crate::schedule::{Work, schedule};
use clif_opt_domains::{Bump, Flow};
use clif_opt_ir_adapter::body::{Block, Body, Kind};
use clif_opt_ir_adapter::{Function, ir};
use std::collections::HashMap;

/// What is left of one instruction.
#[derive(Clone, Copy)]
pub(super) enum Remains {
    /// It is where it was. A check in a loop may have been refused a test in front.
    Itself(Option<Refusal>),
    /// It is a check that runs only if a comparison with a kept limit fails.
    Bypassed,
    /// It is a load of a field that is kept in a value, or whose check has a kept limit.
    Cached,
    /// It is in fewer loops.
    Moved,
    /// It is a load that is made once in front of its loop, and in a cold copy of that.
    InFront,
    /// It is gone, but for a copy. That is in a copy of its loop, or of a part of a block.
    Copy { of_loop: bool },
    /// Another value stands for its result.
    Replaced,
    /// The check `by` was given the condition of `like`, and stands for it.
    Covered { by: ir::Inst, like: ir::Inst },
    /// Nothing.
    Nothing,
}

impl Remains {
    pub(super) fn stays(self) -> bool {
        matches!(self, Self::Itself(_) | Self::Bypassed)
    }
}

/// The head of the innermost loop around `block`, which may be unreachable.
fn loop_head(flow: &Flow, block: Block) -> Option<Block> {
    let id = flow.rank(block).and_then(|_| flow.innermost_loop(block))?;
    Some(flow.loops()[id.index()].head)
}

/// By instruction of the input that is still there, whether it is cold.
fn coldness(body: &Body<'_>) -> HashMap<ir::Inst, bool> {
    let insts = body.insts_of(body.blocks());
    let own = insts.filter_map(|(block, inst)| Some((body.original(inst)?, body.is_cold(block))));
    own.collect()
}

/// Optimizes `body`. The observer sees only the stages that lead to the result. With that comes the
/// [`coldness`] in front of the stage of `cache`, which has no analysis to watch.
fn optimize<'b>(
    body: Body<'b>,
    options: &Options,
    observer: Observer<'_>,
) -> (Draft<'b>, HashMap<ir::Inst, bool>) {
    let mut attempts = schedule(&options.request, &Profile::of(&body));
    let (mut input, mut arena) = (Draft::new(body), Bump::new());
    let mut runner = Runner::new(&mut arena);
    if attempts.len() > 1 {
        runner.log = Some(Vec::new());
        let kept = runner.run(input.clone(), &attempts).lineage;
        let log = runner.log.take().unwrap_or_default();
        attempts[0].stages = Vec::from_iter(kept.into_iter().map(|place| log[place].stage.clone()));
    }
    input.record.decisions = Some(Vec::new());
    runner.observer = observer.map(|observer| observer as _);
    let (mut result, mut before_cache) = (input, HashMap::new());
    for stage in &attempts[0].stages {
        if let Work::Fields = stage.work {
            before_cache = coldness(&result.body);
        }
        result = runner.run_stages(result, std::slice::from_ref(stage), 0);
    }
    bypass_empty_preheaders(&arena, &mut result.body);
    (result, before_cache)
}

/// What optimizing `function` with `options` leaves of each of its instructions.
pub(super) fn remains(
    function: &Function,
    options: &Options,
    observer: Observer<'_>,
) -> HashMap<ir::Inst, Remains> {
    let arena = Bump::new();
    let Some(body) = options.read(&arena, function) else {
        return HashMap::new();
    };
    let input = Vec::from_iter(body.insts_of(body.blocks()));
    let homes: HashMap<_, _> = input.iter().map(|&(block, inst)| (inst, block)).collect();
    let before = body.flow(&arena);
    let (Draft { body, record, .. }, before_cache) = optimize(body, options, observer);
    let (after, mut all) = (body.flow(&arena), HashMap::new());
    for (_, inst) in input {
        let remains = match body.results(inst) {
            _ if before_cache.contains_key(&body.nearest_input(inst)) => Remains::Cached,
            &[result, ..] if body.resolve(result) != result => Remains::Replaced,
            _ => Remains::Nothing,
        };
        all.insert(body.nearest_input(inst), remains);
    }
    let (mut refusals, mut in_front) = (HashMap::new(), Vec::new());
    for decision in record.decisions.unwrap_or_default() {
        match decision {
            Decision::Widened {
                gone,
                widened,
                widest,
            } => {
                let [gone, by, like] = [gone, widened, widest].map(|inst| body.nearest_input(inst));
                all.insert(gone, Remains::Covered { by, like });
            }
            Decision::Hoisted(check) => _ = all.insert(body.nearest_input(check), Remains::Moved),
            Decision::LoadedInFront(load) => in_front.push(body.nearest_input(load)),
            Decision::LeftInLoop(check, why) => _ = refusals.entry(check).or_insert(why),
            Decision::Covered(_) | Decision::Threaded { .. } => {}
        }
    }
    for (block, inst) in body.insts_of(body.blocks()) {
        if let Some(original) = body.copied_from(inst) {
            let of_loop = loop_head(&after, block).is_some_and(|head| !body.is_from_input(head));
            // A copy that is not cold is that of a loop's first iteration, or lies on a shortcut.
            if !body.is_cold(block)
                && body
                    .class_of_load(inst)
                    .is_none_or(|class| class.trap.is_some())
            {
                all.insert(original, Remains::Moved);
            } else if !matches!(all.get(&original), Some(Remains::Moved)) {
                all.insert(original, Remains::Copy { of_loop });
            }
        }
    }
    all.extend(in_front.into_iter().map(|load| (load, Remains::InFront)));
    for (block, inst) in body.insts_of(body.blocks()) {
        if let (Some(original), Some(&home)) = (body.original(inst), homes.get(&inst)) {
            // A loop that was found never to repeat is gone, and nothing has moved out of it.
            let head = loop_head(&before, home).filter(|&head| after.rank(head).is_some());
            let own_loop = head.filter(|&head| after.loop_headed_by(head).is_some());
            let has_left = own_loop.is_some_and(|head| after.rank(block) < after.rank(head));
            let remains = match body.kind(inst) {
                Kind::Load(_) if has_left => Remains::Moved,
                _ if body.is_check(block, inst)
                    && body.is_cold(block)
                    && before_cache.get(&original) == Some(&false) =>
                {
                    Remains::Bypassed
                }
                _ => Remains::Itself(refusals.get(&inst).copied()),
            };
            all.insert(original, remains);
        }
    }
    all
}
