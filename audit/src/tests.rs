//! Holds the terms of each instruction, and their spelling in each theory, to Cranelift's interpreter.

use crate::graph::Graph;
use crate::model::{Model, Setting};
use crate::smt::{Query, Theory};
use crate::solver::Answer;
use crate::term::{Term, Terms, mask};
use crate::{Promises, Solver, SolverKind, SolverSettings};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Function, Opcode, TrapCode};
use cranelift_codegen::{settings, verify_function};
use cranelift_interpreter::interpreter::{Interpreter, InterpreterState};
use cranelift_interpreter::step::{ControlFlow, CraneliftTrap};
use fastrand::Rng;

const WIDTHS: [u32; 4] = [8, 16, 32, 64];
const UNARY: &str = "ineg bnot iabs clz cls ctz popcnt bitrev";
const BINARY: &str =
    "iadd isub imul umulhi smulhi udiv sdiv urem srem band bor bxor umin umax smin smax";
const SHIFTS: &str = "ishl ushr sshr rotl rotr";
const OVERFLOWS: &str = "uadd sadd usub ssub umul smul";

/// What has a rule only in combination: bits that just meet or just miss, scaled factors, and two products.
const COMBINATIONS: [&str; 9] = [
    "v7 = ishl v0, v5\nv8 = band v1, v6\nv9 = bor v7, v8",
    "v7 = ishl v0, v5\nv8 = band v1, v6\nv9 = bxor v7, v8",
    "v7 = imul v0, v5\nv8 = band v1, v6\nv9 = bor v7, v8",
    "v7 = imul v0, v5\nv8 = urem v1, v5\nv9 = bxor v7, v8",
    "v7 = imul v0, v6\nv8 = isub v7, v5\nv9 = imul v8, v1",
    "v7 = imul v0, v1\nv8 = imul v1, v2\nv9 = isub v7, v8",
    "v7 = umulhi v0, v1\nv8 = imul v2, v0\nv9 = iadd v7, v8",
    "v7 = umax v1, v5\nv8 = udiv v0, v7\nv9 = imul v8, v7",
    "v7 = bnot v0\nv8 = ushr v7, v5\nv9 = band v8, v1",
];

/// CLIF that computes `v9` from `v0`, `v1` and `v2`. Only its last instruction may trap.
struct Case {
    code: String,
    operands: Vec<u32>,
    result: u32,
}

fn cases() -> Vec<Case> {
    let mut all = Vec::new();
    let mut add = |code: String, operands: &[u32], result| {
        let operands = operands.to_vec();
        all.push(Case {
            code,
            operands,
            result,
        });
    };
    for w in WIDTHS {
        for name in UNARY.split(' ').chain((w > 8).then_some("bswap")) {
            add(format!("v9 = {name} v0"), &[w], w);
        }
        for name in BINARY.split(' ') {
            add(format!("v9 = {name} v0, v1"), &[w, w], w);
        }
        for name in OVERFLOWS.split(' ') {
            add(format!("v9, v8 = {name}_overflow v0, v1"), &[w, w], w);
            add(format!("v8, v9 = {name}_overflow v0, v1"), &[w, w], 8);
        }
        for how in IntCC::all() {
            add(format!("v9 = icmp {how} v0, v1"), &[w, w], 8);
        }
        for name in ["trapz", "trapnz"] {
            add(format!("v9 = bnot v0\n{name} v0, user1"), &[w], w);
        }
        if w >= 32 {
            add("v9 = uadd_overflow_trap v0, v1, user1".into(), &[w, w], w);
        }
        add("v9 = bitselect v0, v1, v2".into(), &[w, w, w], w);
        for code in COMBINATIONS {
            let constants = format!("v5 = iconst.i{w} 4\nv6 = iconst.i{w} 15");
            add(format!("{constants}\n{code}"), &[w, w, w], w);
        }
        for other in WIDTHS {
            for name in SHIFTS.split(' ') {
                add(format!("v9 = {name} v0, v1"), &[w, other], w);
            }
            for name in ["select", "select_spectre_guard"] {
                add(format!("v9 = {name} v0, v1, v2"), &[other, w, w], w);
            }
            add(format!("v9 = bmask.i{other} v0"), &[w], other);
            if other < w {
                add(format!("v9 = ireduce.i{other} v0"), &[w], other);
                for name in ["uextend", "sextend"] {
                    add(format!("v9 = {name}.i{w} v0"), &[other], w);
                    let there_and_back = format!("v8 = ireduce.i{other} v0\nv9 = {name}.i{w} v8");
                    add(there_and_back, &[w], w);
                }
            }
        }
    }
    all.extend(["little", "big"].into_iter().flat_map(stores_and_loads));
    all
}

