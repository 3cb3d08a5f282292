//! The input's values for the solver: what an integer instruction computes, and else an unknown.
//!
//! Nothing comes from control flow, from memory, from a callee or from a contract.

use super::bits::{Bits, apply};
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value, ValueDef};
use std::collections::HashMap;

/// A value that is further than this from all that is named is an unknown.
const DEEPEST: u32 = 64;

/// The solver's names, in the order of their first use. So two questions that differ only in the
/// numbers of their values have one text.
pub(super) struct Values<'f> {
    function: &'f Function,
    named: HashMap<String, Bits>,
    /// The commands that introduce the names.
    pub(super) commands: Vec<String>,
    pub(super) is_unrelated: bool,
    depth: u32,
}

impl<'f> Values<'f> {
    pub(super) fn new(function: &'f Function) -> Self {
        Self {
            function,
            named: HashMap::new(),
            commands: Vec::new(),
            is_unrelated: false,
            depth: 0,
        }
    }

    /// For what a text says on its face: each value is an unknown, and so is each operation but a sum
    /// and a conversion.
    pub(super) fn unrelated(function: &'f Function) -> Self {
        Self {
            is_unrelated: true,
            ..Self::new(function)
        }
    }

    /// Adds an unknown that the input does not have.
    pub(super) fn declare(&mut self, name: &str, width: u32) {
        if self.named(name).is_none() {
            let unknown = self.introduce(width, None);
            self.named.insert(name.to_owned(), unknown);
        }
    }

    /// What `name` stands for, if it is declared or is an integer of the input.
    pub(super) fn named(&mut self, name: &str) -> Option<Bits> {
        if let Some(known) = self.named.get(name) {
            return Some(known.clone());
        }
        let value = Value::with_number(name.strip_prefix('v')?.parse().ok()?)?;
        let is_there = self.function.dfg.value_is_valid(value);
        self.of(Some(value).filter(|_| is_there)?)
    }

    pub(super) fn of(&mut self, value: Value) -> Option<Bits> {
        let dfg = &self.function.dfg;
        let value = dfg.resolve_aliases(value);
        if let Some(known) = self.named.get(&value.to_string()) {
            return Some(known.clone());
        }
        let width = Some(dfg.value_type(value)).filter(|ty| ty.is_int())?.bits();
        self.depth += 1;
        let definition = match dfg.value_def(value) {
            ValueDef::Result(inst, place) if self.depth <= DEEPEST && !self.is_unrelated => {
                self.result(inst, place, width)
            }
            _ => None,
        };
        self.depth -= 1;
        let bits = self.introduce(width, definition);
        self.named.insert(value.to_string(), bits.clone());
        Some(bits)
    }

    /// Gives `definition` a name, or makes an unknown.
    pub(super) fn introduce(&mut self, width: u32, definition: Option<Bits>) -> Bits {
        let text = format!("x{}", self.commands.len());
        self.commands.push(match definition {
            Some(bits) => format!("(define-fun {text} () (_ BitVec {width}) {})", bits.text),
            None => format!("(declare-const {text} (_ BitVec {width}))"),
        });
        Bits { text, width }
    }

    fn result(&mut self, inst: Inst, place: usize, width: u32) -> Option<Bits> {
        let dfg = &self.function.dfg;
        let (data, opcode) = (&dfg.insts[inst], dfg.insts[inst].opcode());
        let mut name = opcode.to_string();
        if let Some(size) = name.get(1..)?.strip_prefix("load") {
            let read = self.introduce(size.parse().ok()?, None);
            return Some(read.resized(name.starts_with('s'), width));
        }
        match data {
            _ if opcode.can_load() || opcode.is_call() => return None,
            InstructionData::UnaryImm { imm, .. } => {
                return Some(Bits::number(imm.bits().into(), width));
            }
            InstructionData::IntCompare { cond, .. } => name = cond.to_string(),
            _ => {}
        }
        let args = dfg.inst_args(inst).iter().map(|&arg| self.of(arg));
        let args = args.collect::<Option<Vec<_>>>()?;
        match (opcode, place, &args[..]) {
            (Opcode::Isplit, _, [whole]) => Some(whole.part(place as u32 * width, width)),
            (_, 0, _) => apply(&name, &args, width),
            (_, _, [a, b]) => {
                let operation = name.get(1..)?.strip_suffix("_overflow")?;
                Some(a.overflows(&format!("bv{operation}"), b, name.starts_with('s')))
            }
            _ => None,
        }
    }

    /// The formulas of which one must hold for the check `inst` to be settled. A branch or a
    /// selection does not say which of its ways is the failure, so either will do.
    pub(super) fn outcomes(&mut self, inst: Inst, passes: bool) -> Option<Vec<String>> {
        let dfg = &self.function.dfg;
        let (opcode, args) = (dfg.insts[inst].opcode(), dfg.inst_args(inst));
        let mut flag = self.of(*args.first()?)?;
        if opcode == Opcode::UaddOverflowTrap {
            flag = flag.overflows("bvadd", &self.of(args[1])?, false);
        }
        let ways = [format!("(not {})", flag.is_set()), flag.is_set()];
        Some(match opcode {
            Opcode::Trapz | Opcode::Udiv | Opcode::Sdiv | Opcode::Urem | Opcode::Srem => {
                let tested = self.of(*args.last()?)?.is_set();
                vec![if passes {
                    tested
                } else {
                    format!("(not {tested})")
                }]
            }
            Opcode::Trapnz | Opcode::UaddOverflowTrap => vec![ways[usize::from(!passes)].clone()],
            _ => ways.into(),
        })
    }
}
