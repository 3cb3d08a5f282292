//! Terms and facts as text, in the input's value names.

use super::View;
use crate::analysis::Point;
use crate::policy::limits::{
    BINDINGS_WITH_A_NAME, LARGEST_SPELLED_FACTOR, SPELLED_OPERATIONS, SPELLED_PARTS,
};
use clif_opt_domains::collections::Key;
use clif_opt_domains::{Access, Cond, Fact, Linear, Op, Range, Shape, Sign, Term, Width};
use clif_opt_ir_adapter::body::Value;
use std::cell::{Cell, RefCell};

/// A number from here on is easier to read in hexadecimal.
const LARGE: u128 = 1 << 20;

/// Writes text as it is meant at one point.
#[derive(Clone, Copy)]
pub(crate) struct Words<'v, 'a> {
    view: View<'v, 'a>,
    point: Point,
    glossary: Option<&'v Glossary>,
}

/// A name that some text has used.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Name {
    Input(Value),
    /// No value of the input has this term, so a reader must be told what it is.
    Coined(Term),
}

/// The names in some text, each with where it was first meant.
#[derive(Default)]
pub(crate) struct Glossary {
    names: RefCell<Vec<(Name, Point)>>,
    /// How many more operations may be spelled out.
    room: Cell<u32>,
}

impl Glossary {
    /// Forgets all names.
    pub(crate) fn start_anew(&self) {
        self.names.borrow_mut().clear();
        self.room.set(SPELLED_OPERATIONS);
    }

    /// They are in the order of their first use.
    pub(crate) fn get(&self, place: usize) -> Option<(Name, Point)> {
        self.names.borrow().get(place).copied()
    }

    /// Whether some term was too large to spell out, and so has become a bare name.
    pub(crate) fn is_out_of_room(&self) -> bool {
        self.room.get() == 0
    }

    /// Returns the place of `name`.
    fn add(&self, name: Name, point: Point) -> usize {
        let mut names = self.names.borrow_mut();
        let known = names.iter().position(|&(own, _)| own == name);
        known.unwrap_or_else(|| {
            names.push((name, point));
            names.len() - 1
        })
    }
}

impl<'v, 'a> View<'v, 'a> {
    pub(crate) fn words(self, point: Point) -> Words<'v, 'a> {
        Words {
            view: self,
            point,
            glossary: None,
        }
    }
}

