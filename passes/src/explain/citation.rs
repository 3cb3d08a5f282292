//! Says where a fact comes from.

use super::cases::Case;
use super::examiner::Examiner;
use super::history::{Cause, Event};
use super::premise::Premise;
use super::search::Step;
use super::{Reason, ReasonKind, quoted};
use crate::analysis::Point;
use clif_opt_ir_adapter::body::{Block, Inst, Kind};
use std::collections::HashSet;

impl Examiner<'_, '_> {
    /// `facts` in the names of `point`.
    pub(super) fn list(&self, facts: &[Premise], point: Point) -> Option<String> {
        let mut texts = Vec::from_iter(facts.iter().flat_map(|fact| fact.texts(self.words(point))));
        // Two layers can keep the same fact.
        let mut seen = HashSet::new();
        texts.retain(|text| seen.insert(text.clone()));
        quoted(texts.iter())
    }

    /// Whether `test` is new, or has been given another condition.
    pub(super) fn is_added(&self, test: Inst) -> bool {
        let body = self.body;
        let is_new_flag = !matches!(body.kind(test), Kind::Partial(_))
            && body.input_value(body.args(test)[0]).is_none()
            && self
                .source(body.args(test)[0])
                .is_some_and(|(flag, ..)| body.copied_from(flag).is_none());
        body.copied_from(test).is_none() && (body.original(test).is_none() || is_new_flag)
    }

    /// That `event` established `facts`, in the names of `point`.
    pub(super) fn citation(
        &self,
        event: &Event,
        facts: &[Premise],
        point: Point,
    ) -> Option<Reason> {
        use ReasonKind::{AddedTest, Invariant, Test};
        let list = self.list(facts, point)?;
        let (inst, kind, text) = match event.cause {
            Cause::Merge(block) => return Some(self.at_merge(block, &list)),
            Cause::Test(test, _) if self.is_added(test) => match self.body.original(test) {
                Some(_) => (test, AddedTest, format!("this check is widened to {list}")),
                None => (test, AddedTest, format!("a test added here gives {list}")),
            },
            Cause::Test(test, _) if self.body.copied_from(test).is_some() => (
                test,
                AddedTest,
                format!("an earlier copy of this gives {list}"),
            ),
            Cause::Test(test, _) if self.body.kind(test).is_terminator() => {
                let edge = self.edge_to(event.after.block);
                (test, Test, format!("{list} on the edge {edge}"))
            }
            Cause::Effect(call) if self.body.call(call).is_some() => (
                call,
                Invariant,
                format!("{list}, by what is known of the callee"),
            ),
            Cause::Effect(select) if self.body.kind(select) == Kind::Select => {
                (select, Invariant, format!("{list}, whichever this selects"))
            }
            Cause::Test(inst, _) | Cause::Effect(inst) => {
                (inst, Test, format!("{list} from here on"))
            }
            Cause::Element(load) => {
                let text = format!("{list}, by what is known of all that this can read");
                (load, Invariant, text)
            }
        };
        Some(kind.at(self.site(inst), text))
    }

    /// A block that a pass has added has no name that a reader knows.
    pub(super) fn edge_to(&self, block: Block) -> String {
        match self.body.input_block(block) {
            Some(block) => format!("to {block}"),
            None => "towards the check".to_owned(),
        }
    }

    /// That the facts in `list` hold however control enters `block`.
    pub(super) fn at_merge(&self, block: Block, list: &str) -> Reason {
        let when = match self.facts.flow.loop_headed_by(block) {
            Some(_) => "in every iteration",
            None => "on every edge into this block",
        };
        ReasonKind::Invariant.at(self.block_site(block), format!("{list} {when}"))
    }

    /// What holds if control takes the edges of `case` to `point`. Each reason starts with its `number`.
    pub(super) fn case(&self, number: usize, case: &Case, point: Point) -> Vec<Reason> {
        let cite = |((event, facts), at): &(Step, Point)| self.citation(event, facts, *at);
        let mut reasons = Vec::from_iter(case.steps.iter().filter_map(cite));
        // A variable of a merge goes by the name that it has on the next edge.
        let mut next = point;
        for &edge in &case.edges {
            let (end, mut facts) = (self.end_of(edge), Vec::new());
            for &(variable, argument, _) in case.passed.iter().filter(|passed| passed.2 == edge) {
                let (name, argument) = (
                    self.words(next).term(variable),
                    self.words(end).term(argument),
                );
                facts.extend((name != argument).then(|| format!("{name} == {argument}")));
            }
            let taken = case.taken.iter().filter(|taken| taken.1 == edge);
            facts.extend(taken.flat_map(|(fact, _)| fact.texts(self.words(end))));
            let with = quoted(facts.iter()).map(|list| format!(", with {list}"));
            let target = self.edge_to(self.body.target(edge).block);
            let text = format!(
                "control takes the edge {target}{}",
                with.unwrap_or_default()
            );
            reasons.push(ReasonKind::Case.at(self.site(end.seen), text));
            next = end;
        }
        let in_case =
            |Reason { site, text, .. }| ReasonKind::Case.at(site, format!("case {number}: {text}"));
        reasons.into_iter().map(in_case).collect()
    }
}
