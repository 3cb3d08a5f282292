//! Programs that fill tables, write to them and read them back.

use crate::analysis::{Analysis, Base, explore, seeds};
use crate::program::Expr::{Number, Register};
use crate::program::Statement::{Assume, If, Load, Set, Store, While};
use crate::program::{Expr, Machine, Program, Statement, Test};
use clif_opt_domains::quantified::Arrays;
use clif_opt_domains::{
    Access, Bump, Comparison, Context, Domain, Limits, Memory, Position, Query, Ranges, Symbol,
    Var, Width,
};
use fastrand::Rng;

/// Two tables, which may overlap, two numbers that do not change, two counters and a value.
const TABLES: [usize; 2] = [0, 1];
const LIMITS: [usize; 2] = [2, 3];
const COUNTERS: [usize; 2] = [4, 5];
const VALUE: usize = 6;

struct Author {
    rng: Rng,
    bytes: u8,
    stride: i64,
}

impl Author {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// `usual`, or seldom one of `others`.
    fn mostly<T: Copy>(&mut self, usual: T, others: &[T]) -> T {
        if self.rng.u8(..10) == 0 {
            self.pick(others)
        } else {
            usual
        }
    }

    fn limit(&mut self) -> Expr {
        match self.rng.u8(..4) {
            0 => Number(self.pick(&[3, 4, 8])),
            _ => Register(self.mostly(LIMITS[0], &LIMITS)),
        }
    }

    fn index(&mut self) -> Expr {
        let register =
            Register(self.pick(&[LIMITS[1], LIMITS[1], COUNTERS[0], COUNTERS[1], VALUE]));
        match self.rng.u8(..6) {
            0 => register.masked(self.pick(&[1, 3, 7])),
            1 => Number(self.rng.u64(..4)),
            _ => register.plus(self.mostly(0, &[-1, 1])),
        }
    }

    fn value(&mut self, counter: usize) -> Expr {
        match self.rng.u8(..8) {
            0 | 1 => Register(counter).plus(self.mostly(0, &[-1, 1])),
            2 => Register(VALUE).masked(self.pick(&[3, 7])),
            3 => Register(VALUE).at_most(self.limit()),
            4 => self.limit().plus_times(Register(counter), -1),
            5 => Number(self.rng.u64(..9)),
            _ => Register(self.pick(&[VALUE, VALUE, LIMITS[1]])),
        }
    }

    /// An address and a size, which now and then are off the grid.
    fn element(&mut self, index: Expr) -> (Expr, u8) {
        let fields = self.stride / i64::from(self.bytes);
        let offset = if self.rng.u8(..4) == 0 {
            self.rng.i64(0..fields) * i64::from(self.bytes)
        } else {
            0
        };
        let (table, stride) = (
            Register(self.mostly(TABLES[0], &TABLES)),
            self.mostly(self.stride, &[self.stride, -self.stride, 1, 8]),
        );
        let address = table
            .plus_times(index, stride)
            .plus(offset + self.mostly(0, &[0, 0, 1, -1, self.stride]));
        (address, self.mostly(self.bytes, &[self.bytes, 1, 2, 8]))
    }

    fn store(&mut self, index: Expr, counter: usize) -> Statement {
        let (address, bytes) = self.element(index);
        Store(address, self.value(counter), bytes)
    }

    fn test(&mut self) -> Test {
        Test(self.pick(&Comparison::ALL), self.index(), self.limit())
    }

    fn fill(&mut self, depth: usize) -> Vec<Statement> {
        let (counter, other, limit) = (COUNTERS[depth], COUNTERS[1 - depth], self.limit());
        let step = |by| Set(counter, Register(counter).plus(by));
        let mut body = if self.rng.u8(..3) == 0 {
            self.statement(depth + 1)
        } else {
            Vec::new()
        };
        let slot = self.mostly(counter, &[other]);
        let mut stores =
            Vec::from_iter((0..self.pick(&[1, 1, 2])).map(|_| self.store(Register(slot), counter)));
        stores.extend((slot == other).then(|| Set(other, Register(other).plus(1))));
        match self.rng.u8(..6) {
            0 => body.push(If(
                self.test(),
                stores,
                vec![self.store(Register(slot), counter)],
            )),
            1 if slot == other => body.push(If(self.test(), stores, Vec::new())),
            _ => body.extend(stores),
        }
        if self.rng.u8(..4) == 0 {
            body.extend(self.statement(depth + 1));
        }
        let (start, by) = (self.mostly(0, &[1, u64::MAX]), self.mostly(1, &[2]));
        let comparison = self.mostly(Comparison::ULT, &Comparison::ALL[1..]);
        if self.rng.u8(..3) == 0 {
            body.insert(self.mostly(0, &[body.len()]), step(-by));
            vec![
                Set(counter, limit),
                While(Test(comparison, Number(start), Register(counter)), body),
            ]
        } else {
            body.insert(self.mostly(body.len(), &[0]), step(by));
            vec![
                Set(counter, Number(start)),
                While(Test(comparison, Register(counter), limit), body),
            ]
        }
    }

