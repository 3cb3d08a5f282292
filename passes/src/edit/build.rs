//! Makes instructions that compute a term.
//!
//! Building runs twice: once as a trial that changes nothing, and, if that succeeds, for real. The
//! real run can still fail, since what it makes can crowd out a value that the trial found. It is
//! then taken back whole: a parameter that lacks an argument does not have its term.

use crate::analysis::{Point, Values, loaded_from};
use crate::policy::limits::{
    BINDINGS_OF_A_MERGE, EDGES_OF_A_NEW_PARAMETER, LONGEST_CHAIN_OF_LOADS, Means,
};
use clif_opt_domains::{Binding, Format, Mutability, Op, Position, Shape, Sign, Term, Width};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Kind, Type, Value};
use smallvec::SmallVec;

/// One attempt. A trial leaves the body as it is, and every value made is a dummy.
struct Builder<'b, 'v, 'a, 'f> {
    values: &'b mut Values<'v, 'a>,
    body: &'b mut Body<'f>,
    means: Means,
    /// In a trial, the merge variables that would have become parameters.
    trial: Option<SmallVec<[Term; 4]>>,
    /// The results and parameters that a real run has added to the body.
    added: SmallVec<[Value; 8]>,
}

/// A value, or nothing in a trial.
type Made = Option<Value>;

impl Values<'_, '_> {
    /// Whether [`build`](Self::build) is worth a try.
    pub(super) fn can_build(
        &mut self,
        body: &mut Body<'_>,
        term: Term,
        ty: Type,
        point: Point,
        means: Means,
    ) -> bool {
        Builder::trial(self, body, means)
            .term(term, ty, point)
            .is_some()
    }

    /// A value of type `ty` that has `term` at `point`.
    pub(super) fn build(
        &mut self,
        body: &mut Body<'_>,
        term: Term,
        ty: Type,
        point: Point,
        means: Means,
    ) -> Option<Value> {
        if !self.can_build(body, term, ty, point, means) {
            return None;
        }
        Builder::all_or_nothing(self, body, means, |real| real.term(term, ty, point))
    }

    /// Like `build`, but computes `term` from its parts even if a value has it.
    pub(super) fn rebuild(
        &mut self,
        body: &mut Body<'_>,
        term: Term,
        ty: Type,
        point: Point,
        means: Means,
    ) -> Option<Value> {
        Builder::trial(self, body, means).computed(term, ty, point)?;
        Builder::all_or_nothing(self, body, means, |real| real.computed(term, ty, point))
    }

    /// Like `build`, as an integer of the term's own width.
    pub(super) fn build_integer(
        &mut self,
        body: &mut Body<'_>,
        term: Term,
        point: Point,
        means: Means,
    ) -> Option<Value> {
        self.build(
            body,
            term,
            Type::integer(self.facts.cx.width(term))?,
            point,
            means,
        )
    }
}

impl<'b, 'v, 'a, 'f> Builder<'b, 'v, 'a, 'f> {
    fn trial(values: &'b mut Values<'v, 'a>, body: &'b mut Body<'f>, means: Means) -> Self {
        let trial = Some(SmallVec::new());
        Self {
            values,
            body,
            means,
            trial,
            added: SmallVec::new(),
        }
    }

    /// Runs `make` for real. If it fails, neither the body nor the leaders keep any of its work.
    fn all_or_nothing(
        values: &'b mut Values<'v, 'a>,
        body: &'b mut Body<'f>,
        mut means: Means,
        make: impl FnOnce(&mut Self) -> Option<Made>,
    ) -> Option<Value> {
        // A trial assumes a parameter once, where the real run may need it in two types.
        means.parts *= 2;
        let offered = values.len();
        let mut real = Self {
            trial: None,
            ..Self::trial(values, body, means)
        };
        let made = make(&mut real).flatten();
        if made.is_none() {
            real.values.withdraw_since(offered);
            real.remove_added();
        }
        made
    }

    fn remove_added(self) {
        for value in self.added {
            match self.body.def(value) {
                Def::Result(inst) => self.body.remove(inst),
                Def::Param(block) => {
                    let incoming = self.values.facts.flow.predecessors(block).iter().copied();
                    (self.body).retain_params(block, incoming, |param| param != value);
                }
                Def::Outcome(_) => {}
            }
        }
    }

    fn integer(&mut self, term: Term, point: Point) -> Option<Made> {
        self.term(
            term,
            Type::integer(self.values.facts.cx.width(term))?,
            point,
        )
    }

    fn existing(&self, term: Term, ty: Type, point: Point) -> Option<Value> {
        self.values.find(
            self.body,
            term,
            ty,
            point.block,
            self.values.facts.position(point.seen),
        )
    }

