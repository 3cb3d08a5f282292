//! From facts about machine values to constraints on integers.
//!
//! Each [`Atom`] is a dimension, bounded and aligned as its range says. A sum that its addends'
//! ranges keep from wrapping is simply read as that sum. Any other is a dimension too, which
//! differs from the sum by a multiple of 2^w: the [search](super::search) finds out which.

use super::constraint::{Constraint, Dim};
use super::effort::MOST_EXPLAINED;
use super::search::{Case, Clause};
use super::simplex::Simplex;
use super::slice::{Entry, Statement, is_transparent};
use crate::query::{Connective, connective_depth};
use crate::{
    Atom, Comparison, Cond, Context, Linear, Linearizer, Query, Range, Shape, Sign, Sum, Term,
};
use dashu_int::IBig;

/// How deep merges within merges are followed. It bounds the recursion.
const MOST_NESTED: u32 = 5;

fn is_compound(cx: &Context<'_>, term: Term) -> bool {
    match cx.shape(term) {
        Shape::Apply(op, _) => is_transparent(op),
        shape => matches!(shape, Shape::Offset(..) | Shape::Sum(_)),
    }
}

/// Says that `linear` is a multiple of `modulus`.
pub(super) struct Multiple {
    pub linear: Linear,
    pub modulus: i128,
    /// Whether the multiple is zero unless something wraps.
    pub is_usually_zero: bool,
}

/// The constraints that some entries of a state come to.
pub(super) struct System<'q, 'a> {
    pub reader: Linearizer<'q, 'a>,
    /// The reading for values of which nothing says which is meant.
    pub sign: Sign,
    /// The dimensions, by number.
    pub atoms: Vec<(Atom, Range)>,
    explained: usize,
    pub clauses: Vec<Clause>,
    /// Further cases, which may help a proof but are too many to follow in a guess.
    pub lemmas: Vec<Clause>,
    pub multiples: Vec<Multiple>,
}

impl<'q, 'a> System<'q, 'a> {
    pub fn new(q: Query<'q, 'a>, sign: Sign) -> Self {
        Self {
            reader: Linearizer::new(q),
            sign,
            atoms: Vec::new(),
            explained: 0,
            clauses: Vec::new(),
            lemmas: Vec::new(),
            multiples: Vec::new(),
        }
    }

    pub fn dim(&mut self, atom: Atom) -> Dim {
        let known = self.atoms.iter().position(|own| own.0 == atom);
        Dim(known.unwrap_or_else(|| {
            self.atoms.push((atom, *self.reader.range(atom.term)));
            self.atoms.len() - 1
        }) as u32)
    }

    pub fn parts(&mut self, linear: &Linear) -> Vec<(Dim, i128)> {
        let part = |&(atom, factor): &(Atom, i64)| (self.dim(atom), factor.into());
        linear.parts().iter().map(part).collect()
    }

    /// The sum of `terms`, each times its factor, and `constant`.
    pub fn read(&mut self, terms: &[(Atom, i128)], constant: i128) -> Option<Linear> {
        let mut linear = Linear::from_parts(&[], constant);
        (terms.iter())
            .try_for_each(|&(atom, factor)| self.reader.add(&mut linear, atom, factor))?;
        Some(linear)
    }

    /// `linear <= 0`. Here and below, no clause means that it is true or too large to say.
    pub fn at_most_zero(&mut self, linear: Option<Linear>) -> Option<Clause> {
        let linear = linear?;
        match self.reader.bounds(&linear) {
            (_, ..=0) => return None,
            (1.., _) => return Some(Clause::Either(Vec::new())),
            _ => {}
        }
        let constraint = Constraint::at_most_zero(self.parts(&linear), linear.constant());
        Some(Clause::Holds(constraint))
    }

    /// That the sum of `terms` and `constant` is at most zero.
    pub fn not_positive(&mut self, terms: &[(Atom, i128)], constant: i128) -> Option<Clause> {
        let linear = self.read(terms, constant);
        self.at_most_zero(linear)
    }

