//! What becomes known at an instruction or a block, as lines of text.

use super::View;
use super::words::in_range;
use crate::analysis::{Point, StateId, Verdict};
use crate::policy::limits::{EDGES_OF_A_SHOWN_MERGE, NOTES_AT_A_POINT};
use clif_opt_domains::{Op, Shape, Term};
use clif_opt_ir_adapter::body::{Inst, Kind, Value};

impl View<'_, '_> {
    pub(super) fn notes_on(&self, inst: Inst) -> Vec<String> {
        let mut notes = Vec::from_iter(self.outcome(inst).map(str::to_owned));
        if let Some(after) = self.after(inst) {
            let results = self.body.results(inst).iter();
            notes.extend(results.flat_map(|&value| self.about(value, after)));
            notes.extend(self.news(after, Some(self.facts.state(inst))));
        }
        notes
    }

    /// `start` is in front of the first instruction of its block.
    pub(super) fn notes_on_entry(&self, start: Point) -> Vec<String> {
        let (facts, params) = (self.facts, self.body.params(start.block).iter());
        let mut notes = Vec::from_iter(params.flat_map(|&value| self.about(value, start)));
        let bindings = facts.merged(start.block).bindings.iter();
        for binding in bindings.take(NOTES_AT_A_POINT) {
            notes.extend(self.made_up(start, binding.name, binding.args));
        }
        let above = facts.flow.immediate_dominator(start.block);
        let since = above.map(|above| facts.state(facts.terminator(above)));
        notes.extend(self.news(start, since));
        notes
    }

    /// What the state at `point` knows, but perhaps not what `since` knew.
    pub(super) fn news(&self, point: Point, since: Option<StateId>) -> Vec<String> {
        let (state, words, mut notes) =
            (self.facts.state(point.seen), self.words(point), Vec::new());
        self.facts.states.facts(state, since, &mut |fact| {
            if since.is_none() || notes.len() < NOTES_AT_A_POINT {
                notes.extend(words.fact(&fact));
            }
        });
        notes
    }

    fn outcome(&self, inst: Inst) -> Option<&'static str> {
        Some(match (self.facts.verdict(inst)?, self.body.kind(inst)) {
            (Verdict::Redundant, Kind::Load(_)) => "these bytes were accessed before",
            (Verdict::Redundant, Kind::Store(_)) => "changes nothing",
            (Verdict::Redundant, _) => "never traps",
            (Verdict::Fails, _) => "always traps",
            (Verdict::Chooses(true), _) => "the condition always holds",
            (Verdict::Chooses(false), _) => "the condition never holds",
            _ => return None,
        })
    }

    /// The range of `value`, and an earlier value that it equals.
    pub(crate) fn about(&self, value: Value, point: Point) -> Vec<String> {
        if self.body.constant(value).is_some() {
            return Vec::new();
        }
        let (term, q) = (self.facts.term(value), self.facts.ask(point.seen));
        let range = self.body.ty(value).width().map(|_| q.range(term));
        let is_constant = range.is_some_and(|range| range.as_constant().is_some());
        let is_other =
            |&other: &Value| other != value && self.body.ty(other) == self.body.ty(value);
        let terms = [term, q.canonical(term)].into_iter();
        let mut equals = terms.filter_map(|term| self.holder(term, point));
        let equal = equals.find(is_other).filter(|_| !is_constant);
        let equality = equal.map(|equal| format!("{value} == {equal}"));
        let is_flag = matches!(self.facts.cx.shape(term), Shape::Apply(Op::Compare(_), _));
        let range = range.filter(|_| is_constant || !is_flag);
        let range = range.and_then(|range| in_range(&value.to_string(), &range));
        equality.into_iter().chain(range).collect()
    }

    /// What a variable of the merge at `start` stands for, if no value does.
    fn made_up(&self, start: Point, name: Term, args: &[Term]) -> Option<String> {
        let called = self.words(start).term(name);
        let is_var = matches!(self.facts.cx.shape(name), Shape::Var(_));
        if !is_var || !called.starts_with("phi") || args.len() > EDGES_OF_A_SHOWN_MERGE {
            return None;
        }
        let edges = self.facts.merged(start.block).edges.iter();
        let sides = edges.zip(args).map(|(edge, &arg)| {
            let end = Point::end(self.body, self.facts, edge.from);
            format!("{} from block{}", self.words(end).term(arg), edge.from.0)
        });
        Some(format!("{called} is {}", Vec::from_iter(sides).join(", ")))
    }
}
