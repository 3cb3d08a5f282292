//! What becomes known at an instruction or a block, as lines of text.

use super::View;
use super::words::in_range;
use crate::analysis::Point;
use crate::analysis::{StateId, Verdict};
use clif_opt_domains::{Op, Shape, Term};
use clif_opt_ir_adapter::body::{Block, Inst, Kind, Value};

/// No more is said at one place, so that the text stays linear in the input.
const MOST_NOTES: usize = 48;

/// A merge with more sides than this is not spelled out.
const MOST_SIDES: usize = 8;

impl View<'_, '_> {
    pub(super) fn notes_on(&self, inst: Inst) -> Vec<String> {
        let Some(here) = self.point(inst) else {
            return Vec::new();
        };
        let mut notes = Vec::from_iter(self.outcome(here).map(str::to_owned));
        if let Some(after) = self.body.next(inst).and_then(|next| self.point(next)) {
            let results = self.body.results(inst).iter();
            notes.extend(results.flat_map(|&value| self.about(value, after)));
            notes.extend(self.news(after, Some(self.facts.state(inst))));
        }
        notes
    }

    pub(super) fn notes_on_entry(&self, block: Block) -> Vec<String> {
        let Some(start) = self.point(self.body.first(block)) else {
            return Vec::new();
        };
        let params = self.body.params(block).iter();
        let mut notes = Vec::from_iter(params.flat_map(|&value| self.about(value, start)));
        let bindings = self.facts.merged(block).bindings.iter().take(MOST_NOTES);
        notes.extend(bindings.filter_map(|it| self.made_up(start, it.name, it.args)));
        notes.extend(self.news(start, self.state_above(block)));
        notes
    }

    /// What the state at `point` knows, but perhaps not what `since` knew.
    pub(super) fn news(&self, point: Point, since: Option<StateId>) -> Vec<String> {
        let (state, words, mut notes) =
            (self.facts.state(point.seen), self.words(point), Vec::new());
        self.facts.states.facts(state, since, &mut |fact| {
            if since.is_none() || notes.len() < MOST_NOTES {
                notes.extend(words.fact(&fact));
            }
        });
        notes
    }

    fn outcome(&self, point: Point) -> Option<&'static str> {
        let inst = point.before;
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
        let is_constant = range.is_some_and(|it| it.as_constant().is_some());
        let equal = [term, q.canonical(term)]
            .into_iter()
            .filter_map(|term| self.bearer(term, point))
            .find(|&it| it != value && self.body.ty(it) == self.body.ty(value) && !is_constant);
        let equality = equal.map(|equal| format!("{value} == {equal}"));
        let is_flag = matches!(self.cx().shape(term), Shape::Apply(Op::Compare(_), _));
        let range = range
            .filter(|_| is_constant || !is_flag)
            .and_then(|range| in_range(&value.to_string(), &range));
        equality.into_iter().chain(range).collect()
    }

    /// What a variable of the merge at `start` stands for, if no value does.
    fn made_up(&self, start: Point, name: Term, args: &[Term]) -> Option<String> {
        let called = self.words(start).term(name);
        let is_var = matches!(self.cx().shape(name), Shape::Var(_));
        (is_var && called.starts_with("phi") && args.len() <= MOST_SIDES).then_some(())?;
        let edges = self.facts.merged(start.block).edges.iter();
        let sides = edges.zip(args).map(|(edge, &arg)| {
            let end = Point::end(self.body, self.facts, edge.from);
            format!("{} from block{}", self.words(end).term(arg), edge.from.0)
        });
        let sides = Vec::from_iter(sides).join(", ");
        Some(format!("{called} is {sides}"))
    }
}