    /// That the sum of `terms` is zero.
    pub fn zero(&mut self, terms: &[(Atom, i128)]) -> Option<Clause> {
        let linear = self.read(terms, 0)?;
        let constraint = Constraint::zero(self.parts(&linear), linear.constant());
        (linear != Linear::default()).then_some(Clause::Holds(constraint))
    }

    /// That all clauses of one of `cases` hold.
    pub fn either(mut cases: Vec<Vec<Clause>>) -> Option<Clause> {
        let is_false = |clause: &Clause| matches!(clause, Clause::Either(none) if none.is_empty());
        cases.retain(|case| !case.iter().any(is_false));
        match &mut cases[..] {
            [only] if only.len() == 1 => only.pop(),
            _ => (!cases.iter().any(Vec::is_empty)).then_some(Clause::Either(cases)),
        }
    }

    pub fn condition(&mut self, cond: Cond) -> Option<Clause> {
        self.connected(cond, connective_depth(self.reader.q.cx))
    }

    fn connected(&mut self, cond: Cond, depth: u32) -> Option<Clause> {
        let connective = Connective::of(self.reader.q.cx, cond).filter(|_| depth > 0);
        let mut case = |part| Vec::from_iter(self.connected(part, depth - 1));
        match connective {
            Some(Connective::Both(parts)) => Self::either(vec![parts.map(&mut case).concat()]),
            Some(Connective::Either(parts)) => Self::either(parts.map(&mut case).into()),
            None => self.comparison(cond),
        }
    }

    fn comparison(&mut self, cond: Cond) -> Option<Clause> {
        if cond.comparison.order().is_some() {
            let linear = self.reader.order(cond)?;
            // The range of a sum may say it all, but only of the sum: its addends must hear too.
            for &(atom, _) in linear.parts() {
                if is_compound(self.reader.q.cx, atom.term) {
                    self.dim(atom);
                }
            }
            return self.at_most_zero(Some(linear));
        }
        let Cond { lhs, rhs, .. } = self.cancelled(cond);
        let sign = self.reading(lhs);
        if cond.comparison == Comparison::Eq {
            return self.zero(&[(Atom::new(lhs, sign), 1), (Atom::new(rhs, sign), -1)]);
        }
        let less = |(a, b)| Vec::from_iter(self.comparison(Cond::new(Comparison::Lt(sign), a, b)));
        Self::either([(lhs, rhs), (rhs, lhs)].map(less).into())
    }

    /// An equality or disequality without what its operands have in common. Two pointers into one
    /// array may each wrap, where their distance does not.
    fn cancelled(&mut self, cond: Cond) -> Cond {
        let (q, cx) = (self.reader.q, self.reader.q.cx);
        let expanded = cond.map(|term| q.expand(term));
        let [lhs, rhs] = [expanded.lhs, expanded.rhs].map(|term| Sum::of(cx, term));
        let mut rest = expanded;
        let is_common = |addend: &&_| rhs.addends().contains(addend);
        for &(addend, factor) in lhs.addends().iter().filter(is_common) {
            rest = rest.map(|term| cx.add_scaled(term, addend, factor.wrapping_neg()));
        }
        if rest == expanded { cond } else { rest }
    }

    /// The reading of `term` that is likely to need no split.
    pub fn reading(&mut self, term: Term) -> Sign {
        let matters = |own: &&(Atom, Range)| own.0.term == term && !own.1.is_non_negative();
        let known = self.atoms.iter().find(matters);
        let usual = known.map_or(self.sign, |(atom, _)| atom.sign);
        self.reader.range(term).tighter_sign(usual)
    }

