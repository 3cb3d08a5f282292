//! Every spelling of an overflow test means what the machine's flag does, and no more. Each is put
//! into filetests at two widths, so it is also run against the original.

use clif_opt_testsuite::filetest;
use std::fs;

/// A name, and an expression in prefix form that is not zero if the operation on `a` and `b` wraps.
///
/// `r` is the wrapped result, `FLAG` the flag of the machine, and `n` another number. `R` is
/// the result in twice the width. `(ext x)` and `(low x)` go to that width and back, and `(W x)` is the constant `x`
/// extended. `BITS`, `TOP`, `MIN` and `MAX` are those of the narrow type.
type Spelling = (&'static str, &'static str);

const UNSIGNED_IN_A_WIDER_TYPE: &[Spelling] = &[
    ("round_trip", "(ne (ext (low R)) R)"),
    ("both_widths", "(ne R (ext r))"),
    ("above_the_greatest", "(ugt R (W -1))"),
    ("high_half", "(ne (low (ushr R BITS)) 0)"),
    ("shifted", "(ne (ushr R BITS) (W 0))"),
];

const SIGNED_IN_A_WIDER_TYPE: &[Spelling] = &[
    ("round_trip", "(ne (ext (low R)) R)"),
    ("both_widths", "(ne R (ext r))"),
    ("beyond_the_limits", "(bor (slt R (W MIN)) (sgt R (W MAX)))"),
];

const UADD: &[Spelling] = &[
    ("below_the_first", "(ult r a)"),
    ("below_the_second", "(ugt b r)"),
    ("no_room", "(ugt a (bnot b))"),
    ("no_room_for_the_second", "(ult (isub -1 a) b)"),
    (
        "top_bits",
        "(slt (bor (band a b) (band (bor a b) (bnot r))) 0)",
    ),
];

const USUB: &[Spelling] = &[("in_advance", "(ult a b)"), ("has_grown", "(ugt r a)")];

const UMUL: &[Spelling] = &[
    ("high_product", "(ne (umulhi a b) 0)"),
    ("high_product_swapped", "(ugt (umulhi b a) 0)"),
];

const SADD: &[Spelling] = &[
    ("two_comparisons", "(bxor (slt b 0) (slt r a))"),
    ("two_comparisons_swapped", "(ne (sgt r b) (sgt a 0))"),
    ("sign_bits", "(slt (band (bxor a r) (bxor b r)) 0)"),
    (
        "sign_bits_shifted",
        "(ne (ushr (band (bnot (bxor a b)) (bxor a r)) TOP) 0)",
    ),
    (
        "sign_bits_masked",
        "(ne (band (band (bxor r b) (bxor r a)) MIN) 0)",
    ),
    (
        "signs",
        "(band (eq (slt a 0) (slt b 0)) (ne (slt r 0) (slt a 0)))",
    ),
    (
        "by_cases",
        "(bor (band (sgt b 0) (slt r a)) (band (slt b 0) (sgt r a)))",
    ),
    ("selected", "(select (slt b 0) (sgt r a) (slt r a))"),
    ("biased", "(ugt (isub R (W MIN)) (isub (W MAX) (W MIN)))"),
];

const SSUB: &[Spelling] = &[
    ("two_comparisons", "(bxor (slt b 0) (sgt r a))"),
    ("against_the_order", "(ne (slt a b) (slt r 0))"),
    ("sign_bits", "(slt (band (bxor a b) (bxor a r)) 0)"),
];

const SMUL: &[Spelling] = &[
    ("high_product", "(ne (smulhi a b) (sshr r TOP))"),
    (
        "high_product_xor",
        "(ne (bxor (sshr r TOP) (smulhi b a)) 0)",
    ),
];

/// The text of one function.
struct Code {
    bits: u32,
    /// `u` or `s`, and `add`, `sub` or `mul`.
    operation: (&'static str, &'static str),
    text: String,
    values: usize,
}

impl Code {
    fn define(&mut self, computation: &str) -> String {
        self.values += 1;
        self.text += &format!("    v{} = {computation}\n", self.values);
        format!("v{}", self.values)
    }

    fn expression(&mut self, source: &str) -> String {
        let spaced = source.replace('(', " ( ").replace(')', " ) ");
        self.operand(&mut spaced.split_whitespace()).unwrap()
    }

