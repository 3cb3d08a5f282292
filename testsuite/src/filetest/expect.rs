//! Holds an optimized function to the claims made of it.

use super::Failure;
use super::directive::{Claim, Directive, Fate};
use super::output::{self, Blessing};
use crate::origin;
use crate::trial::Trial;
use clif_opt_ir_adapter::text::ClifFunction;
use clif_opt_passes::{Analysis, Stats};
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Opcode, TrapCode};
use filecheck::{CheckerBuilder, NO_VARIABLES};
use std::cmp::Ordering;
use std::str::FromStr;

/// A comparison with a number, such as `<= 2`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Relation {
    allowed: &'static [Ordering],
    number: u64,
}

impl Relation {
    /// Splits `what <= 2` after `what`.
    pub fn split(text: &str) -> Result<(&str, Self), String> {
        use Ordering::{Equal, Greater, Less};
        let signs: [(_, &[_]); 3] = [
            ("==", &[Equal]),
            ("<=", &[Less, Equal]),
            (">=", &[Greater, Equal]),
        ];
        let found = signs.into_iter().find_map(|(sign, allowed)| {
            let (what, number) = text.split_once(sign)?;
            let number = number.trim().parse().ok()?;
            Some((what.trim(), Self { allowed, number }))
        });
        found.ok_or_else(|| format!("expected `==`, `<=` or `>=` and a number in `{text}`"))
    }

    fn require(self, actual: u64) -> Result<(), String> {
        let holds = self.allowed.contains(&actual.cmp(&self.number));
        require(holds, || format!("the count is {actual}"))
    }
}

fn require(holds: bool, why_not: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(why_not()) }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Trap(TrapCode),
    Opcode(Opcode),
    Loads,
    Stores,
}

/// A kind of instruction to count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Pattern {
    kind: Kind,
    only_hot: bool,
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let word = text.strip_prefix("hot ").unwrap_or(text);
        let kind = match (word, word.parse(), word.parse()) {
            ("loads", ..) => Kind::Loads,
            ("stores", ..) => Kind::Stores,
            (_, Ok(code), _) => Kind::Trap(code),
            (_, _, Ok(opcode)) => Kind::Opcode(opcode),
            _ => {
                return Err(format!(
                    "`{word}` is no trap code or opcode, and not `loads` or `stores`"
                ));
            }
        };
        Ok(Self {
            kind,
            only_hot: word != text,
        })
    }
}

impl Pattern {
    pub fn count(self, function: &Function) -> u64 {
        let matches = |&inst: &Inst| {
            let data = &function.dfg.insts[inst];
            match (self.kind, data) {
                (Kind::Trap(wanted), InstructionData::IntAddTrap { code, .. }) => *code == wanted,
                (Kind::Trap(wanted), _) => data.trap_code() == Some(wanted),
                (Kind::Opcode(wanted), _) => data.opcode() == wanted,
                (Kind::Loads, _) => data.opcode().can_load() && !data.opcode().is_call(),
                (Kind::Stores, _) => data.opcode().can_store() && !data.opcode().is_call(),
            }
        };
        let insts = select(function, self.only_hot);
        insts.into_iter().filter(matches).count() as u64
    }
}

/// All instructions, or those outside cold blocks. A block that ends in a trap is part of the
/// checks that branch to it, and so is as hot as they are.
fn select(function: &Function, only_hot: bool) -> Vec<Inst> {
    let layout = &function.layout;
    let graph = ControlFlowGraph::with_function(function);
    let is_hot = |&block: &Block| {
        if origin::ends_in_trap(function, block) && Some(block) != layout.entry_block() {
            return (graph.pred_iter(block)).any(|from| !layout.is_cold(from.block));
        }
        !layout.is_cold(block)
    };
    let blocks = layout.blocks().filter(|block| !only_hot || is_hot(block));
    blocks.flat_map(|block| layout.block_insts(block)).collect()
}

/// A function before and after one configuration's work.
pub(super) struct Subject<'a> {
    pub source: &'a ClifFunction,
    pub trial: &'a Trial,
    /// Its source locations are [origins](origin).
    pub result: &'a Function,
    pub text: &'a str,
    pub stats: Stats,
    /// Of the source, if a claim needs it.
    pub analysis: Option<Analysis<'a>>,
}

impl Subject<'_> {
    pub fn meets(
        &self,
        directives: &[&Directive],
        mut blessing: Option<&mut Blessing>,
    ) -> Result<(), Failure> {
        let mut checker = CheckerBuilder::new();
        let mut first_check = None;
        for directive in directives {
            let outcome = match &directive.claim {
                Claim::Filecheck(text) => {
                    first_check.get_or_insert(directive.line);
                    let added = checker.directive(text);
                    added.map(drop).map_err(|error| error.to_string())
                }
                Claim::Output(expected, lines) => {
                    output::compare(expected, self.text, lines, blessing.as_deref_mut())
                }
                claim => self
                    .holds(claim)
                    .map_err(|why| format!("{why}\n{}", self.text)),
            };
            outcome.map_err(|why| Failure::at(directive.line, why))?;
        }
        let Some(line) = first_check else {
            return Ok(());
        };
        match checker.finish().explain(self.text, NO_VARIABLES) {
            Ok((true, _)) => Ok(()),
            Ok((false, why)) => Err(Failure::at(line, format!("filecheck fails\n{why}"))),
            Err(error) => Err(Failure::at(line, error)),
        }
    }

    fn holds(&self, claim: &Claim) -> Result<(), String> {
        match *claim {
            Claim::None(pattern) => {
                let left = pattern.count(self.result);
                require(left == 0, || format!("expected none, and found {left}"))
            }
            Claim::Keeps(pattern) => {
                let before = pattern.count(&self.source.function);
                let after = pattern.count(self.result);
                require(after >= before, || {
                    format!("expected {before} to stay, and found {after}")
                })
            }
            Claim::Count(pattern, relation) => relation.require(pattern.count(self.result)),
            Claim::Stat(name, relation) => {
                let mut figures = self.stats.figures().filter(|figure| figure.0 == name);
                figures.try_for_each(|(_, value)| relation.require(value))
            }
            Claim::Fires(code) => {
                let fires = self.trial.can_fire(code);
                require(fires, || {
                    format!("no generated input traps with {code}; `traps:` can name one")
                })
            }
            Claim::Fate(inst, expected) => {
                let actual = self.fate(inst);
                let what = match actual {
                    Fate::Gone => "is gone",
                    Fate::Cold => "is left only in cold code",
                    Fate::Stays => "stays",
                };
                require(actual == expected, || format!("this instruction {what}"))
            }
            Claim::Fact(ref question, is_proved) => {
                question.require(self.analysis.as_ref(), is_proved)
            }
            Claim::Filecheck(_) | Claim::Output(..) | Claim::Traps(..) => Ok(()),
        }
    }

    fn fate(&self, original: Inst) -> Fate {
        let opcode = self.source.function.dfg.insts[original].opcode();
        let is_left = |only_hot| {
            select(self.result, only_hot).into_iter().any(|inst| {
                origin::of(self.result, inst) == Some(original)
                    && self.result.dfg.insts[inst].opcode() == opcode
            })
        };
        match (is_left(true), is_left(false)) {
            (true, _) => Fate::Stays,
            (false, true) => Fate::Cold,
            (false, false) => Fate::Gone,
        }
    }
}
