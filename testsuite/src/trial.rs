//! Puts one function through the optimizer and looks for any way in which the result is wrong.
//! Filetests and generated functions share this, so each gets every check.

use crate::callees::Callees;
use crate::difference::Difference;
use crate::input::Input;
use crate::trace::Outcome;
use crate::validate::{Baseline, Validator};
use crate::{opponents, origin};
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::{Contract, Summaries, body::Body, panics};
use clif_opt_passes::{FALSE_FACT_TRAP, Optimizer, Stats};
use cranelift_codegen::ir::{Function, Opcode, TrapCode};
use std::collections::BTreeSet;
use std::fmt;

/// Inputs that the opponents get.
const OPPOSED_INPUTS: usize = 48;
/// How many further sets of inputs are searched for one that makes a check fire.
const MORE_SEEDS: u64 = 30;

/// What the optimizer is asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Optimize,
    AssertFacts,
}

impl Mode {
    pub const BOTH: [Self; 2] = [Self::Optimize, Self::AssertFacts];
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Optimize => "optimized",
            Self::AssertFacts => "facts asserted",
        })
    }
}

/// Something that the optimizer did wrong.
#[derive(Clone, Debug)]
pub(crate) enum Fault {
    /// It gave an error, or panicked.
    Failed(String),
    LostLocation(Opcode),
    /// It left this check, which goes when it knows less.
    GaveLess(String),
    Differs(Box<Difference>),
    Escapes(Box<Difference>),
    /// A solver has values for which this is wrong.
    Refuted(String),
}

impl Fault {
    pub fn input(&self) -> Option<&Input> {
        match self {
            Self::Differs(difference) | Self::Escapes(difference) => Some(&difference.input),
            Self::Failed(_) | Self::LostLocation(_) | Self::GaveLess(_) | Self::Refuted(_) => None,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(why) => write!(f, "the optimizer failed: {why}"),
            Self::Refuted(what) => write!(f, "the solver finds that {what}"),
            Self::LostLocation(opcode) => write!(f, "a {opcode} has lost its source location"),
            Self::GaveLess(check) => {
                write!(f, "`{check}` stays, though it goes with less to go on")
            }
            Self::Differs(difference) | Self::Escapes(difference) => {
                let false_fact = Outcome::trap(TrapCode::unwrap_user(FALSE_FACT_TRAP));
                if difference.what.ends_with(&false_fact.to_string()) {
                    write!(f, "a fact is false: ")?;
                }
                difference.fmt(f)
            }
        }
    }
}

pub(crate) type Optimized = Result<(Function, Stats), Fault>;

/// Optimizes copies of the functions of one file together, as the command does.
pub(crate) fn optimized(optimizer: &mut Optimizer, functions: &[Function]) -> Vec<Optimized> {
    *optimizer.summaries_mut() = Summaries::new();
    // A function that it refuses gives the same error again below.
    if let Err(why) = panics::catch(|| _ = optimizer.link(functions)) {
        return vec![Err(Fault::Failed(why)); functions.len()];
    }
    let optimize = |function: &Function| {
        let mut result = function.clone();
        let stats = panics::catch(|| optimizer.optimize(&mut result)).map_err(Fault::Failed)?;
        Ok((
            result,
            stats.map_err(|error| Fault::Failed(error.to_string()))?,
        ))
    };
    functions.iter().map(optimize).collect()
}

/// A function, and what it does on some inputs.
pub(crate) struct Trial {
    /// The function, [marked](origin::mark).
    pub original: Function,
    pub baseline: Baseline,
    /// How many runs of other versions were compared with the original's.
    pub comparisons: u64,
    /// How many runs an opponent had.
    pub opposed: u64,
    validator: Validator,
    /// What the original really calls. Other versions call the same, since each callee has its own trial.
    callees: Vec<Function>,
    opposed_inputs: Vec<Input>,
    /// The versions that passed. Domains often agree.
    passed: Vec<Function>,
}

