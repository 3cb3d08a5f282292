//! What the answers to some questions depend on: the values that they are computed from, the
//! values that a condition compares with those, the tests that end their loops, and what all these
//! are computed from in turn.

use super::{Questions, Slice};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Flow, Op};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};

/// A value that more comparisons than this have is a limit for unrelated indices, such as the bound
/// of a memory. It would bring in all of them.
const MOST_COMPARISONS: u8 = 6;

/// A set of values that is closed under what they are computed from.
struct Cone<'c, 'a> {
    body: &'c Body<'c>,
    flow: &'c Flow<'c>,
    members: &'a mut [bool],
    pending: ArenaVec<'a, Value>,
}

impl Cone<'_, '_> {
    fn add(&mut self, values: &[Value]) {
        let body = self.body;
        self.pending.extend(values);
        while let Some(value) = self.pending.pop().map(|it| body.resolve(it)) {
            if body.constant(value).is_some()
                || std::mem::replace(&mut self.members[value.index()], true)
            {
                continue;
            }
            match body.def(value) {
                Def::Param(block) => {
                    let at = body.params(block).iter().position(|&it| it == value);
                    let incoming = self.flow.predecessors(block).iter();
                    (self.pending)
                        .extend(incoming.filter_map(|&it| Some(body.target(it).args[at?])));
                }
                Def::Result(inst) => {
                    if let Kind::Pure(_) | Kind::Partial(_) | Kind::Select = body.kind(inst) {
                        self.pending.extend(body.args(inst));
                    }
                }
                Def::Outcome(_) => {}
            }
        }
    }
}

/// `value` without a constant that was added or subtracted.
fn base(body: &Body<'_>, value: Value) -> Value {
    let value = body.resolve(value);
    match body.def(value) {
        Def::Result(inst)
            if matches!(body.kind(inst), Kind::Pure(Formula::Add | Formula::Sub))
                && body.constant(body.args(inst)[1]).is_some() =>
        {
            body.resolve(body.args(inst)[0])
        }
        _ => value,
    }
}

fn insts<'b>(body: &'b Body<'_>, flow: &'b Flow<'_>) -> impl Iterator<Item = (Block, Inst)> + 'b {
    (flow.order().iter()).flat_map(|&block| body.insts(block).map(move |inst| (block, inst)))
}

/// Adds to `cone` the values that a comparison links with its members.
fn add_compared(arena: &Bump, cone: &mut Cone<'_, '_>) {
    let body = cone.body;
    let compared = insts(body, cone.flow).filter_map(|(_, inst)| match body.kind(inst) {
        Kind::Pure(Formula::Op(Op::Compare(_)) | Formula::Reversed(_)) => {
            Some([0, 1].map(|at| base(body, body.args(inst)[at])))
        }
        _ => None,
    });
    let pairs = ArenaVec::from_iter_in(compared, arena);
    let counts = filled(arena, body.value_count(), 0u8);
    for value in pairs.iter().flatten() {
        counts[value.index()] = counts[value.index()].saturating_add(1);
    }
    let links = |it: &Value| cone.members[it.index()] && counts[it.index()] <= MOST_COMPARISONS;
    let linked = pairs.iter().filter(|pair| pair.iter().any(links));
    let linked = ArenaVec::from_iter_in(linked.flatten().copied(), arena);
    cone.add(&linked);
}

/// Adds to `cone` the tests that end each loop in which one of its members moves.
fn add_exit_tests(cone: &mut Cone<'_, '_>) {
    let (body, flow) = (cone.body, cone.flow);
    let mut is_moving = Vec::with_capacity(flow.loops().len());
    for shape in flow.loops() {
        is_moving.push(
            body.params(shape.head)
                .iter()
                .any(|it| cone.members[it.index()]),
        );
    }
    for &block in flow.order() {
        let last = body.terminator(block);
        let is_exit = flow.innermost_loop(block).is_some_and(|id| {
            is_moving[id.index()]
                && (body.targets(block).iter()).any(|it| !flow.contains(id, it.block))
        });
        if is_exit && body.kind(last) == Kind::Branch && !body.is_check(block, last) {
            cone.add(body.args(last));
        }
    }
}

/// The slice for the `questions` that are still open, if there is one.
pub(super) fn slice<'a>(
    arena: &'a Bump,
    body: &Body<'_>,
    flow: &Flow<'_>,
    questions: &'a Questions<'a>,
) -> Option<Slice<'a>> {
    let open = || insts(body, flow).filter(|it| questions.is_open(it.1));
    let last = flow.rank(open().last()?.0)?;
    let mut cone = Cone {
        body,
        flow,
        members: filled(arena, body.value_count(), false),
        pending: ArenaVec::new_in(arena),
    };
    open().for_each(|(_, inst)| cone.add(body.args(inst)));
    add_compared(arena, &mut cone);
    add_exit_tests(&mut cone);
    let values = &*cone.members;

    // By rank: the end of a stretch that starts there, across which a load needs its cell kept.
    let ends = filled(arena, flow.order().len(), 0);
    for (block, inst) in insts(body, flow).filter(|it| questions.is_open(it.1)) {
        if let Some(from) = questions.earlier[inst.index()].and_then(|it| flow.rank(it)) {
            ends[from as usize] = flow.rank(block)? + 1;
        }
    }
    let stores = filled(arena, body.inst_count(), false);
    let loops = filled(arena, flow.loops().len(), false);
    let mut end = 0;
    for (rank, &block) in (0..).zip(flow.order()) {
        end = end.max(ends[rank as usize]);
        for inst in body.insts(block).take_while(|_| rank < end) {
            stores[inst.index()] = matches!(body.kind(inst), Kind::Store(_));
        }
        if let Some(id) = flow.loop_headed_by(block) {
            let shape = &flow.loops()[id.index()];
            let is_before = rank <= last || shape.parent.is_some_and(|it| loops[it.index()]);
            let has_value = body.params(block).iter().any(|it| values[it.index()]);
            loops[id.index()] = rank < end || is_before && has_value;
        }
    }
    Some(Slice {
        questions,
        stores,
        values,
        loops,
    })
}
