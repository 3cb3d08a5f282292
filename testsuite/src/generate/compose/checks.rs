//! Checks that are redundant, or nearly so.

use super::values::{EXTENSIONS, MAX_REUSED};
use super::{Composer, DIGEST, INTEGERS};
use crate::generate::syntax::{CheckForm, Cond, Expr, Operator, Stmt, Var};
use cranelift_codegen::ir::Opcode::*;
use cranelift_codegen::ir::condcodes::IntCC::{self, Equal, NotEqual};
use cranelift_codegen::ir::{TrapCode, Type};

pub(super) const ULT: IntCC = IntCC::UnsignedLessThan;
pub(super) const ULE: IntCC = IntCC::UnsignedLessThanOrEqual;
pub(super) const SLT: IntCC = IntCC::SignedLessThan;
pub(super) const SLE: IntCC = IntCC::SignedLessThanOrEqual;

pub(super) const FORMS: [CheckForm; 6] = [
    CheckForm::Trapz,
    CheckForm::Trapnz,
    CheckForm::Trapnz,
    CheckForm::Branch,
    CheckForm::SharedBranch,
    CheckForm::BranchAndCall,
];

/// The same condition with no `>` or `>=`.
fn ascending(cond: &Cond) -> Cond {
    if matches!(cond.cc, ULT | ULE | SLT | SLE) {
        cond.clone()
    } else {
        cond.swapped()
    }
}

fn other_strictness(cc: IntCC) -> IntCC {
    match cc {
        ULT | Equal => ULE,
        SLT => SLE,
        SLE => SLT,
        _ => ULT,
    }
}

fn other_sign(cc: IntCC) -> IntCC {
    match cc {
        ULT | NotEqual => SLT,
        ULE | Equal => SLE,
        SLT => ULT,
        _ => ULE,
    }
}

impl Composer {
    /// `value`, once `test` has been checked.
    pub(super) fn checked(&mut self, test: &Expr, code: TrapCode, value: &Expr) -> Expr {
        let form = self.usually(self.form, 12, self.forms);
        Expr::apply(value.ty, Operator::Checked(form, code), [test, value])
    }

    pub(super) fn trap_unless(&mut self, cond: Cond, out: &mut Vec<Stmt>) {
        let (test, code) = (self.test(&cond), self.pick(&[1, 1, 1, 3]));
        let checked = self.checked(&test, TrapCode::unwrap_user(code), &DIGEST.get());
        out.push(Stmt::Evaluate(checked));
        self.facts.push(cond);
    }

    /// Makes the function's behaviour depend on `cond`. Not every form ends the run.
    pub(super) fn check(&mut self, cond: Cond, out: &mut Vec<Stmt>) {
        match self.rng.u8(..8) {
            0 | 1 => self.observe(&cond.flag(), out),
            2 => {
                let test = self.test(&cond);
                let opcode = self.pick(&[Select, Select, SelectSpectreGuard]);
                let (yes, no) = (self.operand(self.ty), self.constant(self.ty));
                self.observe(&test.choose(opcode, &yes, &no), out);
            }
            _ => self.trap_unless(cond, out),
        }
    }

    /// A precondition that most inputs meet.
    pub(super) fn assume(&mut self, out: &mut Vec<Stmt>) {
        let x = self.operand(self.ty);
        let limit = self.one_of(&[24, 32, 64, 100, 127, 127, 255, 1000, 1 << 31]);
        let cond = match self.rng.u8(..6) {
            0 => self.one_of(&[0, 0, 1, -1, -100]).is(SLE, &x),
            1 => x.is(NotEqual, &self.atom(self.ty)),
            2 => self.condition(),
            _ => x.is(self.pick(&[ULT, ULE, SLT]), &limit),
        };
        self.trap_unless(cond, out);
    }

    pub(super) fn check_variation(&mut self, out: &mut Vec<Stmt>) {
        let cond = self.variation();
        self.check(cond, out);
    }

    /// Checks `cond`, or something close to it.
    pub(super) fn check_near(&mut self, mut cond: Cond, out: &mut Vec<Stmt>) {
        if self.one_in(3) {
            cond = self.vary(&cond);
        }
        self.check(cond, out);
    }

    fn fact(&mut self) -> Option<Cond> {
        let index = self.recent(self.facts.len())?;
        let fact = &self.facts[index];
        (fact.lhs.size() + fact.rhs.size() < 2 * MAX_REUSED).then(|| ascending(fact))
    }

    /// Something close to a fact.
    pub(super) fn variation(&mut self) -> Cond {
        let mut cond = self.fact().unwrap_or_else(|| self.identity());
        for _ in 0..self.pick(&[0, 1, 1, 1, 2]) {
            cond = self.vary(&cond);
        }
        cond
    }

