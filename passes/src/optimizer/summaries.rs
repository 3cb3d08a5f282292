//! Infers what calls of a function do, callees first.
//!
//! Functions that call each other start from the guess that none writes anything or keeps a pointer,
//! and are read again until each does no more than is assumed of it. That is then true, by induction
//! on the depth of calls. No such function is taken to return for sure.

use super::Optimizer;
use super::call_graph::CallGraph;
use crate::analysis::{Facts, Setup, Verdict};
use crate::edit;
use crate::error::Error;
use crate::policy::Profile;
use crate::policy::summaries::{LARGEST_ANALYSED_CALLEE, ROUNDS_OF_A_RECURSION};
use crate::schedule::{Request, analyses};
use crate::stats::Stats;
use clif_opt_domains::{Range, Sign};
use clif_opt_ir_adapter::body::{Body, Kind};
use clif_opt_ir_adapter::{Bounds, Function, Returns, Summaries, Summary};

impl Optimizer {
    /// What calls of `function` do, given the [summaries](Self::summaries) of its own callees. It stays
    /// true of the function once that is optimized.
    ///
    /// ```
    /// use clif_opt_ir_adapter::{Returns, text::ClifFile};
    /// use clif_opt_passes::Optimizer;
    ///
    /// let text = "
    /// function %length(i64) -> i64 {
    /// block0(v0: i64):
    ///     v1 = load.i64 notrap v0+16
    ///     return v1
    /// }";
    /// let file = ClifFile::parse("length.clif", text.as_bytes())?;
    /// let (length, mut optimizer) = (&file.functions()[0].function, Optimizer::default());
    ///
    /// let summary = optimizer.summarize(length)?;
    /// assert!(summary.writes_nothing() && summary.returns == Returns::Always);
    /// optimizer.summaries_mut().insert(length.name.clone(), length.signature.clone(), summary);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn summarize(&mut self, function: &Function) -> Result<Summary, Error> {
        self.admit(function)?;
        Ok(self.infer(function, true))
    }

    /// Summarizes those of `functions` that any of them calls, and adds that to the
    /// [summaries](Self::summaries), in the place of all that it had for their names. It takes linear
    /// time. On an error, nothing has changed.
    ///
    /// A name gets no summary if it may not be the one by which its function is called:
    ///
    /// - if several of the functions have it;
    /// - if it is `u0:0`, which is the default, and there is no other function;
    /// - if it is a number, and a declaration with such a name in its namespace has another signature than
    ///   the function of that name.
    pub fn link<'f>(
        &mut self,
        functions: impl IntoIterator<Item = &'f Function>,
    ) -> Result<(), Error> {
        let functions = Vec::from_iter(functions);
        (functions.iter()).try_for_each(|function| self.options.admit(function))?;
        self.withdraw(&functions);
        let graph = CallGraph::new(&functions);
        for component in graph.components() {
            let members = Vec::from_iter(component.iter().map(|&at| functions[at]));
            let is_recursive = graph.is_recursive(&component);
            if is_recursive && !self.settle(&members) {
                self.withdraw(&members);
            }
            for function in members {
                let summary = self.infer(function, true);
                self.record(function, summary);
            }
        }
        Ok(())
    }

    /// [Links](Self::link) `functions`, and optimizes each. On an error, those from the failed one on
    /// are as they were.
    pub fn optimize_all(&mut self, functions: &mut [Function]) -> Result<Stats, Error> {
        self.link(&*functions)?;
        let mut stats = Stats::default();
        for function in functions {
            stats += self.optimize(function)?;
        }
        Ok(stats)
    }

    /// What it knows of the functions that others call.
    pub fn summaries(&self) -> &Summaries {
        &self.options.summaries
    }

    /// The same, to add to or to replace.
    pub fn summaries_mut(&mut self) -> &mut Summaries {
        &mut self.options.summaries
    }

    fn record(&mut self, function: &Function, summary: Summary) {
        let (name, signature) = (function.name.clone(), function.signature.clone());
        self.options.summaries.insert(name, signature, summary);
    }

    fn withdraw(&mut self, functions: &[&Function]) {
        for function in functions {
            self.options.summaries.remove(&function.name);
        }
    }

    /// Returns whether what is recorded of `members`, which call each other, has come to be true.
    fn settle(&mut self, members: &[&Function]) -> bool {
        for function in members {
            self.record(function, Summary::harmless(&function.signature));
        }
        (0..ROUNDS_OF_A_RECURSION).any(|_| {
            let mut is_stable = true;
            for function in members {
                // A call that was taken not to return would hide what follows it.
                let summary = self.infer(function, false).returning(Returns::Maybe);
                is_stable &= self.summaries().get(&function.name) == Some(&summary);
                self.record(function, summary);
            }
            is_stable
        })
    }

    fn infer(&mut self, function: &Function, with_results: bool) -> Summary {
        self.body_arena.reset();
        self.stage_arena.reset();
        let (options, arena, mut summary) = (&self.options, &self.stage_arena, Summary::new());
        if let Some(mut body) = options.read(&self.body_arena, function) {
            if body.has_private_slots() {
                edit::promote_slots(arena, &mut body, &mut Stats::default());
            }
            summary = body.summarize_effects(function);
            if with_results {
                body.summarize_results(function, &mut summary);
                let has_integers = function
                    .signature
                    .returns
                    .iter()
                    .any(|own| own.value_type.is_int());
                if has_integers && body.inst_count() <= LARGEST_ANALYSED_CALLEE {
                    let (method, _) = analyses(&Request::default(), &Profile::of(&body))[0];
                    let facts = Setup::detailed(arena, &body, method).analyze_whole();
                    summary.results =
                        result_bounds(&body, &facts, function.signature.returns.len());
                }
            }
        }
        let mut stated = options.contract.functions_for(function);
        match stated.find_map(|promises| promises.summary.as_ref()) {
            Some(stated) => summary.and(stated),
            None => summary,
        }
    }
}

/// The bounds of each of `count` results, over all returns. A tail call can give anything.
fn result_bounds(body: &Body<'_>, facts: &Facts<'_>, count: usize) -> Vec<Bounds> {
    let mut ranges: Vec<Option<Range>> = vec![None; count];
    for block in facts
        .reached_blocks()
        .filter(|&block| body.targets(block).is_empty())
    {
        let last = body.terminator(block);
        match body.kind(last) {
            _ if facts.verdict(last) == Some(Verdict::Unreached) => {}
            Kind::Trap(_) => {}
            Kind::Return => {
                for (all, &value) in ranges.iter_mut().zip(body.args(last)) {
                    let range =
                        (body.ty(value).width()).map(|_| facts.ask(last).range(facts.term(value)));
                    *all = range.map(|range| all.map_or(range, |all| all.join(&range)));
                }
            }
            _ => return Vec::new(),
        }
    }
    let mut bounds = Vec::new();
    for (index, range) in (0..)
        .zip(ranges)
        .filter_map(|(at, range)| Some((at, range?)))
    {
        for sign in Sign::BOTH {
            let (low, high) = range.bounds(sign);
            let says_more = sign == Sign::Unsigned || low < 0;
            if says_more && (low, high) != range.width().limits(sign) {
                bounds.push(Bounds::new(index, low, high));
            }
        }
    }
    bounds
}
