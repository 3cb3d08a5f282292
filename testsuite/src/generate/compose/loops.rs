//! Loops, with the counters, strides and tables that an optimizer reasons about.

use super::checks::{SLE, SLT, ULE, ULT};
use super::memory::Spot;
use super::{ARRAYS, Composer};
use crate::generate::syntax::{Cond, Exit, Expr, Stmt, TestAt, Var};
use cranelift_codegen::ir::Opcode::{Band, Imul, Urem, Ushr};
use cranelift_codegen::ir::condcodes::IntCC::{Equal, NotEqual};
use cranelift_codegen::ir::types::I64;

/// A loop that is being put together.
struct Plan {
    counter: Var,
    step: i64,
    /// It goes on while this holds.
    cond: Cond,
    /// What holds in each iteration, and afterwards too.
    invariants: Vec<Cond>,
    body: Vec<Stmt>,
    latch: Vec<Stmt>,
}

impl Plan {
    fn new(counter: Var, step: i64, cond: Cond) -> Self {
        Self {
            counter,
            step,
            cond,
            invariants: Vec::new(),
            body: Vec::new(),
            latch: Vec::new(),
        }
    }
}

impl Composer {
    /// A number that is small on most inputs.
    fn trip_count(&mut self) -> Expr {
        match self.rng.u8(..8) {
            0..=2 => Expr::constant(self.ty, self.rng.i64(1..9)),
            3..=5 => self.operand(self.ty).imm(Band, self.pick(&[3, 7, 7, 15])),
            6 => self.length(),
            _ => self.operand(self.ty),
        }
    }

    /// The value of `expr` as it is now or, at times, as it is whenever it is used.
    fn freeze(&mut self, expr: Expr, out: &mut Vec<Stmt>) -> Expr {
        if self.one_in(5) {
            expr
        } else {
            self.define(expr, out).get()
        }
    }

    pub(super) fn counted_loop(&mut self, out: &mut Vec<Stmt>) {
        let stride = self.pick(&[1, 1, 1, 1, 2, 3, 4, 8]);
        let count = self.trip_count();
        let (low, high) = if self.rng.bool() {
            let low = self.one_of(&[0, 0, 0, 1]);
            (low, count.times(self.pick(&[1, stride, stride])))
        } else {
            let low = self.atom(self.ty);
            let low = self.freeze(low, out);
            let high = if self.one_in(4) {
                self.operand(self.ty)
            } else {
                low.add(&count.times(stride))
            };
            (low, high)
        };
        let high = self.freeze(high, out);
        let cc = self.pick(&[ULT, ULT, ULT, SLT, SLT, NotEqual, NotEqual, ULE, SLE]);
        let weak = if matches!(cc, SLT | SLE) { SLE } else { ULE };
        let is_down = self.one_in(3);
        let counter = self.define(if is_down { high.clone() } else { low.clone() }, out);
        let i = counter.get();
        let cond = match self.rng.u8(..6) {
            _ if is_down => low.is(cc, &i),
            0 => i.plus(stride).is(weak, &high),
            1 => Expr::constant(self.ty, stride).is(weak, &high.sub(&i)),
            _ => i.is(cc, &high),
        };
        let mut plan = Plan::new(counter, if is_down { -stride } else { stride }, cond);
        plan.invariants = vec![low.is(weak, &i), i.is(weak, &high)];
        for _ in 0..self.pick(&[0, 0, 1, 1, 2]) {
            self.add_companion(&mut plan, out);
        }
        for _ in 0..self.pick(&[0, 1, 1, 2]) {
            self.add_strided_access(&mut plan, &high);
        }
        self.finish(plan, out);
    }

