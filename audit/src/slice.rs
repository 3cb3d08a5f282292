//! Chooses what the solver is told for one goal. Leaving something out can only cost a proof.
//!
//! A slice has the facts that dominate the goal and are about its unknowns, then those about theirs, and so on.
//! A deep one also says what some unknowns are:
//!
//! | Unknown | Is |
//! | --- | --- |
//! | A parameter or a state at a merge | What the edge passes by which control came. The facts on the way to that edge hold if it did |
//! | A load behind a store | The stored value if the addresses are equal, and what was there before if they are apart |
//!
//! The head of a loop is no such merge, since an edge back speaks of an earlier iteration with the same unknowns.

use crate::facts::{Depth, FactId, Facts, Status, parts};
use crate::graph::Edge;
use crate::limits::{FACTS_FOR_EACH_TAKEN, FACTS_OF_A_COMMON_UNKNOWN, LOADS_COMPARED, SEARCH};
use crate::memory::{Cell, State};
use crate::model::{Model, Point};
use crate::term::{Op, Rank, Term, Unknown};
use fxhash::FxHashSet;

/// How much a slice takes in.
#[derive(Clone, Copy)]
pub(crate) struct Scope {
    /// How many steps from the goal's unknowns it goes.
    pub(crate) rounds: usize,
    /// The most facts about one unknown, and in all.
    pub(crate) facts: (usize, usize),
    pub(crate) depth: Depth,
    pub(crate) uses_hints: bool,
    pub(crate) is_deep: bool,
    /// It also has the facts of so many blocks above the goal, whatever they are about.
    pub(crate) blocks: usize,
    /// It is for a counterexample: loops are in their first iteration, and accesses do not partly overlap.
    pub(crate) is_concrete: bool,
}

#[derive(Default)]
pub(crate) struct Slice {
    pub(crate) premises: Vec<Term>,
    /// Further premises, each from a claim that is not yet proved.
    pub(crate) claims: Vec<(FactId, Term)>,
    /// Whether it has guessed at something, or reached a limit.
    pub(crate) is_approximate: bool,
}

struct Slicer<'s, 'a> {
    model: &'s mut Model<'a>,
    facts: &'s Facts,
    point: Point,
    scope: Scope,
    slice: Slice,
    relevant: FxHashSet<Term>,
    /// The relevant unknowns that have not been followed.
    frontier: Vec<Term>,
    taken: FxHashSet<FactId>,
    /// The merges whose entries have been told apart.
    opened: FxHashSet<Rank>,
    /// Facts that hold if a merge was entered in some way, and are not yet relevant.
    conditional: Vec<(Term, FactId)>,
    loads: Vec<(Cell, Term)>,
}

pub(crate) fn slice(
    model: &mut Model<'_>,
    facts: &Facts,
    point: Point,
    goal: Term,
    scope: Scope,
) -> Slice {
    let mut slicer = Slicer {
        model,
        facts,
        point,
        scope,
        slice: Slice::default(),
        relevant: FxHashSet::default(),
        frontier: Vec::new(),
        taken: FxHashSet::default(),
        opened: FxHashSet::default(),
        conditional: Vec::new(),
        loads: Vec::new(),
    };
    slicer.notice(&parts(&slicer.model.terms, goal, scope.depth));
    slicer.take_blocks();
    if scope.is_concrete {
        // What holds on the ways into a loop with several entries is not followed.
        let graph = slicer.model.graph;
        slicer.slice.is_approximate |= graph
            .dominators(point.rank)
            .take(SEARCH)
            .any(|rank| graph.entries(rank).is_none());
    }
    for round in 0..=scope.rounds {
        // The last round takes only facts that bring in nothing new, such as the range of a load.
        slicer.follow_frontier(round == scope.rounds);
    }
    slicer.slice.is_approximate |= !slicer.frontier.is_empty() || slicer.is_full();
    slicer.slice
}

impl Slicer<'_, '_> {
    fn is_full(&self) -> bool {
        self.slice.premises.len() + self.slice.claims.len() >= self.scope.facts.1
    }

    fn notice(&mut self, parts: &[Term]) {
        self.frontier
            .extend(parts.iter().filter(|&&part| self.relevant.insert(part)));
    }

    fn assert(&mut self, premise: Term) {
        self.notice(&parts(&self.model.terms, premise, self.scope.depth));
        self.slice.premises.push(premise);
    }

    fn is_usable(&self, id: FactId) -> bool {
        match self.facts.all[id].status {
            Status::Proved | Status::Offered if self.facts.all[id].is_for_one_goal => false,
            Status::Given | Status::OnEdge(_) | Status::Proved | Status::Supposed => true,
            Status::Offered => self.scope.uses_hints,
            Status::Dropped => false,
        }
    }

    fn take(&mut self, id: FactId, condition: Option<Term>) {
        let fact = &self.facts.all[id];
        if condition.is_some() && self.is_full() || condition.is_none() && !self.taken.insert(id) {
            return;
        }
        self.notice(fact.parts(self.scope.depth));
        let premise = condition.map_or(fact.term, |condition| {
            self.model.terms.implies(condition, fact.term)
        });
        match fact.status {
            Status::Offered | Status::Supposed => self.slice.claims.push((id, premise)),
            _ => self.slice.premises.push(premise),
        }
    }

