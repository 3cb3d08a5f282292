//! Spells terms as the steps of a hint.

use crate::analysis::{Facts, Values, loaded_from};
use crate::policy::limits::STEPS_OF_A_HINT;
use clif_opt_audit::{Hint, Step};
use clif_opt_domains::{
    Comparison, Cond, Fact, Linear, Op, Position, Shape, Sign, Symbol, Term, TripLimit,
};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Type, Value};

/// One hint about the start of a block. Each method adds steps, and gives the place of the last.
pub(super) struct Spelling<'s, 'a> {
    body: &'s Body<'a>,
    block: Block,
    steps: Vec<Step>,
}

impl<'s, 'a> Spelling<'s, 'a> {
    /// The hint that `spell` makes, if it can.
    pub(super) fn hint(
        body: &'s Body<'a>,
        block: Block,
        spell: impl FnOnce(&mut Self) -> Option<usize>,
    ) -> Option<Hint> {
        let mut spelling = Self {
            body,
            block,
            steps: Vec::new(),
        };
        spell(&mut spelling)?;
        Some(Hint::new(body.input_block(block)?, spelling.steps))
    }

    fn push(&mut self, step: Step) -> Option<usize> {
        self.steps.push(step);
        Some(self.steps.len() - 1).filter(|&last| last < STEPS_OF_A_HINT)
    }

    pub(super) fn value(&mut self, value: Value) -> Option<usize> {
        self.push(self.body.value_step(value)?)
    }

    /// The count of the iterations of the loop that the block heads.
    pub(super) fn iterations(&mut self, ty: Type) -> Option<usize> {
        self.push(self.body.iterations_step(ty, self.block)?)
    }

    pub(super) fn compute(&mut self, formula: Formula, ty: Type, args: &[usize]) -> Option<usize> {
        self.apply(Kind::Pure(formula), ty, args)
    }

    pub(super) fn apply(&mut self, kind: Kind, ty: Type, args: &[usize]) -> Option<usize> {
        self.push(kind.step(ty, args)?)
    }

    /// `formula` of an operand and a constant.
    pub(super) fn with_constant(
        &mut self,
        formula: Formula,
        ty: Type,
        operand: usize,
        bits: u64,
    ) -> Option<usize> {
        let constant = self.compute(Formula::Const(bits), ty, &[])?;
        self.compute(formula, ty, &[operand, constant])
    }

    pub(super) fn compare(&mut self, how: Comparison, lhs: usize, rhs: usize) -> Option<usize> {
        self.compute(Formula::Op(Op::Compare(how)), Type::FLAG, &[lhs, rhs])
    }

    pub(super) fn at_most_zero(&mut self, constant: i128, parts: &[(usize, i64)]) -> Option<usize> {
        self.push(Step::AtMostZero(constant, parts.to_vec()))
    }

    /// What a load like `like` would give at `address`.
    pub(super) fn load(&mut self, like: Inst, address: usize) -> Option<usize> {
        self.push(Step::Load(self.body.original(like)?, address))
    }

    /// What `load` would give if it ran again.
    pub(super) fn reload(&mut self, load: Inst) -> Option<usize> {
        let (Kind::Load(place), &[pointer]) = (self.body.kind(load), self.body.args(load)) else {
            return None;
        };
        let (ty, pointer) = (
            self.body.ty(pointer),
            self.value(self.body.resolve(pointer))?,
        );
        let address = self.with_constant(Formula::Add, ty, pointer, place.offset as u64)?;
        self.load(load, address)
    }

    /// An operand that is unsigned, and by how much it exceeds `term` read with `sign`.
    fn unsigned(&mut self, names: &Names<'_, '_>, term: Term, sign: Sign) -> Option<(usize, i128)> {
        let (width, step) = (names.facts().cx.width(term), self.term(names, term)?);
        if sign == Sign::Unsigned {
            return Some((step, 0));
        }
        let bias = 1 << (width.bits() - 1);
        Some((
            self.with_constant(Formula::Add, Type::integer(width)?, step, bias)?,
            bias.into(),
        ))
    }

    pub(super) fn linear(&mut self, names: &Names<'_, '_>, linear: &Linear) -> Option<usize> {
        let (mut constant, mut parts) = (linear.constant(), Vec::new());
        for &(atom, factor) in linear.parts() {
            let (step, bias) = self.unsigned(names, atom.term, atom.sign)?;
            constant = constant.checked_sub(bias * i128::from(factor))?;
            parts.push((step, factor));
        }
        self.at_most_zero(constant, &parts)
    }

    /// That `term`, read with `sign`, times `factor` is at most `most`.
    pub(super) fn bound(
        &mut self,
        names: &Names<'_, '_>,
        (term, sign): (Term, Sign),
        factor: i64,
        most: i128,
    ) -> Option<usize> {
        let (step, bias) = self.unsigned(names, term, sign)?;
        self.at_most_zero(-most - bias * i128::from(factor), &[(step, factor)])
    }