    /// Adds those of `entries` that are in `slice`.
    pub fn assume(&mut self, entries: impl Iterator<Item = &'a Entry<'a>>, slice: &[&Entry<'a>]) {
        let clauses = self.chosen(&Vec::from_iter(entries), slice, MOST_NESTED);
        self.clauses.extend(clauses);
    }

    fn chosen(&mut self, entries: &[&Entry<'a>], slice: &[&Entry<'a>], depth: u32) -> Vec<Clause> {
        let mut clauses = Vec::new();
        for entry in entries.iter().filter(|entry| entry.is_among(slice)) {
            self.reader.q.cx.spend(4);
            match entry.statement {
                Statement::Holds(cond) => clauses.extend(self.condition(cond)),
                Statement::AtMostZero(parts, constant) => {
                    let terms = Vec::from_iter(parts.iter().map(|part| (part.0, part.1.into())));
                    clauses.extend(self.not_positive(&terms, constant));
                }
                Statement::Takes { name, arg, range } => {
                    let name = Atom::new(name, self.reading(name));
                    let (low, high) = range.bounds(name.sign);
                    clauses.extend(self.zero(&[(name, 1), (Atom::new(arg, name.sign), -1)]));
                    clauses.extend(self.not_positive(&[(name, -1)], low));
                    clauses.extend(self.not_positive(&[(name, 1)], -high));
                }
                Statement::Either(sides) if depth > 0 => {
                    let cases = sides.iter().map(|side| self.chosen(side, slice, depth - 1));
                    clauses.extend(Self::either(cases.collect()));
                }
                Statement::Either(_) => {}
            }
        }
        clauses
    }

    /// Adds what the structure of each atom says.
    pub fn explain_atoms(&mut self) {
        while self.explained < self.atoms.len().min(MOST_EXPLAINED) {
            self.reader.q.cx.spend(4);
            self.explain(self.explained);
            self.explained += 1;
        }
    }

    /// The start of a search. No dimension may be added after this.
    fn start(&self) -> Case<'_> {
        let mut simplex = Simplex::default();
        for (dim, (atom, range)) in (0..).zip(&self.atoms) {
            let slot = simplex.slot(Dim(dim));
            // Both readings of a value agree modulo 2^w.
            let known = range.known_low_bits().min(range.width().bits() - 1);
            let (low, high) = range.bounds(atom.sign);
            let bounds = (low.into(), high.into());
            simplex.confine(slot, 1 << known, range.ones().into(), bounds);
        }
        for multiple in &self.multiples {
            let linear = &multiple.linear;
            let (mut low, mut high, mut parts) = (IBig::ZERO, IBig::ZERO, Vec::new());
            for (dim, (atom, range)) in (0..).zip(&self.atoms) {
                let (factor, (least, most)) = (linear.coefficient(*atom), range.bounds(atom.sign));
                if factor != 0 {
                    low += (factor * least).min(factor * most);
                    high += (factor * least).max(factor * most);
                    parts.push((Dim(dim), factor.into()));
                }
            }
            let slot = simplex.sum(&parts);
            simplex.confine(slot, multiple.modulus, -linear.constant(), (low, high));
        }
        let mut case = Case::new(simplex);
        case.assume(&self.clauses);
        case.assume(&self.lemmas);
        case
    }

    /// Whether `contrary` cannot hold. What it mentions is explained first.
    pub fn refutes(&mut self, contrary: &Clause) -> bool {
        self.explain_atoms();
        let mut case = self.start();
        case.suppose(contrary, &self.clauses);
        case.cannot_hold(self.reader.q.cx)
    }

    /// Whether `linear <= 0`.
    pub fn confirms(&mut self, linear: &Linear) -> bool {
        let negated = |&(atom, factor): &(Atom, i64)| (atom, -i128::from(factor));
        let terms = Vec::from_iter(linear.parts().iter().map(negated));
        match self.not_positive(&terms, 1 - linear.constant()) {
            Some(Clause::Either(none)) if none.is_empty() => true,
            Some(contrary) if !self.reader.q.cx.is_over_budget() => self.refutes(&contrary),
            _ => false,
        }
    }

    /// Adds that one of `cases` holds, which follows from the structure of atoms.
    pub fn add_lemma(&mut self, cases: Vec<Vec<Clause>>) {
        let clause = Self::either(cases);
        match &clause {
            Some(Clause::Either(cases)) if cases.len() > 1 => self.lemmas.extend(clause),
            _ => self.clauses.extend(clause),
        }
    }
}
