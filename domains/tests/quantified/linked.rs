//! Programs that walk, relink, count, allocate and free the nodes of a structure.

use crate::analysis::{Analysis, Base, FORMAT, explore, seeds};
use crate::program::Expr::{Number, Register};
use crate::program::Statement::{Allocate, Assume, Free, If, Load, Set, Store, While};
use crate::program::{EXIT, Expr, Machine, NODE_SPACING, Program, Statement, Test};
use clif_opt_domains::quantified::{FieldType, Instance, Linked, Nodes, Specification, Structure};
use clif_opt_domains::{Bump, Comparison, Context, Limits, Region, Width};
use fastrand::Rng;

const PARAMETERS: [&str; 7] = ["x", "y", "_", "_", "int k", "_", "_"];
const POINTERS: [usize; 4] = [0, 1, 2, 3];
const NUMBERS: [usize; 3] = [4, 5, 6];

const NEXT: i64 = 0;
const LENGTH: i64 = 8;
const CAPACITY: i64 = 16;
const KEYS: i64 = 24;
const CHILDREN: i64 = 40;

const PREDICATES: [&str; 2] = [
    "acyclic(n) = !reach(next, next(n), n)",
    "parent(a, b) = exists int i: child(a, i) == b",
];

/// Those about `child` come last.
const CONDITIONS: [&str; 26] = [
    "x != null",
    "x != y",
    "next(x) == null",
    "next(x) == y",
    "forall n: acyclic(n)",
    "forall n: acyclic(n)",
    "forall n: reach(next, x, n)",
    "forall n: reach(next, x, n) -> !reach(next, y, n)",
    "reach(next, x, y)",
    "forall n: next(n) != x",
    "forall a, b: a != b && next(a) != null -> next(a) != next(b)",
    "forall n: length(n) <= capacity(n)",
    "forall n: length(n) < k",
    "forall n: reach(next, x, n) -> length(n) != 0",
    "forall n: next(n) != null -> length(n) <= length(next(n))",
    "forall n: length(n) == count(m: next(m) == n)",
    "forall n: length(n) == count(m: reach(next, n, m))",
    "k == count(n: reach(next, x, n))",
    "length(x) == count(n: reach(next, x, n))",
    "count(n: length(n) == 0) <= 1",
    "exists n: length(n) == 1",
    "forall n, int i: i < 2 -> key(n, i) <= capacity(n)",
    "forall n, int i: i < length(n) && i < 2 -> child(n, i) != null",
    "forall n: !parent(n, x)",
    "forall n: reach(parent, x, n)",
    "forall n, int i: i < 2 -> child(n, i) != n",
];
const WITHOUT_CHILDREN: usize = 22;

const ONLY_ON_EXIT: [&str; 5] = [
    "forall n: !freed(n)",
    "forall n, m: freed(n) -> next(m) != n",
    "result == count(n: reach(next, x, n))",
    "result <= count(n: true)",
    "result == length(x)",
];

struct Author {
    rng: Rng,
    has_children: bool,
}

impl Author {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn specification(&mut self) -> Specification {
        let (mut structure, word) = (Structure::new(56).unwrap(), FieldType::Integer(Width::W64));
        let fields = [
            ("next", NEXT, FieldType::Node, None),
            ("length", LENGTH, word, None),
            ("capacity", CAPACITY, word, None),
            ("key", KEYS, word, Some(2)),
        ];
        for (name, offset, ty, length) in fields.into_iter().chain(self.has_children.then_some((
            "child",
            CHILDREN,
            FieldType::Node,
            Some(2),
        ))) {
            structure
                .add_field(name, offset as u32, ty, length)
                .unwrap();
        }
        PREDICATES
            .iter()
            .for_each(|it| structure.add_predicate(it).unwrap());
        let mut parameters = PARAMETERS;
        parameters[1] = self.pick(&["y", "y", "_"]);
        let mut function = structure.function(&parameters, Some("int result")).unwrap();
        let conditions = if self.has_children {
            &CONDITIONS[WITHOUT_CHILDREN - 4..]
        } else {
            &CONDITIONS[..WITHOUT_CHILDREN]
        };
        // A condition on `y` is refused where there is no such parameter.
        for _ in 0..self.rng.u8(1..4) {
            let condition = self.pick(conditions);
            _ = (function.add_entry(condition), function.add_exit(condition));
        }
        _ = (
            function.add_exit(self.pick(conditions)),
            function.add_exit(self.pick(&ONLY_ON_EXIT)),
        );
        function.finish()
    }

