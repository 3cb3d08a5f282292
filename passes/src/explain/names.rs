//! Ties the names in a proof to the values of the input.
//!
//! The analysis calls equal values by one name, and has unknowns of its own. A reader has only the input,
//! where a second load of a length is another value. So each value that a check or a fact is computed
//! from is followed back to where the two part, and there it is said what it equals.

use super::examiner::Examiner;
use super::{Reason, ReasonKind, Site};
use crate::analysis::{Point, Verdict, loaded_from};
use crate::inspect::Name;
use crate::policy::limits::VALUES_OF_A_PROOF;
use clif_opt_domains::{Op, Shape, Term, TripLimit};
use clif_opt_ir_adapter::body::{Def, Formula, Inst, Kind, Value};
use std::collections::{HashMap, HashSet, VecDeque};

/// A value of the input, the value that stands for it in the body that is analysed, and where.
pub(super) type Pair = (Value, Value, Point);

/// What a reader must be told of some names.
#[derive(Default)]
pub(super) struct Introductions {
    pub(super) reasons: Vec<Reason>,
    /// The unknowns that were met, each with a place where it exists.
    pub(super) unknowns: Vec<(Term, Point)>,
    /// Whether there were too many values to follow.
    pub(super) is_cut_short: bool,
}

impl Examiner<'_, '_> {
    /// The operands of the instruction at `point`.
    pub(super) fn operands(&self, point: Point) -> Vec<Pair> {
        let original = self.in_input(point.seen);
        let old = original.map_or(&[][..], |original| self.input.args(original));
        let pairs = old.iter().zip(self.body.args(point.seen));
        Vec::from_iter(pairs.map(|(&old, &new)| (old, new, point)))
    }

    /// Those of them that decide a check or a branch.
    pub(super) fn tested(&self, point: Point) -> Vec<Pair> {
        let mut operands = self.operands(point);
        if !matches!(self.body.kind(point.seen), Kind::Partial(_)) {
            operands.truncate(1);
        }
        operands
    }

    /// The terms of the input's values in the glossary.
    pub(super) fn named_terms(&self) -> impl Iterator<Item = Term> {
        let names = (0..).map_while(|place| self.glossary.get(place));
        names.filter_map(|(name, _)| match name {
            Name::Input(value) => Some(self.facts.term(value)),
            Name::Coined(_) => None,
        })
    }

    /// Introduces the values of `pairs`, and each name in the glossary. It does not matter how the terms
    /// in `whole` are computed.
    pub(super) fn introduce(&self, pairs: Vec<Pair>, whole: &[Term]) -> Introductions {
        let (mut reasons, mut unknowns) = (Vec::new(), Vec::new());
        let (mut pending, mut seen, mut names) = (VecDeque::from(pairs), HashSet::new(), 0..);
        // On different paths one term has different names, so all go by that of its first place.
        let mut places = HashMap::new();
        while seen.len() < VALUES_OF_A_PROOF {
            let Some((old, new, point)) = pending.pop_front() else {
                match names.next().and_then(|place| self.glossary.get(place)) {
                    Some((Name::Input(value), point)) => pending.push_back((value, value, point)),
                    Some((Name::Coined(term), point)) => {
                        let first = *places.entry(term).or_insert(point);
                        reasons.extend(self.other_name(term, point, first));
                        unknowns.push((term, point));
                    }
                    None => break,
                }
                continue;
            };
            let new = self.body.resolve(new);
            if !seen.insert(old) || !self.facts.knows(new) {
                continue;
            }
            let term = self.facts.term(new);
            if !whole.contains(&term)
                && let Some(operands) = self.operands_alike(old, new)
            {
                pending.extend(operands.map(|(old, new)| (old, new, point)));
            } else {
                let first = *places.entry(term).or_insert(point);
                reasons.extend(self.equality((old, new, first), whole));
                unknowns.push((self.unextended(term), point));
            }
        }
        unknowns.retain(|&(term, _)| self.is_unknown(term));
        Introductions {
            reasons,
            unknowns,
            is_cut_short: seen.len() == VALUES_OF_A_PROOF,
        }
    }

    fn other_name(&self, term: Term, point: Point, first: Point) -> Option<Reason> {
        let [own, other] = [point, first].map(|at| self.words(at).term(term));
        let text = format!("`{own} == {other}`, which is its name on another path");
        (own != other).then(|| ReasonKind::SameValue.note(text))
    }