    fn statement(&mut self, depth: usize) -> Vec<Statement> {
        let index = self.index();
        match self.rng.u8(..10) {
            0 | 1 if depth < 2 => self.fill(depth),
            2 if depth < 2 => vec![If(
                self.test(),
                self.statement(depth + 1),
                self.statement(depth + 1),
            )],
            3 | 4 => vec![self.store(index, COUNTERS[0])],
            5 => vec![Assume(Test(Comparison::ULT, index, self.limit()))],
            _ => {
                let (address, bytes) = self.element(index);
                vec![Load(
                    self.pick(&[VALUE, VALUE, COUNTERS[1]]),
                    address,
                    bytes,
                )]
            }
        }
    }
}

fn body(seed: u64) -> Vec<Statement> {
    let mut author = Author {
        rng: Rng::with_seed(seed),
        bytes: 0,
        stride: 0,
    };
    author.bytes = author.pick(&[1, 2, 4, 8, 8]);
    author.stride = i64::from(author.bytes) * author.pick(&[1, 1, 1, 2, 3]);
    let mut body = vec![Set(COUNTERS[1], Number(0))];
    for (register, limit) in [(LIMITS[0], Number(9)), (LIMITS[1], Register(LIMITS[0]))] {
        body.extend((author.rng.u8(..4) > 0).then_some(Assume(Test(
            Comparison::ULT,
            Register(register),
            limit,
        ))));
    }
    body.extend(author.fill(0));
    (0..author.rng.u8(2..6)).for_each(|_| body.extend(author.statement(0)));
    body
}

fn machines(seed: u64) -> impl Iterator<Item = Machine> {
    let mut rng = Rng::with_seed(!seed);
    (0..24).map(move |_| {
        let mut registers = [(); _].map(|()| match rng.u8(..16) {
            0 => (1u64 << rng.u32(60..64))
                .wrapping_mul(rng.u64(1..4))
                .wrapping_add(rng.u64(..3)),
            1 => rng.u64(..3).wrapping_neg(),
            _ => rng.u64(..7),
        });
        registers[TABLES[1]] = registers[TABLES[0]].wrapping_add(rng.u64(..3) * rng.u64(..20));
        Machine {
            registers,
            noise: rng.u64(..),
            ..Machine::default()
        }
    })
}

#[test]
fn what_is_said_of_every_element_holds_of_each() {
    let (mut elements, mut gained) = (0, 0);
    for seed in seeds(150) {
        let (arena, body) = (Bump::new(), body(seed));
        let (program, context) = (Program::new(&body), || {
            Context::with_limits(&arena, Limits::PRECISE, u64::MAX)
        });
        let contexts = [context(), context()];
        let analysis = Analysis::<Arrays<Base>>::new(&contexts[0], &program, None);
        for (step, machines) in explore(&program, machines(seed)).iter().enumerate() {
            let place = &program.0[step];
            elements += analysis
                .check(step, machines)
                .unwrap_or_else(|why| panic!("seed {seed}, before {place:?}: {why}\n{body:?}"));
        }
        let plain = Analysis::<Base>::new(&contexts[1], &program, None);
        gained += u64::from(
            analysis.comparisons(crate::program::EXIT).len()
                > plain.comparisons(crate::program::EXIT).len(),
        );
    }
    // A domain that knew nothing would pass the rest.
    println!(
        "{elements} facts checked on an element; {gained} programs end with more comparisons proved"
    );
    let programs = seeds(150).count() as u64;
    assert!(elements > 100 * programs && gained > programs / 100);
}

#[test]
fn a_meet_keeps_the_segments_of_both() {
    let arena = Bump::new();
    let cx = &Context::new(&arena);
    let [first, second] = [0, 1].map(|slot| {
        let at = Position::START;
        Access::new(cx.var(Width::W64, Var { at, slot }), 8, Symbol(0))
    });
    let holding = |access, value| {
        Arrays::<Ranges>::top().store(cx, access, cx.constant(Width::W64, value), Position(1))
    };
    let read = |state, access| {
        let (state, loaded) = Arrays::<Ranges>::load(state, cx, access, Position(2));
        Query::new(cx, &state).range(loaded.value).as_constant()
    };
    let (left, right) = (holding(&first, 3), holding(&second, 5));
    let both = left.meet(cx, &right).unwrap();
    assert_eq!((read(left, &first), read(left, &second)), (Some(3), None));
    assert_eq!(
        (read(both, &first), read(both, &second)),
        (Some(3), Some(5))
    );
}
