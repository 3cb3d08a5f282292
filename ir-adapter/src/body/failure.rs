//! The forms that a check takes, and whether two checks fail alike.

use super::{Block, Body, Def, Formula, Inst, Kind, TrapCode, Value};

/// A block that does more than this on the way to its trap is not compared.
const LONGEST_FAILURE: usize = 8;

/// What an instruction is for, where its kind does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Purpose {
    #[default]
    Plain,
    /// A branch to a [failure exit](super::exits).
    Check { fails_if_set: bool },
    /// A selection between null and an address that is accessed.
    NullCheck,
    /// No path of the input gets here.
    Unreachable,
}

/// What happens when a check fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// A trap, at once.
    Trap(TrapCode),
    /// A branch to a failure exit.
    Block(Block),
}

/// A check that stops the function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Check {
    /// The value tested.
    pub flag: Value,
    /// Whether it fails on a flag that is not zero, or on zero.
    pub fails_if_set: bool,
    /// What happens then.
    pub failure: Failure,
}

impl Body<'_> {
    #[inline]
    pub(super) fn purpose(&self, inst: Inst) -> Purpose {
        self.insts[inst.index()].purpose
    }

    /// Whether `block` ends in a trap.
    #[inline]
    pub fn ends_in_trap(&self, block: Block) -> bool {
        self.targets(block).is_empty() && matches!(self.kind(self.terminator(block)), Kind::Trap(_))
    }

    /// `inst` of `block` as a check: a conditional trap, or a branch to a failure exit.
    #[inline]
    pub fn check(&self, block: Block, inst: Inst) -> Option<Check> {
        let (fails_if_set, failure) = match self.kind(inst) {
            Kind::TrapIf { nonzero, code } => (nonzero, Failure::Trap(code)),
            Kind::Branch
                if let Purpose::Check { fails_if_set } = self.purpose(inst)
                    && let Some(exit) = self.targets(block).get(usize::from(!fails_if_set)) =>
            {
                (fails_if_set, Failure::Block(exit.block))
            }
            Kind::Branch if let [yes, no] = self.targets(block) => {
                let is_failure = |block, other| {
                    self.ends_in_trap(block)
                        && (self.is_cold(block)
                            || !self.is_cold(other)
                            || !self.ends_in_trap(other))
                };
                let set = is_failure(yes.block, no.block);
                if !set && !self.ends_in_trap(no.block) {
                    return None;
                }
                (set, Failure::Block(if set { yes.block } else { no.block }))
            }
            _ => return None,
        };
        Some(Check {
            flag: self.args(inst)[0],
            fails_if_set,
            failure,
        })
    }

    /// The edge by which `block` fails a check, if its target is a failure exit that does not end in a trap.
    #[inline]
    pub fn edge_to_failure_exit(&self, block: Block) -> Option<u32> {
        match self.purpose(self.terminator(block)) {
            Purpose::Check { fails_if_set } => Some(u32::from(!fails_if_set)),
            _ => None,
        }
    }

    /// The block that `block` goes on to unless a check fails, if there is just one.
    pub fn continuation(&self, block: Block) -> Option<Block> {
        let last = self.terminator(block);
        let index = match self.kind(last) {
            Kind::Jump => 0,
            _ => usize::from(self.check(block, last)?.fails_if_set),
        };
        Some(self.targets(block)[index].block)
    }

    /// Whether `inst` of `block` is a check in any form. A selection is one if it can give null
    /// for the address of an access.
    #[inline(always)]
    pub fn is_check(&self, block: Block, inst: Inst) -> bool {
        match self.kind(inst) {
            Kind::Guard | Kind::Partial(Formula::Add) | Kind::TrapIf { .. } => true,
            Kind::Select => self.purpose(inst) == Purpose::NullCheck,
            Kind::Branch => self.check(block, inst).is_some(),
            _ => false,
        }
    }

    /// Whether `inst` of `block` is a check of the input, and neither a copy nor a new test, nor
    /// in code that the input never reaches.
    #[inline(always)]
    pub fn is_input_check(&self, block: Block, inst: Inst) -> bool {
        self.is_check(block, inst)
            && self.original(inst).is_some()
            && self.purpose(inst) != Purpose::Unreachable
    }

    /// Whether `inst` is a check that facts from branches could remove: any but a Spectre guard.
    pub fn is_unguarded_check(&self, block: Block, inst: Inst) -> bool {
        self.is_check(block, inst) && self.kind(inst) != Kind::Guard
    }

    /// Whether `selection` chooses between a constant zero and something else as wide as an address.
    pub fn may_give_null(&self, selection: Inst) -> bool {
        let constants = [1, 2].map(|arm| self.constant(self.args(selection)[arm]));
        let width = self.ty(self.results(selection)[0]).width();
        width.is_some_and(|width| width.bits() >= 32)
            && matches!(constants, [Some(0), None] | [None, Some(0)])
    }

    /// The operands of `inst`, if it adds a constant that is neither negative nor large.
    #[inline]
    pub fn constant_addition(&self, inst: Inst) -> Option<(Value, u64)> {
        let (Kind::Pure(Formula::Add), &[value, step]) = (self.kind(inst), self.args(inst)) else {
            return None;
        };
        let step = self.constant(step)?;
        (step <= i32::MAX as u64).then_some((value, step))
    }

    /// The instruction whose result `access` goes through, and how far from that it starts.
    #[inline]
    pub(super) fn pointer_of(&self, access: Inst) -> Option<(Inst, i64)> {
        let place = self.kind(access).place()?;
        let definition = |value| match self.def(self.resolve(value)) {
            Def::Result(inst) => Some(inst),
            _ => None,
        };
        let (inst, offset) = (definition(*self.args(access).last()?)?, place.offset.into());
        match self.constant_addition(inst) {
            Some((pointer, step)) => Some((definition(pointer)?, offset + step as i64)),
            None => Some((inst, offset)),
        }
    }

    /// The guard whose result `access` goes through, and the trap that the access is sure to raise
    /// if that is null.
    pub fn guard_of(&self, access: Inst) -> Option<(Inst, Option<TrapCode>)> {
        let (inst, offset) = self.pointer_of(access)?;
        let class = self.class(self.kind(access).place()?.class);
        let is_near_null = (0..i64::from(self.null_guard())).contains(&offset);
        let trap = class.trap.filter(|_| is_near_null);
        (self.kind(inst) == Kind::Guard).then_some((inst, trap))
    }

    /// Whether no observer can tell the two failures apart, but by the source location.
    pub fn fail_alike(&self, a: Failure, b: Failure) -> bool {
        let (Failure::Block(a), Failure::Block(b)) = (a, b) else {
            return a == b;
        };
        let steps = |block| {
            let insts = self.insts(block).take(LONGEST_FAILURE * 2);
            insts.filter(|&inst| !matches!(self.kind(inst), Kind::Pure(Formula::Const(_))))
        };
        let same_value = |(&x, &y): (&Value, &Value)| {
            let same_constant = self.constant(x).is_some() && self.constant(x) == self.constant(y);
            self.resolve(x) == self.resolve(y) || self.ty(x) == self.ty(y) && same_constant
        };
        let same_step = |x, y| {
            let is_plain = match self.kind(x) {
                Kind::Unknown { callee, .. } => callee.is_some(),
                kind => matches!(kind, Kind::Trap(_)),
            };
            is_plain
                && self.kind(x) == self.kind(y)
                && self.args(x).iter().zip(self.args(y)).all(same_value)
        };
        let mut pairs = steps(a).zip(steps(b)).take_while(|&(x, y)| same_step(x, y));
        self.params(a).is_empty()
            && self.params(b).is_empty()
            && pairs.any(|(x, _)| self.kind(x).is_terminator())
    }
}
