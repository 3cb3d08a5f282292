//! Makes instructions that compute a term.
//!
//! Building runs twice: once as a trial that changes nothing, and, if that succeeds, for real. The
//! real run can still fail, since what it makes can crowd out a value that the trial found. It is
//! then taken back whole: a parameter that lacks an argument does not have its term.

use crate::analysis::{Facts, Point, Values, loaded_from};
use crate::policy::limits::{
    BINDINGS_OF_A_MERGE, EDGES_OF_A_NEW_PARAMETER, LONGEST_CHAIN_OF_LOADS, Means,
};
use clif_opt_domains::{
    Binding, Context, Edge, Format, Mutability, Op, Position, Shape, Sign, Term, Width,
};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Kind, Type, Value};
use smallvec::SmallVec;

/// One attempt. A trial leaves the body as it is, and every value made is a dummy.
pub(super) struct Builder<'b, 'v, 'a, 'f> {
    facts: &'v Facts<'a>,
    cx: &'a Context<'a>,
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

impl<'v, 'a> Values<'v, 'a> {
    /// Whether [`build`](Self::build) is worth a try.
    pub(super) fn can_build(
        &mut self,
        body: &mut Body<'_>,
        term: Term,
        ty: Type,
        point: Point,
        means: Means,
    ) -> bool {
        let mut trial = Builder::trial(self, body, means);
        trial.term(term, ty, point).is_some()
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
        self.build_with(body, means, |builder| builder.term(term, ty, point))
    }

    /// Tries `make`, and runs it for real. If that fails, neither the body nor the leaders keep any
    /// of its work.
    pub(super) fn build_with<'f>(
        &mut self,
        body: &mut Body<'f>,
        means: Means,
        make: impl Fn(&mut Builder<'_, 'v, 'a, 'f>) -> Option<Made>,
    ) -> Option<Value> {
        let (offered, mut builder) = (self.len(), Builder::trial(self, body, means));
        make(&mut builder)?;
        // A trial assumes a parameter once, where the real run may need it in two types.
        (builder.trial, builder.means.parts) = (None, 2 * means.parts);
        if let Some(Some(made)) = make(&mut builder) {
            return Some(made);
        }
        for value in builder.added {
            match body.def(value) {
                Def::Result(inst) => body.remove(inst),
                Def::Param(block) => {
                    let incoming = self.facts.flow.predecessors(block).iter().copied();
                    body.retain_params(block, incoming, |param| param != value);
                }
                Def::Outcome(_) => {}
            }
        }
        self.withdraw_since(offered);
        None
    }
}

impl<'b, 'v, 'a, 'f> Builder<'b, 'v, 'a, 'f> {
    fn trial(values: &'b mut Values<'v, 'a>, body: &'b mut Body<'f>, means: Means) -> Self {
        Self {
            facts: values.facts,
            cx: values.facts.cx,
            values,
            body,
            means,
            trial: Some(SmallVec::new()),
            added: SmallVec::new(),
        }
    }

    fn integer(&mut self, term: Term, point: Point) -> Option<Made> {
        self.term(term, Type::integer(self.cx.width(term))?, point)
    }

