//! Proves obligations, and the claims that they need.
//!
//! A claim says that something holds whenever control enters a block. It is a [hint](crate::Hint), or a goal that
//! has been carried up to a merge. It is *supposed* when a proof first uses it, and must then be proved of every
//! edge into its block. Those proofs may use any supposed claim that dominates the edge, itself included.
//!
//! If one fails, the claim is dropped, and all that used it is tried again. When nothing is left to try, each
//! supposed claim follows from what held at earlier times. So all are true, by induction on the run.

use crate::facts::{FactId, Facts, Status, parts};
use crate::finding::{Audit, Finding, Obstacle, Verdict};
use crate::hint::Hint;
use crate::limits::{
    HARD_QUERIES, QUERIES_OF_A_FUNCTION, QUERIES_OF_AN_OBLIGATION, ROUNDS_OF_A_LOOP, SEARCH,
};
use crate::model::{Model, Point};
use crate::obligation::Obligation;
use crate::slice::{Scope, slice};
use crate::smt::{Query, Theory};
use crate::solver::{Answer, Solver, SolverError};
use crate::term::{Rank, Term, Unknown};
use fxhash::FxHashMap;

const NEAR: Scope = Scope {
    rounds: 1,
    facts: (8, 32),
    uses_hints: false,
    is_deep: false,
    blocks: 0,
    is_concrete: false,
};
const HINTED: Scope = Scope {
    rounds: 2,
    facts: (24, 64),
    uses_hints: true,
    ..NEAR
};
const WIDE: Scope = Scope {
    rounds: 4,
    facts: (48, 160),
    ..HINTED
};
const DEEP: Scope = Scope {
    rounds: 6,
    is_deep: true,
    ..WIDE
};
pub(crate) const WHOLE: Scope = Scope {
    rounds: 24,
    facts: (200, 600),
    blocks: 32,
    ..DEEP
};

/// One way to go about a goal.
#[derive(Clone, Copy)]
enum Tactic {
    Ask(Scope, Theory),
    /// Claim the goal at the nearest merge that bears on it.
    Carry,
}

/// The cheapest first. A goal that has been carried gets only the first [`TACTICS_OF_A_CARRIED_GOAL`].
const TACTICS: [Tactic; 8] = [
    Tactic::Ask(NEAR, Theory::Integers),
    Tactic::Ask(HINTED, Theory::Integers),
    Tactic::Carry,
    Tactic::Ask(WIDE, Theory::Integers),
    Tactic::Ask(DEEP, Theory::Integers),
    Tactic::Ask(WHOLE, Theory::Integers),
    Tactic::Ask(HINTED, Theory::BitVectors),
    Tactic::Ask(WHOLE, Theory::BitVectors),
];
const TACTICS_OF_A_CARRIED_GOAL: usize = 5;

/// A goal at a point, or on an edge from there.
#[derive(Clone, Copy)]
struct Task {
    point: Point,
    goal: Term,
    /// The condition of the edge.
    given: Option<Term>,
    /// The claim that it is for. There is none for the obligation itself.
    claim: Option<FactId>,
}

#[derive(Default)]
struct Claim {
    /// The tasks whose proofs have used it.
    users: Vec<Task>,
    /// For a goal that has been carried, the claim that it was a task of.
    carried_for: Option<Option<FactId>>,
}

pub(crate) struct Prover<'p, 'a> {
    pub(crate) model: Model<'a>,
    pub(crate) facts: Facts,
    solver: &'p mut Solver,
    audit: &'p mut Audit,
    claims: FxHashMap<FactId, Claim>,
    claimed: FxHashMap<(Rank, Term), FactId>,
    tasks: Vec<Task>,
    supposed: Vec<FactId>,
    answers: FxHashMap<String, Answer>,
    /// How many queries are left for the function and for the obligation, and how many hard ones.
    budget: (usize, usize, usize),
}

