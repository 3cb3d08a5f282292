//! The usual iteration of an innermost loop: its paths, the locations that it reads again and again,
//! and how much of it can be run ahead with no effect.
//!
//! This needs the graph alone. It proposes, and the [edit](crate::edit) tests at run time whatever it
//! only supposes.

mod locations;
mod paths;

pub(crate) use locations::{Accesses, Invariants, Use, distance, overlap};
pub(crate) use paths::UsualPaths;

use crate::policy::limits::{OVERLAP_TESTS_OF_A_LOOP, SPECIALIZED_LOOP, STORES_OF_A_LOOP};
use clif_opt_domains::{Bump, Comparison, Context, Edge, Flow, LoopId, Op, Term};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Impact, Inst, Kind, Value};

/// Finds the usual iterations of one function's loops. Its operands must be resolved.
pub(crate) struct Survey<'a> {
    pub(crate) paths: UsualPaths<'a>,
    pub(crate) invariants: Invariants<'a>,
}

pub(crate) struct UsualIteration<'a> {
    pub(crate) id: LoopId,
    /// The blocks on its paths, each after those that lead to it.
    pub(crate) blocks: &'a [Block],
    pub(crate) accesses: Accesses,
    /// The loads of what the iteration before has accessed.
    pub(crate) repeated: Vec<Inst>,
    /// The number of instructions in `blocks`.
    pub(crate) size: u32,
}

/// Where a store that moves starts from.
#[derive(Clone, Copy)]
pub(crate) enum Origin {
    /// Its address is this value, which is fixed, plus an offset.
    Base(Value),
    /// Its address is `base`, which is fixed, plus a multiple of `index`.
    Array {
        base: Value,
        index: Value,
        stride: Stride,
    },
    /// Its address is a pointer that goes up, and is the head's parameter with this number.
    Parameter(usize),
}

/// What an index is shifted or multiplied by. It is fixed.
#[derive(Clone, Copy)]
pub(crate) enum Stride {
    Shift(Value),
    Factor(Value),
}

impl<'a> Survey<'a> {
    pub(crate) fn new(arena: &'a Bump, body: &Body<'_>, flow: &'a Flow<'a>) -> Self {
        Self {
            paths: UsualPaths::new(arena, body, flow),
            invariants: Invariants::new(arena.alloc(Context::new(arena)), body),
        }
    }

