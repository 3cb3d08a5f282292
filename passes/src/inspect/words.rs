//! Terms and facts as text, in the input's value names.

use super::View;
use crate::analysis::Point;
use clif_opt_domains::collections::Key;
use clif_opt_domains::{Access, Cond, Fact, Op, Range, Shape, Sign, Term};

/// An expression with more parts than this goes by the name of its value.
const MOST_PARTS: u32 = 6;

/// So does a sum with a larger factor.
const LARGEST_FACTOR: u64 = 1 << 16;

/// A number from here on is easier to read in hexadecimal.
const LARGE: u128 = 1 << 20;

/// So many parameters and bindings of a merge are searched for a name.
const MOST_BINDINGS: usize = 64;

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
        self.view.cx().show(term, &|part| self.name(part))
    }

    /// A constant goes on the right, and is read as the comparison reads it.
    pub(crate) fn cond(&self, cond: Cond) -> String {
        let (cx, width) = (self.view.cx(), self.view.cx().width(cond.lhs));
        let (Some((sign, gap)), constants) = (
            cond.comparison.order(),
            [cond.lhs, cond.rhs].map(|it| cx.as_constant(it)),
        ) else {
            return cond.show(cx, &|part| self.name(part));
        };
        let (subject, direction, bits) = match constants {
            [_, Some(bits)] => (cond.lhs, '<', bits),
            [Some(bits), None] => (cond.rhs, '>', bits),
            [None, None] => return cond.show(cx, &|part| self.name(part)),
        };
        let (equal, signed) = (
            if gap == 0 { "=" } else { "" },
            if sign == Sign::Signed { "s" } else { "" },
        );
        format!(
            "{} {direction}{equal}{signed} {}",
            self.term(subject),
            number(width.read(sign, bits))
        )
    }

    pub(crate) fn location(&self, access: &Access) -> String {
        let bits = u32::from(access.bytes) * 8;
        format!("mem{bits}[{}]", self.term(access.address))
    }

    /// Nothing, if the fact would tell a reader nothing.
    pub(crate) fn fact(&self, fact: &Fact<'_>) -> Option<String> {
        let cx = self.view.cx();
        match *fact {
            Fact::Range(term, _) if matches!(cx.shape(term), Shape::Apply(Op::Compare(_), _)) => {
                None
            }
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
        let is_var = matches!(self.view.cx().shape(term), Shape::Var(_));
        if !self.view.is_leaf(term) && self.fits(term, &mut { MOST_PARTS }) {
            return None;
        }
        let bearer = self.view.bearer(term, self.point);
        bearer.map(|value| value.to_string()).or_else(|| {
            self.low_part(term)
                .or_else(|| is_var.then(|| self.unnamed_variable(term)))
        })
    }

    /// Whether `term` can be spelled out in `room` parts, with a name for each leaf.
    fn fits(&self, term: Term, room: &mut u32) -> bool {
        let (cx, shape) = (self.view.cx(), self.view.cx().shape(term));
        let Some(left) = room.checked_sub(1) else {
            return false;
        };
        *room = left;
        let is_large =
            |it: &(Term, u64)| cx.width(term).signed(it.1).unsigned_abs() > LARGEST_FACTOR;
        match shape {
            Shape::Const(_) => true,
            _ if self.view.is_leaf(term) => self.view.bearer(term, self.point).is_some(),
            Shape::Sum(addends) if addends.iter().any(is_large) => false,
            Shape::Apply(Op::Truncate, _) => {
                *room + 1 < MOST_PARTS && self.view.bearer(term, self.point).is_some()
            }
            _ => shape.children().all(|child| self.fits(child, room)),
        }
    }

    /// What an extending load read has no value of its own.
    fn low_part(&self, term: Term) -> Option<String> {
        let (cx, bits) = (self.view.cx(), self.view.cx().width(term).bits());
        let widths = [16, 32, 64]
            .into_iter()
            .filter(|&it| it > bits && self.view.is_leaf(term));
        let extensions = widths
            .filter_map(clif_opt_domains::Width::new)
            .flat_map(|width| Sign::BOTH.map(|sign| cx.resize(term, sign, width)));
        let mut wide = extensions.filter_map(|it| self.view.bearer(it, self.point));
        wide.next().map(|value| format!("low{bits}({value})"))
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
        let mut params = body.params(block).iter().take(MOST_BINDINGS);
        if let Some(param) = params.find(|&&it| {
            body.input_value(it).is_some() && q.definition(facts.term(it)) == Some(term)
        }) {
            return param.to_string();
        }
        let mut bindings = facts.merged(block).bindings.iter().take(MOST_BINDINGS);
        let place = bindings.position(|it| it.name == term);
        format!(
            "phi{}_{}",
            block.0,
            place.unwrap_or(MOST_BINDINGS + term.index() as usize)
        )
    }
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
    let (bits, s) = (
        range.known_low_bits(),
        if sign == Sign::Signed { "s" } else { "" },
    );
    if let Some(value) = range.as_constant() {
        let sign = if width.bits() >= 32 {
            Sign::Signed
        } else {
            Sign::Unsigned
        };
        return Some(format!("{subject} == {}", number(width.read(sign, value))));
    }
    let step = 1i128 << bits;
    let bounds = match (low - least >= step, most - high >= step) {
        (false, false) => None,
        (true, false) => Some(format!(">={s} {}", number(low))),
        (false, true) if sign == Sign::Signed => Some(format!("<=s {}", number(high))),
        _ => Some(format!("in [{}, {}]", number(low), number(high))),
    };
    let remainder = i128::from(range.ones()) % step;
    let congruence = (bits > 0).then(|| format!("{} mod {}", number(remainder), number(step)));
    match (bounds, congruence) {
        (Some(bounds), Some(congruence)) => Some(format!("{subject} {bounds} and is {congruence}")),
        (Some(bounds), None) => Some(format!("{subject} {bounds}")),
        (None, Some(congruence)) => Some(format!("{subject} is {congruence}")),
        (None, None) => None,
    }
}