impl<'p, 'a> Prover<'p, 'a> {
    pub(crate) fn new(
        mut model: Model<'a>,
        hints: &[Hint],
        solver: &'p mut Solver,
        audit: &'p mut Audit,
    ) -> Self {
        let mut facts = Facts::default();
        for &(point, fact) in &model.facts {
            facts.add(&model.terms, point, fact, Status::Given);
        }
        for &edge in model
            .graph
            .incoming
            .iter()
            .filter(|edges| edges.len() > 1)
            .flatten()
        {
            facts.add(
                &model.terms,
                Point::end(edge.from),
                model.passage(edge).condition,
                Status::OnEdge(edge),
            );
        }
        let hints = Vec::from_iter(hints.iter().filter_map(|hint| model.meaning(hint)));
        let mut prover = Self {
            model,
            facts,
            solver,
            audit,
            claims: FxHashMap::default(),
            claimed: FxHashMap::default(),
            tasks: Vec::new(),
            supposed: Vec::new(),
            answers: FxHashMap::default(),
            budget: (QUERIES_OF_A_FUNCTION.0, 0, HARD_QUERIES),
        };
        for (rank, hint) in hints {
            if prover.model.terms.as_constant(hint).is_none() {
                prover.claim(rank, hint, None);
            }
        }
        prover
    }

    pub(crate) fn decide(&mut self, obligation: &Obligation) -> Result<(), SolverError> {
        self.budget.0 += QUERIES_OF_A_FUNCTION.1;
        self.budget.1 = QUERIES_OF_AN_OBLIGATION;
        let mut finding = Finding {
            inst: obligation.inst,
            verdict: Verdict::Proved,
            values: Vec::new(),
        };
        match &obligation.goals {
            Err(obstacle) => finding.verdict = Verdict::Unknown(*obstacle),
            Ok(goals) => {
                let mut is_proved = false;
                for &goal in goals {
                    is_proved = is_proved || self.prove(obligation.point, goal)?;
                }
                if !is_proved {
                    finding.verdict = Verdict::Unknown(Obstacle::Limit);
                    if let Some(&goal) = goals.last() {
                        self.refute(obligation, goal, &mut finding)?;
                    }
                }
            }
        }
        self.audit.findings.push(finding);
        Ok(())
    }

    fn prove(&mut self, point: Point, goal: Term) -> Result<bool, SolverError> {
        let mut is_proved = false;
        self.tasks.push(Task {
            point,
            goal,
            given: None,
            claim: None,
        });
        while let Some(task) = self.tasks.pop() {
            match task.claim {
                None => is_proved = self.attempt(task)?,
                Some(claim) if self.facts.all[claim].status == Status::Dropped => {}
                Some(claim) if !self.attempt(task)? => self.drop_claim(claim),
                Some(_) => {}
            }
        }
        for claim in std::mem::take(&mut self.supposed) {
            if self.facts.all[claim].status == Status::Supposed {
                self.facts.all[claim].status = Status::Proved;
                self.audit.claims_proved += 1;
            }
        }
        Ok(is_proved)
    }

