//! Finds the linear equations that hold among values on every member of a join.
//!
//! A column lists one value's term on each member. If a column is a linear combination of earlier
//! ones, term by term and modulo 2^w, then the value is that combination of their names. This is
//! how a counter that is 1, 2 and `k + 1` on three members is found to be the size of a class.

use super::variables::Role;
use crate::{Context, Position, Sum, Term, Width};
use std::collections::BTreeMap;

/// For each member and each of its terms, or its constant, a coefficient that is not zero.
type Vector = BTreeMap<(usize, Option<Term>), u64>;

struct Row {
    vector: Vector,
    /// A key at which this row has the coefficient 1, and every later row has none.
    pivot: (usize, Option<Term>),
    /// What the vector is called after the merge.
    name: Term,
}

pub(super) struct Relations {
    at: Position,
    rows: Vec<Row>,
    /// Each value's name, and its term on each member.
    pub columns: Vec<(Term, Vec<Term>)>,
    /// Terms of the program, each with a combination of earlier names that equals it.
    pub equations: Vec<(Term, Term)>,
}

fn add_scaled(vector: &mut Vector, other: &Vector, factor: u64, width: Width) {
    for (&key, &coefficient) in other {
        let entry = vector.entry(key).or_default();
        *entry = entry.wrapping_add(coefficient.wrapping_mul(factor)) & width.mask();
    }
    vector.retain(|_, coefficient| *coefficient != 0);
}

impl Relations {
    pub fn new(at: Position) -> Self {
        Self {
            at,
            rows: Vec::new(),
            columns: Vec::new(),
            equations: Vec::new(),
        }
    }

    /// A name for `values`: a combination of earlier names, or a new variable.
    pub fn ghost(&mut self, cx: &Context<'_>, role: Role, values: Vec<Term>) -> Term {
        let fresh = role.variable(cx, cx.width(values[0]), self.at, self.columns.len() as u32);
        let name = self.combination(cx, fresh, &values).unwrap_or(fresh);
        self.columns.push((name, values));
        name
    }

    /// Adds `values`, which the program calls `name`.
    pub fn named(&mut self, cx: &Context<'_>, name: Term, values: Vec<Term>) {
        let combination = self.combination(cx, name, &values);
        self.equations
            .extend(combination.map(|combination| (name, combination)));
        self.columns.push((name, values));
    }

    /// `values` as a combination of earlier names. If there is none, they are called `name`.
    fn combination(&mut self, cx: &Context<'_>, name: Term, values: &[Term]) -> Option<Term> {
        let width = cx.width(name);
        // With the first member's constant taken out of each, constants need no row.
        let constant = Sum::of(cx, values[0]).constant();
        let mut vector = Vector::new();
        for (member, &value) in values.iter().enumerate() {
            let sum = Sum::of(cx, cx.offset(value, constant.wrapping_neg()));
            vector.extend(
                sum.addends()
                    .iter()
                    .map(|&(term, factor)| ((member, Some(term)), factor)),
            );
            vector.extend((sum.constant() != 0).then_some(((member, None), sum.constant())));
        }
        let mut known = cx.constant(width, constant);
        for row in self.rows.iter().filter(|row| cx.width(row.name) == width) {
            cx.spend(1);
            if let Some(&factor) = vector.get(&row.pivot) {
                add_scaled(&mut vector, &row.vector, factor.wrapping_neg(), width);
                known = cx.add_scaled(known, row.name, factor);
            }
        }
        if vector.is_empty() {
            return Some(known);
        }
        if let Some((&pivot, &unit)) = vector.iter().find(|it| *it.1 == 1 || *it.1 == width.mask())
        {
            let mut scaled = Vector::new();
            add_scaled(&mut scaled, &vector, unit, width);
            self.rows.push(Row {
                vector: scaled,
                pivot,
                name: cx.scale(cx.sub(name, known), unit),
            });
        }
        None
    }
}
