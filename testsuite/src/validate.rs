//! Differential execution: runs two versions of a function on the same inputs.

pub(crate) use crate::difference::Executor;

use crate::dense;
use crate::difference::Difference;
use crate::input::{Input, Shape, Structures};
use crate::interpret::Interpreter;
use crate::memory::mix;
use crate::native::{self, Native};
use crate::opponents;
use crate::trace::{Outcome, Trace};
use crate::world::Promises;
use clif_opt_ir_adapter::{ByteOrder, Contract};
use cranelift_codegen::ir::{Endianness, Function, TrapCode};
use std::collections::BTreeMap;

/// How many instructions the other version gets for each that the original ran. Asserting facts
/// is costly.
const FUEL_FACTOR: u64 = 2000;
/// After this many inputs have used up their fuel, the rest get a tenth of it.
const PATIENCE: u32 = 8;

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
/// the same code, and leave the same memory at each call, return and trap. They must pass
/// Cranelift's verifier.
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
        let types = |function: &Function| {
            let signature = &function.signature;
            [&signature.params, &signature.returns]
                .map(|list| Vec::from_iter(list.iter().map(|param| param.value_type)))
        };
        if types(before) != types(after) {
            return Err(SignatureMismatch);
        }
        let (before, after, names) = &dense::copies(before, after);
        let inputs = self.make_inputs(before);
        let baseline = self.baseline(before, inputs.clone());
        let mut verdict = baseline.compare(after, u64::MAX);
        if verdict.difference.is_none() {
            let outcome = opponents::compare(before, after, &self.contract, &inputs, self.fuel);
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

    pub(crate) fn make_inputs(&self, function: &Function) -> Vec<Input> {
        let shape = Shape::of(function, &self.contract);
        let seeds = (0..self.inputs).map(|index| mix(mix(self.seed) ^ u64::from(index)));
        let inputs = seeds.map(|seed| Input::generate(&shape, self.endianness(), seed));
        let Some(promise) = self.contract.structure_for(function) else {
            return inputs.collect();
        };
        let structures = Structures::new(promise, self.seed);
        Vec::from_iter(inputs.filter_map(|input| structures.add_to(input)))
    }

    /// Runs the original once, so that several versions can be compared with it.
    pub(crate) fn baseline(&self, function: &Function, inputs: Vec<Input>) -> Baseline {
        let mut interpreter = Interpreter {
            rules: Some(Promises::OfRealPaths(&self.contract)),
            ..Interpreter::with_fuel(self.fuel)
        };
        let mut baseline = Baseline::default();
        if inputs.is_empty() {
            let why = "no input that keeps the contract was found".to_owned();
            baseline.summary.skip(Executor::Interpreter, why);
        }
        let mut unfinished = 0;
        let mut for_native = Vec::new();
        for input in inputs {
            let trace = interpreter.run(function, &input);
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
            baseline.runs.push(Run {
                input,
                interpreted,
                native: None,
            });
        }
        let inputs = Vec::from_iter(for_native.iter().map(|&index| &baseline.runs[index].input));
        for (trace, index) in run_native(function, &inputs).into_iter().zip(for_native) {
            baseline.runs[index].native = baseline.keep(Executor::Native, trace);
        }
        baseline.runs.retain(|run| run.trace().is_some());
        let traps = baseline
            .runs
            .iter()
            .filter_map(|run| run.trace()?.outcome.trap_code());
        baseline.summary.trapped = traps.count() as u64;
        baseline
    }
}

fn run_native(function: &Function, inputs: &[&Input]) -> Vec<Trace> {
    // The code has the addresses of its stack slots built in, and they follow the input's areas.
    let areas = |input: &Input| input.memory.areas.len();
    let (mut codes, mut traces) = (BTreeMap::new(), Vec::<Trace>::new());
    for alike in inputs.chunk_by(|a, b| areas(a) == areas(b)) {
        let code = codes
            .entry(areas(alike[0]))
            .or_insert_with(|| Native::alone(function, alike[0]));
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
    /// instructions, added up, past `effort`.
    pub fn compare(&self, after: &Function, mut effort: u64) -> Verdict {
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
            let trace = Interpreter::with_fuel(fuel).run(after, &run.input);
            if !verdict.agrees(Executor::Interpreter, &run.input, expected, &trace) {
                return verdict;
            }
        }
        let native = self
            .runs
            .iter()
            .filter_map(|run| Some((&run.input, run.native.as_ref()?)));
        let (inputs, expected): (Vec<_>, Vec<_>) = native.unzip();
        for (index, trace) in run_native(after, &inputs).iter().enumerate() {
            if !verdict.agrees(Executor::Native, inputs[index], expected[index], trace) {
                break;
            }
        }
        verdict
    }
}
