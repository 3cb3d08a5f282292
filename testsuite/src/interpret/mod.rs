//! Runs a function with Cranelift's interpreter.
//!
//! `cranelift_interpreter::step` gives every instruction its meaning. This module adds what
//! it lacks: fuel, memory at real addresses, callees, `try_call`, and a sandbox's opponents.

mod calls;
mod opponent;
mod state;
mod touches;

pub(crate) use opponent::{Attempt, Opponent, Referee, Stray};
pub(crate) use touches::Touch;

use crate::input::Input;
use crate::trace::{Bits, Outcome, Trace};
use crate::world::{Footprint, Promises, Rules, World, symbol};
use clif_opt_ir_adapter::panics;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Function, GlobalValueData, Inst, InstructionData, Opcode, TrapCode,
    types,
};
use cranelift_interpreter::frame::Frame;
use cranelift_interpreter::instruction::DfgInstructionContext;
use cranelift_interpreter::step::{ControlFlow, CraneliftTrap, step};
use state::{Activation, Machine};
use std::cell::RefCell;

/// What `get_stack_pointer` gives: far above any stack limit that memory is likely to hold.
pub(crate) const STACK_POINTER: u64 = 0x7fff_ffff_fff0;

/// How to run a function.
#[derive(Clone, Copy)]
pub(crate) struct Interpreter<'a> {
    /// The functions that calls really enter. The world plays every other callee.
    pub linked: &'a [Function],
    /// Whether a call enters them even if it is indirect, or its callee is not `colocated`.
    pub links_every_call: bool,
    /// How many instructions may run.
    pub fuel: u64,
    /// If given, a run that breaks these ends as undefined.
    pub rules: Option<Promises<'a>>,
}

impl<'a> Interpreter<'a> {
    pub fn with_fuel(fuel: u64) -> Self {
        Self {
            linked: &[],
            links_every_call: false,
            fuel,
            rules: None,
        }
    }

    pub fn linking(self, linked: &'a [Function]) -> Self {
        Self { linked, ..self }
    }

    pub fn run(self, function: &'a Function, input: &'a Input) -> Trace {
        self.attempt(function, input, Run::step).0
    }

    /// Runs the function, and shows `visit` each of its own instructions that runs.
    pub fn follow(
        self,
        function: &'a Function,
        input: &'a Input,
        mut visit: impl FnMut(Inst),
    ) -> (Trace, Footprint) {
        self.attempt(function, input, |run| {
            if std::ptr::eq(run.function(), function) {
                visit(run.machine.current.inst);
            }
            run.step()
        })
    }

    /// The instructions that are run, in order, if the function returns.
    pub fn path(self, function: &'a Function, input: &'a Input) -> Option<Vec<Inst>> {
        let mut path = Vec::new();
        let (trace, _) = self.follow(function, input, |inst| path.push(inst));
        matches!(trace.outcome, Outcome::Return(_)).then_some(path)
    }

    /// Repeats `step` until the run ends.
    fn attempt(
        self,
        function: &'a Function,
        input: &'a Input,
        mut step: impl FnMut(&mut Run<'a>) -> Step,
    ) -> (Trace, Footprint) {
        let mut world = World::new(input);
        let current = match activate(&mut world, function, &input.args) {
            Ok(current) => current,
            Err(outcome) => return (Trace::ending(outcome), Footprint::default()),
        };
        let mut run = Run {
            machine: Machine {
                world,
                current,
                rules: self.rules.map(Rules::new).map(RefCell::new),
                failed_access: RefCell::new(None),
                pinned: DataValue::I64(0),
            },
            callers: Vec::new(),
            linked: self.linked,
            links_every_call: self.links_every_call,
            fuel: self.fuel,
        };
        let until_end = || {
            let mut state = run.begin(&input.args);
            loop {
                match state {
                    Ok(()) => state = step(&mut run),
                    Err(outcome) => return outcome,
                }
            }
        };
        // Cranelift's interpreter panics on what it does not implement.
        let outcome = panics::catch(until_end).unwrap_or_else(|_| run.not_implemented());
        let trace = Trace {
            cost: self.fuel - run.fuel,
            ..run.machine.world.finish(outcome)
        };
        let footprint = run
            .machine
            .rules
            .map(|rules| rules.into_inner().history.into_footprint());
        (trace, footprint.unwrap_or_default())
    }
}

fn unsupported(why: impl Into<String>) -> Outcome {
    Outcome::Unsupported(why.into())
}

fn activate<'a>(
    world: &mut World,
    function: &'a Function,
    args: &[Bits],
) -> Result<Activation<'a>, Outcome> {
    let entry = function.layout.entry_block();
    let start = entry.and_then(|entry| Some((entry, function.layout.first_inst(entry)?)));
    let (entry, inst) = start.ok_or_else(|| unsupported("the function has no body"))?;
    let mut frame = Frame::new(function);
    for (&param, arg) in function.dfg.block_params(entry).iter().zip(args) {
        frame.set(param, arg.to_value(function.dfg.value_type(param)));
    }
    Ok(Activation {
        frame,
        first_slot: world.push_slots(function)?,
        inst,
    })
}

/// `Err` ends the run.
type Step = Result<(), Outcome>;

struct Run<'a> {
    machine: Machine<'a>,
    callers: Vec<Activation<'a>>,
    linked: &'a [Function],
    links_every_call: bool,
    fuel: u64,
}

