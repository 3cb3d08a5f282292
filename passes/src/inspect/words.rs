//! Terms and facts as text, in the input's value names.

use super::View;
use crate::analysis::Point;
use crate::policy::limits::{BINDINGS_WITH_A_NAME, LARGEST_SPELLED_FACTOR, SPELLED_PARTS};
use clif_opt_domains::collections::Key;
use clif_opt_domains::{Access, Cond, Fact, Op, Range, Shape, Sign, Term, Width};

/// A number from here on is easier to read in hexadecimal.
const LARGE: u128 = 1 << 20;

/// Writes text as it is meant at one point.
#[derive(Clone, Copy)]
pub(crate) struct Words<'v, 'a> {
    view: View<'v, 'a>,
    point: Point,
}

impl<'v, 'a> View<'v, 'a> {
    pub(crate) fn words(self, point: Point) -> Words<'v, 'a> {
        Words { view: self, point }
    }
}

impl Words<'_, '_> {
    pub(crate) fn term(&self, term: Term) -> String {
        self.view.facts.cx.show(term, &|part| self.name(part))
    }

    /// A constant goes on the right, and is read as the comparison reads it.
    pub(crate) fn cond(&self, cond: Cond) -> String {
        let cx = self.view.facts.cx;
        let constants = [cond.lhs, cond.rhs].map(|side| cx.as_constant(side));
        let (subject, direction, bits, (sign, gap)) = match (constants, cond.comparison.order()) {
            ([_, Some(bits)], Some(order)) => (cond.lhs, '<', bits, order),
            ([Some(bits), _], Some(order)) => (cond.rhs, '>', bits, order),
            _ => return cond.show(cx, &|part| self.name(part)),
        };
        let (equal, s) = (if gap == 0 { "=" } else { "" }, suffix(sign));
        let limit = number(cx.width(subject).read(sign, bits));
        format!("{} {direction}{equal}{s} {limit}", self.term(subject))
    }

    pub(crate) fn location(&self, access: &Access) -> String {
        let bits = u32::from(access.bytes) * 8;
        format!("mem{bits}[{}]", self.term(access.address))
    }

    /// Nothing, if the fact would tell a reader nothing.
    pub(crate) fn fact(&self, fact: &Fact<'_>) -> Option<String> {
        let cx = self.view.facts.cx;
        match *fact {
            Fact::Range(term, _) if let Shape::Apply(Op::Compare(_), _) = cx.shape(term) => None,
            Fact::Range(term, range) => in_range(&self.term(term), range),
            Fact::Holds(cond) => {
                // A variable that the analysis made up can go by the name of one that equals it.
                let [a, b] = match (cx.shape(cond.lhs), cx.as_constant(cond.rhs)) {
                    (Shape::Sum(&[(a, m), (b, n)]), Some(0))
                        if m.wrapping_add(n) & cx.width(a).mask() == 0 =>
                    {
                        [a, b]
                    }
                    _ => [cond.lhs, cond.rhs],
                };
                (self.term(a) != self.term(b)).then(|| self.cond(cond))
            }
            _ => Some(fact.show(cx, &|part| self.name(part))),
        }
    }

    /// What to call `term`, unless it reads better spelled out.
    fn name(&self, term: Term) -> Option<String> {
        if !self.view.is_leaf(term) && self.fits(term, &mut { SPELLED_PARTS }) {
            return None;
        }
        if let Some(value) = self.view.holder(term, self.point) {
            return Some(value.to_string());
        }
        let is_var = matches!(self.view.facts.cx.shape(term), Shape::Var(_));
        (self.low_part(term)).or_else(|| is_var.then(|| self.unnamed_variable(term)))
    }