    /// A second variable that moves in step with the counter.
    fn add_companion(&mut self, plan: &mut Plan, out: &mut Vec<Stmt>) {
        let (i, start) = (plan.counter.get(), self.atom(self.ty));
        let first = self.define(i.clone(), out).get();
        let start = self.define(start, out).get();
        let (j, moved) = (self.define(start.clone(), out), i.sub(&first));
        let kind = self.rng.u8(..7);
        let invariant = match kind {
            0..=2 => {
                let factor = self.pick(&[1, 1, -1, 2, 3, 4]);
                plan.latch.push(j.set(j.get().plus(factor * plan.step)));
                j.get().is(Equal, &start.add(&moved.times(factor)))
            }
            3 => {
                let cond = self.condition();
                out.push(j.set(i.clone()));
                let step = j.set(j.get().plus(plan.step));
                self.when(&cond, vec![step], &mut plan.latch);
                j.get().is(self.pick(&[ULE, SLE]), &i)
            }
            // The value of the iteration before.
            4 => {
                plan.latch.push(j.set(i.clone()));
                j.get().is(self.pick(&[Equal, ULE, ULT]), &i)
            }
            _ => {
                let (hole, function) = self.pattern(self.ty);
                let twin = self.define(start.plus(i64::from(kind == 6)), out);
                let next = |var: Var| function.substitute(hole, &var.get());
                let (a, b) = if self.rng.bool() {
                    (j, twin)
                } else {
                    (twin, j)
                };
                plan.latch
                    .push(Stmt::Assign(vec![(j, next(a)), (twin, next(b))]));
                j.get().is(self.pick(&[Equal, Equal, ULE]), &twin.get())
            }
        };
        plan.invariants.push(invariant);
    }

    fn add_strided_access(&mut self, plan: &mut Plan, high: &Expr) {
        let i = plan.counter.get();
        let index = match self.rng.u8(..8) {
            0 => high.sub(&i).plus(-1),
            1 | 2 => self
                .operand(self.ty)
                .add(&i.times(self.pick(&[1, 2, 4, 8]))),
            3 => self.variable(self.ty).get(),
            4 if let Some(&row) = self.counters.last() => {
                let width = if self.rng.bool() {
                    high.clone()
                } else {
                    self.atom(self.ty)
                };
                row.get().op(Imul, &width).add(&i)
            }
            _ => i.plus(self.pick(&[0, 0, 0, 1, -1])),
        };
        let spot = self.spot_at(&index);
        self.access(&spot, &mut plan.body);
        if self.one_in(4) {
            self.run_from(&spot, &mut plan.body);
        }
        if self.one_in(4) {
            // What one iteration stores, the next loads.
            let value = self.operand(self.ty);
            self.write(&spot.moved(plan.step), &value, &mut plan.body);
        }
    }

    /// Adds some statements to the body, and chooses where the loop tests.
    fn finish(&mut self, mut plan: Plan, out: &mut Vec<Stmt>) {
        let is_number = self.numbers.contains(&plan.counter);
        let mut facts = Vec::new();
        if is_number {
            self.counters.push(plan.counter);
            facts.extend(plan.invariants.iter().chain([&plan.cond]).cloned());
        }
        let more = self.block(facts, 3);
        self.counters.pop_if(|_| is_number);
        let at = self.rng.usize(..=plan.body.len());
        plan.body.splice(at..at, more);

        let advance = plan.counter.set(plan.counter.get().plus(plan.step));
        if self.one_in(if plan.step < 0 { 2 } else { 10 }) {
            plan.body.insert(0, advance);
        } else {
            plan.latch.push(advance);
        }
        let (test, body, latch) = (self.test(&plan.cond), plan.body, plan.latch);
        out.push(match self.rng.u8(..6) {
            0 => Stmt::Loop(test, TestAt::Bottom, body, latch),
            1 | 2 => {
                let rotated = Stmt::Loop(test.clone(), TestAt::Bottom, body, latch);
                Stmt::If(test, vec![rotated], Vec::new())
            }
            _ => Stmt::Loop(test, TestAt::Top, body, latch),
        });
        if is_number {
            self.facts.push(plan.cond.negated());
            self.facts.extend(plan.invariants);
        }
    }

    pub(super) fn pointer_loop(&mut self, out: &mut Vec<Stmt>) {
        let (array, size) = (self.rng.usize(..2), i64::from(self.ty.bytes()));
        let (start, [cursor, end]) = (ARRAYS[array].get(), [(); 2].map(|()| self.temporary(I64)));
        out.push(end.set(start.add(&self.trip_count().to(I64).times(size))));
        out.push(cursor.set(start.clone()));
        let cond = cursor.get().is(self.pick(&[ULT, NotEqual]), &end.get());
        let mut plan = Plan::new(cursor, size * self.pick(&[1, 1, 1, 2]), cond);
        let limit = if self.rng.bool() {
            end.get()
        } else {
            start.add(&self.length().to(I64))
        };
        let (cc, slip) = (self.pick(&[ULE, ULE, ULT]), self.pick(&[0, 0, 1, -1]));
        let facts = self.facts.len();
        let fits = cursor.get().plus(size + slip).is(cc, &limit);
        self.trap_unless(fits, &mut plan.body);
        // As a number, an address would be taken for a huge index.
        self.facts.truncate(facts);
        self.access(&Spot::through(cursor, array, self.ty), &mut plan.body);
        self.spots.pop();
        self.facts.truncate(facts);
        self.finish(plan, out);
    }