    fn emit(&mut self, point: Point, kind: Kind, args: &[Made], ty: Type) -> Made {
        let args: SmallVec<[Value; 3]> = args.iter().copied().collect::<Option<_>>()?;
        if self.trial.is_some() {
            return None;
        }
        let value = self.body.compute(point.before, kind, &args, ty);
        self.added.push(value);
        Some(value)
    }

    fn term(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        if let Some(value) = self.existing(term, ty, point) {
            return Some(Some(value));
        }
        let (facts, cx) = (self.values.facts, self.values.facts.cx);
        let shape = cx.shape(term);
        if !matches!(shape, Shape::Const(_)) {
            self.means.parts = self.means.parts.checked_sub(1)?;
        }
        if let Some((block, binding)) = self
            .binding(term, point)
            .filter(|_| matches!(shape, Shape::Var(_)))
        {
            return self.parameter(block, binding, ty);
        }
        let made = match shape {
            Shape::Var(_) => self.truncated(term, ty, point)?,
            Shape::Apply(op, _) if !op.is_interpreted() => self
                .truncated(term, ty, point)
                .or_else(|| self.reload(term, ty, point))?,
            _ => self.computed(term, ty, point)?,
        };
        if let Some(value) = made {
            self.values
                .offer(term, value, point.block, facts.position(point.seen));
        }
        Some(made)
    }

    fn computed(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        let cx = self.values.facts.cx;
        let width = ty.width().filter(|&width| width == cx.width(term))?;
        match cx.shape(term) {
            Shape::Const(bits) => Some(self.emit(point, Kind::Pure(Formula::Const(bits)), &[], ty)),
            Shape::Offset(base, offset) => {
                let args = [
                    self.integer(base, point)?,
                    self.integer(cx.constant(width, offset), point)?,
                ];
                Some(self.emit(point, Kind::Pure(Formula::Add), &args, ty))
            }
            Shape::Sum(addends) => self.sum(addends, width, ty, point),
            Shape::Apply(op, args) => self.operation(op, args, ty, point),
            Shape::Var(_) => None,
        }
    }

    fn sum(
        &mut self,
        addends: &[(Term, u64)],
        width: Width,
        ty: Type,
        point: Point,
    ) -> Option<Made> {
        let cx = self.values.facts.cx;
        let is_negative = |addend: &&(Term, u64)| width.signed(addend.1) < 0;
        let mut total: Option<Made> = None;
        for addend in addends
            .iter()
            .filter(|addend| !is_negative(addend))
            .chain(addends.iter().filter(is_negative))
        {
            let size = width.signed(addend.1).unsigned_abs();
            let mut part = self.integer(addend.0, point)?;
            if size != 1 {
                let (op, by) = if size.is_power_of_two() {
                    (Op::Shl, size.trailing_zeros().into())
                } else {
                    (Op::Mul, size)
                };
                let args = [part, self.integer(cx.constant(width, by), point)?];
                part = self.emit(point, Kind::Pure(Formula::Op(op)), &args, ty);
            }
            total = Some(match (total, is_negative(&addend)) {
                (None, false) => part,
                (None, true) => self.emit(point, Kind::Pure(Formula::Neg), &[part], ty),
                (Some(total), minus) => self.emit(
                    point,
                    Kind::Pure(if minus { Formula::Sub } else { Formula::Add }),
                    &[total, part],
                    ty,
                ),
            });
        }
        total
    }

    fn operation(&mut self, op: Op, args: &[Term], ty: Type, point: Point) -> Option<Made> {
        let cx = self.values.facts.cx;
        let kind = match op {
            Op::Select => Kind::Select,
            // Any other divisor could make the new instruction trap.
            Op::Div(_) | Op::Rem(_)
                if cx
                    .as_constant(args[1])
                    .is_none_or(|divisor| cx.width(args[1]).signed(divisor) <= 0) =>
            {
                return None;
            }
            _ => Kind::Pure(Some(Formula::Op(op)).filter(|formula| formula.can_be_built())?),
        };
        let args: SmallVec<[Made; 3]> = args
            .iter()
            .map(|&arg| self.integer(arg, point))
            .collect::<Option<_>>()?;
        Some(self.emit(point, kind, &args, ty))
    }

    /// The low bits of a value that extends `term`, as an extending load gives.
    fn truncated(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        let cx = self.values.facts.cx;
        let wider = [Width::W32, Width::W64]
            .into_iter()
            .filter(|&width| width > cx.width(term) && ty.width().is_some());
        let mut extensions = wider.flat_map(|width| Sign::BOTH.map(|sign| (sign, width)));
        let wide = extensions.find_map(|(sign, width)| {
            self.existing(cx.resize(term, sign, width), Type::integer(width)?, point)
        })?;
        Some(self.emit(
            point,
            Kind::Pure(Formula::Op(Op::Truncate)),
            &[Some(wide)],
            ty,
        ))
    }