    /// Whether `term` can be spelled out in `room` parts, with a name for each leaf.
    fn fits(&self, term: Term, room: &mut u32) -> bool {
        let (cx, shape) = (self.view.facts.cx, self.view.facts.cx.shape(term));
        let Some(left) = room.checked_sub(1) else {
            return false;
        };
        *room = left;
        let is_large = |&(_, by): &(Term, u64)| {
            cx.width(term).signed(by).unsigned_abs() > LARGEST_SPELLED_FACTOR
        };
        match shape {
            Shape::Const(_) => true,
            _ if self.view.is_leaf(term) => self.view.holder(term, self.point).is_some(),
            Shape::Sum(addends) if addends.iter().any(is_large) => false,
            Shape::Apply(Op::Truncate, _) => {
                *room + 1 < SPELLED_PARTS && self.view.holder(term, self.point).is_some()
            }
            _ => shape.children().all(|child| self.fits(child, room)),
        }
    }

    /// What an extending load read has no value of its own.
    fn low_part(&self, term: Term) -> Option<String> {
        let (cx, bits) = (self.view.facts.cx, self.view.facts.cx.width(term).bits());
        let wider = [Width::W16, Width::W32, Width::W64].into_iter();
        let wider = wider.filter(|width| width.bits() > bits && self.view.is_leaf(term));
        let mut wide = wider.flat_map(|width| Sign::BOTH.map(|sign| cx.resize(term, sign, width)));
        let value = wide.find_map(|wide| self.view.holder(wide, self.point))?;
        Some(format!("low{bits}({value})"))
    }

    /// A variable that the analysis made up for a merge goes by a parameter that equals it, or
    /// else by its block.
    fn unnamed_variable(&self, term: Term) -> String {
        let View { body, facts, .. } = self.view;
        let at = facts.cx.node(term).latest;
        let Some(block) = facts.block_at(at) else {
            return format!("tmp{}", at.0);
        };
        let q = facts.ask(self.point.seen);
        for &param in body.params(block).iter().take(BINDINGS_WITH_A_NAME) {
            if body.input_value(param).is_some() && q.definition(facts.term(param)) == Some(term) {
                return param.to_string();
            }
        }
        let bindings = facts.merged(block).bindings.iter();
        let place = (bindings.take(BINDINGS_WITH_A_NAME)).position(|binding| binding.name == term);
        let place = place.unwrap_or(BINDINGS_WITH_A_NAME + term.index() as usize);
        format!("phi{}_{place}", block.0)
    }
}

/// What follows the sign of a comparison.
fn suffix(sign: Sign) -> &'static str {
    if sign == Sign::Signed { "s" } else { "" }
}

fn number(value: i128) -> String {
    match value.unsigned_abs() {
        ..LARGE => value.to_string(),
        size if value < 0 => format!("-{size:#x}"),
        size => format!("{size:#x}"),
    }
}

/// That `subject` is in `range`, unless every value is.
pub(crate) fn in_range(subject: &str, range: &Range) -> Option<String> {
    let (width, sign) = (range.width(), range.tighter_sign(Sign::Unsigned));
    let ((low, high), (least, most)) = (range.bounds(sign), width.limits(sign));
    if let Some(value) = range.as_constant() {
        let value = match width.bits() {
            32.. => width.read(Sign::Signed, value),
            _ => value.into(),
        };
        return Some(format!("{subject} == {}", number(value)));
    }
    let (step, mut parts) = (1i128 << range.known_low_bits(), Vec::new());
    match (low - least >= step, most - high >= step) {
        (false, false) => {}
        (true, false) => parts.push(format!(">={} {}", suffix(sign), number(low))),
        (false, true) if sign == Sign::Signed => parts.push(format!("<=s {}", number(high))),
        _ => parts.push(format!("in [{}, {}]", number(low), number(high))),
    }
    if step > 1 {
        let remainder = i128::from(range.ones()) % step;
        parts.push(format!("is {} mod {}", number(remainder), number(step)));
    }
    (!parts.is_empty()).then(|| format!("{subject} {}", parts.join(" and ")))
}
