//! Writes a query in SMT-LIB.
//!
//! Integers are far faster than bit-vectors at what a bounds check needs, so they are tried first. Each term is
//! then its unsigned value, and each operation that can wrap is reduced. Of one that has no linear spelling, as
//! `x & y` or `x * y`, only some bounds are said.

use crate::limits::{OPERATIONS_COMPARED, PRODUCTS_COMPARED, SUBTERMS_OF_A_QUERY, TURNS_SPELT_OUT};
use crate::term::{Node, Op, Seen, TRUTH, Term, Terms, linear_form, mask};
use cranelift_codegen::ir::Opcode;
use fxhash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Theory {
    /// As `Sums`, and of a sum that can wrap several times it is only said that wrapping makes it less.
    Orders,
    /// Integers, where only the bounds are said of a term that is not [linear](Terms::is_linear). Most proofs need no more.
    Sums,
    Integers,
    BitVectors,
}

/// The first letter of the variables of each sort, and the sort.
/// The last are switches: each turns on one premise, so that the solver can say which it has needed.
pub(crate) const SORTS: [(char, &str); 4] = [
    ('x', "Int"),
    ('b', "(_ BitVec 64)"),
    ('p', "Bool"),
    ('a', "Bool"),
];

/// Wide enough for an inequality's sum not to wrap.
const WIDE: u32 = 192;

/// That some premises hold and a goal does not. Its variables are numbered afresh, so that equal ones read the same.
pub(crate) struct Query {
    pub(crate) formula: String,
    /// How many variables of each of the [`SORTS`] it has.
    pub(crate) variables: [usize; 4],
    /// The variables whose values are wanted.
    pub(crate) watched: Vec<String>,
    /// Whether every operation has its full meaning.
    pub(crate) is_exact: bool,
}

struct Writer<'t> {
    terms: &'t Terms,
    theory: Theory,
    query: Query,
    names: FxHashMap<Term, String>,
    assertions: Vec<String>,
    /// The factors and the variable of each product so far.
    products: Vec<[String; 3]>,
    /// The operations that have become variables.
    unspelt: Vec<Term>,
    sums: Vec<Term>,
}

impl Query {
    pub(crate) fn new(
        terms: &Terms,
        theory: Theory,
        premises: &[Term],
        switched: &[Term],
        goal: Term,
        watched: &[Term],
    ) -> Self {
        let roots = [&[goal], watched, premises, switched].concat();
        let opens = |term| match theory {
            Theory::Orders | Theory::Sums => terms.is_linear(term),
            Theory::Integers => terms.is_computed(term),
            Theory::BitVectors => !matches!(terms.node(term).op, Op::Read(_) | Op::Latest(..)),
        };
        let mut subterms = terms.subterms(&roots, SUBTERMS_OF_A_QUERY, opens);
        subterms.sort_unstable_by_key(|&(term, _)| term);
        let query = Self {
            formula: String::new(),
            variables: [0; 4],
            watched: Vec::new(),
            is_exact: true,
        };
        let mut writer = Writer {
            terms,
            theory,
            query,
            names: FxHashMap::default(),
            assertions: Vec::new(),
            products: Vec::new(),
            unspelt: Vec::new(),
            sums: Vec::new(),
        };
        let mut lets = 0;
        for (term, seen) in subterms {
            let node = &writer.sharing_a_sum(term, seen);
            let name = if let Op::Const(bits) = node.op {
                writer.constant(bits, node.width)
            } else if let Some(text) = writer.spell(node, seen) {
                lets += 1;
                writer.query.formula += &format!("(let ((t{lets} {text})) ");
                format!("t{lets}")
            } else {
                writer.query.is_exact &= seen == Seen::Leaf
                    && (node.args.is_empty() || matches!(node.op, Op::Read(_) | Op::Latest(..)));
                writer.unknown(term, seen)
            };
            writer.names.insert(term, name);
        }
        for &term in watched {
            let variable = writer.variable(64);
            let wide = writer.extended(&writer.names[&term], terms.width(term), 64);
            writer.assertions.push(format!("(= {variable} {wide})"));
            writer.query.watched.push(variable);
        }
        let Writer {
            mut query,
            names,
            mut assertions,
            ..
        } = writer;
        assertions.extend(premises.iter().map(|premise| names[premise].clone()));
        for premise in switched {
            query.variables[3] += 1;
            assertions.push(format!("(=> a{} {})", query.variables[3], names[premise]));
        }
        query.formula += &format!(
            "(and true {} (not {})){}",
            assertions.join(" "),
            names[&goal],
            ")".repeat(lets)
        );
        query
    }
}

