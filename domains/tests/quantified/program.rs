//! Small programs over registers and memory, and what they really do.

use clif_opt_domains::{Comparison, Op, Sign, Width};
use std::collections::BTreeMap;

pub const REGISTERS: usize = 7;
pub type Registers = [u64; REGISTERS];

const MOST_STEPS: usize = 400;

#[derive(Clone, Debug)]
pub enum Expr {
    Register(usize),
    Number(u64),
    /// The first plus a multiple of the second.
    Sum(Box<[Expr; 2]>, u64),
    Apply(Op, Box<[Expr; 2]>),
}

impl Expr {
    pub fn plus(self, number: i64) -> Self {
        self.plus_times(Self::Number(number as u64), 1)
    }

    pub fn plus_times(self, other: Self, factor: i64) -> Self {
        Self::Sum([self, other].into(), factor as u64)
    }

    pub fn masked(self, mask: u64) -> Self {
        Self::Apply(Op::And, [self, Self::Number(mask)].into())
    }

    pub fn at_most(self, other: Self) -> Self {
        Self::Apply(Op::Min(Sign::Unsigned), [self, other].into())
    }

    fn value(&self, registers: &Registers) -> u64 {
        match self {
            Self::Register(register) => registers[*register],
            Self::Number(number) => *number,
            Self::Sum(parts, factor) => parts[0]
                .value(registers)
                .wrapping_add(parts[1].value(registers).wrapping_mul(*factor)),
            Self::Apply(op, parts) => op
                .eval(
                    Width::W64,
                    Width::W64,
                    &parts.each_ref().map(|it| it.value(registers)),
                )
                .unwrap(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Test(pub Comparison, pub Expr, pub Expr);

impl Test {
    fn holds(&self, registers: &Registers) -> bool {
        self.0
            .holds(Width::W64, self.1.value(registers), self.2.value(registers))
    }
}

#[derive(Clone, Debug)]
pub enum Statement {
    Set(usize, Expr),
    /// The register, the address and the number of bytes.
    Load(usize, Expr, u8),
    /// The address, the value and the number of bytes.
    Store(Expr, Expr, u8),
    Assume(Test),
    Allocate(usize),
    Free(usize),
    If(Test, Vec<Statement>, Vec<Statement>),
    While(Test, Vec<Statement>),
}

/// A statement, and where control goes after it: to the first if its test holds.
#[derive(Debug)]
pub struct Step {
    pub statement: Option<Statement>,
    pub successors: Vec<usize>,
}

/// Runs from the first step to the second, which like the first does nothing.
#[derive(Debug)]
pub struct Program(pub Vec<Step>);

pub const EXIT: usize = 1;

impl Program {
    pub fn new(body: &[Statement]) -> Self {
        let mut program = Self(Vec::new());
        program.add(None, &[]);
        program.add(None, &[]);
        program.0[0].successors = vec![program.sequence(body, EXIT)];
        program
    }

    fn add(&mut self, statement: Option<Statement>, successors: &[usize]) -> usize {
        self.0.push(Step {
            statement,
            successors: successors.to_vec(),
        });
        self.0.len() - 1
    }

    fn sequence(&mut self, body: &[Statement], then: usize) -> usize {
        body.iter()
            .rev()
            .fold(then, |next, statement| match statement {
                Statement::If(test, yes, no) => {
                    let join = self.add(None, &[next]);
                    let arms = [self.sequence(yes, join), self.sequence(no, join)];
                    self.add(Some(Statement::Assume(test.clone())), &arms)
                }
                Statement::While(test, body) => {
                    let head = self.add(Some(Statement::Assume(test.clone())), &[]);
                    let latch = self.add(None, &[head]);
                    self.0[head].successors = vec![self.sequence(body, latch), next];
                    self.add(None, &[head])
                }
                plain => self.add(Some(plain.clone()), &[next]),
            })
    }

    /// Shows `visit` the registers in front of each step. Tells whether the run got to the exit.
    pub fn run(&self, machine: &mut Machine, mut visit: impl FnMut(usize, &Machine)) -> bool {
        let mut at = 0;
        for _ in 0..MOST_STEPS {
            visit(at, machine);
            let holds = self.0[at]
                .statement
                .as_ref()
                .is_none_or(|it| machine.step(it));
            match self.0[at].successors.get(usize::from(!holds)) {
                Some(&next) => at = next,
                None => break,
            }
        }
        at == EXIT
    }
}

/// Node `n` is at `n` times this.
pub const NODE_SPACING: u64 = 1 << 12;

#[derive(Clone, Debug, Default)]
pub struct Machine {
    pub registers: Registers,
    /// Other bytes hold noise.
    pub bytes: BTreeMap<u64, u8>,
    pub noise: u64,
    pub nodes: u64,
    pub freed: Vec<u64>,
}

impl Machine {
    pub fn read(&self, address: u64, bytes: u8) -> u64 {
        (0..u64::from(bytes)).rev().fold(0, |value, at| {
            let address = address.wrapping_add(at);
            let noise = ((address ^ self.noise).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8;
            value << 8 | u64::from(*self.bytes.get(&address).unwrap_or(&noise))
        })
    }

    pub fn write(&mut self, address: u64, value: u64, bytes: u8) {
        for at in 0..u64::from(bytes) {
            self.bytes
                .insert(address.wrapping_add(at), (value >> (8 * at)) as u8);
        }
    }

    fn step(&mut self, statement: &Statement) -> bool {
        let registers = self.registers;
        match *statement {
            Statement::Set(to, ref value) => self.registers[to] = value.value(&registers),
            Statement::Load(to, ref address, bytes) => {
                self.registers[to] = self.read(address.value(&registers), bytes)
            }
            Statement::Store(ref address, ref value, bytes) => {
                self.write(address.value(&registers), value.value(&registers), bytes)
            }
            Statement::Allocate(to) if (self.noise ^ self.nodes).is_multiple_of(5) => {
                self.registers[to] = 0
            }
            Statement::Allocate(to) => {
                self.nodes += 1;
                self.registers[to] = self.nodes * NODE_SPACING;
            }
            Statement::Free(pointer) => self.freed.push(registers[pointer] / NODE_SPACING),
            Statement::Assume(ref test)
            | Statement::If(ref test, ..)
            | Statement::While(ref test, _) => return test.holds(&registers),
        }
        true
    }
}
