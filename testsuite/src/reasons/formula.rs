//! What a printed condition means, as a formula for the solver.

use super::bits::{Bits, apply, compare, is_shift};
use super::notation::{Expr, Statement, read};
use super::values::Values;

/// The width of a number that stands beside nothing else, and of a plain `uextend`.
const WIDEST: u32 = 64;

/// No sum of a few values with their factors wraps in this many bits.
const EXACT: u32 = 112;

impl Values<'_> {
    /// The formula for `text`, unless it is not in the notation, names what nothing has introduced,
    /// or mixes widths.
    pub(super) fn formula(&mut self, text: &str) -> Option<String> {
        let parts = read(text)?.into_iter().map(|part| self.statement(part));
        Some(all_of(&parts.collect::<Option<Vec<_>>>()?))
    }

    fn statement(&mut self, statement: Statement) -> Option<String> {
        match statement {
            Statement::Declares(name, width) => {
                self.declare(&name, width);
                Some("true".to_owned())
            }
            Statement::Compares(a, operator, b) => {
                let how = match operator.as_str() {
                    "==" => "eq",
                    "!=" => "ne",
                    "<" => "ult",
                    "<=" => "ule",
                    ">" => "ugt",
                    ">=" => "uge",
                    "<s" => "slt",
                    "<=s" => "sle",
                    ">s" => "sgt",
                    ">=s" => "sge",
                    _ => return None,
                };
                let width = self.first_width([&a, &b]).unwrap_or(WIDEST);
                compare(how, &self.bits(&a, width)?, &self.bits(&b, width)?)
            }
            Statement::AtMostExactly(a, b) => compare("sle", &self.exact(&a)?, &self.exact(&b)?),
            Statement::Within(subject, low, high) => {
                let subject = self.alone(&subject)?;
                let [least, most] = [low, high].map(|end| Bits::number(end, subject.width));
                let how = if low < 0 { "sle" } else { "ule" };
                let ends = [
                    compare(how, &least, &subject)?,
                    compare(how, &subject, &most)?,
                ];
                Some(all_of(&ends))
            }
            Statement::Congruent(subject, remainder, modulus) => {
                let subject = self.alone(&subject)?;
                let number = |value| Bits::number(value, subject.width);
                let rest = subject.binary("bvurem", &number(modulus));
                compare("eq", &rest, &number(remainder))
            }
        }
    }

    fn first_width<'e>(&mut self, all: impl IntoIterator<Item = &'e Expr>) -> Option<u32> {
        all.into_iter().find_map(|expr| self.width(expr))
    }

    /// A number has none of its own.
    fn width(&mut self, expr: &Expr) -> Option<u32> {
        let (function, args) = match expr {
            Expr::Number(_) => return None,
            Expr::Name(name) => return Some(self.named(name)?.width),
            Expr::Sum(addends) => return self.first_width(addends.iter().map(|(_, each)| each)),
            Expr::Call(function, args) => (function.as_str(), args),
        };
        match split_width(function) {
            (_, Some(width)) => Some(width),
            ("uextend" | "sextend", _) => Some(WIDEST),
            ("eq" | "ne" | "ult" | "ule" | "slt" | "sle", _) => Some(8),
            _ if function.ends_with("overflows") => Some(8),
            ("select", _) => self.first_width(&args[1..]),
            _ if is_shift(function) => self.width(&args[0]),
            _ => self.first_width(args),
        }
    }

    fn alone(&mut self, expr: &Expr) -> Option<Bits> {
        let width = self.width(expr).unwrap_or(WIDEST);
        self.bits(expr, width)
    }

    /// `expr` in arithmetic that wraps, if it has `width`.
    fn bits(&mut self, expr: &Expr, width: u32) -> Option<Bits> {
        let bits = match expr {
            Expr::Number(value) => Bits::number(*value, width),
            Expr::Name(name) => self.named(name)?,
            Expr::Sum(addends) => self.sum(addends, |values, each| values.bits(each, width))?,
            Expr::Call(function, _) if self.is_unrelated && !is_conversion(function) => {
                let name = format!("{expr:?}");
                self.declare(&name, width);
                self.named(&name)?
            }
            Expr::Call(function, args) => self.call(split_width(function).0, args, width)?,
        };
        let own = self.width(expr).unwrap_or(width);
        (bits.width == width && own == width).then_some(bits)
    }

    fn call(&mut self, function: &str, args: &[Expr], width: u32) -> Option<Bits> {
        let mut operands = Vec::new();
        for (place, arg) in args.iter().enumerate() {
            let stands_alone =
                is_shift(function) && place == 1 || function == "select" && place == 0;
            let operand = if stands_alone {
                self.alone(arg)?
            } else if is_shift(function) || function == "select" {
                self.bits(arg, width)?
            } else {
                let shared = self.first_width(args).unwrap_or(width);
                self.bits(arg, shared)?
            };
            // An operation may mention its operand many times.
            operands.push(self.introduce(operand.width, Some(operand)));
        }
        apply(function, &operands, width)
    }

    /// `expr` over the integers. What is in parentheses or in a function still wraps.
    fn exact(&mut self, expr: &Expr) -> Option<Bits> {
        let addend = |values: &mut Self, expr: &Expr| match expr {
            Expr::Number(value) => Some(Bits::number(*value, EXACT)),
            Expr::Call(function, args) if function == "signed" => {
                Some(values.alone(&args[0])?.resized(true, EXACT))
            }
            _ => Some(values.alone(expr)?.resized(false, EXACT)),
        };
        match expr {
            Expr::Sum(addends) => self.sum(addends, addend),
            _ => addend(self, expr),
        }
    }

    fn sum(
        &mut self,
        addends: &[(i128, Expr)],
        read: impl Fn(&mut Self, &Expr) -> Option<Bits>,
    ) -> Option<Bits> {
        let mut total: Option<Bits> = None;
        for (factor, addend) in addends {
            let addend = read(self, addend)?;
            let number = |value| Bits::number(value, addend.width);
            let scaled = addend.binary("bvmul", &number(factor.abs()));
            let operator = if *factor < 0 { "bvsub" } else { "bvadd" };
            total = Some(total.unwrap_or(number(0)).binary(operator, &scaled));
        }
        total
    }
}

fn is_conversion(function: &str) -> bool {
    matches!(split_width(function).0, "uextend" | "sextend" | "low")
}

/// `low8` is `low`, with a result of 8 bits.
fn split_width(function: &str) -> (&str, Option<u32>) {
    let name = function.trim_end_matches(|c: char| c.is_ascii_digit());
    (name, function[name.len()..].parse().ok())
}

pub(super) fn all_of(formulas: &[String]) -> String {
    format!("(and true {})", formulas.join(" "))
}
