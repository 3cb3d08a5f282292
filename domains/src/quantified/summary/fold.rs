//! Folding pieces into one, and expanding a summary to one individual.
//!
//! A fold keeps the range of each field, and those of some candidate relations that `D` proves of
//! every piece. The candidates come from the pieces and from what the program compares with.

use super::Summaries;
use super::piece::Constraint::Holds;
use super::piece::{Constraint, Piece};
use super::variables::{Role, index_placeholder, survives};
use crate::quantified::{Class, Field, MOST_CANDIDATES, MOST_PIECES};
use crate::slices::distinct;
use crate::{Comparison, Cond, Context, Domain, Merge, Op, Range, Shape, Sign, Term};

/// A piece, with its facts added to the scalars.
pub struct Sample<'a, D> {
    piece: Piece<'a>,
    state: Summaries<'a, D>,
    side: usize,
}

/// `a` and `b` compared at the wider of their widths.
pub(super) fn compare(cx: &Context<'_>, comparison: Comparison, a: Term, b: Term) -> Cond {
    let width = cx.width(a).max(cx.width(b));
    Cond::new(comparison, a, b).map(|term| cx.resize(term, comparison.sign(), width))
}

/// The `<=` that goes with a `<`.
pub(super) fn relaxed(cond: Cond) -> Cond {
    match cond.comparison {
        Comparison::Lt(sign) => Cond::new(Comparison::Le(sign), cond.lhs, cond.rhs),
        _ => cond,
    }
}

/// The placeholders that `samples` say something about, but for the index.
fn dimensions<'a>(cx: &Context<'a>, pieces: &[Piece<'a>]) -> Vec<Term> {
    let mut found = Vec::new();
    for piece in pieces {
        found.extend(piece.fields.iter().filter_map(|own| own.0.placeholder(cx)));
        for fact in piece.facts {
            fact.try_map(|term| Role::Placeholder.visit(cx, term, |part| found.push(part)));
        }
    }
    found.retain(|&field| field != index_placeholder(cx));
    distinct(found)
}

/// The operands that can bound `value`, as `n` bounds `x % n`.
fn operand_limits(cx: &Context<'_>, mut value: Term) -> Vec<(Term, Sign)> {
    if let Shape::Apply(Op::Truncate | Op::Extend(_), &[inner]) = cx.shape(value) {
        value = inner;
    }
    let (operands, sign) = match cx.shape(value) {
        Shape::Apply(Op::Rem(sign) | Op::Min(sign) | Op::Max(sign), args) => (args, sign),
        Shape::Apply(Op::And, args) => (args, Sign::Unsigned),
        _ => return Vec::new(),
    };
    operands.iter().map(|&operand| (operand, sign)).collect()
}

/// That `field`, which `piece` sets to `value`, is that function of the other fields and scalars.
fn definition(cx: &Context<'_>, piece: &Piece<'_>, field: Field, value: Term) -> Option<Cond> {
    let general = cx.rewrite(value, &mut |part| {
        let is_other = |other: &&(Field, Term)| other.0 != field && other.1 == part;
        let other = piece.fields.iter().find(is_other)?.0.placeholder(cx);
        other.filter(|_| cx.as_constant(part).is_none())
    })?;
    let own = field.placeholder(cx)?;
    (cx.as_constant(general).is_none() && general != own).then(|| Cond::equal(own, general))
}

/// Relations to try: those that a piece states, and if `limits` are given, new ones.
fn candidates<'a>(
    cx: &Context<'a>,
    pieces: &[Piece<'a>],
    dimensions: &[Term],
    limits: Option<&[(Term, Sign)]>,
) -> Vec<Cond> {
    let (index, mut all, mut others) = (index_placeholder(cx), Vec::new(), Vec::new());
    for fact in pieces.iter().flat_map(|piece| piece.facts) {
        if let Holds(cond) = *fact
            && dimensions.iter().any(|&field| fact.mentions(cx, field))
        {
            all.push(cond);
        }
    }
    let Some(limits) = limits else { return all };
    others.extend(dimensions.iter().map(|&field| (field, Sign::Unsigned)));
    if pieces
        .iter()
        .any(|piece| piece.get(cx, Field::Index) != Some(index))
    {
        others.push((index, Sign::Unsigned));
    }
    for piece in pieces {
        for &(field, value) in piece.fields.iter().filter(|own| own.0 != Field::Index) {
            all.extend(definition(cx, piece, field, value));
            others.extend(operand_limits(cx, value));
        }
    }
    others.extend(limits);
    others.retain(|other| cx.as_constant(other.0).is_none());
    for (other, sign) in others {
        for &field in dimensions.iter().filter(|&&field| field != other) {
            all.push(compare(cx, Comparison::Lt(sign), field, other));
            all.push(compare(cx, Comparison::Lt(sign), other, field));
        }
    }
    all
}

