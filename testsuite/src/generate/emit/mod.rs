//! Turns a [`Program`] into CLIF with `cranelift-frontend`.

mod calls;
mod checks;

use super::Region;
use super::syntax::{Access, Exit, Expr, Knot, Node, Operator, Program, Stmt, TestAt, Var};
use crate::trace::mask;
use cranelift_codegen::ir::Opcode::{Bitcast, Isplit};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    AbiParam, AliasRegionData, ArgumentPurpose, AtomicRmwOp, Block, FuncRef, Function, InstBuilder,
    JumpTableData, MemFlagsData, Opcode, Signature, StackSlot, StackSlotData, StackSlotKind,
    TrapCode, Type, UserFuncName, Value,
};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use std::rc::Rc;

pub(super) fn function(program: &Program) -> Function {
    let mut signature = Signature::new(CallConv::Tail);
    let parameters = &program.variables[..program.parameters];
    let types = |vars: &[Var]| Vec::from_iter(vars.iter().map(|var| AbiParam::new(var.1)));
    (signature.params, signature.returns) = (types(parameters), types(&program.results));
    signature.params[0].purpose = ArgumentPurpose::VMContext;
    let mut function =
        Function::with_name_signature(UserFuncName::testcase(&program.name), signature);
    for (user_id, name) in (0..).zip(Region::NAMES) {
        let description = name.into();
        function.dfg.alias_regions.insert(AliasRegionData {
            user_id,
            description,
        });
    }
    for &size in &program.slots {
        function.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, size, 3));
    }

    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut function, &mut context);
    for var in &program.variables {
        builder.declare_var(var.1);
    }
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    for &var in parameters {
        builder.def_var(variable(var), builder.block_params(entry)[var.0]);
    }
    let mut emitter = Emitter {
        context: (!program.is_context_passed_on).then(|| builder.block_params(entry)[0]),
        builder,
        program,
        imports: Vec::new(),
        error_block: None,
        loops: Vec::new(),
        trap_blocks: Vec::new(),
        computed: Vec::new(),
    };
    emitter.statements(&program.body);
    emitter.leave();
    emitter.builder.seal_all_blocks();
    function
}

fn variable(var: Var) -> Variable {
    Variable::from_u32(var.0 as u32)
}

fn slot(index: usize) -> StackSlot {
    StackSlot::from_u32(index as u32)
}

struct Emitter<'a> {
    builder: FunctionBuilder<'a>,
    /// The first parameter, if each use names it directly.
    context: Option<Value>,
    program: &'a Program,
    imports: Vec<FuncRef>,
    /// The block for [`CheckForm::SharedErrorCode`](super::syntax::CheckForm).
    error_block: Option<Block>,
    /// The latch and the exit of each loop around.
    loops: Vec<(Block, Block)>,
    trap_blocks: Vec<(TrapCode, Block)>,
    /// What the current statement has computed, so that a shared expression is one value.
    computed: Vec<(*const Node, Value)>,
}

