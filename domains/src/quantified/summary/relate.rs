//! Finds the linear equations that hold among values on every member of a join.
//!
//! A column lists one value's term on each member. If a column is a linear combination of earlier
//! ones, term by term and modulo 2^w, then the value is that combination of their names. This is
//! how a counter that is 1, 2 and `k + 1` on three members is found to be the size of a class.

use super::variables::Role;
use crate::affine::{Column, Howell, system_for};
use crate::slices::intern;
use crate::{Context, Position, Sum, Term};

/// The unknown for the name at each place in `columns` is numbered from here, after all others.
const FIRST_NAME: Column = 1 << 32;

pub(super) struct Relations {
    at: Position,
    /// The unknowns: an addend on one member, or that member's constant.
    addends: Vec<(usize, Option<Term>)>,
    /// For each width, the equations between the names and those.
    systems: Vec<Howell>,
    /// Each value's name, and its term on each member.
    pub columns: Vec<(Term, Vec<Term>)>,
    /// Terms of the program, each with a combination of earlier names that equals it.
    pub equations: Vec<(Term, Term)>,
}

impl Relations {
    pub fn new(at: Position) -> Self {
        Self {
            at,
            addends: Vec::new(),
            systems: Vec::new(),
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
        let mut entries = Vec::new();
        for (member, &value) in values.iter().enumerate() {
            let sum = Sum::of(cx, cx.offset(value, constant.wrapping_neg()));
            let addends = sum.addends().iter().map(|own| (Some(own.0), own.1));
            for (term, factor) in addends.chain([(None, sum.constant())]) {
                entries.push((intern(&mut self.addends, (member, term)) as Column, factor));
            }
        }
        let system = system_for(&mut self.systems, width);
        cx.spend(system.rows().len() + entries.len() * self.addends.len() / 64);
        let mut rest = system.reduce(system.row(entries));
        let (unexplained, names) =
            rest.split_at(rest.partition_point(|entry| entry.0 < FIRST_NAME));
        if unexplained.is_empty() {
            let mut sum = cx.constant(width, constant);
            for &(unknown, factor) in names {
                let (earlier, values) = &self.columns[(unknown - FIRST_NAME) as usize];
                let start = Sum::of(cx, values[0]).constant();
                sum = cx.add_scaled(sum, cx.offset(*earlier, start.wrapping_neg()), factor);
            }
            return Some(sum);
        }
        // Any other row would give combinations with modular inverses in them, which bound nothing.
        if unexplained
            .iter()
            .any(|entry| entry.1 == 1 || entry.1 == width.mask())
        {
            rest.push((FIRST_NAME + self.columns.len() as Column, width.mask()));
            system.insert(rest);
        }
        None
    }
}
