//! Finds the [`Expression`] of a small function by following each of its paths.
//!
//! ```text
//! block0(v0):  brif v0, block1, block2
//! block1:      return (load v0+8)              select(argument 0, load(argument 0 + 8), 0)
//! block2:      return 0
//! ```
//!
//! A side that cannot return is no case but a condition, which holds once the call has returned.

use super::{Block, Body, Evaluation, Formula, Inst, Kind, Place, Type, Value};
use crate::summary::expression::{Expression, Fetch, MOST_STEPS, Operation, Step};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Edge, Flow, Op, Region};
use cranelift_codegen::ir;
use smallvec::SmallVec;

/// The instructions that are visited, over all paths. It also bounds the depth of the walk.
const VISITS: u32 = 120;

/// The step of a value, if it has one.
type Known = Option<u8>;

type Results = SmallVec<[Known; 4]>;

#[derive(Clone, Copy)]
struct Path {
    /// Whether every call that returns comes this way.
    is_certain: bool,
    /// Whether memory is still as the caller left it.
    is_untouched: bool,
}

struct Walk<'w, 'a> {
    body: &'w Body<'a>,
    flow: &'w Flow<'a>,
    /// By block, whether some path from it may return.
    may_return: &'a [bool],
    /// By value. No back edge is followed, so a path defines each value that it uses.
    known: &'a mut [Known],
    expression: Expression,
    visits: u32,
}

pub(super) fn execute(body: &Body<'_>) -> Expression {
    let flow = body.flow(body.arena);
    let mut walk = Walk {
        body,
        flow: &flow,
        may_return: returning_blocks(body, &flow),
        known: filled(body.arena, body.value_count(), None),
        expression: Expression::default(),
        visits: VISITS,
    };
    for (at, &param) in (0..).zip(body.params(body.entry)).take(MOST_STEPS) {
        walk.known[param.index()] = walk.step(Operation::Argument(at), &[], body.ty(param));
    }
    let start = Path {
        is_certain: true,
        is_untouched: true,
    };
    let results = walk.run(body.entry, start).unwrap_or_default();
    let mut expression = walk.expression;
    expression.results.extend(
        (0..)
            .zip(results)
            .take(MOST_STEPS)
            .filter_map(|(at, step)| Some((at, step?))),
    );
    loop {
        expression.prune();
        let is_short =
            expression.steps.len() <= MOST_STEPS && expression.ensures.len() <= MOST_STEPS;
        if is_short || expression.ensures.pop().is_none() && expression.results.pop().is_none() {
            return expression;
        }
    }
}

fn returning_blocks<'a>(body: &Body<'a>, flow: &Flow<'_>) -> &'a [bool] {
    let may_return = filled(body.arena, body.block_count(), false);
    let leaves = |&block: &Block| body.targets(block).is_empty() && !body.ends_in_trap(block);
    let mut work = ArenaVec::from_iter_in(flow.order().iter().copied().filter(leaves), body.arena);
    while let Some(block) = work.pop() {
        if !std::mem::replace(&mut may_return[block.index()], true) {
            work.extend(flow.predecessors(block).iter().map(|edge| edge.from));
        }
    }
    may_return
}

impl Walk<'_, '_> {
    fn of(&self, values: &[Value]) -> Results {
        (values.iter().map(|value| self.known[value.index()])).collect()
    }

    fn step(&mut self, operation: Operation, operands: &[Known], ty: Type) -> Known {
        let operands: SmallVec<[u8; 3]> = operands.iter().copied().collect::<Option<_>>()?;
        let (step, steps) = (
            Step::new(operation, &operands, ty),
            &mut self.expression.steps,
        );
        let number = steps.iter().position(|own| *own == step);
        let number = u8::try_from(number.unwrap_or(steps.len())).ok();
        let number = number.filter(|_| ty.width().is_some())?;
        if usize::from(number) == steps.len() {
            steps.push(step);
        }
        Some(number)
    }

    fn ensure(&mut self, path: Path, flag: Known, is_set: bool) {
        if let Some(flag) = flag.filter(|_| path.is_certain) {
            self.expression.ensures.push((flag, is_set));
        }
    }

    /// What is returned from `block` on, if every way there can be followed.
    fn run(&mut self, block: Block, mut path: Path) -> Option<Results> {
        let body = self.body;
        for inst in body.insts(block) {
            self.visits = self.visits.checked_sub(1)?;
            match body.kind(inst) {
                Kind::Return => return Some(self.of(body.args(inst))),
                Kind::Jump => return self.take(block, 0, path),
                Kind::Branch => return self.branch(block, inst, path),
                Kind::Leave if body.targets(block).is_empty() => return self.call(inst, &mut path),
                kind if kind.is_terminator() => return None,
                _ => {
                    let mut results = self
                        .perform(inst, &mut path)
                        .unwrap_or_default()
                        .into_iter();
                    for result in body.results(inst) {
                        self.known[result.index()] = results.next().flatten();
                    }
                }
            }
        }
        None
    }

