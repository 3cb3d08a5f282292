//! The interpreter's facts about a function, for people and for passes outside these crates.

mod exits;
mod notes;
mod provenance;
mod view;
mod words;

pub use exits::ExitCondition;
pub use provenance::{Fork, Provenance};
pub(crate) use view::{Index, View};
pub(crate) use words::{Glossary, Name, Words, in_range, in_whole_range};

use crate::analysis::{Facts, Point};
use crate::error::Error;
use crate::optimizer::Optimizer;
use crate::policy::Profile;
use crate::runner;
use crate::schedule::analyses;
use clif_opt_domains::{Comparison, Cond, NodeId, Range};
use clif_opt_ir_adapter::body::{Body, Inst, Value};
use clif_opt_ir_adapter::{Function, ir};
use std::collections::{HashMap, HashSet};

/// What is known about a function, as it was when [`Optimizer::analyze`] saw it.
///
/// It borrows the optimizer and not the function, so a pass can edit while it asks.
pub struct Analysis<'a> {
    body: Body<'a>,
    /// One for each stack of the domain. All of them are true, so their answers add up.
    runs: Vec<(Facts<'a>, Index)>,
    insts: HashMap<ir::Inst, Inst>,
    aliases: HashMap<ir::Value, ir::Value>,
}

/// What is known whenever control gets to one instruction.
///
/// The facts hold on the paths that really run. On a mispredicted one they need not.
#[derive(Clone, Copy)]
pub struct State<'s, 'a> {
    analysis: &'s Analysis<'a>,
    inst: Inst,
}

/// One side of a comparison: a value, a constant, or their sum, which wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operand {
    value: Option<ir::Value>,
    constant: i64,
}

impl Operand {
    /// `value + constant`.
    pub fn sum(value: ir::Value, constant: i64) -> Self {
        let value = Some(value);
        Self { value, constant }
    }
}

impl From<ir::Value> for Operand {
    fn from(value: ir::Value) -> Self {
        Self::sum(value, 0)
    }
}

impl From<i64> for Operand {
    fn from(constant: i64) -> Self {
        let value = None;
        Self { value, constant }
    }
}

impl Optimizer {
    /// Runs the interpreter over `function` as it is, and changes nothing.
    ///
    /// There is no analysis of a declaration, of a function that takes the address of an exception
    /// handler, or of one with over 32,767 sets of memory flags.
    /// [`optimize`](Self::optimize) leaves those alone too.
    pub fn analyze(&mut self, function: &Function) -> Result<Option<Analysis<'_>>, Error> {
        self.admit(function)?;
        let (options, dfg) = (&self.options, &function.dfg);
        let Some(body) = options.read(&self.body_arena, function) else {
            return Ok(None);
        };
        let methods = analyses(&options.request, &Profile::of(&body));
        let all = runner::analyze(&self.stage_arena, &body, &methods);
        let runs = all.into_iter().map(|facts| {
            let index = Index::new(&body, &facts);
            (facts, index)
        });
        let insts = body.insts_of(body.blocks());
        let insts = insts.filter_map(|(_, inst)| Some((body.original(inst)?, inst)));
        let aliases = dfg.values().filter(|&value| dfg.value_is_alias(value));
        let aliases = aliases.map(|value| (value, dfg.resolve_aliases(value)));
        Ok(Some(Analysis {
            runs: runs.collect(),
            insts: insts.collect(),
            aliases: aliases.collect(),
            body,
        }))
    }
}

impl<'a> Analysis<'a> {
    /// The state in front of `inst`. There is none if no execution gets there, or if the function
    /// did not have `inst`.
    pub fn before(&self, inst: ir::Inst) -> Option<State<'_, 'a>> {
        self.state(*self.insts.get(&inst)?)
    }

    /// The state at the start of `block`, as [`before`](Self::before) its first instruction.
    pub fn on_entry(&self, block: ir::Block) -> Option<State<'_, 'a>> {
        let block = NodeId(block.as_u32());
        self.runs[0].0.start(block)?;
        self.state(self.body.first(block))
    }