    /// One step of reasoning, of a kind that is right for unbounded integers or nearly right.
    fn vary(&mut self, cond: &Cond) -> Cond {
        let cond = &ascending(cond);
        let Cond { cc, lhs, rhs } = cond;
        let (cc, ty, k) = (*cc, lhs.ty, self.small());
        match self.rng.u8(..20) {
            0 => lhs.plus(k).is(cc, rhs),
            1 => lhs.is(cc, &rhs.plus(k)),
            2 => lhs.plus(-1).is(cc, rhs),
            3 => cond.map(|side| side.plus(k)),
            4 => lhs.is(other_strictness(cc), rhs),
            5 => lhs.plus(1).is(other_strictness(cc), rhs),
            6 => lhs.is(other_strictness(cc), &rhs.plus(-1)),
            7 => lhs.is(other_sign(cc), rhs),
            8 => lhs.is(NotEqual, rhs),
            9 | 10 => {
                let (to, extend) = (self.pick(&INTEGERS), self.extension());
                let plus = self.pick(&[0, 0, k]);
                let other = self.usually(extend, 4, &EXTENSIONS);
                let [lhs, rhs] = [lhs.resize(to, extend), rhs.resize(to, other)];
                lhs.plus(plus).is(cc, &rhs.plus(plus))
            }
            11 => {
                let opcode = self.pick(&[Ineg, Bnot]);
                rhs.is(cc, lhs).map(|side| Expr::plain(ty, opcode, [side]))
            }
            12 => {
                let opcode = self.pick(&[Imul, Ishl, Ushr, Sshr, Udiv, Sdiv]);
                cond.map(|side| side.imm(opcode, k.abs()))
            }
            13 => {
                let (hole, function) = self.pattern(ty);
                cond.map(|side| function.substitute(hole, side))
            }
            14 => match self.rng.u8(..3) {
                0 => Expr::constant(ty, 0).is(cc, &rhs.sub(lhs)),
                1 => rhs.sub(lhs).plus(-1).is(cc, rhs),
                _ => lhs.add(&rhs.sub(lhs).imm(Ushr, 1)).is(cc, rhs),
            },
            15 => {
                let opcode = self.pick(&[Band, Umin, Smin, Ushr, Isub, Urem]);
                lhs.op(opcode, &self.atom(ty)).is(cc, rhs)
            }
            16 => lhs.is(cc, &self.constant(ty)),
            _ => {
                let other = self.fact().unwrap_or_else(|| cond.clone());
                let other = other.map(|side| side.to(ty));
                let scaled = |side: &Expr| side.op(Imul, &other.rhs);
                match self.rng.u8(..5) {
                    0 => lhs.add(&other.lhs).is(cc, &rhs.add(&other.rhs)),
                    1 => scaled(lhs).add(&other.lhs).is(cc, &scaled(rhs)),
                    2 => other.lhs.is(cc, rhs),
                    _ => lhs.is(cc, &other.rhs),
                }
            }
        }
    }

    /// A function of one variable, and that variable.
    pub(super) fn pattern(&mut self, ty: Type) -> (Var, Expr) {
        let hole = self.temporary(ty);
        // Nothing else may come to mention the hole, which has no value.
        let (used, spots) = (self.used.len(), self.spots.len());
        let function = self.function_of(&hole.get(), 0);
        self.used.truncate(used);
        self.spots.truncate(spots);
        (hole, function)
    }

    pub(super) fn check_identity(&mut self, out: &mut Vec<Stmt>) {
        let cond = self.identity();
        self.check_near(cond, out);
    }

    /// Something that arithmetic alone makes true, or true but for a wrap, a zero or a sign.
    fn identity(&mut self) -> Cond {
        let ty = self.ty;
        let (x, y, k) = (self.operand(ty), self.atom(ty), self.pick(&[2, 3, 4, 7, 8]));
        let number = |value| Expr::constant(ty, value);
        match self.rng.u8(..18) {
            0 => x.op(Urem, &y).is(ULT, &y),
            1 => x.op(Srem, &y).is(self.pick(&[SLT, ULT]), &y),
            2 => x
                .op(self.pick(&[Udiv, Sdiv, Urem, Ushr, Sshr]), &y)
                .is(self.pick(&[ULE, SLE]), &x),
            3 => x.imm(Udiv, k).times(k).is(ULE, &x),
            4 => x.times(k).imm(self.pick(&[Udiv, Sdiv]), k).is(Equal, &x),
            5 => x
                .imm(Udiv, k)
                .times(k)
                .add(&x.imm(self.pick(&[Urem, Srem]), k))
                .is(Equal, &x),
            6 => x
                .op(self.pick(&[Band, Umin, Smin]), &y)
                .is(self.pick(&[ULE, ULE, SLE]), &y),
            7 => x.is(
                self.pick(&[ULE, ULE, SLE]),
                &x.op(self.pick(&[Bor, Umax, Smax, Iadd, Imul]), &y),
            ),
            8 => x.op(Band, &y.plus(-1)).is(ULT, &y),
            9 => number(0).is(SLE, &Expr::plain(ty, Iabs, [&x])),
            10 => number(0).is(SLE, &x.op(Imul, &x)),
            11 => Expr::plain(ty, self.pick(&[Clz, Ctz, Cls, Popcnt]), [&x])
                .is(ULT, &number(ty.bits().into())),
            12 => x.plus(k).add(&y).is(Equal, &y.plus(1).add(&x.plus(k - 1))),
            13 => x.imm(Band, 15).times(k).plus(k).is(ULE, &number(16 * k)),
            14 => {
                let (to, extend) = (self.pick(&INTEGERS), self.extension());
                x.add(&y)
                    .resize(to, extend)
                    .is(Equal, &x.resize(to, extend).add(&y.resize(to, extend)))
            }
            15 => x
                .imm(Ishl, k)
                .imm(self.pick(&[Ushr, Sshr]), k)
                .is(self.pick(&[Equal, ULE]), &x),
            16 => x
                .times(k)
                .op(Bor, &y.imm(Band, k - 1))
                .is(Equal, &x.times(k).add(&y.imm(Band, k - 1))),
            _ => x.imm(Band, -8).is(ULE, &x),
        }
    }
}