    /// The usual iteration of a loop, if that is innermost, of a modest size, and can go round with no call.
    pub(crate) fn of(&mut self, body: &Body<'_>, id: LoopId) -> Option<UsualIteration<'a>> {
        let (flow, cx) = (self.paths.flow, self.invariants.cx);
        let members = flow.members(id);
        let is_plain = flow.loops()[id.index()].is_reducible
            && members[0] != body.entry()
            && members.len() <= SPECIALIZED_LOOP as usize
            && (members.iter()).all(|&block| flow.innermost_loop(block) == Some(id));
        if !is_plain {
            return None;
        }
        let blocks = self.paths.find(cx.arena(), body, id);
        let size = body.insts_of(blocks.iter().copied()).count() as u32;
        if !(1..=SPECIALIZED_LOOP).contains(&size) {
            return None;
        }
        let mut accesses = self
            .invariants
            .survey(body, &self.paths, (id, blocks), None)?;
        let mut widths = (accesses.loads.iter().chain(&accesses.stores))
            .map(|used| cx.width(used.access.address));
        let width = widths.next();
        if accesses.stores.len() > STORES_OF_A_LOOP || widths.any(|other| Some(other) != width) {
            return None;
        }
        let end = self.first_obstacle(body, (id, blocks), &accesses);
        if end.is_some() {
            accesses = self
                .invariants
                .survey(body, &self.paths, (id, blocks), end)?;
            if self.first_obstacle(body, (id, blocks), &accesses) != end {
                return None;
            }
        }
        for edge in self.paths.rare_edges(id, blocks) {
            let Some(&choice) = body.args(body.terminator(edge.from)).first() else {
                continue;
            };
            if self.invariants.is_fixed(id, choice) || accesses.polling.contains(&edge.from) {
                continue;
            }
            if self.is_seldom_taken(body, id, edge, &accesses) {
                accesses.has_safepoint = true;
            } else if self.paths.moves(id, choice) {
                // With no sign that the path is rare, most iterations might run in the copy.
                return None;
            }
        }
        let mut repeated = self.repeated_loads(body, id, &accesses);
        let early = body.insts_of(blocks.iter().copied());
        let early = Vec::from_iter(
            early
                .map(|(_, inst)| inst)
                .take_while(|&inst| Some(inst) != end),
        );
        repeated.retain(|load| early.contains(load));
        Some(UsualIteration {
            id,
            blocks,
            accesses,
            repeated,
            size,
        })
    }

    /// Whether there is a sign that `edge` is seldom taken: it leads to a cold block, takes two numbers to be
    /// equal, or takes a counter to have passed a limit.
    fn is_seldom_taken(
        &self,
        body: &Body<'_>,
        id: LoopId,
        edge: Edge,
        accesses: &Accesses,
    ) -> bool {
        let (last, invariants) = (body.terminator(edge.from), &self.invariants);
        if body.is_cold(body.target(edge).block) || body.kind(last) != Kind::Branch {
            return body.is_cold(body.target(edge).block);
        }
        let kept = accesses.loads.iter().filter(|load| load.location.is_some());
        let head = self.paths.flow.members(id)[0];
        let counters =
            (body.params(head).iter()).chain(kept.flat_map(|load| body.results(load.inst)));
        let is_counted = |&value: &Value| {
            let base = invariants
                .cx
                .split_offset(invariants.term(body, id, value))
                .0;
            invariants.is_fixed(id, value)
                || (counters.clone())
                    .any(|&counter| Some(invariants.term(body, id, counter)) == base)
        };
        let Def::Result(inst) = body.def(body.args(last)[0]) else {
            return edge.index == 1;
        };
        match body.kind(inst) {
            Kind::Pure(Formula::Op(Op::Compare(Comparison::Eq))) => edge.index == 0,
            Kind::Pure(
                Formula::Op(Op::Compare(Comparison::Ne) | Op::And) | Formula::Add | Formula::Sub,
            ) => edge.index == 1,
            Kind::Pure(Formula::Op(Op::Compare(_)) | Formula::Reversed(_)) => {
                body.args(inst).iter().all(is_counted)
            }
            _ => false,
        }
    }

    /// The first instruction that a run with no effects cannot get past, or else the terminator in front
    /// of the arm that holds it.
    fn first_obstacle(
        &self,
        body: &Body<'_>,
        (id, blocks): (LoopId, &[Block]),
        accesses: &Accesses,
    ) -> Option<Inst> {
        let (mut loads, mut skipped) = (accesses.loads.iter(), &accesses.stores[..0]);
        let (mut fork, mut tests) = (None, 0);
        for (block, inst) in body.insts_of(blocks.iter().copied()) {
            let is_on_spine = self.paths.is_on_spine(block);
            let is_passable = match body.kind(inst) {
                Kind::Load(_) => {
                    let load = loads.next()?;
                    let is_missed = |store: &Use| {
                        let is_forwarded = store.location.is_some()
                            && store.location == load.location
                            && self.paths.is_on_spine(store.block);
                        !is_forwarded
                            && overlap(self.invariants.cx, &load.access, &store.access)
                                == Some(true)
                    };
                    // Those of a location are counted with the loop's own.
                    if load.location.is_none() || !is_on_spine {
                        let is_open = |store: &&Use| {
                            overlap(self.invariants.cx, &load.access, &store.access).is_none()
                        };
                        tests += skipped.iter().filter(is_open).count();
                    }
                    tests <= OVERLAP_TESTS_OF_A_LOOP
                        && !skipped.iter().any(is_missed)
                        && (skipped.is_empty() || !may_trap(body, inst))
                }
                Kind::Store(_) => {
                    skipped = &accesses.stores[..skipped.len() + 1];
                    let address = body.args(inst)[1];
                    !may_trap(body, inst) && (is_on_spine || self.invariants.is_fixed(id, address))
                }
                Kind::Partial(_) => skipped.is_empty() || !may_trap(body, inst),
                Kind::Unknown { .. } if body.is_harmless_call(inst) => {
                    (body.results(inst).iter()).all(|&result| body.resolve(result) != result)
                }
                Kind::Unknown { impact, .. } => impact == Impact::None,
                Kind::Switch => false,
                _ => true,
            };
            if !is_passable {
                return if is_on_spine { Some(inst) } else { fork };
            }
            if is_on_spine && body.next(inst).is_none() {
                fork = Some(inst);
            }
        }
        None
    }

    /// What the parameters of a loop's head are in the next iteration, where all back edges agree.
    fn steps(&self, body: &Body<'_>, id: LoopId) -> Vec<(Term, Term)> {
        let (flow, term) = (self.paths.flow, |value| {
            self.invariants.term(body, id, value)
        });
        let head = flow.members(id)[0];
        let latches = (flow.predecessors(head).iter()).filter(|&&edge| self.paths.takes(id, edge));
        let step = |(at, &param): (usize, &Value)| {
            let mut args = latches
                .clone()
                .map(|&edge| term(body.target(edge).args[at]));
            let next = args.next()?;
            let moves = distance(self.invariants.cx, next, term(param))? != 0;
            (moves && args.all(|other| other == next)).then_some((term(param), next))
        };
        body.params(head)
            .iter()
            .enumerate()
            .filter_map(step)
            .collect()
    }

    fn repeated_loads(&self, body: &Body<'_>, id: LoopId, accesses: &Accesses) -> Vec<Inst> {
        let cx = self.invariants.cx;
        let is_moving = |used: &&Use| {
            let address = body.args(used.inst)[body.args(used.inst).len() - 1];
            self.paths.is_on_spine(used.block) && !self.invariants.is_fixed(id, address)
        };
        let moving = Vec::from_iter(
            accesses
                .loads
                .iter()
                .chain(&accesses.stores)
                .filter(is_moving),
        );
        if moving.len() < 2 {
            return Vec::new();
        }
        let steps = self.steps(body, id);
        let mut next_value = |part| Some(steps.iter().find(|step| step.0 == part)?.1);
        let mut repeated = Vec::new();
        for load in accesses.loads.iter().filter(is_moving) {
            cx.spend(moving.len() + accesses.stores.len());
            let next = cx.rewrite(load.access.address, &mut next_value);
            let is_earlier = |other: &&Use| {
                Some(other.access.address) == next
                    && other.access.address != load.access.address
                    && other.access.bytes == load.access.bytes
            };
            let is_spared = |store: &Use| overlap(cx, &load.access, &store.access).is_some();
            if moving.iter().any(is_earlier) && accesses.stores.iter().all(is_spared) {
                repeated.push(load.inst);
            }
        }
        repeated
    }

    fn array(&self, body: &Body<'_>, id: LoopId, address: Value) -> Option<Origin> {
        let is_fixed = |value| self.invariants.is_fixed(id, value);
        // The formula of `value`, with a fixed operand last if they commute.
        let operands = |value| {
            let Def::Result(inst) = body.def(value) else {
                return None;
            };
            let (Kind::Pure(formula), &[a, b]) = (body.kind(inst), body.args(inst)) else {
                return None;
            };
            let swaps = is_fixed(a) && matches!(formula, Formula::Add | Formula::Op(Op::Mul));
            Some(if swaps {
                (formula, b, a)
            } else {
                (formula, a, b)
            })
            .filter(|&(_, _, last)| is_fixed(last))
        };
        let (Formula::Add, scaled, base) = operands(address)? else {
            return None;
        };
        let (index, stride) = match operands(scaled)? {
            (Formula::Op(Op::Shl), index, amount) => (index, Stride::Shift(amount)),
            (Formula::Op(Op::Mul), index, factor) => (index, Stride::Factor(factor)),
            _ => return None,
        };
        Some(Origin::Array {
            base,
            index,
            stride,
        })
    }

    /// Where the address of `store`, which moves, is likely to stay a little above.
    pub(crate) fn origin(&self, body: &Body<'_>, id: LoopId, store: Inst) -> Option<Origin> {
        let (invariants, address) = (&self.invariants, body.args(store)[1]);
        if let Some(array) = self.array(body, id, address) {
            return Some(array);
        }
        let mut pending = smallvec::SmallVec::<[Value; 8]>::from_elem(address, 1);
        let mut next = 0;
        while let Some(&value) = pending.get(next).filter(|_| next < pending.inline_size()) {
            next += 1;
            let kind = match body.def(value) {
                Def::Result(inst) => Some((inst, body.kind(inst))),
                _ => None,
            };
            match kind {
                Some((
                    _,
                    Kind::Pure(Formula::Const(_) | Formula::Op(Op::Mul | Op::Shl | Op::Extend(_))),
                )) => {}
                _ if invariants.is_fixed(id, value) => return Some(Origin::Base(value)),
                Some((inst, Kind::Pure(Formula::Add))) => {
                    pending.extend_from_slice(body.args(inst))
                }
                _ => pending.extend(invariants.same(id, value)),
            }
        }
        let (cx, steps) = (invariants.cx, self.steps(body, id));
        let params = body.params(self.paths.flow.members(id)[0]);
        let goes_up = |&param: &Value| {
            let own = invariants.term(body, id, param);
            distance(cx, invariants.term(body, id, address), own).is_some()
                && (steps.iter()).any(|&(old, new)| old == own && distance(cx, new, old) > Some(0))
        };
        params.iter().position(goes_up).map(Origin::Parameter)
    }
}

/// Whether a load, a store or a partial computation can trap.
pub(crate) fn may_trap(body: &Body<'_>, inst: Inst) -> bool {
    match body.kind(inst) {
        Kind::Load(place) | Kind::Store(place) => body.class(place.class).trap.is_some(),
        Kind::Partial(Formula::Op(Op::Div(_) | Op::Rem(_))) => {
            let divisor = body.args(inst)[1];
            let width = body.ty(divisor).term_width();
            body.constant(divisor)
                .is_none_or(|bits| width.signed(bits) <= 0)
        }
        kind => matches!(kind, Kind::Partial(_)),
    }
}
