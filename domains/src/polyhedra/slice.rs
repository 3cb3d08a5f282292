//! What a state has recorded, and the part of it that bears on a question.

use super::effort::MOST_UNKNOWNS;
use crate::collections::FastHasher;
use crate::slices::intern;
use crate::{Atom, Cond, Context, Linear, Op, Query, Range, Shape, Term};
use smallvec::SmallVec;
use std::cell::OnceCell;
use std::collections::HashMap;

/// What is known on one side of a merge and not on all.
pub(super) type Side<'a> = &'a [&'a Entry<'a>];

type Entries<'a> = Vec<&'a Entry<'a>>;

#[derive(Clone, Copy, Debug)]
pub(super) enum Statement<'a> {
    Holds(Cond),
    AtMostZero(&'a [(Atom, i64)], i128),
    /// A variable of a merge is `arg`, and lies in `range`.
    Takes {
        name: Term,
        arg: Term,
        range: &'a Range,
    },
    /// Control came along one of these sides.
    Either(&'a [Side<'a>]),
}

#[derive(Debug)]
pub(super) struct Entry<'a> {
    pub statement: Statement<'a>,
    unknowns: OnceCell<&'a [Term]>,
}

/// Whether linear bounds relate the result of `op` to its operands.
pub(super) fn is_transparent(op: Op) -> bool {
    use Op::*;
    matches!(
        op,
        Mul | Div(_) | Rem(_) | And | Or | Xor | Shr(_) | Min(_) | Max(_) | Abs
    ) || matches!(op, Extend(_) | Truncate | Compare(_) | Select)
        || matches!(op, AddOverflows | SubOverflows)
}

/// Whether all that relates `op` to its operands is that equal ones give equal results. Loads are
/// left to the layer above, since there are many and their addresses are seldom equal.
pub(super) fn is_opaque_function(op: Op) -> bool {
    !is_transparent(op) && op.heap().is_none() && !matches!(op, Op::Object { .. })
}

/// The terms in `roots` that no linear bound sees through.
pub(super) fn unknowns(
    q: Query<'_, '_>,
    roots: impl IntoIterator<Item = Term>,
) -> SmallVec<[Term; 8]> {
    let mut roots: SmallVec<[Term; 8]> = roots.into_iter().collect();
    let mut found = SmallVec::<[Term; 8]>::new();
    // Definitions may have defined variables in turn.
    for _ in 0..3 {
        q.cx.visit_parts(std::mem::take(&mut roots), |term| match q.cx.shape(term) {
            Shape::Const(_) | Shape::Offset(..) | Shape::Sum(_) => true,
            Shape::Apply(op, _) if is_transparent(op) => true,
            _ if found.contains(&term) => false,
            Shape::Apply(op, _) => {
                found.push(term);
                is_opaque_function(op)
            }
            Shape::Var(_) => {
                found.push(term);
                roots.extend(q.definition(term));
                false
            }
        });
    }
    found
}

impl<'a> Entry<'a> {
    pub fn new(cx: &Context<'a>, statement: Statement<'a>) -> &'a Self {
        cx.arena().alloc(Self {
            statement,
            unknowns: OnceCell::new(),
        })
    }

    /// The expression, if the entry says that one is at most zero.
    pub fn linear(&self) -> Option<Linear> {
        match self.statement {
            Statement::AtMostZero(parts, constant) => Some(Linear::from_parts(parts, constant)),
            _ => None,
        }
    }

    fn is_plain(&self) -> bool {
        !matches!(self.statement, Statement::Either(_))
    }

    pub fn is_among(&self, entries: &[&Self]) -> bool {
        entries.iter().any(|&other| std::ptr::eq(self, other))
    }

    pub fn is_same(&self, other: &Self) -> bool {
        match (self.statement, other.statement) {
            (Statement::Holds(a), Statement::Holds(b)) => a == b,
            (Statement::AtMostZero(a, c), Statement::AtMostZero(b, d)) => (a, c) == (b, d),
            _ => std::ptr::eq(self, other),
        }
    }

    /// Its unknowns. They only steer the choice of entries, so the first asker's will do for all.
    fn unknowns(&self, q: Query<'_, 'a>) -> &'a [Term] {
        self.unknowns.get_or_init(|| {
            let mut found = match self.statement {
                // Two pointers into one array differ if their indices do, whatever the array.
                Statement::Holds(cond) if cond.comparison.order().is_none() => {
                    unknowns(q, [q.cx.sub(cond.lhs, cond.rhs)])
                }
                Statement::Holds(cond) => unknowns(q, [cond.lhs, cond.rhs]),
                Statement::AtMostZero(parts, _) => unknowns(q, parts.iter().map(|own| own.0.term)),
                Statement::Takes { name, arg, .. } => unknowns(q, [name, arg]),
                Statement::Either(sides) => triggers_of_sides(q, sides),
            };
            q.cx.spend(2 + found.len());
            found.truncate(MOST_UNKNOWNS);
            q.cx.arena().alloc_slice_copy(&found)
        })
    }

    /// The unknown that it sets as a limit to some others. A bound of an array is the limit of many
    /// indices, which have nothing else to do with each other, so in a crowd it connects nothing.
    fn limit(&self, q: Query<'_, 'a>) -> Option<Term> {
        match self.statement {
            Statement::Holds(cond) if self.unknowns(q).len() > 1 => {
                cond.comparison.order().and(q.cx.split_offset(cond.rhs).0)
            }
            _ => None,
        }
    }

    /// The unknowns that make it bear on a question.
    fn triggers(&self, q: Query<'_, 'a>) -> &[Term] {
        match &self.statement {
            Statement::Takes { name, .. } if matches!(q.cx.shape(*name), Shape::Var(_)) => {
                std::slice::from_ref(name)
            }
            _ => self.unknowns(q),
        }
    }
}

