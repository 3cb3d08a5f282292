//! Solves a [`Program`] in a domain, and holds what that says to real runs.

use crate::program::{Expr, Machine, Program, REGISTERS, Statement};
use clif_opt_domains::quantified::{Allocation, Elements, Nodes};
use clif_opt_domains::{
    Access, ByteOrder, Comparison, Cond, Congruence, Context, Differences, Edge, Fact, Flow,
    Format, Heap, Memory, NodeId, Pair, Parameter, Query, Ranges, Sign, Subterm, Symbol, Term, Var,
    Visit, Width, assume, solve,
};

pub type Base<'a> = Heap<'a, Congruence<'a, Subterm<'a, Pair<Ranges<'a>, Differences<'a>>>>>;

pub const FORMAT: Format = Format::Integer(Some(ByteOrder::Little));

/// The last run of a step.
#[derive(Clone, Copy)]
pub struct Solved<D> {
    pub state: D,
    pub before: [Term; REGISTERS],
    after: [Term; REGISTERS],
}

pub struct Analysis<'p, 'a, D> {
    pub cx: &'p Context<'a>,
    program: &'p Program,
    nodes: Option<Nodes<'a>>,
    pub solved: Vec<Option<Solved<D>>>,
}

fn term(cx: &Context<'_>, expr: &Expr, registers: &[Term]) -> Term {
    let both = |parts: &[Expr; 2]| parts.each_ref().map(|it| term(cx, it, registers));
    match expr {
        Expr::Register(register) => registers[*register],
        Expr::Number(number) => cx.constant(Width::W64, *number),
        Expr::Sum(parts, factor) => cx.add_scaled(both(parts)[0], both(parts)[1], *factor),
        Expr::Apply(op, parts) => cx.apply(*op, Width::W64, &both(parts)),
    }
}

fn access(address: Term, bytes: u8) -> Access {
    let mut access = Access::new(address, bytes, Symbol(bytes.into()));
    access.format = FORMAT;
    access
}

impl<'a, D: Memory<'a>> clif_opt_domains::Program<'a, D> for Analysis<'_, 'a, D> {
    fn length(&self, _: NodeId) -> u32 {
        1
    }

    fn parameters(&self, _: NodeId) -> impl Iterator<Item = Parameter> {
        [Parameter::new(Width::W64); REGISTERS].into_iter()
    }

    fn argument(&self, edge: Edge, parameter: usize) -> Term {
        self.solved[edge.from.index()].unwrap().after[parameter]
    }

    #[expect(deprecated, reason = "the stack may be any")]
    fn run(&mut self, visit: Visit<'_, 'a, D>, first: D) {
        let (cx, at, before) = (
            self.cx,
            visit.start,
            <[Term; REGISTERS]>::try_from(visit.names).unwrap(),
        );
        let (term, mut after, mut test) = (|expr| term(cx, expr, &before), before, None);
        let mut state = first;
        match &self.program.0[visit.node.index()].statement {
            None if visit.node.index() == 0 => {
                state = self
                    .nodes
                    .map_or(state, |nodes| state.enter(cx, nodes, &before))
            }
            Some(Statement::Set(to, value)) => after[*to] = term(value),
            Some(Statement::Load(to, address, bytes)) => {
                let (access, loaded);
                access = self::access(term(address), *bytes);
                (state, loaded) = state.load(cx, &access, at);
                visit.loads.push(access);
                after[*to] = cx.resize(loaded.value, Sign::Unsigned, Width::W64);
            }
            Some(Statement::Store(address, value, bytes)) => {
                let access = access(term(address), *bytes);
                state = state.store(
                    cx,
                    &access,
                    cx.resize(term(value), Sign::Unsigned, access.width()),
                    at,
                );
            }
            Some(Statement::Assume(it)) => {
                test = Some(Cond::new(it.0, term(&it.1), term(&it.2)).simplified(cx))
            }
            Some(Statement::Allocate(to)) => {
                after[*to] = cx.var(Width::W64, Var { at, slot: 0 });
                state = state.allocate(cx, Allocation::New(after[*to]), at);
            }
            Some(Statement::Free(pointer)) => {
                state = state.allocate(cx, Allocation::Free(before[*pointer]), at)
            }
            _ => {}
        }
        visit.conditions.extend(test);
        for (exit, holds) in visit.exits.iter_mut().zip([true, false]) {
            *exit = test.map_or(Some(state), |test| {
                assume(cx, state, test.with_outcome(holds))
            });
        }
        self.solved[visit.node.index()] = Some(Solved {
            state: first,
            before,
            after,
        });
    }

    fn skip(&mut self, node: NodeId) {
        self.solved[node.index()] = None;
    }
}

