//! Branches and merges.

use super::Composer;
use super::checks::{SLE, ULE, ULT};
use crate::generate::syntax::{Exit, Expr, Knot, Stmt};
use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::condcodes::IntCC::Equal;
use cranelift_codegen::ir::types::{I8, I32};

impl Composer {
    pub(super) fn branch(&mut self, out: &mut Vec<Stmt>) {
        let cond = if self.one_in(4) {
            self.variation()
        } else {
            self.condition()
        };
        let (mut test, mut yes, mut no) =
            (self.test(&cond), vec![cond.clone()], vec![cond.negated()]);
        if self.one_in(5) {
            // One side of `and` and of `or` learns both parts, and the other side neither.
            let second = self.condition();
            let opcode = self.pick(&[Opcode::Band, Opcode::Bor, Opcode::Bxor]);
            test = cond.flag().op(opcode, &second.flag());
            no.push(second.negated());
            yes.push(second);
        }
        let (then, most) = (self.block(yes, 3), self.pick(&[0, 2]));
        out.push(Stmt::If(test, then, self.block(no, most)));
    }

    pub(super) fn switch(&mut self, out: &mut Vec<Stmt>) {
        let index = self.expr(self.ty, 1).to(I32);
        let cases = self.rng.i64(1..4);
        let mut arms = Vec::new();
        for case in 0..=cases {
            let number = Expr::constant(I32, case);
            let fact = number.is(if case < cases { Equal } else { ULE }, &index);
            let most = self.pick(&[0, 1, 1]);
            arms.push(self.block([fact], most));
        }
        self.facts.push(index.is(ULT, &Expr::constant(I32, cases)));
        out.push(Stmt::Switch(index, arms));
    }

    pub(super) fn early_exit(&mut self, out: &mut Vec<Stmt>) {
        let cond = self.condition();
        let exit = self.pick(&[
            Exit::Break(0),
            Exit::Break(0),
            Exit::Break(1),
            Exit::Continue,
            Exit::Return,
        ]);
        out.push(Stmt::ExitIf(self.test(&cond.negated()), exit));
        self.facts.push(cond);
    }

    pub(super) fn twin_edges(&mut self, out: &mut Vec<Stmt>) {
        let cond = self.condition();
        let var = self.temporary(cond.lhs.ty);
        let second = if self.rng.bool() {
            cond.rhs.plus(self.pick(&[0, -1]))
        } else {
            self.atom(var.1)
        };
        let values = [cond.lhs.clone(), second];
        out.push(Stmt::TwinEdges(self.test(&cond), var, values));
        self.numbers.push(var);
        self.check_near(var.get().is(cond.cc, &cond.rhs), out);
    }

    /// Two variables that stand in one relation, or nearly, on both sides of a branch.
    pub(super) fn merge(&mut self, out: &mut Vec<Stmt>) {
        let (cond, (hole, function)) = (self.condition(), self.pattern(self.ty));
        let (x, y) = (self.temporary(self.ty), self.temporary(self.ty));
        let mut side = |known: &Expr| {
            let value = if self.one_in(3) {
                known.to(self.ty)
            } else {
                self.expr(self.ty, 1)
            };
            let slip = self.pick(&[0, 0, 0, 0, 0, 1, -1]);
            vec![
                x.set(value),
                y.set(function.substitute(hole, &x.get()).plus(slip)),
            ]
        };
        let (then, otherwise) = (side(&cond.lhs), side(&cond.rhs));
        out.push(Stmt::If(self.test(&cond), then, otherwise));
        self.numbers.extend([x, y]);
        let bounded = x.get().is(self.pick(&[ULE, SLE]), &cond.rhs.to(self.ty));
        self.facts.push(bounded);
        let claim = match self.rng.u8(..3) {
            0 => x.get().is(self.pick(&[ULE, SLE]), &y.get()),
            _ => y.get().is(Equal, &function.substitute(hole, &x.get())),
        };
        self.check_near(claim, out);
    }

    /// A loop with two entries.
    pub(super) fn tangle(&mut self, out: &mut Vec<Stmt>) {
        let (count, fuel, entry) = (self.rng.usize(2..4), self.temporary(I8), self.condition());
        out.push(fuel.set(Expr::constant(I8, self.rng.i64(2..7))));
        let mut facts = vec![entry.clone(), entry.negated()];
        let mut knots = Vec::new();
        for index in 0..count {
            let mut body = self.block(facts.get(index).cloned(), 2);
            let (var, step) = (self.victim(), self.small());
            body.push(var.set(var.get().plus(step)));
            let cond = self.condition();
            let next = [(index + 1) % count, self.rng.usize(..count)];
            knots.push(Knot {
                body,
                test: self.test(&cond),
                next,
            });
            facts.push(cond);
        }
        out.push(Stmt::Tangle {
            entry: self.test(&entry),
            fuel,
            knots,
        });
    }
}