    fn take_blocks(&mut self) {
        let (graph, facts) = (self.model.graph, self.facts);
        for rank in graph.dominators(self.point.rank).take(self.scope.blocks) {
            for &id in facts.in_block(rank).iter().rev() {
                if !self.is_full() && self.is_usable(id) && facts.reaches(graph, id, self.point) {
                    self.take(id, None);
                }
            }
            self.open(rank);
        }
    }

    fn follow_frontier(&mut self, is_last: bool) {
        let (graph, facts, point) = (self.model.graph, self.facts, self.point);
        let mut frontier = if is_last {
            self.frontier.clone()
        } else {
            std::mem::take(&mut self.frontier)
        };
        // An unknown with few facts says the most about the goal.
        frontier.sort_by_key(|&part| facts.count(part));
        for &part in &frontier {
            for id in self.best_about(part, is_last) {
                if is_last || !self.is_full() {
                    self.take(id, None);
                }
            }
        }
        if !self.scope.is_deep || frontier.is_empty() {
            return;
        }
        if !is_last {
            frontier.iter().for_each(|&part| self.define(part));
            for merge in facts.merges_hiding(graph, &frontier, point) {
                self.open(merge);
            }
        }
        for (condition, id) in std::mem::take(&mut self.conditional) {
            let parts = facts.all[id].parts(self.scope.depth);
            match parts.is_empty() || parts.iter().any(|&part| self.leads_on(part)) {
                true => self.take(id, Some(condition)),
                false => self.conditional.push((condition, id)),
            }
        }
    }

    /// The best further facts about `part`: those that say what it is, then those that bring in the fewest unknowns.
    fn best_about(&mut self, part: Term, only_closed: bool) -> Vec<FactId> {
        let (facts, most) = (self.facts, self.scope.facts.0);
        let parts = |id: FactId| facts.all[id].parts(self.scope.depth);
        let news = |id| {
            parts(id)
                .iter()
                .filter(|part| !self.relevant.contains(part))
                .count()
        };
        let defines = |id: FactId| {
            let node = self.model.terms.node(facts.all[id].term);
            node.op == Op::Eq && node.args.contains(&part)
        };
        // The hints about an unknown that many have, such as a base, would crowd out all else.
        let is_crowded = facts.count(part) > FACTS_OF_A_COMMON_UNKNOWN;
        let must_be_closed = |id: FactId| {
            only_closed || is_crowded && facts.all[id].status != Status::Given && !defines(id)
        };
        let is_wanted = |&id: &FactId| {
            self.is_usable(id)
                && !self.taken.contains(&id)
                && parts(id).contains(&part)
                && (!must_be_closed(id) || news(id) == 0)
                && facts.reaches(self.model.graph, id, self.point)
        };
        let mut found = Vec::from_iter(
            facts
                .before(part, self.point)
                .filter(is_wanted)
                .take(most * FACTS_FOR_EACH_TAKEN),
        );
        found.sort_by_key(|&id| (!defines(id), news(id)));
        self.slice.is_approximate |= found.len() > most;
        found.truncate(most);
        found
    }

    fn leads_on(&self, part: Term) -> bool {
        self.relevant.contains(&part) && !matches!(self.model.terms.node(part).op, Op::Latest(..))
    }

    /// The ways into a block that may be told apart, each with the condition that control came by it.
    ///
    /// That can be false of all of them, for a merge that control has not passed on its way to the goal.
    fn ways_into(&mut self, rank: Rank) -> Vec<(Edge, Term)> {
        let Some(entries) = self.model.graph.entries(rank) else {
            self.slice.is_approximate = true;
            return Vec::new();
        };
        let (entry, terms) = (
            self.model.ghost(Unknown::Entry, rank, 32),
            &mut self.model.terms,
        );
        if let &[only] = entries {
            return vec![(only, terms.truth(true))];
        }
        Vec::from_iter(
            (entries.iter().enumerate()).map(|(at, &edge)| (edge, terms.equals(entry, at as u64))),
        )
    }

    /// Tells the ways into a block apart, and those into the merges on them.
    fn open(&mut self, rank: Rank) {
        let (graph, facts) = (self.model.graph, self.facts);
        let mut merges = vec![rank];
        while let Some(merge) = merges.pop() {
            if self.is_full() || self.conditional.len() > SEARCH {
                self.slice.is_approximate = true;
                return;
            }
            self.slice.is_approximate |= graph.entries(merge).is_none();
            if graph.split_incoming(merge).0.len() < 2 || !self.opened.insert(merge) {
                continue;
            }
            if graph.dominates(merge, self.point.rank) {
                self.pass_through(merge, None);
            }
            let top = graph.dominator(merge);
            for (edge, came) in self.ways_into(merge) {
                self.conditional
                    .extend(facts.on_edge(edge).map(|id| (came, id)));
                for block in graph
                    .dominators(edge.from)
                    .take_while(|&block| Some(block) != top)
                    .take(SEARCH)
                {
                    let usable = facts
                        .in_block(block)
                        .iter()
                        .filter(|&&id| self.is_usable(id));
                    let usable = Vec::from_iter(usable.map(|&id| (came, id)));
                    self.conditional.extend(usable);
                    if graph.incoming[block].len() > 1 {
                        self.pass_through(block, Some(came));
                        merges.push(block);
                    }
                }
            }
        }
    }

