//! What the operations of CLIF and of the notation compute, in SMT-LIB's bit-vectors.

/// An expression of the solver's, and its width.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Bits {
    pub(super) text: String,
    pub(super) width: u32,
}

impl Bits {
    /// `value` modulo 2^`width`.
    pub(super) fn number(value: i128, width: u32) -> Self {
        let size = value.unsigned_abs() & (u128::MAX >> 128_u32.saturating_sub(width));
        let text = match value {
            0.. => format!("(_ bv{size} {width})"),
            _ => format!("(bvneg (_ bv{size} {width}))"),
        };
        Self { text, width }
    }

    fn unary(&self, operator: &str) -> Self {
        let (text, width) = (format!("({operator} {})", self.text), self.width);
        Self { text, width }
    }

    pub(super) fn binary(&self, operator: &str, other: &Self) -> Self {
        let text = format!("({operator} {} {})", self.text, other.text);
        Self { text, ..*self }
    }

    fn choice(condition: &str, yes: &Self, no: &Self) -> Self {
        let text = format!("(ite {condition} {} {})", yes.text, no.text);
        Self { text, ..*yes }
    }

    fn flag(condition: &str) -> Self {
        Self::choice(condition, &Self::number(1, 8), &Self::number(0, 8))
    }

    /// The formula that says that it is not zero.
    pub(super) fn is_set(&self) -> String {
        self.binary("distinct", &Self::number(0, self.width)).text
    }

    /// `width` of its bits, from bit `low` up.
    pub(super) fn part(&self, low: u32, width: u32) -> Self {
        let text = format!("((_ extract {} {low}) {})", low + width - 1, self.text);
        Self { text, width }
    }

    pub(super) fn resized(&self, is_signed: bool, width: u32) -> Self {
        let Some(more) = width.checked_sub(self.width) else {
            return self.part(0, width);
        };
        let kind = if is_signed { "sign" } else { "zero" };
        let text = format!("((_ {kind}_extend {more}) {})", self.text);
        Self { text, width }
    }

    /// The result of `operator` in twice the width, where it cannot wrap.
    fn exactly(&self, operator: &str, other: &Self, is_signed: bool) -> Self {
        let [a, b] = [self, other].map(|each| each.resized(is_signed, 2 * self.width));
        a.binary(operator, &b)
    }

    /// The flag that says whether `operator` wraps.
    pub(super) fn overflows(&self, operator: &str, other: &Self, is_signed: bool) -> Self {
        let exact = self.exactly(operator, other, is_signed);
        let wrapped = self.binary(operator, other).resized(is_signed, exact.width);
        Self::flag(&exact.binary("distinct", &wrapped).text)
    }

    fn shifted(&self, operator: &str, amount: &Self) -> Self {
        let mask = Self::number(i128::from(self.width) - 1, self.width);
        let amount = amount.resized(false, self.width).binary("bvand", &mask);
        self.binary(operator, &amount)
    }

    /// The place among `bits` of the first that is set, or their number.
    fn first_set(&self, bits: impl Iterator<Item = u32>) -> Self {
        let bits = Vec::from_iter(bits);
        let number = |place: usize| Self::number(place as i128, self.width);
        let mut found = number(bits.len());
        for (place, &bit) in bits.iter().enumerate().rev() {
            found = Self::choice(&self.part(bit, 1).is_set(), &number(place), &found);
        }
        found
    }

    /// Its pieces of `size` bits, in the opposite order.
    fn reversed(&self, size: u32) -> Option<Self> {
        let pieces = (0..self.width / size).map(|at| self.part(at * size, size));
        let text = pieces
            .reduce(|all, piece| all.binary("concat", &piece))?
            .text;
        Some(Self { text, ..*self })
    }
}

/// The formula for a comparison that goes by CLIF's name for it.
pub(super) fn compare(how: &str, a: &Bits, b: &Bits) -> Option<String> {
    let operator = match how {
        _ if a.width != b.width => return None,
        "eq" => "=".to_owned(),
        "ne" => "distinct".to_owned(),
        "ult" | "ule" | "ugt" | "uge" | "slt" | "sle" | "sgt" | "sge" => format!("bv{how}"),
        _ => return None,
    };
    Some(a.binary(&operator, b).text)
}