fn integer(number: i128) -> String {
    match number {
        ..0 => format!("(- {})", number.unsigned_abs()),
        _ => number.to_string(),
    }
}

/// The remainder of a `sum` from zero up, which holds `modulus` at most `turns` times. It takes off one multiple
/// after another where it fits, since solvers are far better at that than at `mod`.
fn wrapped(mut sum: String, turns: i128, modulus: i128) -> String {
    for bit in (0..i128::BITS - turns.leading_zeros()).rev() {
        let part = modulus << bit;
        sum = format!("(let ((s {sum})) (ite (< s {part}) s (- s {part})))");
    }
    sum
}

impl Writer<'_> {
    fn constant(&self, bits: u64, width: u32) -> String {
        match self.theory {
            _ if width == TRUTH => (bits != 0).to_string(),
            Theory::Orders | Theory::Sums | Theory::Integers => bits.to_string(),
            Theory::BitVectors => format!("(_ bv{bits} {width})"),
        }
    }

    fn variable(&mut self, width: u32) -> String {
        let sort = match self.theory {
            _ if width == TRUTH => 2,
            Theory::Orders | Theory::Sums | Theory::Integers => 0,
            Theory::BitVectors => 1,
        };
        self.query.variables[sort] += 1;
        let name = format!("{}{}", SORTS[sort].0, self.query.variables[sort]);
        match sort {
            1 if width < 64 => format!("((_ extract {} 0) {name})", width - 1),
            _ => name,
        }
    }

    fn extended(&self, text: &str, from: u32, to: u32) -> String {
        match self.theory {
            Theory::Orders | Theory::Sums | Theory::Integers => text.to_owned(),
            Theory::BitVectors => format!("((_ zero_extend {}) {text})", to - from),
        }
    }

    /// The node of `term`. A sum is put in terms of the longest earlier one that is a part of it, since the solver is
    /// slow to see that two wrap alike.
    fn sharing_a_sum(&mut self, term: Term, seen: Seen) -> Node {
        let (terms, node) = (self.terms, self.terms.node(term));
        if seen != Seen::Opened || !matches!(node.op, Op::Sum(..)) {
            return node.clone();
        }
        let (constant, mut addends) = terms.addends(term);
        // Addends are in order, and one occurs twice only in a sum that was too long to normalize.
        let is_part = |own: &[(Term, u64)]| {
            own.is_sorted_by(|a, b| a < b) && own.iter().all(|addend| addends.contains(addend))
        };
        let earlier = self
            .sums
            .iter()
            .rev()
            .take(OPERATIONS_COMPARED)
            .map(|&sum| (sum, terms.addends(sum)));
        let parts = earlier.filter(|(_, (_, own))| own.len() > 1 && is_part(own));
        let longest = parts.max_by_key(|(_, (_, own))| own.len());
        self.sums.push(term);
        let Some((part, (own_constant, own))) = longest else {
            return node.clone();
        };
        for addend in own {
            if let Some(at) = addends.iter().position(|&other| other == addend) {
                addends.remove(at);
            }
        }
        let (args, factors) = addends.into_iter().chain([(part, 1)]).unzip();
        let op = Op::Sum(
            constant.wrapping_sub(own_constant) & mask(node.width),
            factors,
        );
        Node { op, args, ..*node }
    }

    /// A variable for `term`, with what is known of it.
    fn unknown(&mut self, term: Term, seen: Seen) -> String {
        let (node, (low, high)) = (self.terms.node(term), self.terms.bounds(term));
        let name = self.variable(node.width);
        let bounds = [low, high].map(|bound| self.constant(bound, node.width));
        let [low, high] = &bounds;
        match self.theory {
            _ if node.width == TRUTH => {}
            Theory::Orders | Theory::Sums | Theory::Integers => {
                self.assertions.push(format!("(<= {low} {name} {high})"))
            }
            Theory::BitVectors => self
                .assertions
                .push(format!("(bvule {low} {name}) (bvule {name} {high})")),
        }
        if let (Seen::Opened, [a, b]) = (seen, &node.args[..]) {
            let (a, b) = (&self.names[a], &self.names[b]);
            self.assertions.push(match node.op {
                Op::And => format!("(<= {name} {a}) (<= {name} {b})"),
                Op::Or => format!("(<= {a} {name}) (<= {b} {name} (+ {a} {b}))"),
                Op::Xor => format!("(<= {name} (+ {a} {b})) (= (= {name} 0) (= {a} {b}))"),
                Op::Shr => format!("(<= {name} {a})"),
                _ => String::new(),
            });
        }
        if seen == Seen::Opened {
            self.relate_to_operands(term, &name);
        }
        name
    }

    /// Says that an operation which is not spelt out is a function, and when a count of zeros is the width.
    fn relate_to_operands(&mut self, term: Term, name: &str) {
        let (terms, node) = (self.terms, self.terms.node(term));
        let is_alike = |other: &&Term| {
            (&terms.node(**other).op, terms.width(**other)) == (&node.op, node.width)
        };
        for other in self
            .unspelt
            .iter()
            .rev()
            .take(OPERATIONS_COMPARED)
            .filter(is_alike)
        {
            let pairs = node.args.iter().zip(&terms.node(*other).args);
            let equal =
                pairs.map(|(own, other)| format!("(= {} {}) ", self.names[own], self.names[other]));
            let law = format!(
                "(=> {}(= {name} {}))",
                String::from_iter(equal),
                self.names[other]
            );
            self.assertions.push(law);
        }
        self.unspelt.push(term);
        if let Op::Opaque(opcode @ (Opcode::Clz | Opcode::Ctz)) = node.op {
            let (a, width) = (&self.names[&node.args[0]], node.width);
            let [zero, all] = [0, width.into()].map(|bits| self.constant(bits, width));
            self.assertions
                .push(format!("(= (= {a} {zero}) (= {name} {all}))"));
            if self.theory == Theory::BitVectors {
                // Shifted so far that only the first one is left, it is just that.
                let (shift, one) = if opcode == Opcode::Clz {
                    ("bvlshr", 1)
                } else {
                    ("bvshl", 1 << (width - 1))
                };
                let [last, one] =
                    [u64::from(width) - 1, one].map(|bits| self.constant(bits, width));
                self.assertions.push(format!(
                    "(or (= {a} {zero}) (= ({shift} {a} (bvsub {last} {name})) {one}))"
                ));
            }
        }
    }

    /// `node` in terms of its operands, if the theory can say it.
    fn spell(&mut self, node: &Node, seen: Seen) -> Option<String> {
        if seen != Seen::Opened {
            return None;
        }
        let names = Vec::from_iter(node.args.iter().map(|arg| self.names[arg].clone()));
        let args = Vec::from_iter(names.iter().map(String::as_str));
        let function = match (&node.op, self.theory) {
            (Op::Ite, _) => "ite",
            (Op::Eq, _) => "=",
            (Op::Not, _) => "not",
            (Op::All, _) => "and",
            (_, Theory::Orders | Theory::Sums | Theory::Integers) => {
                return self.over_integers(node, &args);
            }
            (Op::Mul, _) => "bvmul",
            (Op::Rem, _) => "bvurem",
            (Op::And, _) => "bvand",
            (Op::Or, _) => "bvor",
            (Op::Xor, _) => "bvxor",
            (Op::Shl, _) => "bvshl",
            (Op::Shr, _) => "bvlshr",
            _ => return self.over_bit_vectors(node, &args),
        };
        Some(format!("({function} {})", args.join(" ")))
    }

    fn over_integers(&mut self, node: &Node, args: &[&str]) -> Option<String> {
        let terms = self.terms;
        let divides_by_constant = || {
            terms
                .as_constant(node.args[1])
                .is_some_and(|divisor| divisor > 0)
        };
        let (modulus, bounds) = (1_i128 << node.width, |at: usize| {
            terms.bounds(node.args[at])
        });
        let fits = |most: u128| most <= mask(node.width).into();
        let (signed_constant, factors) = linear_form(node);
        let linear = |constant| {
            let parts = factors.iter().zip(args).map(|(&factor, arg)| match factor {
                1 => format!(" {arg}"),
                _ => format!(" (* {} {arg})", integer(factor.into())),
            });
            format!("(+ 0 {}{})", integer(constant), String::from_iter(parts))
        };
        Some(match (&node.op, args) {
            (Op::AtMostZero(..), _) => format!("(<= {} 0)", linear(signed_constant)),
            (Op::Sum(constant, _), _) => {
                // Nearer to the ends of an `i128`, the multiple of the modulus that is taken off would overflow.
                let ends = (terms.bounds_before_wrapping(node))
                    .filter(|&(low, high)| low > i128::MIN / 2 && high < i128::MAX / 2);
                let turns = |(low, high): (i128, i128)| {
                    (
                        low >> node.width,
                        (high >> node.width) - (low >> node.width),
                    )
                };
                if let Some((least, spread @ (0 | 1))) = ends.map(turns) {
                    return Some(wrapped(
                        linear(signed_constant - least * modulus),
                        spread,
                        modulus,
                    ));
                }
                if self.theory == Theory::Orders && ends.is_some_and(|(low, _)| low >= 0) {
                    return Some(self.reduced(&linear(signed_constant), modulus));
                }
                // The constant is added last, so that all offsets from one sum share its reduction.
                let ends = ends.map(|(low, high)| (low - signed_constant, high - signed_constant));
                let sum = match ends.map(turns) {
                    Some((least, spread @ ..TURNS_SPELT_OUT)) => {
                        wrapped(linear(-least * modulus), spread, modulus)
                    }
                    _ => self.reduced(&linear(0), modulus),
                };
                wrapped(
                    format!("(+ {sum} {constant})"),
                    (*constant != 0).into(),
                    modulus,
                )
            }
            (Op::Resize, [a]) if fits(bounds(0).1.into()) => (*a).to_owned(),
            (Op::Resize, [a]) => self.reduced(a, modulus),
            (Op::Mul, [a, b]) => {
                let most = u128::from(bounds(0).1) * u128::from(bounds(1).1);
                let product = self.product([(a, bounds(0).1), (b, bounds(1).1)]);
                if fits(most) {
                    product
                } else {
                    self.reduced(&product, modulus)
                }
            }
            (Op::MulHigh, [a, b]) => match terms.as_constant(node.args[1]) {
                Some(_) => format!("(div (* {a} {b}) {modulus})"),
                None => format!(
                    "(div {} {modulus})",
                    self.product([(a, bounds(0).1), (b, bounds(1).1)])
                ),
            },
            (Op::Div, [a, b]) if divides_by_constant() => format!("(div {a} {b})"),
            (Op::Rem, [a, b]) if divides_by_constant() => format!("(mod {a} {b})"),
            (Op::Div | Op::Rem, [a, b]) => {
                let (quotient, rest) = (self.variable(node.width), self.variable(node.width));
                let product = self.product([(&quotient, bounds(0).1), (b, bounds(1).1)]);
                self.assertions.push(format!(
                    "(<= 0 {quotient} {a}) (<= 0 {rest}) (= {a} (+ {product} {rest})) (ite (= {b} 0) (= {quotient} 0) (< {rest} {b}))"
                ));
                if node.op == Op::Div { quotient } else { rest }
            }
            _ => return None,
        })
    }

    /// The remainder of a number that can wrap very often. A first look knows just that it is no greater, and the
    /// same if the number does not wrap.
    fn reduced(&mut self, number: &str, modulus: i128) -> String {
        if self.theory == Theory::Integers {
            return format!("(mod {number} {modulus})");
        }
        let (own, most) = (self.variable(64), modulus - 1);
        self.query.is_exact = false;
        self.assertions.push(format!("(<= 0 {own} {most}) (=> (<= 0 {number} {most}) (= {own} {number})) (=> (<= 0 {number}) (<= {own} {number}))"));
        own
    }

    /// A variable for the product of two factors, each with the most that it can be. A solver can take without end
    /// over a real one, so it is told only how this one compares with its factors and with others.
    fn product(&mut self, [(a, most_a), (b, most_b)]: [(&str, u64); 2]) -> String {
        let own = self.variable(64);
        self.query.is_exact = false;
        self.assertions.push(format!(
            "(<= 0 {own} (* {most_a} {b})) (<= {own} (* {most_b} {a})) (=> (< 0 {a}) (< 0 {b}) (<= (+ {a} {b}) (+ {own} 1)))"
        ));
        let new = [a.to_owned(), b.to_owned(), own.clone()];
        for earlier in self.products.iter().rev().take(PRODUCTS_COMPARED) {
            for ([a, b, less], [c, d, more]) in [(earlier, &new), (&new, earlier)] {
                for (c, d) in [(c, d), (d, c)] {
                    self.assertions.push(format!(
                        "(=> (<= {a} {c}) (<= {b} {d}) (<= (+ {less} (ite (< {a} {c}) {d} (ite (< {b} {d}) {c} 0))) {more}))"
                    ));
                }
            }
        }
        self.products.push(new);
        own
    }

    fn over_bit_vectors(&self, node: &Node, args: &[&str]) -> Option<String> {
        let (width, width_of) = (node.width, |at: usize| self.terms.width(node.args[at]));
        let zero = self.constant(0, width);
        Some(match (&node.op, args) {
            (Op::Sum(constant, factors), _) => {
                let parts = factors.iter().zip(args).map(|(&factor, arg)| match factor {
                    1 => format!(" {arg}"),
                    _ if factor == mask(width) => format!(" (bvneg {arg})"),
                    _ => format!(" (bvmul {} {arg})", self.constant(factor, width)),
                });
                format!(
                    "(bvadd {}{})",
                    self.constant(*constant, width),
                    String::from_iter(parts)
                )
            }
            (Op::AtMostZero(gap @ (0 | 1), factors), [a, b]) if factors[..] == [1, -1] => {
                let [a, b] =
                    [(a, 0), (b, 1)].map(|(text, at)| self.extended(text, width_of(at), 64));
                format!("({} {a} {b})", ["bvule", "bvult"][*gap as usize])
            }
            // What is taken away goes to the other side.
            (Op::AtMostZero(constant, factors), _) => {
                let mut sides = [(); 2].map(|()| format!("(_ bv0 {WIDE}) (_ bv0 {WIDE})"));
                sides[usize::from(*constant < 0)] +=
                    &format!(" (_ bv{} {WIDE})", constant.unsigned_abs());
                for (at, factor) in factors.iter().enumerate() {
                    let wide = self.extended(args[at], width_of(at), WIDE);
                    sides[usize::from(*factor < 0)] +=
                        &format!(" (bvmul (_ bv{} {WIDE}) {wide})", factor.unsigned_abs());
                }
                format!("(bvule (bvadd {}) (bvadd {}))", sides[0], sides[1])
            }
            (Op::Resize, [a]) if width > width_of(0) => self.extended(a, width_of(0), width),
            (Op::Resize, [a]) => format!("((_ extract {} 0) {a})", width - 1),
            (Op::Div, [a, b]) => format!("(ite (= {b} {zero}) {zero} (bvudiv {a} {b}))"),
            (Op::MulHigh, [a, b]) => {
                let [a, b] = [a, b].map(|text| self.extended(text, width, 2 * width));
                format!("((_ extract {} {width}) (bvmul {a} {b}))", 2 * width - 1)
            }
            _ => return None,
        })
    }
}