    /// A new load, if it cannot fault and memory still holds `term`.
    ///
    /// It is a copy of a load that is safe wherever its own operand is available. A value that
    /// merely has the same term will not do: that may be so only on the path to that load.
    fn reload(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        let (facts, cx, body) = (self.values.facts, self.values.facts.cx, &*self.body);
        let (symbol, address) = loaded_from(cx, term)?;
        let (operand, place) = self.values.safe_load(symbol, address)?;
        let (class, seen) = (body.class(place.class), body.kind(point.seen));
        let is_current = matches!(seen, Kind::TrapIf { .. }) || seen.is_terminator();
        let access = class.at(cx, address, 0);
        let (state, at) = (facts.state(point.seen), facts.position(point.seen));
        let is_integer = matches!(class.format(), Format::Integer(_)) && ty.width().is_some();
        if !is_integer || !is_current || facts.states.read(state, &access, at) != term {
            return None;
        }
        let operand = match self.values.is_available(operand, point) {
            true => operand,
            false => (self.existing(facts.term(operand), body.ty(operand), point))
                .filter(|&other| are_always_equal(body, operand, other))?,
        };
        Some(self.emit(point, Kind::Load(place), &[Some(operand)], ty))
    }

    /// The merge that binds `term`, if it dominates `point` and may get a parameter.
    fn binding(&self, term: Term, point: Point) -> Option<(Block, Binding<'a>)> {
        let facts = self.values.facts;
        if !self.means.parameters {
            return None;
        }
        let block = facts.block_at(facts.cx.node(term).latest)?;
        let mut bindings = facts
            .merged(block)
            .bindings
            .iter()
            .rev()
            .take(BINDINGS_OF_A_MERGE);
        let binding = bindings.find(|binding| binding.name == term)?;
        facts
            .flow
            .dominates(block, point.block)
            .then_some((block, *binding))
    }

    fn parameter(&mut self, block: Block, binding: Binding<'a>, ty: Type) -> Option<Made> {
        let facts = self.values.facts;
        let (sides, incoming) = (facts.merged(block).edges, facts.flow.predecessors(block));
        if incoming.len() > EDGES_OF_A_NEW_PARAMETER
            || incoming.iter().any(|edge| {
                !sides.contains(edge) && facts.start(edge.from).is_some() && ty.width().is_none()
            })
        {
            return None;
        }
        let (place, param) = match &mut self.trial {
            Some(assumed) if assumed.contains(&binding.name) => return Some(None),
            Some(assumed) => {
                assumed.push(binding.name);
                (0, None)
            }
            None => {
                let param = self.body.add_param(block, ty);
                self.added.push(param);
                self.values
                    .offer(binding.name, param, block, Position::START);
                // Building an argument can add further parameters, so the places are taken first.
                incoming
                    .iter()
                    .for_each(|&edge| self.body.target_mut(edge).args.push(param));
                (self.body.params(block).len() - 1, Some(param))
            }
        };
        for &edge in incoming {
            let made = match sides.iter().position(|&side| side == edge) {
                Some(side) => self.term(
                    binding.args[side],
                    ty,
                    Point::end(self.body, facts, edge.from),
                )?,
                // The edge is never taken, so any value will do.
                None => {
                    let before = self.body.terminator(edge.from);
                    ty.width()?;
                    self.emit(
                        Point::before(edge.from, before),
                        Kind::Pure(Formula::Const(0)),
                        &[],
                        ty,
                    )
                }
            };
            if let Some(value) = made.filter(|_| param.is_some()) {
                self.body.target_mut(edge).args[place] = value;
            }
        }
        Some(param)
    }
}

/// Whether both values come from one value by the same few loads that are safe and constant.
fn are_always_equal(body: &Body<'_>, mut first: Value, mut second: Value) -> bool {
    for _ in 0..LONGEST_CHAIN_OF_LOADS {
        let (Def::Result(a), Def::Result(b)) = (body.def(first), body.def(second)) else {
            break;
        };
        let Kind::Load(place) = body.kind(a) else {
            break;
        };
        let class = body.class(place.class);
        let is_fixed = class.is_always_safe && class.mutability() == Mutability::Constant;
        if a == b || !is_fixed || body.kind(a) != body.kind(b) {
            break;
        }
        (first, second) = (body.args(a)[0], body.args(b)[0]);
    }
    first == second
}