    /// Two bounds that close in on each other.
    pub(super) fn search_loop(&mut self, out: &mut Vec<Stmt>) {
        let (start, count) = (Expr::constant(self.ty, 0), self.operand(self.ty));
        let count = self.define(count, out).get();
        let (low, high) = (self.define(start, out), self.define(count.clone(), out));
        let (middle, cc) = (self.temporary(self.ty), self.pick(&[ULT, ULT, SLT]));
        let mut body = vec![middle.set(match self.rng.u8(..4) {
            0 => low.get().add(&high.get()).imm(Ushr, 1),
            1 => self.pick(&[low, high]).get(),
            _ => low.get().add(&high.get().sub(&low.get()).imm(Ushr, 1)),
        })];
        self.check_near(middle.get().is(ULT, &count), &mut body);
        let cond = low.get().is(cc, &high.get());
        body.extend(self.block([cond.clone()], 1));
        let choice = middle.get().is(ULT, &self.operand(self.ty));
        let lower = high.set(middle.get().plus(self.pick(&[0, 0, -1])));
        let raise = low.set(middle.get().plus(1));
        let latch = vec![Stmt::If(self.test(&choice), vec![raise], vec![lower])];
        out.push(Stmt::Loop(self.test(&cond), TestAt::Top, body, latch));
        self.facts.push(low.get().is(ULE, &count));
    }

    /// Fills a table with indices, perhaps spoils it, and indexes through it.
    pub(super) fn table(&mut self, out: &mut Vec<Stmt>) {
        let count = self.trip_count();
        let n = self.define(count, out).get();
        let first = self.one_of(&[0, 0, 0, 0, 0, 1]);
        let counter = self.define(first, out);
        let (i, table) = (counter.get(), self.table_spot());
        let entry = match self.rng.u8(..6) {
            0 => n.sub(&i).plus(self.pick(&[-1, -1, 0])),
            1 => Expr::constant(self.ty, 0),
            2 => self.operand(self.ty).op(Urem, &n),
            _ => i.plus(self.pick(&[0, 0, 0, 0, 1])),
        };
        let mut body = Vec::new();
        if self.one_in(8) {
            let cond = self.condition();
            let (test, exits) = (self.test(&cond), [Exit::Break(0), Exit::Continue]);
            body.push(Stmt::ExitIf(test, self.pick(&exits)));
        }
        self.write(&table.at(&i), &entry, &mut body);
        let most = self.pick(&[0, 0, 0, 1]);
        body.extend(self.block([i.is(ULT, &n)], most));
        let latch = vec![counter.set(i.plus(self.pick(&[1, 1, 1, 1, 1, 1, 2])))];
        let test = i.is(self.pick(&[ULT, ULT, NotEqual, SLT]), &n).flag();
        out.push(Stmt::Loop(test, TestAt::Top, body, latch));

        let (a, b) = (self.operand(self.ty), self.operand(self.ty));
        let (a, b) = (a.imm(Band, self.pick(&[-1, 3, 7])), b.imm(Band, 3));
        let mut inside = Vec::new();
        match self.rng.u8(..6) {
            0 => {
                let value = self.read(&table.at(&a), self.ty);
                self.write(&table.at(&b), &value, &mut inside);
            }
            1 => self.store(&mut inside),
            2 => inside.extend(self.block([], 1)),
            _ => {}
        }
        let mut found = self.read(&table.at(&a), self.ty);
        if self.one_in(4) {
            found = self.read(&table.at(&found), self.ty);
        }
        self.check_near(found.is(ULT, &n), &mut inside);
        let guard = a.is(self.pick(&[ULT, ULT, ULT, ULE]), &n);
        self.when(&guard, inside, out);
    }
}
