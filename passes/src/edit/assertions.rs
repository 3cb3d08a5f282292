//! Compiles what the interpreter believes into checks of its own, and removes nothing.
//!
//! This finds a false fact that no pass happened to use. A fact is checked where it first holds,
//! if its terms can be computed there. That takes loads from addresses that facts have shaped, so
//! the result is for tests, and makes no promise against a misled processor.

use crate::analysis::{Facts, Point, Values, Verdict};
use crate::policy::limits::{ASSERTIONS_AT_A_POINT, ASSERTIONS_OF_AN_ELEMENT, Means};
use clif_opt_domains::quantified::Elements;
use clif_opt_domains::{
    Access, Comparison, Edge, Fact, Linear, Mutability, Op, Range, Region, ReservedSymbol, Sign,
    Term, Width,
};
use clif_opt_ir_adapter::body::{Body, Formula, Inst, Kind, Place, TrapCode, Type, Value};

/// The user trap code that [`Options::assert_facts`](crate::Options::assert_facts) raises on a false
/// fact.
pub const FALSE_FACT_TRAP: u8 = clif_opt_ir_adapter::body::FALSE_FACT_TRAP;

const MEANS: Means = Means::FOR_AN_ASSERTION;

/// Asserts all of `analyses`, which are of `body` as it is now.
pub(crate) fn assert_facts(body: &mut Body<'_>, analyses: &[Facts<'_>]) {
    let (Some(first), Some(code)) = (analyses.first(), TrapCode::user(FALSE_FACT_TRAP)) else {
        return;
    };
    // Edges go, which may have been all that held a load back.
    body.pin_loads_in_output();
    // The parameters and instructions that were analysed, without those that assertions add.
    let contents = |block| (body.params(block).len(), Vec::from_iter(body.insts(block)));
    let blocks = Vec::from_iter((first.flow.order().iter()).map(|&block| (block, contents(block))));
    for facts in analyses {
        let mut values = Values::new(body, facts);
        // Every value is offered first, since a new parameter needs those on back edges.
        for block in facts.reached_blocks() {
            values.offer_results(body, block, |_, _| true);
        }
        for (block, (params, insts)) in &blocks {
            if facts.start(*block).is_some() {
                let mut asserter = Asserter {
                    values: &mut values,
                    body,
                    code,
                    point: Point::before(*block, insts[0]),
                    last_range: None,
                };
                asserter.assert_block(*params, insts);
            }
        }
    }
    for &(from, ..) in &blocks {
        for edge in (0..body.targets(from).len() as u32).map(|index| Edge { from, index }) {
            if analyses.iter().any(|facts| !facts.is_taken(edge)) {
                let never = body.add_block(from, true);
                body.terminate(never, Kind::Trap(code), &[], []);
                *body.target_mut(edge) = body.edge_to(never, &[]);
            }
        }
    }
    super::cleanup::drop_unreachable(first.cx.arena(), body);
}

struct Asserter<'s, 'v, 'a, 'f> {
    body: &'s mut Body<'f>,
    values: &'s mut Values<'v, 'a>,
    code: TrapCode,
    /// Where the assertions go.
    point: Point,
    /// The range of a new value is often a new fact too, and is checked once.
    last_range: Option<(Value, Range)>,
}

impl Asserter<'_, '_, '_, '_> {
    fn assert_block(&mut self, params: usize, insts: &[Inst]) {
        let (facts, block) = (self.values.facts, self.point.block);
        let above = facts.flow.immediate_dominator(block);
        let mut since = above.map(|above| facts.state(facts.terminator(above)));
        let mut defined = self.body.params(block)[..params].to_vec();
        for &inst in insts {
            (self.point, self.last_range) = (Point::before(block, inst), None);
            if facts.verdict(inst) == Some(Verdict::Unreached) {
                let zero = self.constant(Type::FLAG, 0);
                return self.trap_if(zero, false);
            }
            defined.iter().for_each(|&value| self.assert_value(value));
            let mut room = ASSERTIONS_AT_A_POINT;
            facts.states.facts(facts.state(inst), since, &mut |fact| {
                if room > 0 && self.assert_fact(&fact).is_some() {
                    room -= 1;
                }
            });
            self.assert_verdict(inst);
            (since, defined) = (Some(facts.state(inst)), self.body.results(inst).into());
        }
    }