impl Trial {
    /// Without `inputs`, it makes its own.
    pub fn new(
        mut original: Function,
        file: &Callees,
        validator: &Validator,
        inputs: Option<Vec<Input>>,
    ) -> Self {
        origin::mark(&mut original);
        let callees = Vec::from_iter(file.reached_from(&original).into_iter().cloned());
        let inputs = inputs.unwrap_or_else(|| validator.make_inputs(&original, &callees));
        Self {
            opposed: 0,
            validator: validator.clone(),
            opposed_inputs: inputs.iter().take(OPPOSED_INPUTS).cloned().collect(),
            baseline: validator.baseline(&original, &callees, inputs),
            callees,
            original,
            comparisons: 0,
            passed: Vec::new(),
        }
    }

    /// Whether some input makes a check of the original trap with `code`. It tries more than the
    /// baseline has, so that no test hangs on the luck of a few.
    pub fn can_fire(&self, code: TrapCode) -> bool {
        let mut more = (1..=MORE_SEEDS).map(|step| {
            let validator = Validator {
                seed: self.validator.seed.wrapping_add(step),
                native_inputs: 0,
                ..self.validator.clone()
            };
            let inputs = validator.make_inputs(&self.original, &self.callees);
            validator.baseline(&self.original, &self.callees, inputs)
        });
        let fires = |baseline: &Baseline| baseline.fired().any(|fired| fired == code);
        fires(&self.baseline) || more.any(|baseline| fires(&baseline))
    }

    /// Checks a version made from [`original`](Self::original). `effort` bounds the runs.
    pub fn check(&mut self, version: &Function, mode: Mode, effort: u64) -> Result<(), Fault> {
        if *version == self.original || self.passed.contains(version) {
            return Ok(());
        }
        self.check_locations(version)?;
        // A fact about memory is asserted by a load.
        let is_confined = mode == Mode::Optimize;
        let verdict = self
            .baseline
            .compare(version, &self.callees, is_confined, effort);
        self.comparisons += verdict.interpreted + verdict.native;
        if let Some(difference) = verdict.difference {
            return Err(Fault::Differs(difference.into()));
        }
        if mode == Mode::Optimize {
            let arena = self.validator.arena(&self.callees, &self.opposed_inputs);
            let outcome = opponents::compare(&self.original, version, arena);
            self.opposed += outcome.runs;
            if let Some(escape) = outcome.escape {
                return Err(Fault::Escapes(escape.into()));
            }
        }
        self.passed.push(version.clone());
        Ok(())
    }

    /// Checks that `version` has none of the original's checks that are gone from `plain`.
    pub fn check_beside(&self, version: &Function, plain: &Function) -> Result<(), Fault> {
        let (arena, contract) = (Bump::new(), Contract::new());
        let [Some(before), Some(ours), Some(theirs)] =
            [&self.original, version, plain].map(|function| {
                let body = Body::read(&arena, function, &contract, None)?;
                let checks = body
                    .insts_of(body.blocks())
                    .filter(|&(block, inst)| body.is_check(block, inst));
                Some(BTreeSet::from_iter(
                    checks.filter_map(|(_, inst)| body.original(inst)),
                ))
            })
        else {
            return Ok(());
        };
        match before
            .intersection(&ours)
            .find(|check| !theirs.contains(check))
        {
            Some(&check) => Err(Fault::GaveLess(
                self.original.dfg.display_inst(check).to_string(),
            )),
            None => Ok(()),
        }
    }

    /// No pass invents a call or a store, so each must lead back to one.
    fn check_locations(&self, version: &Function) -> Result<(), Fault> {
        let dfg = &self.original.dfg;
        for inst in origin::instructions(version) {
            let opcode = version.dfg.insts[inst].opcode();
            let source = origin::of(version, inst).filter(|&source| dfg.inst_is_valid(source));
            let is_kept = source.is_some_and(|source| dfg.insts[source].opcode() == opcode);
            if (opcode.is_call() || opcode.can_store()) && !is_kept {
                return Err(Fault::LostLocation(opcode));
            }
        }
        Ok(())
    }
}
