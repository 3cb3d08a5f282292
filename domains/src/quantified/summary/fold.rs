//! Folding pieces into one, and expanding a summary to one individual.
//!
//! A fold keeps the range of each field, and those of some candidate relations that `D` proves of
//! every piece. The candidates come from the pieces and from what the program compares with.

use super::equations::impose;
use super::piece::{Constraint, Piece, collect};
use super::variables::{Role, index_placeholder};
use super::{MOST_PIECES, Summaries};
use crate::quantified::classes::Class;
use crate::quantified::vocabulary::Field;
use crate::{Comparison, Cond, Context, Domain, Merge, Op, Range, Shape, Sign, Term};

const MOST_CANDIDATES: usize = 96;

/// A piece, with its facts added to the scalars.
pub(super) struct Sample<'a, D> {
    piece: Piece<'a>,
    state: Summaries<'a, D>,
    side: usize,
}

/// `a` and `b` compared at the wider of their widths.
pub(super) fn compare(cx: &Context<'_>, comparison: Comparison, a: Term, b: Term) -> Cond {
    let sign = comparison.order().map_or(Sign::Unsigned, |order| order.0);
    let width = cx.width(a).max(cx.width(b));
    Cond::new(
        comparison,
        cx.resize(a, sign, width),
        cx.resize(b, sign, width),
    )
}

/// The `<=` that goes with a `<`.
pub(super) fn relaxed(cond: Cond) -> Cond {
    match cond.comparison {
        Comparison::Lt(sign) => Cond::new(Comparison::Le(sign), cond.lhs, cond.rhs),
        _ => cond,
    }
}

/// The placeholders that `samples` say something about, but for the index.
fn dimensions<'a, D>(cx: &Context<'a>, samples: &[Sample<'a, D>]) -> Vec<Term> {
    let mut found = Vec::new();
    for Sample { piece, .. } in samples {
        found.extend(piece.fields.iter().filter_map(|it| it.0.placeholder(cx)));
        for fact in piece.facts {
            fact.map(|term| {
                cx.rewrite(term, &mut |part| {
                    found.extend((Role::of(cx, part) == Role::Placeholder).then_some(part));
                    None
                })
            });
        }
    }
    found.sort_unstable();
    found.dedup();
    found.retain(|&it| it != index_placeholder(cx));
    found
}

/// The operands that can bound `value`, as `n` bounds `x % n`.
fn operand_limits(cx: &Context<'_>, mut value: Term) -> Vec<(Term, Sign)> {
    if let Shape::Apply(Op::Truncate | Op::Extend(_), &[inner]) = cx.shape(value) {
        value = inner;
    }
    match cx.shape(value) {
        Shape::Apply(Op::Rem(sign) | Op::Min(sign) | Op::Max(sign), args) => {
            args.iter().map(|&it| (it, sign)).collect()
        }
        Shape::Apply(Op::And, args) => args.iter().map(|&it| (it, Sign::Unsigned)).collect(),
        _ => Vec::new(),
    }
}

/// For each field that `piece` sets: that it is that function of the other fields and scalars.
fn definitions(cx: &Context<'_>, piece: &Piece<'_>) -> Vec<Cond> {
    let defined = piece.fields.iter().filter(|it| it.0 != Field::Index);
    let definition = |&(field, value): &(Field, Term)| {
        let general = cx.rewrite(value, &mut |part| {
            let other = piece
                .fields
                .iter()
                .find(|it| it.0 != field && it.1 == part)?;
            other
                .0
                .placeholder(cx)
                .filter(|_| cx.as_constant(part).is_none())
        })?;
        let own = field.placeholder(cx)?;
        (cx.as_constant(general).is_none() && general != own).then(|| Cond::equal(own, general))
    };
    defined.filter_map(definition).collect()
}

