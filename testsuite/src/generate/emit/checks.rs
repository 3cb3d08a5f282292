//! Checks, and the ways in which one that fails leaves the function.

use super::{Emitter, variable};
use crate::generate::compose::front::SAVED_FRAME;
use crate::generate::syntax::{CheckForm, Expr, Node, Operator, Var};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder, TrapCode, Value};

/// A deoptimization stores so many variables.
const SAVED_VARIABLES: usize = 3;

impl Emitter<'_> {
    /// A flag that is true where `test` is false.
    fn negation(&mut self, test: &Expr) -> Value {
        if let Node::Apply(Operator::Compare(cc), args) = &*test.node {
            return self.apply(I8, Operator::Compare(cc.complement()), args);
        }
        let test = self.value(test);
        self.builder.ins().icmp_imm_u(IntCC::Equal, test, 0)
    }

    pub(super) fn check(&mut self, test: &Expr, form: CheckForm, code: TrapCode) {
        let [fresh, next] = match form {
            CheckForm::Trapz => {
                let holds = self.value(test);
                self.builder.ins().trapz(holds, code);
                return;
            }
            CheckForm::Trapnz => {
                let fails = self.negation(test);
                self.builder.ins().trapnz(fails, code);
                return;
            }
            _ => self.blocks(),
        };
        let mut blocks = self.trap_blocks.iter();
        let failure = match form {
            CheckForm::SharedBranch => blocks
                .find(|entry| entry.0 == code)
                .map_or(fresh, |entry| entry.1),
            CheckForm::SharedErrorCode => *self.error_block.get_or_insert(fresh),
            _ => fresh,
        };
        match form {
            CheckForm::BranchAndCall => {
                let fails = self.negation(test);
                let fails = self.builder.ins().icmp_imm_u(IntCC::NotEqual, fails, 0);
                self.builder.ins().brif(fails, failure, &[], next, &[]);
            }
            CheckForm::CallAndReturn => {
                let fails = self.negation(test);
                self.builder.ins().brif(fails, failure, &[], next, &[]);
            }
            CheckForm::SharedErrorCode => {
                let (holds, reason) = (self.value(test), self.reason(code));
                self.builder
                    .ins()
                    .brif(holds, next, &[], failure, &[reason.into()]);
            }
            _ => self.branch(test, next, failure),
        }
        if failure == fresh {
            self.builder.switch_to_block(failure);
            if form == CheckForm::BranchAndCall || self.program.has_cold_marks {
                self.builder.set_cold_block(failure);
            }
            let known = self.computed.len();
            self.fail(failure, test, form, code);
            self.computed.truncate(known);
        }
        self.builder.switch_to_block(next);
    }

    fn reason(&mut self, code: TrapCode) -> Value {
        self.builder
            .ins()
            .iconst(I64, i64::from(code.as_raw().get()))
    }

    /// What a runtime is told of a failed check: its code, and what it compared.
    fn evidence(&mut self, test: &Expr, code: TrapCode) -> [Value; 3] {
        let reason = self.reason(code);
        let Node::Apply(Operator::Compare(_), sides) = &*test.node else {
            return [reason; 3];
        };
        let [lhs, rhs] = [0, 1].map(|side| {
            let value = self.value(&sides[side]);
            match sides[side].ty.bits() {
                ..64 => self.builder.ins().uextend(I64, value),
                64 => value,
                _ => self.builder.ins().ireduce(I64, value),
            }
        });
        [reason, lhs, rhs]
    }

    /// Returns the results, with `error` mixed into the first.
    fn return_error(&mut self, error: Value) {
        let read = |&var| self.builder.use_var(variable(var));
        let mut results = Vec::from_iter(self.program.results.iter().map(read));
        results[0] = self.builder.ins().bxor(results[0], error);
        self.builder.ins().return_(&results);
    }

    fn fail(&mut self, block: Block, test: &Expr, form: CheckForm, code: TrapCode) {
        let program = self.program;
        match form {
            CheckForm::BranchAndCall => {
                let (callee, reason) = (self.runtime(), self.reason(code));
                self.builder.ins().call(callee, &[reason]);
                // As in Wasmtime, only the call's argument tells the checks apart.
                self.builder.ins().trap(TrapCode::unwrap_user(9));
            }
            CheckForm::ErrorCode => {
                let code = i64::from(code.as_raw().get());
                let constant = |var: &Var| self.builder.ins().iconst(var.1, code);
                let results = Vec::from_iter(program.results.iter().map(constant));
                self.builder.ins().return_(&results);
            }
            CheckForm::SharedErrorCode => {
                let error = self.builder.append_block_param(block, I64);
                self.return_error(error);
            }
            CheckForm::CallAndReturn => {
                let (callee, args) = (
                    self.external("panic", &[I64; 3], &[I64]),
                    self.evidence(test, code),
                );
                self.builder.ins().call(callee, &args);
                self.return_error(args[0]);
            }
            CheckForm::Deoptimize => {
                let evidence = self.evidence(test, code);
                let context = self.builder.use_var(variable(program.variables[0]));
                let mut saved = evidence.to_vec();
                for &var in program.variables[program.parameters..]
                    .iter()
                    .take(SAVED_VARIABLES)
                {
                    saved.push(self.builder.use_var(variable(var)));
                }
                for (value, offset) in saved.into_iter().zip((SAVED_FRAME..).step_by(8)) {
                    self.builder
                        .ins()
                        .store(program.context_flags, value, context, offset);
                }
                self.return_error(evidence[0]);
            }
            CheckForm::TailCall => {
                let returns = Vec::from_iter(program.results.iter().map(|var| var.1));
                let (callee, args) = (
                    self.external("bail", &[I64; 3], &returns),
                    self.evidence(test, code),
                );
                self.builder.ins().return_call(callee, &args);
            }
            CheckForm::Throw => {
                let (callee, args) = (
                    self.external("panic", &[I64; 3], &[I64]),
                    self.evidence(test, code),
                );
                let [returned, thrown] = self.blocks();
                let [_, exception] =
                    [returned, thrown].map(|block| self.builder.append_block_param(block, I64));
                self.try_call(callee, &args, returned, thrown);
                self.builder.switch_to_block(returned);
                self.builder.ins().trap(code);
                self.builder.switch_to_block(thrown);
                let clean_up = self.runtime();
                self.builder.ins().call(clean_up, &[exception]);
                self.return_error(exception);
            }
            _ => {
                self.builder.ins().trap(code);
                self.trap_blocks.push((code, block));
            }
        }
    }
}
