//! Differential execution: runs two versions of a function on the same inputs.

pub(crate) use crate::difference::Executor;

use crate::callees::{Callees, have_same_types};
use crate::dense;
use crate::difference::Difference;
use crate::input::{Input, Shape, Structures};
use crate::interpret::Interpreter;
use crate::memory::mix;
use crate::native::{self, Native};
use crate::opponents::{self, Arena};
use crate::trace::{Outcome, Trace};
use crate::world::{Footprint, FreeLoads, Promises};
use clif_opt_ir_adapter::{ByteOrder, Contract};
use cranelift_codegen::ir::{Endianness, Function, TrapCode};
use cranelift_codegen::traversals::Dfs;
use std::collections::{BTreeMap, BTreeSet};

/// How many instructions the other version gets for each that the original ran. Asserting facts
/// is costly.
const FUEL_FACTOR: u64 = 2000;
/// After this many inputs have used up their fuel, the rest get a tenth of it.
const PATIENCE: u32 = 8;
/// How many instructions are searched for two accesses that an input can make meet.
const PROBE_FUEL: u64 = 20_000;

/// What a comparison found, and what it could not look at.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Verdict {
    /// Inputs on which both were run in the interpreter.
    pub interpreted: u64,
    /// Inputs on which both were run as native code.
    pub native: u64,
    /// Runs of the second against a racing thread or a misled processor.
    pub opposed: u64,
    /// Inputs that were compared and on which the original traps.
    pub trapped: u64,
    /// The blocks of the original that its entry leads to.
    pub blocks: u64,
    /// Those of them that a run in the interpreter came to, and was compared.
    pub blocks_reached: u64,
    /// How often an executor had to leave out an input, by reason.
    pub skipped: BTreeMap<(Executor, String), u64>,
    /// The first difference. The comparison stops there.
    pub difference: Option<Difference>,
}

impl Verdict {
    fn skip(&mut self, executor: Executor, why: String) {
        *self.skipped.entry((executor, why)).or_default() += 1;
    }

    /// Records one pair of runs.
    fn agrees(&mut self, executor: Executor, input: &Input, before: &Trace, after: &Trace) -> bool {
        if matches!(after.outcome, Outcome::Unsupported(_)) {
            self.skip(executor, format!("the new version {}", after.outcome));
            return true;
        }
        match executor {
            Executor::Native => self.native += 1,
            _ => self.interpreted += 1,
        }
        let what = before.difference(after);
        self.difference = what.map(|what| Difference::new(input, executor, what));
        self.difference.is_none()
    }
}

/// The two functions take or return different types.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the signatures differ")]
#[non_exhaustive]
pub struct SignatureMismatch;

/// Compares functions on generated inputs.
///
/// Both must make the same calls with the same arguments, return the same values or trap with
/// the same code, and leave the same memory at each call, return and trap. The second may access
/// only bytes that the first does. Both must pass Cranelift's verifier.
///
/// If the contract has a sandbox, or the first has a Spectre guard, the second must also stay
/// inside its memory against a racing thread and a misled processor, wherever the first does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Validator {
    /// What the inputs and the callees keep to.
    pub contract: Contract,
    /// The byte order of an access that names none.
    pub byte_order: ByteOrder,
    /// Decides the inputs.
    pub seed: u64,
    /// How many inputs to try.
    pub inputs: u32,
    /// How many of them to run as native code too.
    pub native_inputs: u32,
    /// How many instructions the original may run before the input is given up.
    pub fuel: u64,
}

impl Default for Validator {
    fn default() -> Self {
        Self {
            contract: Contract::new(),
            byte_order: ByteOrder::Little,
            seed: 0,
            inputs: 200,
            native_inputs: 16,
            fuel: 20_000,
        }
    }
}

impl Validator {
    /// Looks for an input on which `after` does not behave as `before` does.
    pub fn compare(
        &self,
        before: &Function,
        after: &Function,
    ) -> Result<Verdict, SignatureMismatch> {
        let none = Callees::default();
        self.compare_with_callees(before, &none, after, &none)
    }

