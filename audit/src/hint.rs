//! Hints: what someone believes at the start of a block. None is used before it is proved.

use crate::model::Model;
use crate::opcodes::width_of;
use crate::term::{Rank, Term, Unknown};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, Inst, Opcode, Type, Value};

/// That a number is not zero whenever control comes to the start of a block.
///
/// A hint that is false or makes no sense is dropped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hint {
    /// The block.
    pub block: Block,
    /// The last step gives the number.
    pub steps: Vec<Step>,
}

impl Hint {
    /// That the last of `steps` is not zero at the start of `block`.
    pub fn new(block: Block, steps: Vec<Step>) -> Self {
        Self { block, steps }
    }
}

/// One integer of a [`Hint`]. It names its operands by their places among the earlier steps.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// A value of the function.
    Value(Value),
    /// A constant.
    Constant(Type, u64),
    /// How often control has gone back to this block since it came from outside its loop.
    Iterations(Type, Block),
    /// What a load like this one would give at that address. For a location that never decreases it is the
    /// value at some later time.
    Load(Inst, usize),
    /// The first result of an opcode.
    Apply(Opcode, Type, Vec<usize>),
    /// A comparison, as an `i8`.
    Compare(IntCC, usize, usize),
    /// Whether a constant, plus each operand times its factor, is at most zero, as an `i8`. The operands are
    /// unsigned, and the sum does not wrap.
    AtMostZero(i128, Vec<(usize, i64)>),
}

impl Model<'_> {
    /// The block of `hint` and what it claims there, if it makes sense.
    pub(crate) fn meaning(&mut self, hint: &Hint) -> Option<(Rank, Term)> {
        let rank = self.graph.rank(hint.block)?;
        let mut made = Vec::new();
        for step in &hint.steps {
            made.push(self.step(step, rank, &made)?);
        }
        Some((rank, self.terms.is_set(*made.last()?)))
    }

    fn step(&mut self, step: &Step, rank: Rank, made: &[Term]) -> Option<Term> {
        let operand = |at: &usize| made.get(*at).copied();
        let holds = match step {
            Step::Value(value) => {
                let dfg = &self.function.dfg;
                let exists =
                    dfg.value_is_valid(*value) && width_of(dfg.value_type(*value)).is_some();
                return if exists { self.term(*value) } else { None };
            }
            Step::Constant(ty, bits) => return Some(self.terms.constant(width_of(*ty)?, *bits)),
            Step::Iterations(ty, head) => {
                return Some(self.ghost(
                    Unknown::Iterations,
                    self.graph.rank(*head)?,
                    width_of(*ty)?,
                ));
            }
            Step::Load(like, address) => return self.load_like(*like, operand(address)?, rank),
            Step::Apply(opcode, ty, args) => {
                let args: Vec<_> = args.iter().map(operand).collect::<Option<_>>()?;
                return self.terms.apply(*opcode, width_of(*ty)?, &args);
            }
            Step::Compare(how, a, b) => {
                let (a, b) = (operand(a)?, operand(b)?);
                if self.terms.width(a) != self.terms.width(b) {
                    return None;
                }
                self.terms.compare(*how, a, b)
            }
            Step::AtMostZero(constant, parts) => {
                let part = |(at, factor): &(usize, i64)| Some((operand(at)?, *factor));
                let parts: Vec<_> = parts.iter().map(part).collect::<Option<_>>()?;
                self.terms.at_most_zero(*constant, &parts)
            }
        };
        Some(self.terms.flag(holds, 8))
    }
}