/// Each kind of store, and each kind of load of its first bytes and of its last.
fn stores_and_loads(order: &str) -> Vec<Case> {
    let whole = WIDTHS.map(|w| ("store".to_owned(), w, w));
    let narrow = [8, 16, 32].map(|bits| (format!("istore{bits}"), bits, 64));
    let mut loads = Vec::from(WIDTHS.map(|w| (format!("load.i{w}"), w, w)));
    for sign in ["u", "s"] {
        for (bits, w) in [(8, 16), (8, 32), (8, 64), (16, 32), (16, 64)] {
            loads.push((format!("{sign}load{bits}.i{w}"), bits, w));
        }
        loads.push((format!("{sign}load32"), 32, 64));
    }
    let mut all = Vec::new();
    for (store, stored, operand) in whole.into_iter().chain(narrow) {
        for (load, loaded, result) in loads.iter().filter(|load| load.1 <= stored) {
            let mut offsets = vec![0, (stored - loaded) / 8];
            offsets.dedup();
            all.extend(offsets.into_iter().map(|offset| Case {
                code: format!(
                    "v8 = stack_addr.i64 ss0\n{store} {order} v0, v8\nv9 = {load} {order} v8+{offset}"
                ),
                operands: vec![operand],
                result: *result,
            }));
        }
    }
    all
}

/// Most often a number at which some operation wraps or changes its mind.
fn number(rng: &mut Rng, width: u32) -> u64 {
    let near = |point: u64, rng: &mut Rng| point.wrapping_add_signed(rng.i64(-1..=1));
    mask(width)
        & match rng.u8(..8) {
            0 | 1 => near(0, rng),
            2 | 3 => near(1 << (width - 1), rng),
            4 => near(1 << rng.u32(..width), rng),
            5 => mask(rng.u32(1..=width)) << rng.u32(..width),
            _ => rng.u64(..) >> rng.u32(..64),
        }
}

/// What the terms know of an operand. Each form has its own rules in `term.rs`.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Constant,
    Unknown,
    /// It is one of two neighbours, so that bounds decide whether something wraps.
    Bounded,
}

const FORMS: [Form; 3] = [Form::Constant, Form::Unknown, Form::Bounded];

/// A case on one choice of operands.
struct Sample {
    function: Function,
    args: Vec<u64>,
}