    fn pointer(&mut self) -> Expr {
        if self.rng.u8(..6) == 0 {
            Number(0)
        } else {
            Register(self.pick(&POINTERS))
        }
    }

    fn number(&mut self) -> Expr {
        if self.rng.u8(..4) == 0 {
            Number(self.rng.u64(..3))
        } else {
            Register(self.pick(&NUMBERS)).plus(self.pick(&[0, 0, 0, 1, -1]))
        }
    }

    fn field(&mut self, node: usize, holds_pointer: bool) -> Expr {
        let index = self.number().masked(1);
        match (holds_pointer, self.rng.u8(..6)) {
            (true, 0..4) if self.has_children => Register(node).plus(CHILDREN).plus_times(index, 8),
            (true, _) => Register(node).plus(NEXT),
            (false, 0) => Register(node).plus(KEYS).plus_times(index, 8),
            (false, 1) => Register(node).plus(CAPACITY),
            (false, _) => Register(node).plus(LENGTH),
        }
    }

    fn test(&mut self) -> Test {
        match self.rng.bool() {
            true => Test(
                self.pick(&[Comparison::Eq, Comparison::Ne]),
                self.pointer(),
                self.pointer(),
            ),
            false => Test(
                self.pick(&Comparison::ALL[..4]),
                self.number(),
                self.number(),
            ),
        }
    }

    /// A statement about `node`, which is not null.
    fn access(&mut self, node: usize) -> Vec<Statement> {
        let (number, field) = (self.pick(&NUMBERS), self.field(node, false));
        match self.rng.u8(..8) {
            0 | 1 => vec![Load(self.pick(&POINTERS[1..]), self.field(node, true), 8)],
            2 | 3 => vec![Store(self.field(node, true), self.pointer(), 8)],
            4 | 5 => vec![Load(number, field, 8)],
            6 => vec![Store(field, self.number(), 8)],
            _ => vec![
                Load(number, field.clone(), 8),
                Store(field, Register(number).plus(self.pick(&[1, -1])), 8),
            ],
        }
    }

    fn statement(&mut self, depth: usize) -> Vec<Statement> {
        let (node, number) = (self.pick(&[0, 0, 1, 2, 2, 3]), self.pick(&NUMBERS));
        let is_node = |node| Test(Comparison::Ne, Register(node), Number(0));
        match self.rng.u8(..20) {
            0 | 1 => vec![Set(self.pick(&POINTERS[2..]), self.pointer())],
            2 => vec![Set(number, self.number())],
            3 if depth < 2 => vec![If(
                self.test(),
                self.statement(depth + 1),
                self.statement(depth + 1),
            )],
            4 => vec![Assume(self.test())],
            5 | 6 => {
                let mut body = vec![
                    Allocate(3),
                    Assume(is_node(3)),
                    Store(Register(3), self.pointer(), 8),
                ];
                body.push(Store(Register(3).plus(LENGTH), self.number(), 8));
                body
            }
            7 => vec![Free(node)],
            8..=10 if depth == 0 => {
                let mut body = vec![Set(number, Register(number).plus(1))];
                let ahead = self.field(2, true);
                match self.rng.u8(..4) {
                    0 => body.extend([
                        Load(3, ahead.clone(), 8),
                        Store(ahead, Register(1), 8),
                        Set(1, Register(2)),
                        Set(2, Register(3)),
                    ]),
                    1 => body.extend([Set(3, Register(2)), Load(2, ahead, 8)]),
                    _ => body.extend(self.access(2).into_iter().chain([Load(2, ahead, 8)])),
                }
                vec![
                    Set(2, Register(0)),
                    Set(number, Number(0)),
                    While(is_node(2), body),
                ]
            }
            11 | 12 => vec![If(is_node(node), self.access(node), Vec::new())],
            _ => [vec![Assume(is_node(node))], self.access(node)].concat(),
        }
    }
}