    fn existing(&self, term: Term, ty: Type, point: Point) -> Option<Value> {
        let position = self.facts.position(point.seen);
        self.values.find(self.body, term, ty, point.block, position)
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

    fn pure(&mut self, point: Point, formula: Formula, args: &[Made], ty: Type) -> Made {
        self.emit(point, Kind::Pure(formula), args, ty)
    }

    fn term(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        if let Some(value) = self.existing(term, ty, point) {
            return Some(Some(value));
        }
        let shape = self.cx.shape(term);
        if !matches!(shape, Shape::Const(_)) {
            self.means.parts = self.means.parts.checked_sub(1)?;
        }
        let made = match shape {
            Shape::Var(_) => match self.binding(term, point) {
                Some((block, binding)) => return self.parameter(block, binding, ty),
                None => self.truncated(term, ty, point)?,
            },
            Shape::Apply(op, _) if !op.is_interpreted() => {
                match (self.truncated(term, ty, point)).or_else(|| self.reload(term, ty, point)) {
                    Some(made) => made,
                    // A merge of two loads can be named as the load of a merged address.
                    None => {
                        let (block, binding) = self.binding(term, point)?;
                        return self.parameter(block, binding, ty);
                    }
                }
            }
            _ => self.computed(term, ty, point)?,
        };
        if let Some(value) = made {
            let position = self.facts.position(point.seen);
            self.values.offer(term, value, point.block, position);
        }
        Some(made)
    }

    /// Computes `term` from its parts, even if a value has it.
    pub(super) fn computed(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        let width = ty.width().filter(|&width| width == self.cx.width(term))?;
        match self.cx.shape(term) {
            Shape::Const(bits) => Some(self.pure(point, Formula::Const(bits), &[], ty)),
            Shape::Offset(base, offset) => {
                let base = self.integer(base, point)?;
                let offset = self.integer(self.cx.constant(width, offset), point)?;
                Some(self.pure(point, Formula::Add, &[base, offset], ty))
            }
            Shape::Sum(addends) => self.sum(addends, ty, point),
            Shape::Apply(op, args) => self.operation(op, args, ty, point),
            Shape::Var(_) => None,
        }
    }

    fn sum(&mut self, addends: &[(Term, u64)], ty: Type, point: Point) -> Option<Made> {
        let (width, mut total) = (ty.width()?, None);
        let signed = (addends.iter()).map(|&(term, factor)| (term, width.signed(factor)));
        let added = signed.clone().filter(|&(_, factor)| factor >= 0);
        for (term, factor) in added.chain(signed.filter(|&(_, factor)| factor < 0)) {
            let (mut part, size) = (self.integer(term, point)?, factor.unsigned_abs());
            if size != 1 {
                let (op, by) = match size.is_power_of_two() {
                    true => (Op::Shl, size.trailing_zeros().into()),
                    false => (Op::Mul, size),
                };
                let args = [part, self.integer(self.cx.constant(width, by), point)?];
                part = self.pure(point, Formula::Op(op), &args, ty);
            }
            total = Some(match (total, factor < 0) {
                (None, false) => part,
                (None, true) => self.pure(point, Formula::Neg, &[part], ty),
                (Some(total), false) => self.pure(point, Formula::Add, &[total, part], ty),
                (Some(total), true) => self.pure(point, Formula::Sub, &[total, part], ty),
            });
        }
        total
    }

    fn operation(&mut self, op: Op, args: &[Term], ty: Type, point: Point) -> Option<Made> {
        let constant = |term| Some(self.cx.width(term).signed(self.cx.as_constant(term)?));
        let kind = match op {
            Op::Select => Kind::Select,
            // Any divisor but a positive constant could make the new instruction trap.
            Op::Div(_) | Op::Rem(_) if constant(args[1])? <= 0 => return None,
            _ if Formula::Op(op).can_be_built() => Kind::Pure(Formula::Op(op)),
            _ => return None,
        };
        let args = args.iter().map(|&arg| self.integer(arg, point));
        let args: SmallVec<[Made; 3]> = args.collect::<Option<_>>()?;
        Some(self.emit(point, kind, &args, ty))
    }

    /// The low bits of a value that extends `term`, as an extending load gives.
    fn truncated(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        let is_wider = |&width: &Width| width > self.cx.width(term) && ty.width().is_some();
        let wider = [Width::W32, Width::W64].into_iter().filter(is_wider);
        let mut extensions = wider.flat_map(|width| Sign::BOTH.map(|sign| (sign, width)));
        let wide = extensions.find_map(|(sign, width)| {
            let extended = self.cx.resize(term, sign, width);
            self.existing(extended, Type::integer(width)?, point)
        })?;
        Some(self.pure(point, Formula::Op(Op::Truncate), &[Some(wide)], ty))
    }

    /// A new load, if it cannot fault and memory still holds `term`.
    ///
    /// It is a copy of a load that is safe wherever its own operand is available. A value that
    /// merely has the same term will not do: that may be so only on the path to that load.
    fn reload(&mut self, term: Term, ty: Type, point: Point) -> Option<Made> {
        let (facts, cx, body) = (self.facts, self.cx, &*self.body);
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
        if !self.means.parameters {
            return None;
        }
        let block = self.facts.block_at(self.cx.node(term).latest)?;
        let all = self.facts.merged(block).bindings.iter();
        let binding = (all.rev().take(BINDINGS_OF_A_MERGE)).find(|binding| binding.name == term)?;
        (self.facts.flow.dominates(block, point.block)).then_some((block, *binding))
    }

    fn parameter(&mut self, block: Block, binding: Binding<'a>, ty: Type) -> Option<Made> {
        let facts = self.facts;
        let (sides, incoming) = (facts.merged(block).edges, facts.flow.predecessors(block));
        let needs_zero = |edge: &Edge| !sides.contains(edge) && facts.start(edge.from).is_some();
        if incoming.len() > EDGES_OF_A_NEW_PARAMETER
            || ty.width().is_none() && incoming.iter().any(needs_zero)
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
                (self.values).offer(binding.name, param, block, Position::START);
                // Building an argument can add further parameters, so the places are taken first.
                for &edge in incoming {
                    self.body.target_mut(edge).args.push(param);
                }
                (self.body.params(block).len() - 1, Some(param))
            }
        };
        for &edge in incoming {
            let end = Point::end(self.body, facts, edge.from);
            let made = match sides.iter().position(|&side| side == edge) {
                Some(side) => self.term(binding.args[side], ty, end)?,
                // The edge is never taken, so any value will do.
                None if ty.width().is_some() => self.pure(end, Formula::Const(0), &[], ty),
                None => return None,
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
        if let (Def::Result(a), Def::Result(b)) = (body.def(first), body.def(second))
            && let Some(class) = body.class_of_load(a)
            && (class.is_always_safe && class.mutability() == Mutability::Constant)
            && (a != b && body.kind(a) == body.kind(b))
        {
            (first, second) = (body.args(a)[0], body.args(b)[0]);
        }
    }
    first == second
}