    /// That `value` is what its term says, and in the range that the state gives it.
    fn assert_value(&mut self, value: Value) {
        let (facts, ty, point) = (self.values.facts, self.body.ty(value), self.point);
        if ty.width().is_none() || self.body.constant(value).is_some() {
            return;
        }
        let (term, q) = (facts.term(value), facts.ask(point.seen));
        self.assert_range(value, &q.range(term));
        let (values, body) = (&mut *self.values, &mut *self.body);
        let equals = [
            values.build(body, term, ty, point, MEANS),
            values.build_with(body, MEANS, |builder| builder.computed(term, ty, point)),
            (Some(q.canonical(term)).filter(|&canonical| canonical != term))
                .and_then(|canonical| values.build(body, canonical, ty, point, MEANS)),
        ];
        for equal in equals.into_iter().flatten().filter(|&equal| equal != value) {
            self.compare(Comparison::Eq, value, equal);
        }
    }

    /// Gives nothing if `fact` cannot be checked here.
    fn assert_fact(&mut self, fact: &Fact<'_>) -> Option<()> {
        match *fact {
            Fact::Range(term, range) => {
                let value = self.integer(term)?;
                self.assert_range(value, range);
            }
            Fact::Holds(cond) => {
                let (lhs, rhs) = (self.integer(cond.lhs)?, self.integer(cond.rhs)?);
                self.compare(cond.comparison, lhs, rhs);
            }
            // Behind a merge with a path on which a slot escapes, its private cells are out of date. No load reads them.
            Fact::Cell(access, _) if matches!(access.region, Region::Private(slot) if self.body.is_observed(slot)) =>
            {
                return None;
            }
            Fact::Cell(access, value) if access.mutability != Mutability::Shared => {
                let (expected, loaded) = (self.integer(value)?, self.load(access)?);
                self.compare(Comparison::Eq, loaded, expected);
            }
            Fact::Linear(linear) => self.assert_linear(linear)?,
            Fact::Every(elements) => self.assert_elements(elements)?,
            _ => return None,
        }
        Some(())
    }

    fn assert_verdict(&mut self, inst: Inst) -> Option<()> {
        let (facts, args) = (self.values.facts, self.body.args(inst));
        match (facts.verdict(inst)?, self.body.kind(inst)) {
            (Verdict::Redundant, Kind::TrapIf { nonzero, .. }) => self.trap_if(args[0], nonzero),
            (Verdict::Chooses(holds), _) => self.trap_if(args[0], !holds),
            (Verdict::Redundant, Kind::Partial(formula)) => {
                let args = [0, 1].map(|at| facts.term(args[at]));
                self.assert_fact(&Fact::Holds(formula.requirement(facts.cx, &args)?))?;
            }
            _ => {}
        }
        Some(())
    }

    /// Leaves out each part of `range` that the parts before it imply.
    fn assert_range(&mut self, value: Value, range: &Range) {
        let (ty, width) = (self.body.ty(value), range.width());
        if self.last_range.replace((value, *range)) == Some((value, *range)) {
            return;
        }
        let tighter = range.tighter_sign(Sign::Unsigned);
        let mut asserted = Range::full(width);
        for sign in [tighter, Sign::BOTH[usize::from(tighter == Sign::BOTH[0])]] {
            let (known, (low, high)) = (asserted.bounds(sign), range.bounds(sign));
            if low > known.0 {
                let low = self.constant(ty, width.wrap(low));
                self.compare(Comparison::Le(sign), low, value);
            }
            if high < known.1 {
                let high = self.constant(ty, width.wrap(high));
                self.compare(Comparison::Le(sign), value, high);
            }
            asserted = asserted.within(sign, low, high).unwrap_or(asserted);
        }
        if range.zeros() & !asserted.zeros() | range.ones() & !asserted.ones() != 0 {
            let [known, ones] =
                [range.zeros() | range.ones(), range.ones()].map(|bits| self.constant(ty, bits));
            let masked = self.compute(Formula::Op(Op::And), &[value, known], ty);
            self.compare(Comparison::Eq, masked, ones);
        }
    }