/// The result of an opcode, or of a function of the notation. Only a conversion needs `width`.
pub(super) fn apply(name: &str, args: &[Bits], width: u32) -> Option<Bits> {
    match (name, args) {
        ("select" | "select_spectre_guard", [flag, yes, no]) if yes.width == no.width => {
            Some(Bits::choice(&flag.is_set(), yes, no))
        }
        ("bitselect", [mask, yes, no]) => {
            let others = mask.unary("bvnot").binary("bvand", no);
            Some(mask.binary("bvand", yes).binary("bvor", &others))
        }
        ("iconcat", [low, high]) => {
            let text = high.binary("concat", low).text;
            Some(Bits { text, width })
        }
        (_, [a]) => unary(name, a, width),
        (_, [a, b]) if is_shift(name) => shift(name, a, b),
        (_, [a, b]) if a.width == b.width => binary(name, a, b),
        _ => None,
    }
}

/// Whether the second operand of `name` is an amount, which can have any width.
pub(super) fn is_shift(name: &str) -> bool {
    matches!(name, "ishl" | "shl" | "ushr" | "sshr" | "rotl" | "rotr")
}

fn shift(name: &str, a: &Bits, amount: &Bits) -> Option<Bits> {
    let rotated = |ahead, back| {
        let rest = a.shifted(back, &amount.unary("bvneg"));
        a.shifted(ahead, amount).binary("bvor", &rest)
    };
    Some(match name {
        "ishl" | "shl" => a.shifted("bvshl", amount),
        "ushr" => a.shifted("bvlshr", amount),
        "sshr" => a.shifted("bvashr", amount),
        "rotl" => rotated("bvshl", "bvlshr"),
        "rotr" => rotated("bvlshr", "bvshl"),
        _ => return None,
    })
}

fn unary(name: &str, a: &Bits, width: u32) -> Option<Bits> {
    let is_negative = a.part(a.width - 1, 1).is_set();
    Some(match name {
        "uextend" | "ireduce" | "low" => a.resized(false, width),
        "sextend" => a.resized(true, width),
        "ineg" => a.unary("bvneg"),
        "bnot" => a.unary("bvnot"),
        "iabs" | "abs" => Bits::choice(&is_negative, &a.unary("bvneg"), a),
        "bmask" => Bits::flag(&a.is_set()).resized(false, width).unary("bvneg"),
        "clz" => a.first_set((0..a.width).rev()),
        "ctz" => a.first_set(0..a.width),
        "cls" => Bits::choice(&is_negative, &a.unary("bvnot"), a).first_set((0..a.width - 1).rev()),
        "popcnt" => {
            let ones = (0..a.width).map(|bit| a.part(bit, 1).resized(false, a.width));
            ones.reduce(|all, one| all.binary("bvadd", &one))?
        }
        "bswap" | "byteswap" => a.reversed(8)?,
        "bitrev" | "bitreverse" => a.reversed(1)?,
        _ => return None,
    })
}

fn binary(name: &str, a: &Bits, b: &Bits) -> Option<Bits> {
    let is_signed = name.starts_with('s');
    let first_if = |how| Some(Bits::choice(&compare(how, a, b)?, a, b));
    Some(match name {
        "iadd" | "uadd_overflow_trap" | "uadd_overflow" | "sadd_overflow" => a.binary("bvadd", b),
        "isub" | "usub_overflow" | "ssub_overflow" => a.binary("bvsub", b),
        "imul" | "mul" | "umul_overflow" | "smul_overflow" => a.binary("bvmul", b),
        "band" | "and" => a.binary("bvand", b),
        "bor" | "or" => a.binary("bvor", b),
        "bxor" | "xor" => a.binary("bvxor", b),
        "urem" | "srem" => a.binary(&format!("bv{name}"), b),
        "udiv" | "sdiv" => Bits::choice(&b.is_set(), &a.binary(&format!("bv{name}"), b), b),
        "umulhi" | "smulhi" => a.exactly("bvmul", b, is_signed).part(a.width, a.width),
        "umin" => first_if("ult")?,
        "umax" => first_if("ugt")?,
        "smin" => first_if("slt")?,
        "smax" => first_if("sgt")?,
        "addoverflows" => a.overflows("bvadd", b, true),
        "suboverflows" => a.overflows("bvsub", b, true),
        "umuloverflows" | "smuloverflows" => a.overflows("bvmul", b, is_signed),
        _ => Bits::flag(&compare(name, a, b)?),
    })
}