/// A piece that covers all `samples`, or none if there is none. At a `merge`, it reads as after
/// the merge.
pub(super) fn fold<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    samples: &[Sample<'a, D>],
    limits: Option<&[(Term, Sign)]>,
    merge: Option<&Merge<'_, 'a>>,
) -> &'a [Piece<'a>] {
    if samples.is_empty() {
        return &[];
    }
    let holds = |cond| {
        samples.iter().rev().all(|Sample { piece, state, side }| {
            let on_side = |term| match merge {
                Some(merge) => merge.on_side(*side, term).filter(|_| survives(cx, term)),
                None => Some(term),
            };
            let fact = Holds(cond).try_map(|term| piece.read(cx, on_side(term)?));
            fact.is_some_and(|fact| state.confirms_of(cx, piece, fact))
        })
    };
    let pieces = Vec::from_iter(samples.iter().map(|sample| sample.piece));
    let (dimensions, mut facts, mut tried) = (dimensions(cx, &pieces), Vec::new(), Vec::new());
    for &field in &dimensions {
        let full = Range::full(cx.width(field));
        let ranges = samples.iter().map(|Sample { piece, state, .. }| {
            piece
                .read(cx, field)
                .map_or(full, |term| state.range(cx, term))
        });
        let range = ranges.reduce(|all, own| all.join(&own)).unwrap_or(full);
        if !range.covers(&full) {
            facts.push(Constraint::within(cx, field, range));
        }
    }
    for cond in candidates(cx, &pieces, &dimensions, limits) {
        if tried.len() < MOST_CANDIDATES && !tried.contains(&cond) && cond.decided(cx).is_none() {
            let weak = relaxed(cond);
            let is_known = facts.contains(&Holds(weak));
            let may_hold = is_known || !tried.contains(&weak) && holds(weak);
            tried.extend([cond, weak]);
            if may_hold && weak != cond && holds(cond) {
                facts.retain(|fact| *fact != Holds(weak));
                facts.push(Holds(cond));
            } else if may_hold && !is_known {
                facts.push(Holds(weak));
            }
        }
    }
    let facts = cx.collect(facts);
    cx.collect([Piece { fields: &[], facts }])
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    /// Whether `piece` states `fact`, or else this state confirms it.
    pub fn confirms_of(&self, cx: &Context<'a>, piece: &Piece<'a>, fact: Constraint<'a>) -> bool {
        piece.facts.contains(&fact) || self.confirms(cx, fact)
    }

    /// There is none if `piece` covers nothing.
    pub fn sample(&self, cx: &Context<'a>, piece: Piece<'a>, side: usize) -> Option<Sample<'a, D>> {
        let state = self.supposing(cx, piece.facts)?;
        Some(Sample { piece, state, side })
    }

    /// `pieces`, folded if they are too many.
    pub(super) fn bounded(&self, cx: &Context<'a>, pieces: Vec<Piece<'a>>) -> &'a [Piece<'a>] {
        if pieces.len() <= MOST_PIECES {
            return cx.collect(pieces);
        }
        self.folded(cx, &pieces)
    }

    /// At most one piece, which sets no field.
    pub(super) fn folded(&self, cx: &Context<'a>, pieces: &[Piece<'a>]) -> &'a [Piece<'a>] {
        if let [only @ Piece { fields: [], .. }] = pieces {
            return cx.collect([*only]);
        }
        let samples = pieces.iter().filter_map(|&piece| self.sample(cx, piece, 0));
        fold(cx, &Vec::from_iter(samples), Some(self.limits), None)
    }

    /// Whether one of `others` covers all that `piece` does.
    pub fn is_covered(&self, cx: &Context<'a>, piece: &Piece<'a>, others: &[Piece<'a>]) -> bool {
        let Some(state) = self.supposing(cx, piece.facts) else {
            return true;
        };
        let is_same = |&(field, value): &(Field, Term)| {
            let both = piece.get(cx, field).zip(piece.read(cx, value));
            both.is_some_and(|(own, value)| state.proves(cx, Cond::equal(own, value)))
        };
        let holds = |&fact: &Constraint<'a>| {
            piece
                .read_fact(cx, fact)
                .is_some_and(|fact| state.confirms_of(cx, piece, fact))
        };
        let covers =
            |other: &Piece<'a>| other.fields.iter().all(is_same) && other.facts.iter().all(holds);
        others.iter().any(covers)
    }

    /// The facts of the folded `pieces` for the one individual that `single` describes.
    pub(super) fn expand(
        &self,
        cx: &Context<'a>,
        pieces: &[Piece<'a>],
        single: Piece<'a>,
    ) -> Option<Vec<Constraint<'a>>> {
        let is_scalar = |&term: &Term| !Role::Placeholder.occurs_in(cx, term);
        let read =
            |fact: &Constraint<'a>| fact.try_map(|term| single.read(cx, term).filter(is_scalar));
        let summary = self.folded(cx, pieces).first()?;
        Some(summary.facts.iter().filter_map(read).collect())
    }

    /// The scalars, told that the first class has an individual with these `fields`.
    pub fn instantiate(&self, cx: &Context<'a>, fields: Vec<(Field, Term)>) -> Option<D> {
        let facts = self.expand(cx, self.pieces(Class(0)), Piece::single(cx, fields))?;
        Some(self.supposing(cx, &facts)?.scalars)
    }
}