    /// The same, but each really calls the functions of its own file.
    pub fn compare_with_callees(
        &self,
        before: &Function,
        callees_before: &Callees,
        after: &Function,
        callees_after: &Callees,
    ) -> Result<Verdict, SignatureMismatch> {
        if !have_same_types(&before.signature, &after.signature) {
            return Err(SignatureMismatch);
        }
        let [callees, callees_after] = dense::callees(
            callees_before.reached_from(before),
            callees_after.reached_from(after),
        );
        let (before, after, names) = &dense::copies(before, after);
        let inputs = &self.make_inputs(before, &callees);
        let baseline = self.baseline(before, &callees, inputs.clone());
        let mut verdict = baseline.compare(after, &callees_after, true, u64::MAX);
        if verdict.difference.is_none() {
            let outcome = opponents::compare(before, after, self.arena(&callees, inputs));
            (verdict.opposed, verdict.difference) = (outcome.runs, outcome.escape);
            if let Some(escape) = &mut verdict.difference {
                escape.what = names.restore(&escape.what);
            }
        }
        Ok(verdict)
    }

    pub(crate) fn endianness(&self) -> Endianness {
        match self.byte_order {
            ByteOrder::Little => Endianness::Little,
            ByteOrder::Big => Endianness::Big,
        }
    }

    pub(crate) fn arena<'a>(&'a self, callees: &'a [Function], inputs: &'a [Input]) -> Arena<'a> {
        Arena {
            contract: &self.contract,
            callees,
            inputs,
            fuel: self.fuel,
        }
    }

    pub(crate) fn make_inputs(&self, function: &Function, callees: &[Function]) -> Vec<Input> {
        let shape = Shape::of(function, callees, &self.contract);
        let seeds = (0..self.inputs).map(|index| mix(mix(self.seed) ^ u64::from(index)));
        let interpreter = Interpreter::with_fuel(self.fuel.min(PROBE_FUEL)).linking(callees);
        let probe = |input: &Input| interpreter.touches(function, input);
        let inputs = seeds.map(|seed| Input::generate(&shape, self.endianness(), seed, probe));
        let Some(promise) = self.contract.structure_for(function) else {
            return inputs.collect();
        };
        let structures = Structures::new(promise, self.seed);
        Vec::from_iter(inputs.filter_map(|input| structures.add_to(input)))
    }

    /// Runs the original once, so that several versions can be compared with it.
    pub(crate) fn baseline(
        &self,
        function: &Function,
        callees: &[Function],
        inputs: Vec<Input>,
    ) -> Baseline {
        let mut interpreter = Interpreter {
            rules: Some(Promises::RealPaths(&self.contract)),
            ..Interpreter::with_fuel(self.fuel).linking(callees)
        };
        let mut baseline = Baseline {
            free_loads: FreeLoads::of(function, &self.contract),
            ..Baseline::default()
        };
        if inputs.is_empty() {
            let why = "no input that keeps the contract was found".to_owned();
            baseline.summary.skip(Executor::Interpreter, why);
        }
        let mut unfinished = 0;
        let mut for_native = Vec::new();
        let mut reached = BTreeSet::new();
        for input in inputs {
            let mut path = Vec::new();
            let note =
                |inst| path.extend(function.layout.prev_inst(inst).is_none().then_some(inst));
            let (trace, footprint) = interpreter.follow(function, &input, note);
            unfinished += u32::from(trace.is_unfinished());
            if unfinished == PATIENCE {
                interpreter.fuel = self.fuel / 10;
            }
            // Native code cannot tell an undefined run, and has memory that ends only at a page.
            // So it gets the inputs that the interpreter vouches for, or cannot judge at all.
            let suits_native = match trace.outcome {
                Outcome::Undefined(_) | Outcome::OutOfFuel => false,
                ref outcome => !outcome.is_wild_access() && native::can_map(&input),
            };
            if suits_native && for_native.len() < self.native_inputs as usize {
                for_native.push(baseline.runs.len());
            }
            let interpreted = baseline.keep(Executor::Interpreter, trace);
            reached.extend(path.into_iter().filter(|_| interpreted.is_some()));
            baseline.runs.push(Run {
                input,
                footprint,
                interpreted,
                native: None,
            });
        }
        let inputs = Vec::from_iter(for_native.iter().map(|&index| &baseline.runs[index].input));
        for (trace, index) in run_native(function, callees, &inputs)
            .into_iter()
            .zip(for_native)
        {
            baseline.runs[index].native = baseline.keep(Executor::Native, trace);
        }
        baseline.runs.retain(|run| run.trace().is_some());
        let traps = baseline
            .runs
            .iter()
            .filter_map(|run| run.trace()?.outcome.trap_code());
        baseline.summary.trapped = traps.count() as u64;
        baseline.summary.blocks = Dfs::new().pre_order_iter(function).count() as u64;
        baseline.summary.blocks_reached = reached.len() as u64;
        baseline
    }
}