    pub(super) fn cond(&mut self, names: &Names<'_, '_>, cond: Cond) -> Option<usize> {
        let (lhs, rhs) = (self.term(names, cond.lhs)?, self.term(names, cond.rhs)?);
        self.compare(cond.comparison, lhs, rhs)
    }

    /// A value that has `term`, or else its parts.
    pub(super) fn term(&mut self, names: &Names<'_, '_>, term: Term) -> Option<usize> {
        let cx = names.facts().cx;
        let ty = Type::integer(cx.width(term))?;
        if let Some(bits) = cx.as_constant(term) {
            return self.compute(Formula::Const(bits), ty, &[]);
        }
        let value = names
            .values
            .find(self.body, term, ty, self.block, Position::START);
        match value.and_then(|value| self.body.value_step(value)) {
            Some(step) => self.push(step),
            None => self.parts(names, term),
        }
    }

    /// `term` by its parts.
    pub(super) fn parts(&mut self, names: &Names<'_, '_>, term: Term) -> Option<usize> {
        let (facts, cx) = (names.facts(), names.facts().cx);
        let ty = Type::integer(cx.width(term))?;
        // A step for each level, so that the limit on steps also bounds the recursion.
        self.compute(Formula::Const(0), ty, &[])?;
        match cx.shape(term) {
            Shape::Const(bits) => self.compute(Formula::Const(bits), ty, &[]),
            Shape::Var(var) if TripLimit::is_counter(cx, term) => {
                self.push(self.body.iterations_step(ty, facts.block_at(var.at)?)?)
            }
            Shape::Offset(base, offset) => {
                let base = self.term(names, base)?;
                self.with_constant(Formula::Add, ty, base, offset)
            }
            Shape::Sum(addends) => {
                let mut total = self.steps.len() - 1;
                for &(addend, factor) in addends {
                    let addend = self.term(names, addend)?;
                    let scaled = self.with_constant(Formula::Op(Op::Mul), ty, addend, factor)?;
                    total = self.compute(Formula::Add, ty, &[total, scaled])?;
                }
                Some(total)
            }
            Shape::Apply(op, args) if op.loaded_symbol().is_none() => {
                let args: Vec<_> = args
                    .iter()
                    .map(|&arg| self.term(names, arg))
                    .collect::<Option<_>>()?;
                let kind = if op == Op::Select {
                    Kind::Select
                } else {
                    Kind::Pure(Formula::Op(op))
                };
                self.apply(kind, ty, &args)
            }
            _ => {
                let (like, address) = names.location_of(self.block, term)?;
                let address = self.term(names, address)?;
                self.load(like, address)
            }
        }
    }
}

/// What stands for the terms of one analysis.
pub(super) struct Names<'n, 'a> {
    pub(super) values: Values<'n, 'a>,
    /// For each kind of access, a load that makes it.
    loads: Vec<(Symbol, Inst)>,
}

impl<'n, 'a> Names<'n, 'a> {
    pub(super) fn new(body: &Body<'_>, facts: &'n Facts<'a>) -> Self {
        let (mut values, mut loads) = (Values::new(body, facts), Vec::new());
        for block in facts.reached_blocks() {
            values.offer_results(body, block, |_, _| true);
            for inst in body
                .insts(block)
                .filter(|&inst| body.original(inst).is_some())
            {
                if let Some(class) = body.class_of_load(inst) {
                    loads.push((class.symbol(), inst));
                }
            }
        }
        loads.sort_by_key(|&(symbol, _)| symbol.0);
        loads.dedup_by_key(|&mut (symbol, _)| symbol);
        Self { values, loads }
    }

    /// Lets each parameter stand for its own term. An equal value may not dominate it where more edges lead there.
    pub(super) fn with_own_parameters(mut self, body: &Body<'_>) -> Self {
        let facts = self.facts();
        for block in facts.reached_blocks() {
            for &parameter in body.params(block) {
                self.values
                    .offer(facts.term(parameter), parameter, block, Position::START);
            }
        }
        self
    }

    pub(super) fn facts(&self) -> &'n Facts<'a> {
        self.values.facts
    }

    pub(super) fn load_of(&self, symbol: Symbol) -> Option<Inst> {
        let at = self
            .loads
            .binary_search_by_key(&symbol.0, |(own, _)| own.0)
            .ok()?;
        Some(self.loads[at].1)
    }

    /// A load and an address that give `term` at the start of `block`.
    fn location_of(&self, block: Block, term: Term) -> Option<(Inst, Term)> {
        let facts = self.facts();
        let mut found = loaded_from(facts.cx, term);
        if found.is_none() {
            facts
                .states
                .facts(facts.start(block)?, None, &mut |fact| match fact {
                    Fact::Cell(access, value) if value == term => {
                        found = Some((access.symbol, access.address))
                    }
                    _ => {}
                });
        }
        let (symbol, address) = found?;
        Some((self.load_of(symbol)?, address))
    }
}