    /// The value of the next operand, or `None` at the end of a list.
    fn operand<'s>(&mut self, words: &mut impl Iterator<Item = &'s str>) -> Option<String> {
        let (bits, (sign, operation)) = (self.bits, self.operation);
        let number = match words.next()? {
            ")" => return None,
            "(" => {
                let head = words.next()?;
                let operands = Vec::from_iter(std::iter::from_fn(|| self.operand(words)));
                return Some(self.apply(head, &operands.join(", ")));
            }
            "a" => return Some("v0".into()),
            "b" => return Some("v1".into()),
            "n" => return Some("v2".into()),
            "r" => return Some(self.expression(&format!("(i{operation} a b)"))),
            "R" => return Some(self.expression(&format!("(i{operation} (ext a) (ext b))"))),
            "FLAG" => return Some(self.apply(&format!("{sign}{operation}_overflow"), "v0, v1")),
            "BITS" => bits.into(),
            "TOP" => i64::from(bits) - 1,
            "MIN" => -1 << (bits - 1),
            "MAX" => !(-1 << (bits - 1)),
            number => number.parse().unwrap(),
        };
        Some(self.define(&format!("iconst.i{bits} {number}")))
    }

    fn apply(&mut self, head: &str, operands: &str) -> String {
        let (bits, sign) = (self.bits, self.operation.0);
        let opcode = match head {
            "ext" | "W" => format!("{sign}extend.i{}", 2 * bits),
            "low" => format!("ireduce.i{bits}"),
            "eq" | "ne" | "ult" | "ule" | "ugt" | "slt" | "sle" | "sgt" => format!("icmp {head}"),
            _ if head.ends_with("_overflow") => {
                self.values += 2;
                let flag = self.values;
                self.text += &format!("    v{}, v{flag} = {head} {operands}\n", flag - 1);
                return format!("v{flag}");
            }
            _ => head.into(),
        };
        self.define(&format!("{opcode} {operands}"))
    }
}

/// A function that traps unless each of `given` is zero, and then if `asked` is not.
fn function(mut code: Code, name: &str, given: &[&str], asked: &str, can_fire: bool) -> String {
    for source in given {
        let flag = code.expression(source);
        code.text += &format!("    trapnz {flag}, user2\n");
    }
    let (flag, ty) = (code.expression(asked), format!("i{}", code.bits));
    let (trap, fate) = if can_fire {
        ("user3", "stays")
    } else {
        ("user1", "gone")
    };
    format!(
        "function %{name}_{ty}({ty}, {ty}, {ty}) {{\nblock0(v0: {ty}, v1: {ty}, v2: {ty}):\n{}    \
         trapnz {flag}, {trap} ; {fate}\n    return\n}}\n",
        code.text
    )
}

/// What is known of an operation that does not wrap. Each is zero if it holds.
struct Meaning {
    /// With these, ...
    context: &'static [&'static str],
    /// ... this follows.
    consequence: &'static str,
    /// Orders that rule a wrap out, though no ranges do.
    reasons: &'static [&'static str],
    /// The same, with one mistake.
    near_miss: &'static [&'static str],
}

fn check(operation: (&'static str, &'static str), spellings: &[&[Spelling]], meaning: &Meaning) {
    let other_sign = if operation.0 == "u" { "s" } else { "u" };
    let other_flag = format!("({other_sign}{}_overflow a b)", operation.1);
    let mut file = String::from("test clif-opt\n");
    for (&(name, test), bits) in spellings
        .concat()
        .iter()
        .flat_map(|it| [(it, 32), (it, 64)])
    {
        let in_context = [meaning.context, &[test]].concat();
        let claims: [(_, &[&str], _, _); 7] = [
            ("gives_the_flag", &[test], "FLAG", false),
            ("follows_from_the_flag", &["FLAG"], test, false),
            ("has_consequences", &in_context, meaning.consequence, false),
            ("follows_from_orders", meaning.reasons, test, false),
            ("needs_every_order", meaning.near_miss, test, true),
            ("has_one_sign", &[test], &other_flag, true),
            ("needs_its_own_sign", &[&other_flag], test, true),
        ];
        for (claim, given, asked, can_fire) in claims {
            let code = Code {
                bits,
                operation,
                text: String::new(),
                values: 2,
            };
            file += &function(code, &format!("{name}_{claim}"), given, asked, can_fire);
        }
    }
    run(&file);
}

fn run(file: &str) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("spellings.clif");
    fs::write(&path, file).unwrap();
    let failures = filetest::run(&path, false).failures;
    let messages = Vec::from_iter(failures.iter().filter_map(|it| it.message.lines().next()));
    assert!(messages.is_empty(), "{messages:#?}");
}

#[test]
fn unsigned_sums() {
    let meaning = Meaning {
        context: &["(ule n r)"],
        consequence: "(bor (ule n a) (ule n b))",
        reasons: &["(ult n a)", "(ult (isub n a) b)"],
        near_miss: &["(ult (isub n a) b)"],
    };
    check(("u", "add"), &[UADD, UNSIGNED_IN_A_WIDER_TYPE], &meaning);
}