fn run_native(function: &Function, callees: &[Function], inputs: &[&Input]) -> Vec<Trace> {
    // The code has the addresses of its symbols built in, and those of its stack slots, which follow
    // the input's areas.
    let layout = |input: &Input| (input.memory.areas.len(), input.symbols.clone());
    let (mut codes, mut traces) = (BTreeMap::new(), Vec::<Trace>::new());
    for alike in inputs.chunk_by(|a, b| layout(a) == layout(b)) {
        let code = codes
            .entry(layout(alike[0]))
            .or_insert_with(|| Native::alone(function, callees, alike[0]));
        traces.extend(Native::run_if_compiled(code, alike));
        // Each further run that does not end would cost seconds more.
        if traces.last().is_some_and(Trace::is_unfinished) {
            break;
        }
    }
    traces.resize(inputs.len(), Trace::ending(Outcome::OutOfFuel));
    traces
}

struct Run {
    input: Input,
    footprint: Footprint,
    interpreted: Option<Trace>,
    native: Option<Trace>,
}

impl Run {
    fn trace(&self) -> Option<&Trace> {
        self.interpreted.as_ref().or(self.native.as_ref())
    }
}

/// What the original does on the inputs that give it a meaning.
#[derive(Default)]
pub(crate) struct Baseline {
    free_loads: FreeLoads,
    runs: Vec<Run>,
    summary: Verdict,
}

impl Baseline {
    fn keep(&mut self, executor: Executor, trace: Trace) -> Option<Trace> {
        let Some(why) = trace.outcome.inconclusive() else {
            return Some(trace);
        };
        self.summary.skip(executor, format!("the original {why}"));
        None
    }

    /// The codes of the checks that fired. An unchecked access does not count.
    pub fn fired(&self) -> impl Iterator<Item = TrapCode> {
        let traces = self.runs.iter().flat_map(|run| &run.interpreted);
        let checked = traces.filter(|trace| !trace.outcome.is_wild_access());
        checked.filter_map(|trace| trace.outcome.trap_code())
    }

    /// Why no input gave the original a meaning, if none did.
    pub fn obstacle(&self) -> Option<&str> {
        let commonest = self.summary.skipped.iter().max_by_key(|(_, count)| **count);
        let ((_, why), _) = commonest.filter(|_| self.runs.is_empty())?;
        Some(why)
    }

    /// Runs `after` on the inputs, leaving out those that would take the original's
    /// instructions, added up, past `effort`. If it `is_confined`, it may access only what the
    /// original does.
    pub fn compare(
        &self,
        after: &Function,
        callees: &[Function],
        is_confined: bool,
        mut effort: u64,
    ) -> Verdict {
        let mut verdict = self.summary.clone();
        for (index, run) in self.runs.iter().enumerate() {
            let Some(expected) = &run.interpreted else {
                continue;
            };
            if expected.cost > effort && index > 0 {
                continue;
            }
            effort = effort.saturating_sub(expected.cost);
            let fuel = (expected.cost + 10).saturating_mul(FUEL_FACTOR);
            let free = Interpreter::with_fuel(fuel).linking(callees);
            let rules = is_confined.then_some(Promises::Version(&self.free_loads, &run.footprint));
            let mut trace = Interpreter { rules, ..free }.run(after, &run.input);
            if matches!(trace.outcome, Outcome::Undefined(_)) {
                // What comes of a stray access says more than that there is one.
                let onward = free.run(after, &run.input);
                if expected.difference(&onward).is_some() {
                    trace = onward;
                }
            }
            if !verdict.agrees(Executor::Interpreter, &run.input, expected, &trace) {
                return verdict;
            }
        }
        let native = self
            .runs
            .iter()
            .filter_map(|run| Some((&run.input, run.native.as_ref()?)));
        let (inputs, expected): (Vec<_>, Vec<_>) = native.unzip();
        for (index, trace) in run_native(after, callees, &inputs).iter().enumerate() {
            if !verdict.agrees(Executor::Native, inputs[index], expected[index], trace) {
                break;
            }
        }
        verdict
    }
}