impl Sample {
    fn new(case: &Case, rng: &mut Rng, mut form: impl FnMut(&mut Rng) -> Form) -> Self {
        let (mut types, mut parameters, mut args) = (Vec::new(), Vec::new(), Vec::new());
        let mut code = String::new();
        for (at, &width) in case.operands.iter().enumerate() {
            let bits = number(rng, width);
            let (definition, arg) = match form(rng) {
                Form::Constant => (format!("v{at} = iconst.i{width} {bits:#x}"), 0),
                Form::Unknown => (format!("v{at} -> v1{at}"), bits),
                Form::Bounded => {
                    let step = rng.u64(..2);
                    let start = bits.wrapping_sub(step) & mask(width);
                    let definition = format!(
                        "v2{at} = iconst.i{width} 1\nv3{at} = band v1{at}, v2{at}
                         v4{at} = iconst.i{width} {start:#x}\nv{at} = iadd v3{at}, v4{at}"
                    );
                    (definition, step)
                }
            };
            code += &format!("{definition}\n");
            types.push(format!("i{width}"));
            parameters.push(format!("v1{at}: i{width}"));
            args.push(arg);
        }
        let text = format!(
            "function %f({}) -> i{} {{\nss0 = explicit_slot 8\nblock0({}):\n{code}{}\nreturn v9\n}}",
            types.join(", "),
            case.result,
            parameters.join(", "),
            case.code
        );
        let functions = cranelift_reader::parse_functions(&text);
        let function = functions
            .unwrap_or_else(|error| panic!("{error}\n{text}"))
            .remove(0);
        Self { function, args }
    }

    /// The interpreter's result. There is none if it traps.
    fn run(&self, last: Opcode) -> Option<u64> {
        let parameters = self.function.signature.params.iter().zip(&self.args);
        let args = Vec::from_iter(parameters.map(|(parameter, &bits)| {
            DataValue::from_integer(bits.into(), parameter.value_type).unwrap()
        }));
        let state = InterpreterState::default().with_function_store((&self.function).into());
        match Interpreter::new(state).call_by_name("%f", &args).unwrap() {
            ControlFlow::Return(results) => {
                let mut bytes = [0; 16];
                results[0].write_to_slice_le(&mut bytes);
                Some(u128::from_le_bytes(bytes) as u64)
            }
            // The interpreter lets the least value modulo -1 overflow. Every back end gives zero.
            ControlFlow::Trap(CraneliftTrap::User(TrapCode::INTEGER_OVERFLOW))
                if last == Opcode::Srem =>
            {
                Some(0)
            }
            ControlFlow::Trap(_) => None,
            other => panic!("{other:?}"),
        }
    }

    /// The terms of the function, with what the interpreter says of some.
    fn encode(&self) -> Encoding {
        let (function, promises) = (&self.function, &Promises::default());
        let (graph, layout) = (Graph::new(function), &function.layout);
        let setting = Setting {
            promises,
            sandbox: None,
            mispredict: false,
        };
        let mut model = Model::new(function, &graph, setting);
        let entry = layout.entry_block().unwrap();
        let exit = layout.last_inst(entry).unwrap();
        let last = layout.prev_inst(exit).unwrap();
        let opcode = function.dfg.insts[last].opcode();
        let (result, mut expected) = (self.run(opcode), Vec::new());
        if opcode.can_trap() {
            let passes = model.passes(last).unwrap();
            expected.push((model.terms.flag(passes, 8), result.is_some().into()));
        }
        let returned = model.term(function.dfg.inst_args(exit)[0]).unwrap();
        expected.extend(result.map(|bits| (returned, bits)));
        let mut pins = Vec::new();
        for (&parameter, &bits) in function.dfg.block_params(entry).iter().zip(&self.args) {
            let term = model.term(parameter).unwrap();
            pins.push(model.terms.equals(term, bits));
        }
        Encoding {
            terms: model.terms,
            pins,
            expected,
        }
    }

    fn describe(&self, bits: u64) -> String {
        format!(
            "{bits:#x} is right for {:#x?} in\n{}",
            self.args, self.function
        )
    }
}

struct Encoding {
    terms: Terms,
    /// That each parameter is its argument.
    pins: Vec<Term>,
    /// Terms, and their true values.
    expected: Vec<(Term, u64)>,
}

#[test]
fn each_case_is_valid() {
    let (rng, flags) = (
        &mut Rng::with_seed(0),
        settings::Flags::new(settings::builder()),
    );
    for case in cases() {
        let function = Sample::new(&case, rng, |_| Form::Bounded).function;
        assert!(verify_function(&function, &flags).is_ok(), "{function}");
    }
}

#[test]
fn constants_fold_to_the_true_result() {
    let (rng, mut folded, mut all) = (&mut Rng::with_seed(1), 0, 0);
    for case in cases() {
        for _ in 0..100 {
            let sample = Sample::new(&case, rng, |_| Form::Constant);
            let Encoding {
                terms, expected, ..
            } = sample.encode();
            for (term, bits) in expected {
                let constant = terms.as_constant(term);
                assert_eq!(constant.unwrap_or(bits), bits, "{}", sample.describe(bits));
                folded += u32::from(constant.is_some());
                all += 1;
            }
        }
    }
    assert!(folded * 5 > all * 4, "only {folded} of {all} fold");
}

#[test]
fn bounds_contain_the_true_result() {
    let rng = &mut Rng::with_seed(2);
    for case in cases() {
        for _ in 0..200 {
            let sample = Sample::new(&case, rng, |rng| FORMS[rng.usize(..FORMS.len())]);
            let Encoding {
                terms, expected, ..
            } = sample.encode();
            for (term, bits) in expected {
                let (low, high) = terms.bounds(term);
                let is_within = (low..=high).contains(&bits);
                assert!(
                    is_within,
                    "{low:#x} to {high:#x}, but {}",
                    sample.describe(bits)
                );
            }
        }
    }
}

/// The true result must be possible, and no other if the query is exact.
fn check_theory(kind: SolverKind, theory: Theory, samples: usize) {
    let mut solver = Solver::start(&SolverSettings::new(kind)).unwrap();
    let (rng, mut decided, mut all) = (&mut Rng::with_seed(3), 0, 0);
    for case in cases() {
        solver.start_anew();
        for round in 0..samples {
            let sample = Sample::new(&case, rng, |rng| match round % 3 {
                0 => Form::Unknown,
                _ => FORMS[rng.usize(..FORMS.len())],
            });
            let Encoding {
                mut terms,
                pins,
                expected,
            } = sample.encode();
            for (term, bits) in expected {
                let is_right = terms.equals(term, bits);
                let goals = [terms.not(is_right), is_right];
                let [possible, other] =
                    goals.map(|goal| Query::new(&terms, theory, &pins, &[], goal, &[]));
                let answer = solver.check(&possible, true).unwrap();
                let is_ruled_out = matches!(answer, Answer::Unsatisfiable(_));
                assert!(!is_ruled_out, "{}", sample.describe(bits));
                all += 1;
                if other.is_exact {
                    let answer = solver.check(&other, true).unwrap();
                    let is_possible = matches!(answer, Answer::Satisfiable(_));
                    assert!(!is_possible, "only {}", sample.describe(bits));
                    decided += u32::from(answer != Answer::Unknown);
                }
            }
        }
    }
    // The two coarse theories spell out only what is linear.
    let least = match theory {
        Theory::Orders | Theory::Sums => all / 5,
        _ => all * 2 / 3,
    };
    assert!(decided > least, "only {decided} of {all} are decided");
}

#[test]
#[ignore = "needs a solver"]
fn integers_give_the_true_result() {
    check_theory(SolverKind::Z3, Theory::Integers, 12);
    check_theory(SolverKind::Z3, Theory::Sums, 2);
    check_theory(SolverKind::Z3, Theory::Orders, 2);
}

#[test]
#[ignore = "needs a solver"]
fn bit_vectors_give_the_true_result() {
    check_theory(SolverKind::Z3, Theory::BitVectors, 6);
}

#[test]
#[ignore = "needs a solver"]
fn cvc5_reads_both_theories() {
    check_theory(SolverKind::Cvc5, Theory::Integers, 1);
    check_theory(SolverKind::Cvc5, Theory::BitVectors, 1);
}