    /// Evaluates in 128 bits, in which a [`Linear`] cannot overflow.
    fn assert_linear(&mut self, linear: &Linear) -> Option<()> {
        let (parts, wide) = (linear.parts().iter(), Type::WIDE);
        let values = parts.clone().map(|(atom, _)| self.integer(atom.term));
        let values: Vec<Value> = values.collect::<Option<_>>()?;
        let mut total = self.wide_constant(linear.constant())?;
        for (&(atom, factor), value) in parts.zip(values) {
            let extended = self.compute(Formula::Op(Op::Extend(atom.sign)), &[value], wide);
            let factor = self.wide_constant(factor.into())?;
            let part = self.compute(Formula::Op(Op::Mul), &[extended, factor], wide);
            total = self.compute(Formula::Add, &[total, part], wide);
        }
        let zero = self.wide_constant(0)?;
        self.compare(Comparison::SLE, total, zero);
        Some(())
    }

    /// Checks the first and the last element, where there is sure to be one. A loop that fills a
    /// table makes each element the last in its turn.
    fn assert_elements(&mut self, elements: &Elements<'_>) -> Option<()> {
        let (facts, cx, point) = (self.values.facts, self.values.facts.cx, self.point);
        if !facts.ask(point.seen).proves(elements.is_inhabited()) {
            return None;
        }
        let element = Op::Function(ReservedSymbol::Element.symbol());
        for index in [elements.low, cx.offset(elements.high, u64::MAX)] {
            let mut fields = Vec::new();
            for access in elements.locations(cx, index)? {
                let loaded = self.load(&access)?;
                let number = cx.constant(Width::W64, loaded.index() as u64);
                let term = cx.uninterpreted(element, &[number], &Range::full(access.width()));
                (self.values).offer(term, loaded, point.block, facts.position(point.seen));
                fields.push(term);
            }
            let known = elements.of_one(cx, index, &fields);
            for fact in known.iter().take(ASSERTIONS_OF_AN_ELEMENT) {
                self.assert_fact(fact);
            }
        }
        Some(())
    }

    fn load(&mut self, access: &Access) -> Option<Value> {
        let kind = Kind::Load(Place {
            class: (self.body).class_for(access.symbol, |class| !class.can_move)?,
            offset: 0,
            extension: Sign::Unsigned,
        });
        let address = self.integer(access.address)?;
        let ty = Type::integer(access.width())?;
        Some(self.body.compute(self.point.before, kind, &[address], ty))
    }

    fn integer(&mut self, term: Term) -> Option<Value> {
        let ty = Type::integer(self.values.facts.cx.width(term))?;
        self.values.build(self.body, term, ty, self.point, MEANS)
    }

    fn compute(&mut self, formula: Formula, args: &[Value], ty: Type) -> Value {
        (self.body).compute(self.point.before, Kind::Pure(formula), args, ty)
    }

    fn constant(&mut self, ty: Type, bits: u64) -> Value {
        self.compute(Formula::Const(bits), &[], ty)
    }

    fn wide_constant(&mut self, number: i128) -> Option<Value> {
        let word = Type::integer(Width::W64)?;
        let mut half = |bits: i128, sign| {
            let half = self.constant(word, bits as u64);
            self.compute(Formula::Op(Op::Extend(sign)), &[half], Type::WIDE)
        };
        if i64::try_from(number).is_ok() {
            return Some(half(number, Sign::Signed));
        }
        let low = half(number, Sign::Unsigned);
        let mut high = half(number >> 64, Sign::Signed);
        let root = half(1 << 32, Sign::Unsigned);
        // Pulley can multiply in 128 bits, but not shift.
        for _ in 0..2 {
            high = self.compute(Formula::Op(Op::Mul), &[high, root], Type::WIDE);
        }
        Some(self.compute(Formula::Add, &[high, low], Type::WIDE))
    }

    fn compare(&mut self, how: Comparison, lhs: Value, rhs: Value) {
        let holds = self.compute(Formula::Op(Op::Compare(how)), &[lhs, rhs], Type::FLAG);
        self.trap_if(holds, false);
    }

    fn trap_if(&mut self, flag: Value, nonzero: bool) {
        let (before, code) = (self.point.before, self.code);
        (self.body).insert(before, Kind::TrapIf { nonzero, code }, &[flag], &[]);
    }
}