impl<'p, 'a, D: Memory<'a>> Analysis<'p, 'a, D> {
    pub fn new(cx: &'p Context<'a>, program: &'p Program, nodes: Option<Nodes<'a>>) -> Self {
        let successors = |node: NodeId| {
            program.0[node.index()]
                .successors
                .iter()
                .map(|&it| NodeId(it as u32))
        };
        let flow = Flow::new(cx.arena(), program.0.len(), NodeId(0), successors);
        let mut analysis = Self {
            cx,
            program,
            nodes,
            solved: vec![None; program.0.len()],
        };
        solve(cx, &flow, &mut analysis, D::top());
        analysis
    }

    /// The comparisons of two registers that the state in front of `step` proves.
    pub fn comparisons(&self, step: usize) -> Vec<(Comparison, usize, usize)> {
        let pairs = (0..REGISTERS).flat_map(|a| (0..REGISTERS).map(move |b| (a, b)));
        let all = pairs.flat_map(|(a, b)| {
            [
                Comparison::Eq,
                Comparison::Ne,
                Comparison::ULT,
                Comparison::ULE,
            ]
            .map(|it| (it, a, b))
        });
        let holds = |&(comparison, a, b): &(Comparison, usize, usize)| {
            self.solved[step].is_some_and(|it| {
                (a < b || a > b && comparison.order().is_some())
                    && Query::new(self.cx, &it.state).proves(Cond::new(
                        comparison,
                        it.before[a],
                        it.before[b],
                    ))
            })
        };
        all.filter(holds).collect()
    }

    /// Holds the state in front of `step` to `machines`, which got there. Counts the facts that
    /// it checked on an element of an array.
    pub fn check(&self, step: usize, machines: &[Machine]) -> Result<u64, String> {
        let Some(solved) = &self.solved[step] else {
            return if machines.is_empty() {
                Ok(0)
            } else {
                Err("it is taken to be unreachable".to_owned())
            };
        };
        let require = |holds: &dyn Fn(&Machine) -> bool, claim: &dyn Fn() -> String| match machines
            .iter()
            .find(|it| !holds(it))
        {
            Some(machine) => Err(format!("{} is false of {:?}", claim(), machine.registers)),
            None => Ok(()),
        };
        for (register, &term) in solved.before.iter().enumerate() {
            let range = Query::new(self.cx, &solved.state).range(term);
            require(&|it| range.contains(it.registers[register]), &|| {
                format!("r{register} in {range}")
            })?;
        }
        for (comparison, a, b) in self.comparisons(step) {
            require(
                &|it| comparison.holds(Width::W64, it.registers[a], it.registers[b]),
                &|| format!("r{a} {comparison:?} r{b}"),
            )?;
        }
        let (checked, mut outcome) = (std::cell::Cell::new(0), Ok(()));
        solved.state.facts(self.cx, &D::top(), &mut |fact| {
            if let Fact::Every(elements) = fact {
                let holds = |machine: &Machine| {
                    let outcomes = self.on_each(elements, solved, machine).unwrap_or_default();
                    checked.set(checked.get() + outcomes.len() as u64);
                    outcomes.iter().all(|it| *it)
                };
                outcome = outcome
                    .clone()
                    .and(require(&holds, &|| fact.show(self.cx, &|_| None)));
            }
        });
        outcome.map(|()| checked.get())
    }

    /// The outcome of each fact on each element, as far as the registers tell their terms' values.
    fn on_each(
        &self,
        elements: &Elements<'_>,
        solved: &Solved<D>,
        machine: &Machine,
    ) -> Option<Vec<bool>> {
        let cx = self.cx;
        let value = |term, known: &[(Term, u64)]| {
            let constant = |part| {
                known
                    .iter()
                    .find(|it| it.0 == part)
                    .map(|it| cx.constant(cx.width(part), it.1))
            };
            cx.as_constant(cx.rewrite(term, &mut { constant })?)
        };
        let base = |(term, value): (Term, u64)| {
            Some((
                cx.split_offset(term).0?,
                value.wrapping_sub(cx.split_offset(term).1),
            ))
        };
        let registers: Vec<_> = solved
            .before
            .into_iter()
            .zip(machine.registers)
            .filter_map(base)
            .collect();
        let [low, high] = [
            value(elements.low, &registers)?,
            value(elements.high, &registers)?,
        ]
        .map(|it| Width::W64.read(elements.sign, it));
        let mut outcomes = Vec::new();
        for index in (low..high).take(40) {
            let mut known = [&registers[..], &[(elements.index, index as u64)]].concat();
            for (access, field) in elements.fields {
                known.push((
                    *field,
                    machine.read(value(access.address, &known)?, access.bytes),
                ));
            }
            outcomes.extend(elements.facts.iter().filter_map(|fact| match *fact {
                Fact::Range(term, range) => Some(range.contains(value(term, &known)?)),
                Fact::Holds(it) => Some(it.comparison.holds(
                    cx.width(it.lhs),
                    value(it.lhs, &known)?,
                    value(it.rhs, &known)?,
                )),
                _ => None,
            }));
        }
        Some(outcomes)
    }
}

/// For each step, the machines that get there from `starts`.
pub fn explore(program: &Program, starts: impl IntoIterator<Item = Machine>) -> Vec<Vec<Machine>> {
    let mut reached = vec![Vec::new(); program.0.len()];
    for mut machine in starts {
        let mut visits = vec![0; program.0.len()];
        program.run(&mut machine, |step, machine| {
            visits[step] += 1;
            if visits[step] <= 10 {
                reached[step].push(machine.clone());
            }
        });
    }
    reached
}

/// The seeds of a test. `LAW_CASES` asks for a longer run, and `LAW_SEED` for one that starts later.
pub fn seeds(cases: u64) -> std::ops::Range<u64> {
    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    number("LAW_SEED", 0)..number("LAW_SEED", 0) + number("LAW_CASES", cases)
}
