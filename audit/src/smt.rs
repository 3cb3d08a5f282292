//! Writes a query in SMT-LIB.
//!
//! Integers are far faster than bit-vectors at what a bounds check needs, so they are tried first. Each term is
//! then its unsigned value, and each operation that can wrap is reduced. Of one that has no linear spelling, as
//! `x & y` or `x * y`, only some bounds are said.

use crate::limits::{PRODUCTS_COMPARED, SUBTERMS_OF_A_QUERY};
use crate::term::{Node, Op, Seen, TRUTH, Term, Terms, linear_form, mask};
use fxhash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Theory {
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
        let mut subterms =
            terms.subterms(&roots, SUBTERMS_OF_A_QUERY, |term| terms.is_computed(term));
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
        };
        let mut lets = 0;
        for (term, seen) in subterms {
            let node = terms.node(term);
            let name = if let Op::Const(bits) = node.op {
                writer.constant(bits, node.width)
            } else if let Some(text) = writer.spell(node, seen) {
                lets += 1;
                writer.query.formula += &format!("(let ((t{lets} {text})) ");
                format!("t{lets}")
            } else {
                writer.query.is_exact &= seen == Seen::Leaf && !matches!(node.op, Op::Opaque(_));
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

impl Writer<'_> {
    fn constant(&self, bits: u64, width: u32) -> String {
        match self.theory {
            _ if width == TRUTH => (bits != 0).to_string(),
            Theory::Integers => bits.to_string(),
            Theory::BitVectors => format!("(_ bv{bits} {width})"),
        }
    }

    fn variable(&mut self, width: u32) -> String {
        let sort = match self.theory {
            _ if width == TRUTH => 2,
            Theory::Integers => 0,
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
            Theory::Integers => text.to_owned(),
            Theory::BitVectors => format!("((_ zero_extend {}) {text})", to - from),
        }
    }

    /// A variable for `term`, with what is known of it.
    fn unknown(&mut self, term: Term, seen: Seen) -> String {
        let (node, (low, high)) = (self.terms.node(term), self.terms.bounds(term));
        let name = self.variable(node.width);
        let bounds = [low, high].map(|bound| self.constant(bound, node.width));
        let [low, high] = &bounds;
        match self.theory {
            _ if node.width == TRUTH => {}
            Theory::Integers => self.assertions.push(format!("(<= {low} {name} {high})")),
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
        name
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
            (_, Theory::Integers) => return self.over_integers(node, &args),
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
        let reduced = |text: String, most: u128| match most > mask(node.width).into() {
            true => format!("(mod {text} {modulus})"),
            false => text,
        };
        let linear = || {
            let (constant, factors) = linear_form(node);
            let parts = factors.iter().zip(args).map(|(&factor, arg)| match factor {
                1 => format!(" {arg}"),
                _ => format!(" (* {} {arg})", integer(factor.into())),
            });
            format!("(+ 0 {}{})", integer(constant), String::from_iter(parts))
        };
        Some(match (&node.op, args) {
            (Op::AtMostZero(..), _) => format!("(<= {} 0)", linear()),
            (Op::Sum(..), _) => {
                let wraps = terms
                    .bounds_before_wrapping(node)
                    .map(|(low, high)| (low >> node.width, high >> node.width));
                match wraps {
                    Some((0, 0)) => linear(),
                    Some((least, most)) if most - least <= 1 => {
                        let sum = format!("(- {} {})", linear(), integer(least * modulus));
                        format!("(let ((s {sum})) (ite (< s {modulus}) s (- s {modulus})))")
                    }
                    _ => format!("(mod {} {modulus})", linear()),
                }
            }
            (Op::Resize, [a]) => reduced((*a).to_owned(), bounds(0).1.into()),
            (Op::Mul, [a, b]) => {
                let most = u128::from(bounds(0).1) * u128::from(bounds(1).1);
                reduced(self.product([(a, bounds(0).1), (b, bounds(1).1)]), most)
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