fn load(specification: &Specification, instance: &Instance, noise: u64) -> Machine {
    let mut machine = Machine {
        noise,
        nodes: instance.nodes.len() as u64,
        ..Machine::default()
    };
    let real = |value, ty| {
        if ty == Some(FieldType::Node) {
            value * NODE_SPACING
        } else {
            value
        }
    };
    for (node, values) in (1..).zip(&instance.nodes) {
        for ((offset, ty), &value) in specification.slots().zip(values) {
            machine.write(
                node * NODE_SPACING + u64::from(offset),
                real(value, Some(ty)),
                8,
            );
        }
    }
    for ((register, ty), &value) in machine
        .registers
        .iter_mut()
        .zip(specification.roots())
        .zip(&instance.roots)
    {
        *register = real(value, ty);
    }
    machine
}

/// `instance`, as `machine` has left it.
fn unload(specification: &Specification, machine: &Machine, mut instance: Instance) -> Instance {
    let value = |node: u64, (offset, ty): (u32, FieldType)| match machine
        .read(node * NODE_SPACING + u64::from(offset), 8)
    {
        address if ty == FieldType::Node => Some(address / NODE_SPACING)
            .filter(|it| *it <= machine.nodes)
            .unwrap_or(0),
        number => number,
    };
    instance.nodes = (1..=machine.nodes)
        .map(|node| specification.slots().map(|it| value(node, it)).collect())
        .collect();
    instance.freed.clone_from(&machine.freed);
    instance.roots[PARAMETERS.len()] = machine.registers[NUMBERS[1]];
    instance
}

#[test]
fn what_is_proved_of_a_structure_holds_on_every_heap() {
    let (mut confirmed, mut refuted) = (0, 0);
    for seed in seeds(30) {
        let mut author = Author {
            rng: Rng::with_seed(seed),
            has_children: seed % 4 == 0,
        };
        let specification = author.specification();
        let mut body = vec![Set(2, Register(0)), Set(3, Number(0))];
        body.extend(
            specification
                .roots()
                .nth(1)
                .unwrap()
                .is_none()
                .then_some(Set(1, Number(0))),
        );
        (0..author.rng.u8(1..5)).for_each(|_| body.extend(author.statement(0)));
        let (arena, program) = (Bump::new(), Program::new(&body));
        let cx = Context::with_limits(&arena, Limits::FAST, 100_000);
        let analysis = Analysis::<Linked<Base>>::new(
            &cx,
            &program,
            Some(Nodes::new(&specification, FORMAT, Region::Any)),
        );
        let conditions = Vec::from_iter(specification.exit_conditions());
        let fail = |why: String| -> ! { panic!("seed {seed}: {why}\n{conditions:#?}\n{body:?}") };

        let instances = Vec::from_iter(
            (0..24).filter_map(|_| specification.example(&mut |limit| author.rng.u64(..limit))),
        );
        let starts = Vec::from_iter(
            instances
                .iter()
                .map(|it| load(&specification, it, author.rng.u64(..))),
        );
        for (step, machines) in explore(&program, starts.clone()).iter().enumerate() {
            cx.renew_budget();
            analysis
                .check(step, machines)
                .unwrap_or_else(|why| fail(format!("before {:?}, {why}", program.0[step])));
        }
        let ends = instances
            .into_iter()
            .zip(starts)
            .filter_map(|(instance, mut machine)| {
                program
                    .run(&mut machine, |_, _| {})
                    .then(|| unload(&specification, &machine, instance))
            });
        let (ends, Some(exit)) = (Vec::from_iter(ends), analysis.solved[EXIT]) else {
            continue;
        };
        for (index, condition) in conditions.iter().enumerate() {
            let broken = ends
                .iter()
                .find(|it| specification.holds_on_exit(index, it) == Some(false));
            match (
                exit.state
                    .establishes(&cx, index, Some(exit.before[NUMBERS[1]])),
                broken,
            ) {
                (true, Some(end)) => fail(format!("`{condition}` is false of {end:?}")),
                (true, None) => confirmed += usize::from(!ends.is_empty()),
                (false, broken) => refuted += usize::from(broken.is_some()),
            }
        }
    }
    println!("{confirmed} conditions proved and confirmed, {refuted} not proved and false");
    assert!(confirmed.min(refuted) > seeds(30).count() / 3);
}
