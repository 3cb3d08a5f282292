//! Tables of other shapes than one filled upwards with indices: filled from the end, with two
//! fields, copied, or used as a stack.

use super::Composer;
use super::checks::{ULE, ULT};
use super::memory::Spot;
use crate::generate::syntax::TestAt::{Bottom, Top};
use crate::generate::syntax::{Expr, Stmt};
use cranelift_codegen::ir::Opcode::{Band, Umin, Ushr};
use cranelift_codegen::ir::condcodes::IntCC::NotEqual;

impl Composer {
    /// Fills a table, perhaps spoils it, and checks what it reads back.
    pub(super) fn shaped_table(&mut self, out: &mut Vec<Stmt>) {
        let count = self.operand(self.ty).imm(Band, self.pick(&[3, 7]));
        let count = count.plus(self.pick(&[0, 1, 1]));
        let (n, table) = (self.define(count, out).get(), self.table_spot());
        let index = self.operand(self.ty).imm(Band, self.pick(&[1, 3, 7]));
        let (index, mut inside) = (self.define(index, out).get(), Vec::new());
        let bounded =
            |this: &mut Self, i: &Expr, body: &mut _| this.store_bounded(&table.at(i), i, &n, body);
        let (length, found, limit) = match self.rng.u8(..4) {
            0 => {
                self.fill(&n, out, bounded);
                (n.clone(), table.at(&index), n)
            }
            1 => {
                let field = |i: &Expr, field| table.at(&i.times(2).plus(field));
                self.fill(&n, out, |this, i, body| {
                    let capacity = this.operand(this.ty);
                    let length = if this.rng.bool() {
                        capacity.imm(Ushr, 1)
                    } else {
                        capacity.op(Umin, i)
                    };
                    this.write(&field(i, 1), &capacity, body);
                    this.write(&field(i, 0), &length, body);
                });
                let other = index.plus(self.pick(&[0, 0, 0, 0, 1]));
                (n, field(&index, 0), self.read(&field(&other, 1), self.ty))
            }
            2 => {
                let distance = self.pick(&[8, 8, 8, 7, 4, 1]);
                let copy = |i: &Expr| table.at(&i.plus(distance));
                self.fill(&n, out, bounded);
                self.fill(&n, out, |this, i, body| {
                    let value = this.read(&table.at(i), this.ty);
                    let value = value.plus(this.pick(&[0, 0, 0, 1]));
                    this.write(&copy(i), &value, body);
                });
                (n.clone(), copy(&index), n)
            }
            _ => (self.stack(&table, &n, out), table.at(&index), n),
        };
        if self.one_in(3) {
            inside.extend(self.block([], 1));
        }
        let found = self.read(&found, self.ty);
        if self.one_in(3) {
            self.use_as_index(&found, &mut inside);
        }
        let claim = found.is(self.pick(&[ULE, ULE, ULT]), &limit);
        self.check_near(claim, &mut inside);
        let guard = index.is(self.pick(&[ULT, ULT, ULT, ULT, ULE]), &length);
        self.when(&guard, inside, out);
    }

    /// A loop over `0..n`, or nearly, in either direction.
    fn fill(
        &mut self,
        n: &Expr,
        out: &mut Vec<Stmt>,
        each: impl FnOnce(&mut Self, &Expr, &mut Vec<Stmt>),
    ) {
        let is_down = self.rng.bool();
        let low = self.one_of(&[0, 0, 0, 0, 0, 0, 1]);
        let counter = self.define(if is_down { n.clone() } else { low.clone() }, out);
        let (i, mut body) = (counter.get(), Vec::new());
        each(self, &i.plus(-i64::from(is_down)), &mut body);
        let cc = self.pick(&[ULT, ULT, NotEqual]);
        let goes_on = if is_down { low.is(cc, &i) } else { i.is(cc, n) };
        let at = if self.one_in(4) { Bottom } else { Top };
        let latch = vec![counter.set(i.plus(if is_down { -1 } else { 1 }))];
        out.push(Stmt::Loop(goes_on.flag(), at, body, latch));
    }

    /// Stores a value that is at most `n`, or nearly.
    fn store_bounded(&mut self, spot: &Spot, i: &Expr, n: &Expr, out: &mut Vec<Stmt>) {
        let value = match self.rng.u8(..3) {
            0 => self.operand(self.ty).op(Umin, n),
            1 => n.sub(i),
            _ => i.clone(),
        };
        let value = value.plus(self.pick(&[0, 0, 0, 0, 1, 2]));
        self.write(spot, &value, out);
    }

    /// Pushes and pops in a loop, and gives the height of the stack.
    fn stack(&mut self, table: &Spot, n: &Expr, out: &mut Vec<Stmt>) -> Expr {
        let zero = Expr::constant(self.ty, 0);
        let height = self.define(zero.clone(), out);
        let top = height.get();
        self.fill(n, out, |this, i, body| {
            let (mut push, mut pop) = (Vec::new(), vec![height.set(top.plus(-1))]);
            this.store_bounded(&table.at(&top), i, n, &mut push);
            push.push(height.set(top.plus(this.pick(&[1, 1, 1, 1, 2]))));
            let found = this.read(&table.at(&top), this.ty);
            this.check_near(found.is(ULE, n), &mut pop);
            let pushes = this.operand(this.ty).op(Ushr, i).imm(Band, 1);
            let pop = Stmt::If(top.is(NotEqual, &zero).flag(), pop, Vec::new());
            body.push(Stmt::If(pushes, push, vec![pop]));
        });
        top
    }
}