    /// What becomes known at `inst`, a fact a line: about its results, and from its not trapping.
    pub fn learned_at(&self, inst: ir::Inst) -> Vec<String> {
        let notes = |state: State<'_, 'a>| state.gather(|view, at| view.notes_on(at.seen));
        self.before(inst).map_or_else(Vec::new, notes)
    }

    /// What becomes known on entering `block`: about its parameters, and from the edges into it.
    pub fn learned_on_entry(&self, block: ir::Block) -> Vec<String> {
        let notes = |state: State<'_, 'a>| state.gather(|view, at| view.notes_on_entry(at));
        self.on_entry(block).map_or_else(Vec::new, notes)
    }

    fn state(&self, inst: Inst) -> Option<State<'_, 'a>> {
        let is_reached = self.views().all(|view| view.point(inst).is_some());
        let analysis = self;
        is_reached.then_some(State { analysis, inst })
    }

    fn views(&self) -> impl Iterator<Item = View<'_, 'a>> {
        let body = &self.body;
        self.runs.iter().map(move |(facts, index)| {
            // An answer must not depend on how many questions came before it.
            facts.cx.renew_budget();
            View { body, facts, index }
        })
    }
}

impl<'s, 'a> State<'s, 'a> {
    /// The values that `value` can have here, if it is an integer of up to 64 bits and every path
    /// here defines it.
    pub fn range(self, value: ir::Value) -> Option<Range> {
        let value = self.integer(value)?;
        let all = self.places().map(|(view, _)| view.facts);
        let ranges = all.map(|facts| facts.ask(self.inst).range(facts.term(value)));
        ranges.reduce(|all, range| all.tightened(&range))
    }

    /// Whether the comparison is sure to hold here. Its values must have one type, and a
    /// [`range`](Self::range).
    pub fn proves(
        self,
        lhs: impl Into<Operand>,
        comparison: Comparison,
        rhs: impl Into<Operand>,
    ) -> bool {
        let (operands, body) = ([lhs.into(), rhs.into()], &self.analysis.body);
        let named = operands.iter().filter_map(|operand| operand.value);
        let mut types = named.map(|value| Some(body.ty(self.integer(value)?)));
        let Some(Some(ty)) = types.next().filter(|&first| types.all(|ty| ty == first)) else {
            return false;
        };
        let integer = |value| self.integer(value);
        let values =
            operands.map(|Operand { value, constant }| (value.and_then(integer), constant));
        self.places().any(|(View { facts, .. }, _)| {
            let zero = facts.cx.constant(ty.term_width(), 0);
            let [lhs, rhs] = values.map(|(value, constant)| {
                let base = value.map_or(zero, |value| facts.term(value));
                facts.cx.offset(base, constant as u64)
            });
            facts.ask(self.inst).proves(Cond::new(comparison, lhs, rhs))
        })
    }

    /// All that the domains have stored for this point, a fact a line. More may follow from it.
    pub fn facts(self) -> Vec<String> {
        self.gather(|view, point| view.news(point, None))
    }

    fn integer(self, value: ir::Value) -> Option<Value> {
        let Analysis { body, aliases, .. } = self.analysis;
        let value = body.value_for(aliases.get(&value).copied().unwrap_or(value))?;
        let exists = self.places().all(|(view, point)| view.exists(value, point));
        (exists && body.ty(value).width().is_some()).then_some(value)
    }

    fn places(self) -> impl Iterator<Item = (View<'s, 'a>, Point)> {
        let views = self.analysis.views();
        views.filter_map(move |view| Some((view, view.point(self.inst)?)))
    }

    fn gather(self, lines: impl Fn(View<'s, 'a>, Point) -> Vec<String>) -> Vec<String> {
        let mut seen = HashSet::new();
        let all = self.places().flat_map(|(view, point)| lines(view, point));
        all.filter(|line| seen.insert(line.clone())).collect()
    }
}