/// Relations to try: those that a piece states, and if `limits` are given, new ones.
fn candidates<'a, D>(
    cx: &Context<'a>,
    samples: &[Sample<'a, D>],
    dimensions: &[Term],
    limits: Option<&[(Term, Sign)]>,
) -> Vec<Cond> {
    let index = index_placeholder(cx);
    let mut all = Vec::new();
    for fact in samples.iter().flat_map(|it| it.piece.facts) {
        let is_about = |&field: &Term| !fact.all_terms(|term| !cx.may_contain(term, field));
        match fact {
            Constraint::Holds(cond) if dimensions.iter().any(is_about) => all.push(*cond),
            _ => {}
        }
    }
    let Some(limits) = limits else { return all };
    all.extend(samples.iter().flat_map(|it| definitions(cx, &it.piece)));
    let values = samples
        .iter()
        .flat_map(|it| it.piece.fields)
        .filter(|it| it.0 != Field::Index);
    let mut limits: Vec<_> = values
        .flat_map(|it| operand_limits(cx, it.1))
        .chain(limits.iter().copied())
        .collect();
    limits.retain(|it| cx.as_constant(it.0).is_none());
    let has_index = samples
        .iter()
        .any(|it| it.piece.get(cx, Field::Index) != Some(index));
    let own = dimensions.iter().copied().chain(has_index.then_some(index));
    for (other, sign) in own.map(|it| (it, Sign::Unsigned)).chain(limits) {
        for &field in dimensions.iter().filter(|&&it| it != other) {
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
    let holds = |cond: Cond| {
        samples.iter().rev().all(|sample| {
            let on_side = |term| match merge {
                Some(merge) => merge
                    .on_side(sample.side, term)
                    .filter(|_| super::join::survives(cx, term)),
                None => Some(term),
            };
            let fact = Constraint::Holds(cond).map(|term| sample.piece.read(cx, on_side(term)?));
            fact.is_some_and(|fact| {
                sample.piece.facts.contains(&fact) || sample.state.confirms(cx, fact)
            })
        })
    };
    let dimensions = dimensions(cx, samples);
    let mut facts = Vec::new();
    for &field in &dimensions {
        let full = Range::full(cx.width(field));
        let ranges = samples.iter().map(|it| {
            it.piece
                .read(cx, field)
                .map_or(full, |term| it.state.range(cx, term))
        });
        let range = ranges
            .reduce(|all, range| all.join(&range))
            .filter(|range| !range.covers(&full));
        facts.extend(range.map(|range| Constraint::Within(field, cx.arena().alloc(range))));
    }
    let mut tried = Vec::new();
    for cond in candidates(cx, samples, &dimensions, limits) {
        if tried.len() < MOST_CANDIDATES && !tried.contains(&cond) && cond.decided(cx).is_none() {
            let weak = relaxed(cond);
            let is_known = facts.contains(&Constraint::Holds(weak));
            let may_hold = is_known || !tried.contains(&weak) && holds(weak);
            tried.extend([cond, weak]);
            if may_hold && weak != cond && holds(cond) {
                facts.retain(|it| *it != Constraint::Holds(weak));
                facts.push(Constraint::Holds(cond));
            } else if may_hold && !is_known {
                facts.push(Constraint::Holds(weak));
            }
        }
    }
    collect(
        cx.arena(),
        [Piece {
            fields: &[],
            facts: collect(cx.arena(), facts),
        }],
    )
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    /// This state with the facts of `piece`, or `None` if the piece covers nothing.
    pub(super) fn supposing(mut self, cx: &Context<'a>, facts: &[Constraint<'a>]) -> Option<Self> {
        self.scalars = facts
            .iter()
            .try_fold(self.scalars, |scalars, &fact| impose(cx, scalars, fact))?;
        Some(self)
    }

    pub(super) fn samples(
        &self,
        cx: &Context<'a>,
        pieces: &[Piece<'a>],
        side: usize,
    ) -> Vec<Sample<'a, D>> {
        let sample = |&piece: &Piece<'a>| {
            Some(Sample {
                piece,
                state: self.supposing(cx, piece.facts)?,
                side,
            })
        };
        pieces.iter().filter_map(sample).collect()
    }

    /// `pieces`, folded if they are too many.
    pub(super) fn bounded(&self, cx: &Context<'a>, pieces: &[Piece<'a>]) -> &'a [Piece<'a>] {
        if pieces.len() <= MOST_PIECES {
            return cx.arena().alloc_slice_copy(pieces);
        }
        self.folded(cx, pieces)
    }

    /// At most one piece, which sets no field.
    pub(super) fn folded(&self, cx: &Context<'a>, pieces: &[Piece<'a>]) -> &'a [Piece<'a>] {
        match pieces {
            [only] if only.fields.is_empty() => cx.arena().alloc_slice_copy(pieces),
            _ => fold(cx, &self.samples(cx, pieces, 0), Some(self.limits), None),
        }
    }

    /// Whether one of `others` covers all that `piece` does.
    pub(super) fn is_covered(
        &self,
        cx: &Context<'a>,
        piece: &Piece<'a>,
        others: &[Piece<'a>],
    ) -> bool {
        let Some(state) = self.supposing(cx, piece.facts) else {
            return true;
        };
        let holds = |fact: Constraint<'a>| piece.facts.contains(&fact) || state.confirms(cx, fact);
        others.iter().any(|other| {
            let same = |&(field, value): &(Field, Term)| {
                let both = piece.get(cx, field).zip(piece.read(cx, value));
                both.is_some_and(|(own, value)| state.proves(cx, Cond::equal(own, value)))
            };
            other.fields.iter().all(same)
                && other
                    .facts
                    .iter()
                    .all(|fact| fact.map(|term| piece.read(cx, term)).is_some_and(holds))
        })
    }

    /// The facts of the folded `pieces` for an individual whose fields are these.
    pub(super) fn expand(
        &self,
        cx: &Context<'a>,
        pieces: &[Piece<'a>],
        fields: &[(Field, Term)],
    ) -> Option<Vec<Constraint<'a>>> {
        let individual = Piece {
            fields: cx.arena().alloc_slice_copy(fields),
            facts: &[],
        };
        let read = |term| {
            individual
                .read(cx, term)
                .filter(|&it| !Role::Placeholder.occurs_in(cx, it))
        };
        Some(
            self.folded(cx, pieces)
                .first()?
                .facts
                .iter()
                .filter_map(|fact| fact.map(read))
                .collect(),
        )
    }

    /// The scalars, told that `class` has an individual with these `fields`.
    pub(in crate::quantified) fn instantiate(
        &self,
        cx: &Context<'a>,
        class: Class,
        fields: &[(Field, Term)],
    ) -> Option<D> {
        let facts = self.expand(cx, self.classes[class.0].pieces, fields)?;
        Some(self.supposing(cx, &facts)?.scalars)
    }
}