impl<'v> Words<'v, '_> {
    /// Words in which one text means one value, and nothing is left out. Their names go to `glossary`.
    pub(crate) fn noting_in(self, glossary: &'v Glossary) -> Self {
        let glossary = Some(glossary);
        Self { glossary, ..self }
    }

    /// `term` by its outermost operation, even if it has a name.
    pub(crate) fn spelled(&self, term: Term) -> String {
        let name = |part| (part != term).then(|| self.name(part)).flatten();
        self.view.facts.cx.show(term, &name)
    }

    /// That `linear` is at most zero. Unlike a condition, this is about the integers.
    pub(crate) fn exact(&self, linear: &Linear) -> String {
        let text = linear.show(self.view.facts.cx, &|part| self.name(part));
        format!("{text} (no wrap)")
    }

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
        let subject = match cx.as_constant(subject) {
            Some(bits) => number(cx.width(subject).read(sign, bits)),
            None => self.term(subject),
        };
        format!("{subject} {direction}{equal}{s} {limit}")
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

    /// The value of the input that goes for `term`. A number is not called by a float or an `i128`.
    pub(crate) fn holder(&self, term: Term) -> Option<Value> {
        let value = self.view.holder(term, self.point)?;
        (self.glossary.is_none() || self.view.body.ty(value).width().is_some()).then_some(value)
    }

    /// The name of a value of the input.
    pub(crate) fn use_value(&self, value: Value) -> String {
        if let Some(glossary) = self.glossary {
            glossary.add(Name::Input(value), self.point);
        }
        value.to_string()
    }

    /// What to call `term`, unless it reads better spelled out.
    fn name(&self, term: Term) -> Option<String> {
        let (shape, is_leaf) = (self.view.facts.cx.shape(term), self.view.is_leaf(term));
        if (is_leaf || !self.fits(term, &mut { SPELLED_PARTS }))
            && let Some(value) = self.holder(term)
        {
            return Some(self.use_value(value));
        }
        if let Some(value) = self.extension(term) {
            let bits = self.view.facts.cx.width(term).bits();
            return Some(format!("low{bits}({})", self.use_value(value)));
        }
        match (shape, self.glossary) {
            (Shape::Var(_), _) => Some(self.unnamed_variable(term)),
            (Shape::Apply(..), Some(glossary)) if is_leaf || glossary.is_out_of_room() => {
                Some(self.coin(term))
            }
            // Starting over keeps a deep part from becoming an ellipsis.
            (Shape::Apply(..), Some(glossary)) => {
                glossary.room.set(glossary.room.get() - 1);
                Some(self.spelled(term))
            }
            _ => None,
        }
    }

    fn coin(&self, term: Term) -> String {
        match self.glossary {
            Some(glossary) => {
                let place = glossary.add(Name::Coined(term), self.point);
                let names = glossary.names.borrow();
                let is_coined = |(name, _): &&(Name, Point)| matches!(name, Name::Coined(_));
                format!("t{}", names[..=place].iter().filter(is_coined).count())
            }
            None => format!("tmp{}", self.view.facts.cx.node(term).latest.0),
        }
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
            _ if self.view.is_leaf(term) => self.holder(term).is_some(),
            Shape::Sum(addends) if addends.iter().any(is_large) => false,
            Shape::Apply(Op::Truncate, _) => {
                *room + 1 < SPELLED_PARTS && self.holder(term).is_some()
            }
            _ => shape.children().all(|child| self.fits(child, room)),
        }
    }

    /// The value that extends the leaf `term`. What an extending load read has no value of its own.
    pub(crate) fn extension(&self, term: Term) -> Option<Value> {
        let (cx, bits) = (self.view.facts.cx, self.view.facts.cx.width(term).bits());
        let wider = [Width::W16, Width::W32, Width::W64].into_iter();
        let wider = wider.filter(|width| width.bits() > bits && self.view.is_leaf(term));
        let mut wide = wider.flat_map(|width| Sign::BOTH.map(|sign| cx.resize(term, sign, width)));
        wide.find_map(|wide| self.holder(wide))
    }

    /// A variable that the analysis made up for a merge goes by a parameter that equals it, or
    /// else by its block.
    fn unnamed_variable(&self, term: Term) -> String {
        let View { body, facts, .. } = self.view;
        let at = facts.cx.node(term).latest;
        let Some(block) = facts.block_at(at) else {
            return self.coin(term);
        };
        let q = facts.ask(self.point.seen);
        for &param in body.params(block).iter().take(BINDINGS_WITH_A_NAME) {
            if body.input_value(param).is_some() && q.definition(facts.term(param)) == Some(term) {
                return self.use_value(param);
            }
        }
        if let Some(glossary) = self.glossary {
            glossary.add(Name::Coined(term), self.point);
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

/// The same, and then whatever else `range` says: its ends when read with the other sign, and further bits.
pub(crate) fn in_whole_range(subject: &str, range: &Range) -> Vec<String> {
    let mut texts = Vec::from_iter(in_range(subject, range));
    let (width, low_bits) = (range.width(), range.known_low_bits());
    let mask = u64::MAX.checked_shr(64 - low_bits).unwrap_or(0);
    let bits = Range::full(width).with_bits(range.zeros() & mask, range.ones() & mask);
    let with_ends = |told: Option<Range>, sign| {
        let (low, high) = range.bounds(sign);
        told?.within(sign, low, high)
    };
    let is_all = |told: Option<Range>| told.is_none_or(|told| range.covers(&told));
    let mut told = with_ends(bits, range.tighter_sign(Sign::Unsigned));
    for sign in Sign::BOTH {
        if with_ends(told, sign) != told {
            let (low, high) = range.bounds(sign);
            texts.push(format!("{subject} in [{}, {}]", number(low), number(high)));
            told = with_ends(told, sign);
        }
    }
    if !is_all(told) {
        let known = (range.zeros() | range.ones()) & width.mask();
        texts.push(format!("and({subject}, {known:#x}) == {:#x}", range.ones()));
    }
    texts
}