fn triggers_of_sides<'a>(q: Query<'_, 'a>, sides: &[Side<'a>]) -> SmallVec<[Term; 8]> {
    let mut found = SmallVec::new();
    // Merges nest as deep as the input does, so those inside are not entered.
    let plain = sides.iter().copied().flatten().filter(|own| own.is_plain());
    for &term in plain.flat_map(|entry| entry.triggers(q)) {
        if !found.contains(&term) && found.len() < MOST_UNKNOWNS {
            found.push(term);
        }
    }
    found
}

/// The pack of one question: those of `waiting` that chains of unknowns connect with `asked`,
/// nearest first.
pub(super) fn bearing_on<'a>(
    q: Query<'_, 'a>,
    mut waiting: Entries<'a>,
    asked: &[Term],
) -> Entries<'a> {
    // Every access to a memory is compared with its bound, which would connect them all.
    let connects = |term: &&Term| !q.cx.is_rising(**term);
    let mut reached: Vec<Term> = asked.iter().filter(connects).copied().collect();
    let mut filter = reached.iter().fold(0, |all, term| all | term.filter_bit());
    let most_taken = q.cx.limits().pack_entries;
    let is_crowded = waiting.len() > most_taken;
    let (mut found, mut of_sides) = (Entries::new(), Entries::new());
    while found.len() < 2 * most_taken {
        q.cx.spend(1 + waiting.len() / 8);
        let is_reached = |term: &Term| filter & term.filter_bit() != 0 && reached.contains(term);
        let first = found.len();
        found.extend(waiting.extract_if(.., |entry| {
            let limit = entry.limit(q).filter(|_| is_crowded);
            entry
                .triggers(q)
                .iter()
                .any(|term| is_reached(term) && limit != Some(*term))
        }));
        // What else differs between the sides of a merge may tell which of them was taken.
        if found.len() == first && !is_crowded {
            found.extend(waiting.extract_if(.., |entry| entry.is_among(&of_sides)));
        }
        if found.len() == first {
            break;
        }
        for entry in &found[first..] {
            if let Statement::Either(sides) = entry.statement {
                waiting.extend(sides.iter().copied().flatten());
                of_sides.extend(sides.iter().copied().flatten());
                continue;
            }
            for &term in entry.unknowns(q).iter().filter(connects) {
                intern(&mut reached, term);
                filter |= term.filter_bit();
            }
        }
    }
    found.truncate(2 * most_taken);
    prune(q, &mut found, asked);
    found.truncate(most_taken);
    found
}

/// Drops dead ends: an entry that compares one unknown with others that occur nowhere else says no
/// more than a range does.
fn prune<'a>(q: Query<'_, 'a>, entries: &mut Entries<'a>, asked: &[Term]) {
    let mut uses = HashMap::<Term, u32, FastHasher>::default();
    let plain = entries.iter().filter(|entry| entry.is_plain());
    for &term in plain.flat_map(|entry| entry.unknowns(q)).chain(asked) {
        *uses.entry(term).or_default() += 1 + u32::from(q.cx.is_rising(term));
    }
    let mut before = usize::MAX;
    while entries.len() < before {
        before = entries.len();
        q.cx.spend(before / 2);
        entries.retain(|entry| {
            if let Statement::Takes { .. } | Statement::Either(_) = entry.statement {
                return true;
            }
            let unknowns = entry.unknowns(q);
            let shared = unknowns.iter().filter(|term| uses[term] > 1).count();
            let is_dead_end = shared <= 1 && shared < unknowns.len();
            for term in unknowns.iter().filter(|_| is_dead_end) {
                uses.entry(*term).and_modify(|count| *count -= 1);
            }
            !is_dead_end
        });
    }
}