    /// The operands of `old` with those of `new`, if both are computed in the same way from equal ones.
    fn operands_alike(
        &self,
        old: Value,
        new: Value,
    ) -> Option<impl Iterator<Item = (Value, Value)>> {
        let (Def::Result(original), (inst, kind, args)) = (self.input.def(old), self.source(new)?)
        else {
            return None;
        };
        let is_computed = match kind {
            // The analysis sees through some operations on 128 bits. Any other that it does not model is an unknown.
            Kind::Pure(Formula::Op(Op::Function(_))) => {
                let is_wide = |&arg: &Value| self.body.ty(arg).width().is_none();
                !self.view.is_leaf(self.facts.term(new))
                    || is_wide(&new)
                    || args.iter().any(is_wide)
            }
            Kind::Pure(Formula::Slot { .. }) => false,
            Kind::Pure(_) | Kind::Partial(_) => true,
            // One that is decided stands for a side, by facts of its own.
            Kind::Select => {
                self.facts.verdict(inst) == Some(Verdict::Open)
                    && !self.view.is_leaf(self.facts.term(new))
            }
            _ => false,
        };
        let old_args = self.input.args(original).iter().copied();
        let pairs = old_args.zip(args.iter().copied());
        let place = |results: &[Value], value| results.iter().position(|&result| result == value);
        let is_alike = self.input.kind(original) == kind
            && place(self.input.results(original), old) == place(self.body.results(inst), new)
            && (self.in_input(inst) == Some(original)
                || pairs
                    .clone()
                    .all(|(old, new)| self.body.resolve(old) == self.body.resolve(new)));
        (is_computed && is_alike).then_some(pairs)
    }

    /// That the value of the input equals what the analysis has for it, unless that is its own name.
    fn equality(&self, (old, new, point): Pair, whole: &[Term]) -> Option<Reason> {
        let (term, plain) = (self.facts.term(new), self.view.words(point));
        self.input.ty(old).width()?;
        let is_own = plain.holder(term) == Some(old);
        // The instruction itself shows that a load extends what it reads.
        let read = self.unextended(term);
        let is_load = matches!(self.source(new), Some((_, Kind::Load(_), _)));
        let is_extending_load = is_load && self.is_unknown(read) && plain.holder(read).is_none();
        if is_own && (self.is_unknown(term) || is_extending_load || whole.contains(&term)) {
            return None;
        }
        let words = self.words(point);
        let other = if is_own {
            words.spelled(term)
        } else {
            words.term(term)
        };
        if other == old.to_string() {
            return None;
        }
        let equality = format!("`{old} == {other}`");
        match self.input.def(old) {
            Def::Param(block) if new == old && self.facts.flow.predecessors(block).len() > 1 => {
                Some(self.at_merge(block, &equality))
            }
            Def::Param(block) => {
                let text = equality + " on every path that gets to the check";
                Some(ReasonKind::Invariant.at(self.input.input_block(block).map(Site::Block), text))
            }
            Def::Result(inst) => {
                let cause = match self.input.kind(inst) {
                    Kind::Load(_) => ", since memory has not changed here",
                    Kind::Unknown { .. } => ", by what is known of the callee",
                    Kind::Select if new == old => ", since its condition is decided",
                    _ => " here",
                };
                let site = self.input.original(inst).map(Site::Inst);
                Some(ReasonKind::SameValue.at(site, equality + cause))
            }
            Def::Outcome(_) => None,
        }
    }

    /// Says what each name in the glossary is that the input does not have.
    pub(super) fn legend(&self) -> Vec<Reason> {
        let mut reasons = Vec::new();
        for (name, point) in (0..).map_while(|place| self.glossary.get(place)) {
            let Name::Coined(term) = name else {
                continue;
            };
            let bits = self.cx.width(term).bits();
            let merge = self.facts.block_at(self.cx.node(term).latest);
            let (site, meaning) = match (self.cx.shape(term), loaded_from(self.cx, term)) {
                (_, Some((_, address))) => {
                    let address = self.view.words(point).term(address);
                    (None, format!("is a value of `mem{bits}[{address}]`"))
                }
                (Shape::Var(_), _) if let Some(block) = merge => {
                    let meaning = match TripLimit::is_counter(self.cx, term) {
                        true => "counts the iterations, from 0",
                        false => "depends on the edge into this block",
                    };
                    (Some(self.block_site(block)), meaning.to_owned())
                }
                _ => (None, "is a value that has no name in the input".to_owned()),
            };
            let name = self.words(point).term(term);
            reasons.push(ReasonKind::Origin.at(site, format!("`{name}: i{bits}` {meaning}")));
        }
        reasons
    }

    /// The instruction of the input that `inst` is, or is a copy of.
    pub(super) fn in_input(&self, inst: Inst) -> Option<Inst> {
        let original = self.body.original(inst).or(self.body.copied_from(inst))?;
        self.input_insts.get(&original).copied()
    }
}