#[test]
fn unsigned_differences() {
    let meaning = Meaning {
        context: &["(ule n a)"],
        consequence: "(ule n r)",
        reasons: &["(ult a n)", "(ult n b)"],
        near_miss: &["(ult a n)", "(slt n b)"],
    };
    check(("u", "sub"), &[USUB, UNSIGNED_IN_A_WIDER_TYPE], &meaning);
}

#[test]
fn unsigned_products() {
    let meaning = Meaning {
        context: &["(ule a n)", "(eq b 0)"],
        consequence: "(ule r (imul n b))",
        reasons: &["(ult n a)", "(umul_overflow n b)"],
        near_miss: &["(ult a n)", "(umul_overflow n b)"],
    };
    check(("u", "mul"), &[UMUL, UNSIGNED_IN_A_WIDER_TYPE], &meaning);
}

#[test]
fn signed_sums() {
    let meaning = Meaning {
        context: &["(slt b 0)", "(sle n r)"],
        consequence: "(sle n a)",
        reasons: &["(slt a 0)", "(slt n a)", "(slt (isub n a) b)"],
        near_miss: &["(slt a 0)", "(slt (isub n a) b)"],
    };
    check(("s", "add"), &[SADD, SIGNED_IN_A_WIDER_TYPE], &meaning);
}

#[test]
fn signed_differences() {
    let meaning = Meaning {
        context: &["(sle a b)"],
        consequence: "(sle r 0)",
        reasons: &["(slt b 0)", "(slt a b)"],
        near_miss: &["(slt a b)"],
    };
    check(("s", "sub"), &[SSUB, SIGNED_IN_A_WIDER_TYPE], &meaning);
}

#[test]
fn signed_products() {
    let meaning = Meaning {
        context: &["(slt a 0)", "(slt b 0)"],
        consequence: "(slt r 0)",
        reasons: &["(slt a 0)", "(slt b 0)", "(slt n a)", "(smul_overflow n b)"],
        near_miss: &["(slt b 0)", "(slt n a)", "(smul_overflow n b)"],
    };
    check(("s", "mul"), &[SMUL, SIGNED_IN_A_WIDER_TYPE], &meaning);
}

/// On constants the halves are folded, so the result is ours, and is compared with the original's.
#[test]
fn halves_of_128_bits_agree_with_cranelift() {
    let numbers: [(i64, i64); 7] = [
        (0, 0),
        (-1, 0),
        (-1, -1),
        (i64::MIN, -1),
        (i64::MAX, 0),
        (70, i64::MIN),
        (-3, 5),
    ];
    let arithmetic =
        ["iadd", "isub", "band", "bor", "bxor"].map(|opcode| format!("{opcode} v2, v5"));
    let shifts = ["ishl", "ushr", "sshr"]
        .map(|opcode| [6, 7].map(|amount| format!("{opcode} v2, v{amount}")));
    let products = ["imul v8, v9", "imul v10, v11"].map(String::from);
    let comparisons = ["eq", "ne", "ult", "uge", "ugt", "slt", "sle", "sgt"];
    let mut file = String::from("test clif-opt domain=fast\n; none: isplit\n; none: icmp\n");
    for (number, (a, b)) in numbers
        .iter()
        .flat_map(|a| numbers.map(|b| (a, b)))
        .enumerate()
    {
        let mut body = format!(
            "v0 = iconst.i64 {}\nv1 = iconst.i64 {}\nv2 = iconcat v0, v1\n\
             v3 = iconst.i64 {}\nv4 = iconst.i64 {}\nv5 = iconcat v3, v4\n\
             v6 = iconst.i32 64\nv7 = iconst.i8 -3\nv8 = uextend.i128 v0\nv9 = uextend.i128 v3\n\
             v10 = sextend.i128 v0\nv11 = sextend.i128 v3\n",
            a.0, a.1, b.0, b.1
        );
        let wide = arithmetic
            .iter()
            .chain(shifts.as_flattened())
            .chain(&products);
        for (at, computation) in (1..).zip(wide) {
            body += &format!(
                "v{at}00 = {computation}\nv{at}01, v{at}02 = isplit v{at}00\n\
                 store v{at}01, v99+{}\nstore v{at}02, v99+{}\n",
                16 * at,
                16 * at + 8
            );
        }
        for (at, cond) in comparisons.iter().enumerate() {
            body += &format!("v2{at} = icmp {cond} v2, v5\nstore v2{at}, v99+{at}\n");
        }
        file += &format!("function %pair{number}(i64) {{\nblock0(v99: i64):\n{body}return\n}}\n");
    }
    run(&file);
}
