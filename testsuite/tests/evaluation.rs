//! Every rule of the domains is tested against `Op::eval`. Here that is tested against
//! Cranelift's interpreter.

use clif_opt_domains::{Comparison, Op, Sign::*, Width};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Type;
use cranelift_interpreter::interpreter::{Interpreter, InterpreterState};
use cranelift_interpreter::step::ControlFlow;

/// Each operation, and the CLIF that computes it as `v9` from `v0` and `v1`.
const OPERATIONS: [(Op, &str); 37] = [
    (Op::Mul, "v9 = imul v0, v1"),
    (Op::MulHigh(Unsigned), "v9 = umulhi v0, v1"),
    (Op::MulHigh(Signed), "v9 = smulhi v0, v1"),
    (Op::Div(Unsigned), "v9 = udiv v0, v1"),
    (Op::Div(Signed), "v9 = sdiv v0, v1"),
    (Op::Rem(Unsigned), "v9 = urem v0, v1"),
    (Op::Rem(Signed), "v9 = srem v0, v1"),
    (Op::And, "v9 = band v0, v1"),
    (Op::Or, "v9 = bor v0, v1"),
    (Op::Xor, "v9 = bxor v0, v1"),
    (Op::Shl, "v9 = ishl v0, v1"),
    (Op::Shr(Unsigned), "v9 = ushr v0, v1"),
    (Op::Shr(Signed), "v9 = sshr v0, v1"),
    (Op::Rotl, "v9 = rotl v0, v1"),
    (Op::Rotr, "v9 = rotr v0, v1"),
    (Op::Min(Unsigned), "v9 = umin v0, v1"),
    (Op::Min(Signed), "v9 = smin v0, v1"),
    (Op::Max(Unsigned), "v9 = umax v0, v1"),
    (Op::Max(Signed), "v9 = smax v0, v1"),
    (Op::Abs, "v9 = iabs v0"),
    (Op::Clz, "v9 = clz v0"),
    (Op::Cls, "v9 = cls v0"),
    (Op::Ctz, "v9 = ctz v0"),
    (Op::Popcnt, "v9 = popcnt v0"),
    (Op::BitReverse, "v9 = bitrev v0"),
    (Op::ByteSwap, "v9 = bswap v0"),
    (Op::Compare(Comparison::Eq), "v9 = icmp eq v0, v1"),
    (Op::Compare(Comparison::Ne), "v9 = icmp ne v0, v1"),
    (Op::Compare(Comparison::ULT), "v9 = icmp ult v0, v1"),
    (Op::Compare(Comparison::ULE), "v9 = icmp ule v0, v1"),
    (Op::Compare(Comparison::SLT), "v9 = icmp slt v0, v1"),
    (Op::Compare(Comparison::SLE), "v9 = icmp sle v0, v1"),
    (Op::AddOverflows, "v8, v9 = sadd_overflow v0, v1"),
    (Op::SubOverflows, "v8, v9 = ssub_overflow v0, v1"),
    (Op::MulOverflows(Unsigned), "v8, v9 = umul_overflow v0, v1"),
    (Op::MulOverflows(Signed), "v8, v9 = smul_overflow v0, v1"),
    (Op::Select, "v8 = bnot v1\nv9 = select v0, v1, v8"),
];
const WIDTHS: [Width; 4] = [Width::W8, Width::W16, Width::W32, Width::W64];

/// Every value of eight bits. Of more bits, those near a power of two and a few others.
fn operands(width: Width) -> Vec<u64> {
    if width == Width::W8 {
        return (0..256).collect();
    }
    let points = [
        0,
        1 << 5,
        1 << 6,
        1 << 15,
        1 << 16,
        1 << 31,
        1 << 32,
        1u64 << 63,
    ];
    let near = points
        .into_iter()
        .flat_map(|point| (-3..=3).map(move |distance| point.wrapping_add_signed(distance)));
    let mut rng = fastrand::Rng::with_seed(0);
    near.chain((0..12).map(|_| rng.u64(..)))
        .map(|value| value & width.mask())
        .collect()
}

fn check(op: Op, code: &str, operand: Width, result: Width) {
    let text = format!(
        "function %f({operand}, {operand}) -> {result} {{\nblock0(v0: {operand}, v1: {operand}):\n{code}\nreturn v9\n}}"
    );
    let function = &cranelift_reader::parse_functions(&text).unwrap()[0];
    let value = |width: Width, bits: u64| {
        DataValue::read_from_slice_le(
            &bits.to_le_bytes()[..width.bits() as usize / 8],
            Type::int(width.bits() as u16).unwrap(),
        )
    };
    let fresh =
        || Interpreter::new(InterpreterState::default().with_function_store(function.into()));
    let (mut interpreter, operands) = (fresh(), operands(operand));
    for (&a, &b) in operands
        .iter()
        .flat_map(|a| operands.iter().map(move |b| (a, b)))
    {
        let ours = op
            .eval(result, operand, &[a, b, !b & operand.mask()])
            .unwrap();
        match interpreter
            .call_by_name("%f", &[value(operand, a), value(operand, b)])
            .unwrap()
        {
            ControlFlow::Return(results) => assert_eq!(
                results[0],
                value(result, ours),
                "{code} on {a:#x}, {b:#x} of {operand}"
            ),
            _ => {
                let overflows = (a, b) == (operand.sign_bit(), operand.mask());
                assert!(
                    matches!(op, Op::Div(_) | Op::Rem(_)) && (b == 0 || overflows),
                    "{code} traps on {a:#x}, {b:#x}"
                );
                assert!(b == 0 || op != Op::Rem(Signed) || ours == 0);
                interpreter = fresh();
            }
        }
    }
}

#[test]
fn operations_agree_with_cranelift() {
    for (width, (op, code)) in WIDTHS
        .into_iter()
        .flat_map(|width| OPERATIONS.map(|operation| (width, operation)))
    {
        let is_flag = code.contains("icmp") || code.contains("overflow");
        if (op, width) != (Op::ByteSwap, Width::W8) {
            check(op, code, width, if is_flag { Width::W8 } else { width });
        }
    }
}

#[test]
fn conversions_agree_with_cranelift() {
    for (index, &narrow) in WIDTHS.iter().enumerate() {
        for &wide in &WIDTHS[index + 1..] {
            check(
                Op::Extend(Unsigned),
                &format!("v9 = uextend.{wide} v0"),
                narrow,
                wide,
            );
            check(
                Op::Extend(Signed),
                &format!("v9 = sextend.{wide} v0"),
                narrow,
                wide,
            );
            check(
                Op::Truncate,
                &format!("v9 = ireduce.{narrow} v0"),
                wide,
                narrow,
            );
        }
    }
}