impl Emitter<'_> {
    fn blocks<const N: usize>(&mut self) -> [Block; N] {
        [(); N].map(|()| self.builder.create_block())
    }

    fn enter(&mut self, block: Block) {
        self.builder.switch_to_block(block);
        self.computed.clear();
    }

    /// Fills `block` with `body`, and ends it with a jump to `next`.
    fn fill(&mut self, block: Block, body: &[Stmt], next: Block) {
        self.enter(block);
        self.statements(body);
        self.builder.ins().jump(next, &[]);
    }

    fn branch(&mut self, test: &Expr, yes: Block, no: Block) {
        let test = self.value(test);
        self.builder.ins().brif(test, yes, &[], no, &[]);
    }

    fn leave(&mut self) {
        let read = |&var| self.builder.use_var(variable(var));
        let results = Vec::from_iter(self.program.results.iter().map(read));
        self.builder.ins().return_(&results);
    }

    fn statements(&mut self, body: &[Stmt]) {
        for statement in body {
            self.statement(statement);
            self.computed.clear();
        }
    }

    fn statement(&mut self, statement: &Stmt) {
        match statement {
            Stmt::Assign(pairs) => {
                let values = Vec::from_iter(pairs.iter().map(|pair| self.value(&pair.1)));
                for (pair, value) in pairs.iter().zip(values) {
                    self.builder.def_var(variable(pair.0), value);
                }
            }
            Stmt::Evaluate(expr) => _ = self.value(expr),
            Stmt::Store(opcode, access, value) => self.store(*opcode, access, value),
            Stmt::Fence => _ = self.builder.ins().fence(),
            Stmt::Cold => {
                let block = self.builder.current_block();
                block
                    .into_iter()
                    .for_each(|block| self.builder.set_cold_block(block));
            }
            Stmt::Trap(code) => {
                let [unreached] = self.blocks();
                self.builder.ins().trap(*code);
                self.enter(unreached);
            }
            Stmt::Call {
                result,
                argument,
                exposure,
                handler,
            } => {
                self.call(*result, argument, *exposure, handler.as_deref());
            }
            Stmt::If(test, then, otherwise) => {
                let [yes, no, join] = self.blocks();
                self.branch(test, yes, if otherwise.is_empty() { join } else { no });
                self.fill(yes, then, join);
                if !otherwise.is_empty() {
                    self.fill(no, otherwise, join);
                }
                self.enter(join);
            }
            Stmt::Switch(index, arms) => self.switch(index, arms),
            Stmt::TwinEdges(test, var, [first, second]) => {
                let [join] = self.blocks();
                let merged = self.builder.append_block_param(join, var.1);
                let [test, first, second] = [test, first, second].map(|expr| self.value(expr));
                let (first, second) = ([first.into()], [second.into()]);
                self.builder.ins().brif(test, join, &first, join, &second);
                self.enter(join);
                self.builder.def_var(variable(*var), merged);
            }
            Stmt::Pass(var, value) => {
                let ([next], value) = (self.blocks(), self.value(value));
                let passed = self.builder.append_block_param(next, var.1);
                self.builder.ins().jump(next, &[value.into()]);
                self.enter(next);
                self.builder.def_var(variable(*var), passed);
            }
            Stmt::Loop(test, at, body, latch) => self.repeat(test, *at, body, latch),
            Stmt::ExitIf(test, exit) => self.exit_if(test, *exit),
            Stmt::Tangle { entry, fuel, knots } => self.tangle(entry, *fuel, knots),
        }
    }

    fn switch(&mut self, index: &Expr, arms: &[Vec<Stmt>]) {
        let [join] = self.blocks();
        let index = self.value(index);
        // Empty arms are edges straight to the join.
        let (mut targets, mut edges) = (vec![join; arms.len()], Vec::new());
        for (target, arm) in targets.iter_mut().zip(arms) {
            if !arm.is_empty() {
                *target = self.builder.create_block();
            }
            edges.push(self.builder.func.dfg.block_call(*target, &[]));
        }
        let last = edges.len() - 1;
        let table = JumpTableData::new(edges[last], &edges[..last]);
        let table = self.builder.create_jump_table(table);
        self.builder.ins().br_table(index, table);
        for (&block, arm) in targets.iter().zip(arms).filter(|(_, arm)| !arm.is_empty()) {
            self.fill(block, arm, join);
        }
        self.enter(join);
    }

    fn repeat(&mut self, test: &Expr, at: TestAt, body: &[Stmt], latch: &[Stmt]) {
        let [head, inside, end, after] = self.blocks();
        self.builder.ins().jump(head, &[]);
        self.enter(head);
        if at == TestAt::Top {
            self.branch(test, inside, after);
            self.enter(inside);
        }
        self.loops.push((end, after));
        self.statements(body);
        self.loops.pop();
        self.builder.ins().jump(end, &[]);
        self.enter(end);
        self.statements(latch);
        match at {
            TestAt::Bottom => self.branch(test, head, after),
            TestAt::Top | TestAt::Never => _ = self.builder.ins().jump(head, &[]),
        }
        self.enter(after);
    }

    fn exit_if(&mut self, test: &Expr, exit: Exit) {
        let [out, next] = self.blocks();
        let target = match exit {
            Exit::Break(depth) => self.loops.iter().rev().nth(depth).map(|blocks| blocks.1),
            Exit::Continue => self.loops.last().map(|blocks| blocks.0),
            Exit::Return => None,
        };
        self.branch(test, target.unwrap_or(out), next);
        if target.is_none() {
            self.enter(out);
            self.leave();
        }
        self.enter(next);
    }

    fn tangle(&mut self, entry: &Expr, fuel: Var, knots: &[Knot]) {
        let [after] = self.blocks();
        let starts = Vec::from_iter(knots.iter().map(|_| self.builder.create_block()));
        self.branch(entry, starts[0], starts[1]);
        for (knot, &start) in knots.iter().zip(&starts) {
            let [onward] = self.blocks();
            self.enter(start);
            self.statements(&knot.body);
            let left = self.builder.use_var(variable(fuel));
            let left = self.builder.ins().iadd_imm_s(left, -1);
            self.builder.def_var(variable(fuel), left);
            self.builder.ins().brif(left, onward, &[], after, &[]);
            self.enter(onward);
            self.branch(&knot.test, starts[knot.next[0]], starts[knot.next[1]]);
        }
        self.enter(after);
    }

    fn store(&mut self, opcode: Opcode, access: &Access, value: &Expr) {
        let (value, address) = (self.value(value), self.value(&access.address));
        let Access { offset, flags, .. } = *access;
        let ty = self.builder.func.dfg.value_type(value);
        let interned = self.builder.func.dfg.mem_flags.insert_unchecked(flags);
        let ins = self.builder.ins();
        match opcode {
            Opcode::AtomicStore => _ = ins.atomic_store(flags, value, address),
            Opcode::AtomicRmw => _ = ins.atomic_rmw(ty, flags, AtomicRmwOp::Add, address, value),
            _ => _ = ins.Store(opcode, ty, interned, offset.into(), value, address),
        }
    }

    fn value(&mut self, expr: &Expr) -> Value {
        let identity = Rc::as_ptr(&expr.node);
        if let Some(&(_, value)) = self.computed.iter().find(|entry| entry.0 == identity) {
            return value;
        }
        let value = match &*expr.node {
            Node::Var(var) => {
                let direct = self.context.filter(|_| var.0 == 0);
                return direct.unwrap_or_else(|| self.builder.use_var(variable(*var)));
            }
            Node::Const(value) => {
                let bits = value & mask(expr.ty.bits()) as i64;
                self.builder.ins().iconst(expr.ty, bits)
            }
            Node::SlotAddress(index) => self.builder.ins().stack_addr(I64, slot(*index), 0),
            Node::Apply(operator, args) => self.apply(expr.ty, *operator, args),
        };
        self.computed.push((identity, value));
        value
    }

    fn apply(&mut self, ty: Type, operator: Operator, args: &[Expr]) -> Value {
        if let Operator::Checked(form, code) = operator {
            self.check(&args[0], form, code);
            return self.value(&args[args.len() - 1]);
        }
        if let Operator::Diamond = operator {
            return self.diamond(ty, args);
        }
        let values = Vec::from_iter(args.iter().map(|arg| self.value(arg)));
        if let Operator::Call(callee) = operator {
            return self.call_for_value(ty, callee, &values);
        }
        if let Operator::Load(opcode, flags, offset) = operator
            && opcode != Opcode::AtomicLoad
        {
            let flags = self.builder.func.dfg.mem_flags.insert_unchecked(flags);
            let ins = self.builder.ins();
            let (load, dfg) = ins.Load(opcode, ty, flags, offset.into(), values[0]);
            return dfg.first_result(load);
        }
        let (ins, first) = (self.builder.ins(), args[0].ty);
        let ((inst, dfg), result) = match (operator, &values[..]) {
            (Operator::Compare(cc), &[a, b]) => return ins.icmp(cc, a, b),
            (Operator::AddOrTrap(code), &[a, b]) => return ins.uadd_overflow_trap(a, b, code),
            (Operator::Load(_, flags, _), &[address]) => {
                return ins.atomic_load(ty, flags, address);
            }
            (Operator::Plain(Bitcast, _), &[a]) => return ins.bitcast(ty, MemFlagsData::new(), a),
            (Operator::Plain(Isplit, at), &[a]) => (ins.Unary(Isplit, first, a), at),
            (Operator::Plain(opcode, at), &[a]) => (ins.Unary(opcode, ty, a), at),
            (Operator::Plain(opcode, at), &[a, b]) => (ins.Binary(opcode, first, a, b), at),
            (Operator::Plain(opcode, at), &[a, b, c]) => (ins.Ternary(opcode, ty, a, b, c), at),
            _ => unreachable!("{operator:?} has the wrong number of operands"),
        };
        dfg.inst_results(inst)[result]
    }

    /// What one side computes is not there for the other, or afterwards.
    fn diamond(&mut self, ty: Type, args: &[Expr]) -> Value {
        let [yes, no, join] = self.blocks();
        let merged = self.builder.append_block_param(join, ty);
        self.branch(&args[0], yes, no);
        let known = self.computed.len();
        for (block, side) in [yes, no].into_iter().zip(&args[1..]) {
            self.builder.switch_to_block(block);
            let value = self.value(side);
            self.builder.ins().jump(join, &[value.into()]);
            self.computed.truncate(known);
        }
        self.builder.switch_to_block(join);
        merged
    }
}
