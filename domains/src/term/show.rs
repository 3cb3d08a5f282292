//! Terms as text.

use super::{Shape, Term};
use crate::{Comparison, Context, Op, Sign, Width};

/// Deeper parts are written as an ellipsis.
const DEPTH: u32 = 4;

impl Context<'_> {
    /// `term` as text, in which each part that has a `name` is written as that.
    pub fn show(&self, term: Term, name: &dyn Fn(Term) -> Option<String>) -> String {
        self.show_within(term, name, DEPTH)
    }

    fn show_within(&self, term: Term, name: &dyn Fn(Term) -> Option<String>, depth: u32) -> String {
        let width = self.width(term);
        let inner = |child| self.show_within(child, name, depth - 1);
        let signed = |value| {
            let number = width.signed(value);
            (if number < 0 { '-' } else { '+' }, number.unsigned_abs())
        };
        if let Some(value) = self.as_constant(term) {
            let small = width.bits() >= 32 && width.signed(value) > -65536;
            return if small {
                width.signed(value).to_string()
            } else {
                value.to_string()
            };
        }
        name(term).unwrap_or_else(|| match self.shape(term) {
            Shape::Var(var) => format!("t{}_{}", var.at.0, var.slot),
            Shape::Offset(base, offset) if depth > 0 => {
                let (sign, size) = signed(offset);
                format!("{} {sign} {size}", inner(base))
            }
            Shape::Sum(addends) if depth > 0 => {
                // A sum that was too long to flatten stays an addend.
                let enclosed = |addend| match self.shape(addend) {
                    Shape::Sum(_) | Shape::Offset(..) if name(addend).is_none() => {
                        format!("({})", inner(addend))
                    }
                    _ => inner(addend),
                };
                let addend = |&(addend, factor): &(Term, u64)| match signed(factor) {
                    (sign, 1) => format!(" {sign} {}", enclosed(addend)),
                    (sign, size) => format!(" {sign} {size}*{}", enclosed(addend)),
                };
                let text = String::from_iter(addends.iter().map(addend));
                text.trim_start_matches(" + ").trim_start().to_owned()
            }
            Shape::Apply(op, args) if depth > 0 => {
                let bits = self
                    .stated_width(op, width, args)
                    .map(|width| width.bits().to_string());
                let args: Vec<_> = args.iter().map(|&arg| inner(arg)).collect();
                format!(
                    "{}{}({})",
                    op_name(op),
                    bits.unwrap_or_default(),
                    args.join(", ")
                )
            }
            _ => "...".to_owned(),
        })
    }

    /// The `width` of a result, unless an operand shows it, or it is an extension to 64 bits.
    fn stated_width(&self, op: Op, width: Width, args: &[Term]) -> Option<Width> {
        let are_constants = |args: &[Term]| args.iter().all(|&arg| self.as_constant(arg).is_some());
        let is_hidden = match op {
            Op::Extend(_) => width != Width::W64,
            Op::Truncate => true,
            Op::Shl | Op::Shr(_) | Op::Rotl | Op::Rotr => are_constants(&args[..1]),
            Op::Select => are_constants(&args[1..]),
            _ => false,
        };
        is_hidden.then_some(width)
    }
}

fn op_name(op: Op) -> String {
    let signed = |sign, name| format!("{}{name}", if sign == Sign::Signed { 's' } else { 'u' });
    match op {
        Op::MulHigh(sign) => signed(sign, "mulhi"),
        Op::Div(sign) => signed(sign, "div"),
        Op::Rem(sign) => signed(sign, "rem"),
        Op::Shr(sign) => signed(sign, "shr"),
        Op::Min(sign) => signed(sign, "min"),
        Op::Max(sign) => signed(sign, "max"),
        Op::Extend(sign) => signed(sign, "extend"),
        Op::Truncate => "low".to_owned(),
        Op::MulOverflows(sign) => signed(sign, "muloverflows"),
        Op::Compare(Comparison::Lt(sign)) => signed(sign, "lt"),
        Op::Compare(Comparison::Le(sign)) => signed(sign, "le"),
        Op::Compare(comparison) => format!("{comparison:?}").to_lowercase(),
        Op::Function(symbol) => format!("f{}", symbol.0),
        Op::Object { id, .. } => format!("slot{id}"),
        Op::Load(..) | Op::Rising(..) => "load".to_owned(),
        _ => format!("{op:?}").to_lowercase(),
    }
}