    /// Says that control has come to a merge by one of its entries, if `condition` holds.
    fn pass_through(&mut self, merge: Rank, condition: Option<Term>) {
        let ways = Vec::from_iter(self.ways_into(merge).into_iter().map(|(_, came)| came));
        if !ways.is_empty() {
            let came = self.model.terms.any(&ways);
            let premise =
                condition.map_or(came, |condition| self.model.terms.implies(condition, came));
            self.slice.premises.push(premise);
        }
    }

    fn define(&mut self, part: Term) {
        if self.is_full() {
            return;
        }
        let node = self.model.terms.node(part).clone();
        match node.op {
            Op::Unknown(_, Unknown::Parameter(_)) => {
                self.define_by_entry(part, self.model.terms.rank(part))
            }
            Op::Read(cell) => self.define_load(part, cell, node.args[0], node.args[1]),
            Op::Unknown(_, Unknown::Input | Unknown::Entry) | Op::Latest(..) => {}
            _ => self.slice.is_approximate = true,
        }
    }

    /// Says that `part` is what the edge passes by which control came to the block `rank`.
    fn define_by_entry(&mut self, part: Term, rank: Rank) {
        if rank == 0 || self.model.graph.is_loop_head(rank) && !self.scope.is_concrete {
            return;
        }
        self.open(rank);
        // What is known of another parameter may bear on this one, if an edge computes both from one value.
        if self.scope.is_concrete {
            let siblings = self
                .model
                .function
                .dfg
                .block_params(self.model.graph.blocks[rank]);
            let siblings = siblings
                .iter()
                .take(SEARCH)
                .filter_map(|&sibling| self.model.term(sibling));
            let is_known =
                |&sibling: &Term| self.facts.before(sibling, self.point).next().is_some();
            self.notice(&Vec::from_iter(siblings.filter(is_known)));
        }
        for (edge, came) in self.ways_into(rank) {
            let Some(passed) = self.model.passed(part, edge, rank) else {
                self.slice.is_approximate = true;
                continue;
            };
            let is_equal = self.model.terms.equal(part, passed);
            let premise = self.model.terms.implies(came, is_equal);
            self.assert(premise);
        }
    }

    fn define_load(&mut self, load: Term, cell: Cell, state: Term, address: Term) {
        self.compare_with_other_loads(load, cell);
        match self.model.terms.as_unknown(state) {
            Some(Unknown::State(State::Overwritten { is_guess })) => {
                self.slice.is_approximate |= is_guess
            }
            Some(Unknown::State(State::Merged(_))) => {
                self.define_by_entry(load, self.model.terms.rank(state))
            }
            Some(Unknown::State(State::Written(store))) => {
                let terms = &mut self.model.terms;
                let (misses, hit) = terms.meets(&store, cell, address);
                let mut cases = vec![(misses, terms.read(cell, store.before, address))];
                cases.extend(hit);
                if self.scope.is_concrete {
                    let is_plain = terms.any(&Vec::from_iter(cases.iter().map(|case| case.0)));
                    self.assert(is_plain);
                }
                for (condition, value) in cases {
                    let is_equal = self.model.terms.equal(load, value);
                    let premise = self.model.terms.implies(condition, is_equal);
                    self.assert(premise);
                }
            }
            _ => {}
        }
    }

    /// Two loads of one state are equal if their addresses are.
    fn compare_with_other_loads(&mut self, load: Term, cell: Cell) {
        self.slice.is_approximate |= self.loads.len() > LOADS_COMPARED;
        for (other_cell, other) in
            Vec::from_iter(self.loads.iter().rev().take(LOADS_COMPARED).copied())
        {
            let terms = &mut self.model.terms;
            let [(state, a), (other_state, b)] =
                [load, other].map(|load| (terms.node(load).args[0], terms.node(load).args[1]));
            let sizes = [cell, other_cell].map(|cell| terms.constant(64, cell.bytes.into()));
            let premise = match (cell == other_cell, self.scope.is_concrete) {
                _ if terms.width(a) != terms.width(b) => continue,
                (true, _) if state == other_state => {
                    let (is_same, is_equal) = (terms.equal(a, b), terms.equal(load, other));
                    terms.implies(is_same, is_equal)
                }
                (false, true) => terms.are_apart((a, sizes[0]), (b, sizes[1])),
                _ => continue,
            };
            if terms.as_constant(premise) != Some(1) {
                self.assert(premise);
            }
        }
        self.loads.push((cell, load));
    }
}
