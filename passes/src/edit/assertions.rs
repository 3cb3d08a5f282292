//! Compiles what the interpreter believes into checks of its own, and removes nothing.
//!
//! This finds a false fact that no pass happened to use. A fact is checked where it first holds,
//! if its terms can be computed there. That takes loads from addresses that facts have shaped, so
//! the result is for tests, and makes no promise against a misled processor.

use crate::analysis::{Facts, Point, StateId, Values, Verdict};
use crate::policy::limits::{ASSERTIONS_AT_A_POINT, ASSERTIONS_OF_AN_ELEMENT, Means};
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::quantified::Elements;
use clif_opt_domains::{
    Access, Comparison, Cond, Edge, Fact, Linear, Mutability, Op, Range, ReservedSymbol, Sign,
    Term, Width,
};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Place, TrapCode, Type, Value};

/// The user trap code that [`Options::assert_facts`](crate::Options::assert_facts) raises on a false
/// fact.
pub const FALSE_FACT_TRAP: u8 = 250;

const MEANS: Means = Means::FOR_AN_ASSERTION;

/// Asserts all of `analyses`, which are of `body` as it is now.
pub(crate) fn assert_facts(body: &mut Body<'_>, analyses: &[Facts<'_>]) {
    let (Some(first), Some(code)) = (analyses.first(), TrapCode::user(FALSE_FACT_TRAP)) else {
        return;
    };
    // Edges go, which may have been all that held a load back.
    body.pin_loads_in_output();
    let arena = first.cx.arena();
    let insts = |block| ArenaVec::from_iter_in(body.insts(block), arena).into_bump_slice();
    let blocks = ArenaVec::from_iter_in(
        first
            .flow
            .order()
            .iter()
            .map(|&block| (block, body.params(block).len(), insts(block))),
        arena,
    );
    for facts in analyses {
        let mut asserter = Asserter {
            values: Values::new(body, facts),
            body,
            code,
            last_range: None,
        };
        let reached = || {
            blocks
                .iter()
                .filter(|&&(block, ..)| facts.start(block).is_some())
        };
        // Every value is offered first, since a new parameter needs those on back edges.
        for &(block, ..) in reached() {
            (asserter.values).offer_results(asserter.body, block, |_, _| true);
        }
        for &(block, params, insts) in reached() {
            asserter.assert_block(block, params, insts);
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
    super::cleanup::drop_unreachable(arena, body);
}

struct Asserter<'s, 'v, 'a, 'f> {
    body: &'s mut Body<'f>,
    values: Values<'v, 'a>,
    code: TrapCode,
    /// The range of a new value is often a new fact too, and is checked once.
    last_range: Option<(Inst, Value, Range)>,
}

impl Asserter<'_, '_, '_, '_> {
    fn assert_block(&mut self, block: Block, params: usize, insts: &[Inst]) {
        let facts = self.values.facts;
        let mut since = facts
            .flow
            .immediate_dominator(block)
            .map(|above| facts.state(facts.terminator(above)));
        let mut defined: smallvec::SmallVec<[Value; 8]> = self.body.params(block)[..params].into();
        for &inst in insts {
            let point = Point::before(block, inst);
            if facts.verdict(inst) == Some(Verdict::Unreached) {
                let always = self.constant(point, Type::FLAG, 0);
                return self.require(point, always);
            }
            defined
                .iter()
                .for_each(|&value| self.assert_value(point, value));
            self.assert_state(point, since);
            self.assert_verdict(point);
            (since, defined) = (Some(facts.state(inst)), self.body.results(inst).into());
        }
    }

    /// That `value` is what its term says, and in the range that the state gives it.
    fn assert_value(&mut self, point: Point, value: Value) {
        let (facts, ty) = (self.values.facts, self.body.ty(value));
        if ty.width().is_none() || self.body.constant(value).is_some() {
            return;
        }
        let (term, q) = (facts.term(value), facts.ask(point.seen));
        self.assert_range(point, value, &q.range(term));
        let mut equals = [
            self.values.build(self.body, term, ty, point, MEANS),
            self.values.rebuild(self.body, term, ty, point, MEANS),
            None,
        ];
        if q.canonical(term) != term {
            equals[2] = self
                .values
                .build(self.body, q.canonical(term), ty, point, MEANS);
        }
        equals
            .into_iter()
            .flatten()
            .filter(|&equal| equal != value)
            .for_each(|equal| self.compare(point, Comparison::Eq, value, equal));
    }

    fn assert_state(&mut self, point: Point, since: Option<StateId>) {
        let (facts, mut room) = (self.values.facts, ASSERTIONS_AT_A_POINT);
        facts
            .states
            .facts(facts.state(point.seen), since, &mut |fact| {
                if room > 0 && self.assert_fact(point, &fact).is_some() {
                    room -= 1;
                }
            });
    }

    fn assert_fact(&mut self, point: Point, fact: &Fact<'_>) -> Option<()> {
        match *fact {
            Fact::Range(term, range) => self
                .integer(point, term)
                .map(|value| self.assert_range(point, value, range)),
            Fact::Holds(cond) => self.assert_cond(point, cond),
            Fact::Linear(linear) => self.assert_linear(point, linear),
            Fact::Every(elements) => self.assert_elements(point, elements),
            Fact::Cell(access, _) if access.mutability == Mutability::Shared => None,
            Fact::Cell(access, value) => self.assert_cell(point, access, value),
            _ => None,
        }
    }

    fn assert_verdict(&mut self, point: Point) -> Option<()> {
        let (facts, inst) = (self.values.facts, point.before);
        match (facts.verdict(inst)?, self.body.kind(inst)) {
            (Verdict::Redundant, Kind::TrapIf { nonzero, .. }) => {
                self.trap_if(point, self.body.args(inst)[0], nonzero)
            }
            (Verdict::Chooses(holds), _) => self.trap_if(point, self.body.args(inst)[0], !holds),
            (Verdict::Redundant, Kind::Partial(formula)) => {
                let args = [0, 1].map(|at| facts.term(self.body.args(inst)[at]));
                self.assert_cond(point, formula.requirement(facts.cx, &args)?)?;
            }
            _ => {}
        }
        Some(())
    }

    fn assert_cond(&mut self, point: Point, cond: Cond) -> Option<()> {
        let (lhs, rhs) = (
            self.integer(point, cond.lhs)?,
            self.integer(point, cond.rhs)?,
        );
        self.compare(point, cond.comparison, lhs, rhs);
        Some(())
    }

    /// Leaves out each part of `range` that the parts before it imply.
    fn assert_range(&mut self, point: Point, value: Value, range: &Range) {
        let (ty, width) = (self.body.ty(value), range.width());
        if self.last_range.replace((point.seen, value, *range)) == Some((point.seen, value, *range))
        {
            return;
        }
        let tighter = range.tighter_sign(Sign::Unsigned);
        let mut asserted = Range::full(width);
        for sign in [tighter, Sign::BOTH[usize::from(tighter == Sign::BOTH[0])]] {
            let (known, (low, high)) = (asserted.bounds(sign), range.bounds(sign));
            if low > known.0 {
                let low = self.constant(point, ty, width.wrap(low));
                self.compare(point, Comparison::Le(sign), low, value);
            }
            if high < known.1 {
                let high = self.constant(point, ty, width.wrap(high));
                self.compare(point, Comparison::Le(sign), value, high);
            }
            asserted = asserted.within(sign, low, high).unwrap_or(asserted);
        }
        if range.zeros() & !asserted.zeros() | range.ones() & !asserted.ones() != 0 {
            let [known, ones] = [range.zeros() | range.ones(), range.ones()]
                .map(|bits| self.constant(point, ty, bits));
            let masked = self.compute(point, Formula::Op(Op::And), &[value, known], ty);
            self.compare(point, Comparison::Eq, masked, ones);
        }
    }

    /// Evaluates in 128 bits, in which a [`Linear`] cannot overflow.
    fn assert_linear(&mut self, point: Point, linear: &Linear) -> Option<()> {
        let atoms: Vec<Value> = linear
            .parts()
            .iter()
            .map(|part| self.integer(point, part.0.term))
            .collect::<Option<_>>()?;
        let mut total = self.wide_constant(point, linear.constant())?;
        for (&(atom, factor), value) in linear.parts().iter().zip(atoms) {
            let args = [
                self.compute(
                    point,
                    Formula::Op(Op::Extend(atom.sign)),
                    &[value],
                    Type::WIDE,
                ),
                self.wide_constant(point, factor.into())?,
            ];
            let part = self.compute(point, Formula::Op(Op::Mul), &args, Type::WIDE);
            total = self.compute(point, Formula::Add, &[total, part], Type::WIDE);
        }
        let zero = self.wide_constant(point, 0)?;
        self.compare(point, Comparison::SLE, total, zero);
        Some(())
    }

    fn assert_cell(&mut self, point: Point, access: &Access, value: Term) -> Option<()> {
        let expected = self.integer(point, value)?;
        let loaded = self.load(point, access)?;
        self.compare(point, Comparison::Eq, loaded, expected);
        Some(())
    }

    /// Checks the first and the last element, where there is sure to be one. A loop that fills a
    /// table makes each element the last in its turn.
    fn assert_elements(&mut self, point: Point, elements: &Elements<'_>) -> Option<()> {
        let (facts, cx) = (self.values.facts, self.values.facts.cx);
        if !facts.ask(point.seen).proves(elements.is_inhabited()) {
            return None;
        }
        for index in [elements.low, cx.offset(elements.high, u64::MAX)] {
            let mut fields = Vec::new();
            for access in elements.locations(cx, index)? {
                let loaded = self.load(point, &access)?;
                let number = cx.constant(Width::W64, loaded.index() as u64);
                let term = cx.uninterpreted(
                    Op::Function(ReservedSymbol::Element.symbol()),
                    &[number],
                    &Range::full(access.width()),
                );
                self.values
                    .offer(term, loaded, point.block, facts.position(point.seen));
                fields.push(term);
            }
            for fact in elements
                .of_one(cx, index, &fields)
                .iter()
                .take(ASSERTIONS_OF_AN_ELEMENT)
            {
                self.assert_fact(point, fact);
            }
        }
        Some(())
    }

    fn load(&mut self, point: Point, access: &Access) -> Option<Value> {
        let class = self
            .body
            .class_for(access.symbol, |class| !class.can_move)?;
        let (address, ty) = (
            self.integer(point, access.address)?,
            Type::integer(access.width())?,
        );
        let kind = Kind::Load(Place {
            class,
            offset: 0,
            extension: Sign::Unsigned,
        });
        Some(self.body.compute(point.before, kind, &[address], ty))
    }

    fn integer(&mut self, point: Point, term: Term) -> Option<Value> {
        self.values.build_integer(self.body, term, point, MEANS)
    }

    fn compute(&mut self, point: Point, formula: Formula, args: &[Value], ty: Type) -> Value {
        self.body
            .compute(point.before, Kind::Pure(formula), args, ty)
    }

    fn constant(&mut self, point: Point, ty: Type, bits: u64) -> Value {
        self.compute(point, Formula::Const(bits), &[], ty)
    }

    fn wide_constant(&mut self, point: Point, number: i128) -> Option<Value> {
        let word = Type::integer(Width::W64)?;
        let mut half = |bits: i128, sign| {
            let half = self.constant(point, word, bits as u64);
            self.compute(point, Formula::Op(Op::Extend(sign)), &[half], Type::WIDE)
        };
        if i64::try_from(number).is_ok() {
            return Some(half(number, Sign::Signed));
        }
        let (low, mut high, root) = (
            half(number, Sign::Unsigned),
            half(number >> 64, Sign::Signed),
            half(1 << 32, Sign::Unsigned),
        );
        // Pulley can multiply in 128 bits, but not shift.
        for _ in 0..2 {
            high = self.compute(point, Formula::Op(Op::Mul), &[high, root], Type::WIDE);
        }
        Some(self.compute(point, Formula::Add, &[high, low], Type::WIDE))
    }

    fn compare(&mut self, point: Point, comparison: Comparison, lhs: Value, rhs: Value) {
        let holds = self.compute(
            point,
            Formula::Op(Op::Compare(comparison)),
            &[lhs, rhs],
            Type::FLAG,
        );
        self.require(point, holds);
    }

    fn require(&mut self, point: Point, flag: Value) {
        self.trap_if(point, flag, false);
    }

    fn trap_if(&mut self, point: Point, flag: Value, nonzero: bool) {
        self.body.insert(
            point.before,
            Kind::TrapIf {
                nonzero,
                code: self.code,
            },
            &[flag],
            &[],
        );
    }
}
