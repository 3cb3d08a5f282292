//! A call's results, and what holds if it returns, in terms of its arguments and of memory as it was
//! before the call.

use super::Source;
use crate::body::{Formula, Type};
use clif_opt_domains::{Comparison, Op, Sign, Width};
use cranelift_codegen::ir::{self, Signature};

/// No expression has more steps, so that a call costs its caller little.
pub(crate) const MOST_STEPS: usize = 32;

/// A read of an integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fetch {
    pub(crate) offset: i32,
    /// The type in memory.
    pub(crate) ty: ir::Type,
    pub(crate) order: Option<ir::Endianness>,
    pub(crate) extension: Sign,
    /// Whether every call that returns has made it. If not, the address may be bad.
    pub is_certain: bool,
}

/// What a [`Step`] does with its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// It gives this argument of the call.
    Argument(u32),
    /// It gives the call's first result, of which nothing else is known.
    Result,
    /// It computes.
    Compute(Formula),
    /// It gives the second if the first is not zero, else the third.
    Select,
    /// It reads at the first.
    Load(Fetch),
}

/// One integer of an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// How it is made.
    pub operation: Operation,
    /// Its type.
    pub ty: Type,
    operands: [u8; 3],
    arity: u8,
}

impl Step {
    /// It takes up to three operands.
    pub(crate) fn new(operation: Operation, operands: &[u8], ty: Type) -> Self {
        Self {
            operation,
            ty,
            operands: [0, 1, 2].map(|at| operands.get(at).copied().unwrap_or(0)),
            arity: operands.len() as u8,
        }
    }

    /// The numbers of the earlier steps that it uses.
    pub fn operands(&self) -> &[u8] {
        &self.operands[..self.arity.into()]
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Expression {
    pub(crate) steps: Vec<Step>,
    /// Some of the results, each with its step.
    pub(crate) results: Vec<(u32, u8)>,
    /// The steps that are not zero if the call returns, or with `false` those that are zero.
    pub(crate) ensures: Vec<(u8, bool)>,
}

impl Expression {
    pub(crate) fn fits(&self, signature: &Signature) -> bool {
        let has = |values: &[ir::AbiParam], at: u32, step: &Step| {
            (values.get(at as usize)).is_some_and(|value| value.value_type == step.ty.cranelift())
        };
        let is_passed = |step: &Step| match step.operation {
            Operation::Argument(at) => has(&signature.params, at, step),
            _ => true,
        };
        let is_returned =
            |&(at, step): &(u32, u8)| has(&signature.returns, at, &self.steps[usize::from(step)]);
        self.steps.iter().all(is_passed) && self.results.iter().all(is_returned)
    }

    /// Adds `source`, which fits `signature`, if there is room and its result has no step yet.
    pub(crate) fn add_source(&mut self, source: &Source, signature: &Signature) {
        if self.steps.len() + source.path.len() >= MOST_STEPS
            || self.results.iter().any(|&(at, _)| at == source.index)
        {
            return;
        }
        let pointer = signature.params[source.argument as usize].value_type;
        let result = signature.returns[source.index as usize].value_type;
        let start = Operation::Argument(source.argument);
        self.steps.push(Step::new(start, &[], pointer.into()));
        for (count, &offset) in (1..).zip(&source.path) {
            let ty = match count == source.path.len() {
                true => result,
                false => pointer,
            };
            let load = Operation::Load(Fetch {
                offset,
                ty,
                order: None,
                extension: Sign::Unsigned,
                is_certain: true,
            });
            let address = self.steps.len() as u8 - 1;
            self.steps.push(Step::new(load, &[address], ty.into()));
        }
        (self.results).push((source.index, self.steps.len() as u8 - 1));
    }

    /// What `Memcmp` gives for so many bytes at two arguments of type `pointer`, if one load covers them:
    /// zero if they are equal, and otherwise anything else.
    pub(crate) fn of_comparison(bytes: u64, pointer: Type, result: Type) -> Option<Self> {
        let compute = |op| Operation::Compute(Formula::Op(op));
        let constant = |bits| Step::new(Operation::Compute(Formula::Const(bits)), &[], result);
        let mut steps = vec![constant(0)];
        if bytes > 0 {
            let ty = Type::integer(Width::new(u32::try_from(bytes).ok()?.checked_mul(8)?)?)?;
            // It may stop at the first byte that differs.
            let load = Operation::Load(Fetch {
                offset: 0,
                ty: ty.cranelift(),
                order: None,
                extension: Sign::Unsigned,
                is_certain: false,
            });
            steps.extend([
                Step::new(Operation::Argument(0), &[], pointer),
                Step::new(Operation::Argument(1), &[], pointer),
                Step::new(load, &[1], ty),
                Step::new(load, &[2], ty),
                Step::new(compute(Op::Compare(Comparison::Eq)), &[3, 4], Type::FLAG),
                Step::new(Operation::Result, &[], result),
                constant(1),
                Step::new(compute(Op::Max(Sign::Unsigned)), &[6, 7], result),
                Step::new(Operation::Select, &[5, 0, 8], result),
            ]);
        }
        Some(Self {
            results: vec![(0, steps.len() as u8 - 1)],
            ensures: Vec::new(),
            steps,
        })
    }

    /// Drops the steps that nothing uses.
    pub(crate) fn prune(&mut self) {
        let mut is_used = vec![false; self.steps.len()];
        let roots = self.results.iter().map(|result| result.1);
        for root in roots.chain(self.ensures.iter().map(|condition| condition.0)) {
            is_used[usize::from(root)] = true;
        }
        for (at, step) in self.steps.iter().enumerate().rev() {
            for &operand in step.operands() {
                is_used[usize::from(operand)] |= is_used[at];
            }
        }
        let (mut numbers, mut kept) = (Vec::new(), Vec::new());
        for (mut step, is_used) in self.steps.iter().copied().zip(is_used) {
            numbers.push(kept.len() as u8);
            if is_used {
                step.operands = step.operands.map(|operand| numbers[usize::from(operand)]);
                kept.push(step);
            }
        }
        self.steps = kept;
        let roots = self.results.iter_mut().map(|result| &mut result.1);
        for root in roots.chain(self.ensures.iter_mut().map(|condition| &mut condition.0)) {
            *root = numbers[usize::from(*root)];
        }
    }
}