    /// What is returned by way of an edge. Only the first iteration of a loop is sure to run, so
    /// nothing is known past a back edge.
    fn take(&mut self, from: Block, index: u32, path: Path) -> Option<Results> {
        let (body, edge) = (self.body, Edge { from, index });
        if self.flow.is_back_edge(edge) {
            return None;
        }
        let target = body.target(edge);
        self.visits = self.visits.checked_sub(target.args.len() as u32 / 8)?;
        for (param, arg) in body.params(target.block).iter().zip(self.of(&target.args)) {
            self.known[param.index()] = arg;
        }
        self.run(target.block, path)
    }

    fn branch(&mut self, block: Block, inst: Inst, mut path: Path) -> Option<Results> {
        let flag = self.known[self.body.args(inst)[0].index()];
        let sides = [0, 1].map(|at| self.may_return[self.body.targets(block)[at].block.index()]);
        if sides != [true, true] {
            self.ensure(path, flag, sides[0]);
            return self.take(block, u32::from(!sides[0]), path);
        }
        path.is_certain = false;
        let (yes, no) = (self.take(block, 0, path)?, self.take(block, 1, path)?);
        let select = |(yes, no): (Known, Known)| match yes == no {
            true => yes,
            false => {
                let ty = self.expression.steps[usize::from(yes?)].ty;
                self.step(Operation::Select, &[flag, yes, no], ty)
            }
        };
        Some(yes.into_iter().zip(no).map(select).collect())
    }

    /// The first results of an instruction that falls through.
    fn perform(&mut self, inst: Inst, path: &mut Path) -> Option<Results> {
        let (body, kind) = (self.body, self.body.kind(inst));
        let mut args = self.of(body.args(inst));
        let operation = match kind {
            Kind::Pure(Formula::Slot { .. } | Formula::Op(Op::Function(_))) => return None,
            Kind::Pure(Formula::Reversed(comparison)) => {
                args.reverse();
                Operation::Compute(Formula::Op(Op::Compare(comparison)))
            }
            Kind::Pure(formula) => Operation::Compute(formula),
            // On another way than this one, its operands may be those for which it has no value.
            Kind::Partial(formula) if path.is_certain => {
                if let Formula::Op(Op::Div(_) | Op::Rem(_)) = formula {
                    self.ensure(*path, args[1], true);
                }
                Operation::Compute(formula)
            }
            Kind::Select => Operation::Select,
            Kind::Load(place) if path.is_untouched => Operation::Load(self.fetch(place, *path)?),
            Kind::TrapIf { nonzero, .. } => {
                self.ensure(*path, args[0], !nonzero);
                return None;
            }
            Kind::Store(place) => {
                path.is_untouched &= matches!(body.class(place.class).region(), Region::Private(_));
                return None;
            }
            _ => return self.call(inst, path),
        };
        let result = self.step(operation, &args, body.ty(body.results(inst)[0]));
        Some(Results::from_elem(result, 1))
    }

    /// A load that a guest or another thread has a hand in need not give what the caller sees.
    fn fetch(&self, place: Place, path: Path) -> Option<Fetch> {
        let class = self.body.class(place.class);
        if class.is_untrusted || class.is_shared() {
            return None;
        }
        Some(Fetch {
            offset: place.offset,
            ty: ir::Type::int_with_byte_size(class.bytes().into())?,
            order: class.flags.explicit_endianness(),
            extension: place.extension,
            is_certain: path.is_certain,
        })
    }

    /// Adds the steps of a call, if `inst` is one that has some.
    fn call(&mut self, inst: Inst, path: &mut Path) -> Option<Results> {
        let (body, before) = (self.body, *path);
        let Some(call) = body.call(inst) else {
            path.is_untouched &= !body.kind(inst).is_fence();
            return None;
        };
        path.is_untouched &= !call.is_fence;
        let (args, mut steps) = (self.of(body.args(inst)), Results::new());
        for &Evaluation { step, place, .. } in call.steps {
            let operands = step.operands().iter().map(|&at| steps[usize::from(at)]);
            let operands = Results::from_iter(operands);
            steps.push(match (step.operation, place) {
                (Operation::Argument(at), _) => args[at as usize],
                (Operation::Result, _) => None,
                (Operation::Load(inner), Some(place)) => {
                    let mut own = before;
                    own.is_certain &= inner.is_certain;
                    let fetch = self.fetch(place, own).filter(|_| before.is_untouched);
                    fetch.and_then(|fetch| self.step(Operation::Load(fetch), &operands, step.ty))
                }
                (Operation::Compute(Formula::Op(Op::Div(_) | Op::Rem(_))), _)
                    if !before.is_certain =>
                {
                    None
                }
                (operation, _) => self.step(operation, &operands, step.ty),
            });
        }
        for &(flag, is_set) in call.ensures {
            self.ensure(before, steps[usize::from(flag)], is_set);
        }
        let mut results = Results::new();
        for &(at, step) in call.results {
            results.resize(results.len().max(at as usize + 1), None);
            results[at as usize] = steps[usize::from(step)];
        }
        Some(results)
    }
}