    /// Whether `task` follows from the facts and from claims, which are then supposed.
    fn attempt(&mut self, task: Task) -> Result<bool, SolverError> {
        let whole = task.given.map_or(task.goal, |given| {
            self.model.terms.implies(given, task.goal)
        });
        if self.model.terms.as_constant(whole) == Some(1) {
            return Ok(true);
        }
        let is_carried = task
            .claim
            .is_some_and(|claim| self.claims[&claim].carried_for.is_some());
        let tactics = if is_carried {
            &TACTICS[..TACTICS_OF_A_CARRIED_GOAL]
        } else {
            &TACTICS
        };
        for &tactic in tactics {
            if self.is_spent() {
                break;
            }
            let used = match tactic {
                Tactic::Carry => self.carry(task).map(|claim| vec![claim]),
                Tactic::Ask(scope, theory) => {
                    let slice = slice(&mut self.model, &self.facts, task.point, whole, scope);
                    let query = Query::new(&self.model.terms, theory, &slice.premises, whole, &[]);
                    (self.ask(&query)? == Answer::Unsatisfiable).then_some(slice.claims)
                }
            };
            if let Some(used) = used {
                used.into_iter().for_each(|claim| self.suppose(claim, task));
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn is_spent(&self) -> bool {
        [self.budget.0, self.budget.1, self.budget.2].contains(&0)
    }

    pub(crate) fn ask(&mut self, query: &Query) -> Result<Answer, SolverError> {
        self.budget.0 = self.budget.0.saturating_sub(1);
        self.budget.1 = self.budget.1.saturating_sub(1);
        if let Some(answer) = self.answers.get(&query.formula) {
            return Ok(answer.clone());
        }
        let answer = self.solver.check(query)?;
        self.audit.queries += 1;
        if answer == Answer::Unknown {
            self.budget.2 = self.budget.2.saturating_sub(1);
        }
        self.answers.insert(query.formula.clone(), answer.clone());
        Ok(answer)
    }

    /// The claim that `term` holds at the start of a block, if that makes sense.
    fn claim(
        &mut self,
        rank: Rank,
        term: Term,
        carried_for: Option<Option<FactId>>,
    ) -> Option<FactId> {
        if let Some(&known) = self.claimed.get(&(rank, term)) {
            return Some(known);
        }
        // Control comes to the first block by no edge, so nothing would check a claim about it.
        if rank == 0 || !self.model.is_known_at(term, rank) {
            return None;
        }
        let id = self
            .facts
            .add(&self.model.terms, Point::start(rank), term, Status::Offered);
        self.claimed.insert((rank, term), id);
        self.claims.insert(
            id,
            Claim {
                users: Vec::new(),
                carried_for,
            },
        );
        Some(id)
    }

    fn carry(&mut self, task: Task) -> Option<FactId> {
        let (graph, terms) = (self.model.graph, &self.model.terms);
        let parts = parts(terms, task.goal);
        let last = terms.rank(task.goal);
        let is_merged = |&part: &Term| {
            terms.rank(part) == last && terms.as_unknown(part) != Some(Unknown::Input)
        };
        let hiding = self
            .facts
            .merges_hiding(graph, &parts, task.point)
            .first()
            .copied();
        let rank = hiding.max(parts.iter().any(is_merged).then_some(last))?;
        if !graph.dominates(rank, task.point.rank) {
            return None;
        }
        if !self.claimed.contains_key(&(rank, task.goal)) {
            let earlier =
                std::iter::successors(task.claim, |claim| self.claims[claim].carried_for?);
            let rounds = earlier
                .take(SEARCH)
                .filter(|&claim| self.facts.all[claim].point.rank == rank);
            if rounds.count() >= ROUNDS_OF_A_LOOP {
                return None;
            }
        }
        let claim = self.claim(rank, task.goal, Some(task.claim))?;
        (self.facts.all[claim].status != Status::Dropped).then_some(claim)
    }

    fn suppose(&mut self, claim: FactId, user: Task) {
        let fact = &mut self.facts.all[claim];
        let (rank, term, is_new) = (fact.point.rank, fact.term, fact.status == Status::Offered);
        if let Some(claim) = self.claims.get_mut(&claim) {
            claim.users.push(user);
        }
        if !is_new {
            return;
        }
        fact.status = Status::Supposed;
        self.supposed.push(claim);
        // The entries are checked first: a false claim most often fails there.
        for &edge in self.model.graph.incoming[rank].iter().rev() {
            let passed = self.model.passed(term, edge, rank);
            self.tasks.push(Task {
                point: Point::end(edge.from),
                goal: passed.unwrap_or_else(|| self.model.terms.truth(false)),
                given: Some(self.model.passage(edge).condition),
                claim: Some(claim),
            });
        }
    }

    fn drop_claim(&mut self, claim: FactId) {
        self.facts.all[claim].status = Status::Dropped;
        self.audit.claims_dropped += 1;
        if let Some(claim) = self.claims.get_mut(&claim) {
            self.tasks.append(&mut claim.users);
        }
    }
}