impl<'a> Run<'a> {
    fn function(&self) -> &'a Function {
        self.machine.current.frame.function()
    }

    fn not_implemented(&self) -> Outcome {
        let opcode = self.function().dfg.insts[self.machine.current.inst].opcode();
        let why = format!("Cranelift's interpreter lacks this form of {opcode}");
        unsupported(why)
    }

    fn step(&mut self) -> Step {
        let function = self.function();
        let (dfg, inst) = (&function.dfg, self.machine.current.inst);
        let data = &dfg.insts[inst];
        let number = |bits: u64| Bits(bits.into()).to_value(dfg.ctrl_typevar(inst));
        match *data {
            // Half of all instructions are these two, and `step` is slow.
            InstructionData::UnaryImm { imm, .. } => {
                let ty = dfg.value_type(dfg.first_result(inst));
                let value = DataValue::from_integer(imm.bits().into(), ty);
                return self.assign([value.map_err(|_| self.not_implemented())?]);
            }
            InstructionData::CondTrap { opcode, arg, code } => {
                let is_set = Bits::of(self.machine.current.frame.get(arg)).0 != 0;
                return match is_set == (opcode == Opcode::Trapnz) {
                    true => Err(Outcome::trap(code)),
                    false => self.assign([]),
                };
            }
            InstructionData::StackAddr {
                stack_slot, offset, ..
            } => {
                let area = self.machine.current.first_slot + stack_slot.as_u32() as usize;
                let start = self.machine.world.memory.areas[area].start;
                return self.assign([number(start.wrapping_add_signed(offset.into()))]);
            }
            InstructionData::FuncAddr { func_ref, .. } => {
                let name = symbol(function, &dfg.ext_funcs[func_ref].name);
                return self.assign([number(self.machine.world.input.address_of_symbol(&name))]);
            }
            InstructionData::UnaryGlobalValue { global_value, .. } => {
                let GlobalValueData::Symbol { name, offset, .. } =
                    &function.global_values[global_value]
                else {
                    return Err(unsupported("a global value that is not a symbol"));
                };
                let address = (self.machine.world.input).address_of_symbol(&symbol(function, name));
                return self.assign([number(address.wrapping_add_signed(offset.bits()))]);
            }
            _ => {}
        }
        match data.opcode() {
            Opcode::GetStackPointer => return self.assign([number(STACK_POINTER)]),
            Opcode::SequencePoint => return self.assign([]),
            Opcode::Isplit if dfg.ctrl_typevar(inst) != types::I128 => {
                return Err(self.not_implemented());
            }
            Opcode::StackSwitch => return Err(unsupported("stack_switch")),
            opcode if opcode.is_call() => return self.call(),
            _ => {}
        }
        match step(&mut self.machine, DfgInstructionContext::new(inst, dfg)) {
            Ok(ControlFlow::Assign(values)) => self.assign(values),
            Ok(ControlFlow::Continue) => self.assign([]),
            Ok(ControlFlow::ContinueAt(block, args)) => self.enter(block, args),
            Ok(ControlFlow::Return(values)) => self.leave(values.iter().map(Bits::of).collect()),
            // `step` lets the least value modulo -1 overflow. Every back end gives zero.
            Ok(ControlFlow::Trap(CraneliftTrap::User(TrapCode::INTEGER_OVERFLOW)))
                if data.opcode() == Opcode::Srem =>
            {
                self.assign([number(0)])
            }
            Ok(ControlFlow::Trap(CraneliftTrap::User(code))) => {
                Err((self.machine.failed_access.take()).unwrap_or(Outcome::trap(code)))
            }
            Ok(_) | Err(_) => Err(self.not_implemented()),
        }
    }

    fn burn(&mut self) -> Step {
        self.fuel = self.fuel.checked_sub(1).ok_or(Outcome::OutOfFuel)?;
        Ok(())
    }

    /// Gives the current instruction its results and moves to the next.
    fn assign(&mut self, values: impl IntoIterator<Item = DataValue>) -> Step {
        let function = self.function();
        let current = &mut self.machine.current;
        for (&result, value) in function.dfg.inst_results(current.inst).iter().zip(values) {
            current.frame.set(result, value);
        }
        let next = function.layout.next_inst(current.inst);
        current.inst = next.ok_or_else(|| unsupported("a block has no terminator"))?;
        self.burn()
    }

    fn enter(&mut self, block: Block, args: impl IntoIterator<Item = DataValue>) -> Step {
        let function = self.function();
        let current = &mut self.machine.current;
        for (&param, value) in function.dfg.block_params(block).iter().zip(args) {
            current.frame.set(param, value);
        }
        let first = function.layout.first_inst(block);
        current.inst = first.ok_or_else(|| unsupported("a block is empty"))?;
        self.burn()
    }

    /// Follows an edge that may pass on the results or the exception payload of a `try_call`.
    fn take(&mut self, edge: BlockCall, results: &[Bits], payload: &[Bits]) -> Step {
        let dfg = &self.function().dfg;
        let block = edge.block(&dfg.value_lists);
        let args = edge
            .args(&dfg.value_lists)
            .zip(dfg.block_param_types(block));
        let args = args.map(|(arg, ty)| match arg {
            BlockArg::Value(value) => self.machine.current.frame.get(value).clone(),
            BlockArg::TryCallRet(index) => results[index as usize].to_value(ty),
            BlockArg::TryCallExn(index) => payload[index as usize].to_value(ty),
        });
        self.enter(block, args.collect::<Vec<_>>())
    }
}
