//! Proves obligations, and the claims that they need.
//!
//! A claim says that something holds whenever control enters a block. It is a [hint](crate::Hint), or a goal that
//! has been carried up to a merge. It is *supposed* when a proof first uses it, and must then be proved of every
//! edge into its block. Those proofs may use any supposed claim that dominates the edge, itself included.
//!
//! If one fails, the claim is dropped, and all that used it is tried again. When nothing is left to try, each
//! supposed claim follows from what held at earlier times. So all are true, by induction on the run.

use crate::facts::{Depth, FactId, Facts, Status, parts};
use crate::finding::{Audit, Finding, Obstacle, Verdict};
use crate::hint::Hint;
use crate::limits::{
    BYTES_OF_A_UNIT, CONDITIONS_CARRIED, DEFINITIONS_UNFOLDED, ROUNDS_OF_A_LOOP, SEARCH,
    SHARE_OF_A_QUICK_QUERY, SUBTERMS_OF_A_FACT, WORK_OF_A_FUNCTION, WORK_OF_A_THOROUGH_ATTEMPT,
    WORK_OF_AN_OBLIGATION, WORK_OF_GIVING_UP,
};
use crate::model::{Model, Point};
use crate::obligation::Obligation;
use crate::slice::{Scope, slice};
use crate::smt::{Query, Theory};
use crate::solver::{Answer, Solver, SolverError};
use crate::tactics::{LAST_RESORTS, QUICK, THOROUGH, Tactic};
use crate::term::{Rank, Seen, Term, Terms, Unknown};
use fxhash::FxHashMap;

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
    /// The claims that were dropped without a thorough try.
    doubted: Vec<FactId>,
    is_thorough: bool,
    answers: FxHashMap<String, (Answer, bool)>,
    /// The work that is left for the function, and for the obligation.
    budget: [usize; 2],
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
            doubted: Vec::new(),
            is_thorough: false,
            answers: FxHashMap::default(),
            budget: [WORK_OF_A_FUNCTION.0, 0],
        };
        for (rank, hint) in hints {
            if prover.model.terms.as_constant(hint).is_none() {
                prover.claim(rank, hint, None);
            }
        }
        prover
    }

    pub(crate) fn decide(&mut self, obligation: &Obligation) -> Result<(), SolverError> {
        self.budget = [self.budget[0] + WORK_OF_A_FUNCTION.1, WORK_OF_AN_OBLIGATION];
        let mut finding = Finding {
            inst: obligation.inst,
            verdict: Verdict::Proved,
            values: Vec::new(),
        };
        match &obligation.goals {
            Err(obstacle) => finding.verdict = Verdict::Unknown(*obstacle),
            Ok(goals) => {
                let mut is_proved = false;
                for is_thorough in [false, true] {
                    for &goal in goals {
                        is_proved = is_proved || self.prove(obligation.point, goal, is_thorough)?;
                    }
                }
                if !is_proved {
                    finding.verdict = Verdict::Unknown(Obstacle::Limit);
                    self.budget[1] = WORK_OF_A_THOROUGH_ATTEMPT;
                    if let Some(&goal) = goals.last() {
                        self.refute(obligation, goal, &mut finding)?;
                    }
                }
            }
        }
        self.audit.findings.push(finding);
        Ok(())
    }

    fn prove(&mut self, point: Point, goal: Term, is_thorough: bool) -> Result<bool, SolverError> {
        // A claim that quick tactics could not prove gets its second chance.
        let doubted = if is_thorough {
            std::mem::take(&mut self.doubted)
        } else {
            Vec::new()
        };
        for &claim in &doubted {
            self.facts.all[claim].status = Status::Offered;
        }
        self.is_thorough = is_thorough;
        if is_thorough {
            self.budget[1] = WORK_OF_A_THOROUGH_ATTEMPT;
        }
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
                Some(claim) if !self.attempt(task)? => self.drop_claim(claim, is_thorough),
                Some(_) => {}
            }
        }
        for claim in std::mem::take(&mut self.supposed) {
            if self.facts.all[claim].status == Status::Supposed {
                self.facts.all[claim].status = Status::Proved;
            }
        }
        for claim in doubted {
            if self.facts.all[claim].status == Status::Offered {
                self.drop_claim(claim, false);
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
        let is_carried =
            (task.claim).is_some_and(|claim| self.claims[&claim].carried_for.is_some());
        let tactics: &[_] = match (self.is_thorough, is_carried) {
            (false, _) => &[QUICK],
            (true, true) => &[QUICK, THOROUGH],
            (true, false) => &[QUICK, THOROUGH, LAST_RESORTS],
        };
        for &tactic in tactics.iter().copied().flatten() {
            if self.is_spent() {
                break;
            }
            let used = match tactic {
                Tactic::Repeat => self.repeat(task).map(|claim| vec![claim]),
                Tactic::Unfold(scope) => self.unfold(scope, task.point, whole)?,
                Tactic::Carry => self.carry(task).map(|claim| vec![claim]),
                Tactic::Ask(scope, theory) => self.ask_within(scope, theory, task.point, whole)?,
            };
            if let Some(used) = used {
                used.into_iter().for_each(|claim| self.suppose(claim, task));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The claims that a proof of `goal` takes, if the solver finds one.
    fn ask_within(
        &mut self,
        scope: Scope,
        theory: Theory,
        point: Point,
        goal: Term,
    ) -> Result<Option<Vec<FactId>>, SolverError> {
        let slice = slice(&mut self.model, &self.facts, point, goal, scope);
        let (claims, switched): (Vec<_>, Vec<_>) = slice.claims.into_iter().unzip();
        let query = |terms: &Terms, theory| {
            Query::new(terms, theory, &slice.premises, &switched, goal, &[])
        };
        if theory == Theory::BitVectors {
            // They can do better only where integers lose something, or give up.
            let cheaper = query(&self.model.terms, Theory::Integers);
            if cheaper.is_exact && matches!(self.ask(&cheaper)?, Answer::Satisfiable(_)) {
                return Ok(None);
            }
        }
        let asked = query(&self.model.terms, theory);
        Ok(match self.ask(&asked)? {
            Answer::Unsatisfiable(used) => Some(used.into_iter().map(|at| claims[at]).collect()),
            _ => None,
        })
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.budget.contains(&0)
    }

    fn spend(&mut self, work: usize) {
        self.budget = self.budget.map(|left| left.saturating_sub(work));
    }

    pub(crate) fn ask(&mut self, query: &Query) -> Result<Answer, SolverError> {
        self.spend(1);
        if let Some((answer, was_thorough)) = self.answers.get(&query.formula)
            && (*answer != Answer::Unknown || *was_thorough || !self.is_thorough)
        {
            return Ok(answer.clone());
        }
        let answer = self.solver.check(query, self.is_thorough)?;
        self.audit.queries += 1;
        self.spend((query.formula.len() / BYTES_OF_A_UNIT).pow(2));
        if answer == Answer::Unknown {
            let share = if self.is_thorough {
                1
            } else {
                SHARE_OF_A_QUICK_QUERY
            };
            self.spend(WORK_OF_GIVING_UP / share as usize);
        }
        self.answers
            .insert(query.formula.clone(), (answer.clone(), self.is_thorough));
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

    /// Terms see at once that `(i + 8) - i` is 8, where a solver must try each way to wrap.
    fn unfold(
        &mut self,
        scope: Scope,
        point: Point,
        mut goal: Term,
    ) -> Result<Option<Vec<FactId>>, SolverError> {
        let mut used = Vec::new();
        while used.len() < DEFINITIONS_UNFOLDED {
            let terms = &self.model.terms;
            let subterms =
                terms.subterms(&[goal], SUBTERMS_OF_A_FACT, |term| terms.is_linear(term));
            let definition =
                |&(part, _): &(Term, Seen)| self.facts.definition(&self.model, part, point);
            let Some((claim, equal)) = subterms
                .iter()
                .filter_map(definition)
                .find(|(claim, _)| !used.contains(claim))
            else {
                break;
            };
            used.push(claim);
            goal = self.model.terms.substitute(goal, &subterms, vec![equal]);
        }
        if used.is_empty() {
            return Ok(None);
        }
        let others = self.ask_within(scope, Theory::Orders, point, goal)?;
        Ok(others.map(|others| [used, others].concat()))
    }

    fn repeat(&self, task: Task) -> Option<FactId> {
        let (graph, rank) = (self.model.graph, self.model.terms.rank(task.goal));
        let claim = *self.claimed.get(&(rank, task.goal))?;
        let is_alive = self.facts.all[claim].status != Status::Dropped;
        (is_alive && self.facts.reaches(graph, claim, task.point)).then_some(claim)
    }

    fn carry(&mut self, task: Task) -> Option<FactId> {
        let (graph, terms) = (self.model.graph, &self.model.terms);
        let parts = parts(terms, task.goal, Depth::Full);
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
        if let Some(claim) = self.carry_to(rank, task.goal, task) {
            return Some(claim);
        }
        if last != rank {
            return None;
        }
        let weaker = self.weakened(task, &parts, rank);
        let claim = self.carry_to(rank, weaker, task)?;
        self.facts.all[claim].is_for_one_goal = true;
        Some(claim)
    }

    fn carry_to(&mut self, rank: Rank, goal: Term, task: Task) -> Option<FactId> {
        if !self.claimed.contains_key(&(rank, goal)) {
            let earlier =
                std::iter::successors(task.claim, |claim| self.claims[claim].carried_for?);
            let rounds = earlier
                .take(SEARCH)
                .filter(|&claim| self.facts.all[claim].point.rank == rank);
            if rounds.count() >= ROUNDS_OF_A_LOOP {
                return None;
            }
        }
        let claim = self.claim(rank, goal, Some(task.claim))?;
        (self.facts.all[claim].status != Status::Dropped).then_some(claim)
    }

    /// The goal of `task`, on condition of what has been learnt of the parameters of a merge since then.
    fn weakened(&mut self, task: Task, parts: &[Term], merge: Rank) -> Term {
        let (model, facts) = (&self.model, &self.facts);
        let about = parts
            .iter()
            .filter(|&&part| model.terms.rank(part) == merge);
        let learnt = about
            .flat_map(|&part| facts.before(part, task.point))
            .filter(|&id| {
                facts.all[id].status == Status::Given && facts.reaches(model.graph, id, task.point)
            });
        let conditions = task
            .given
            .into_iter()
            .chain(learnt.map(|id| facts.all[id].term).take(CONDITIONS_CARRIED));
        let is_about_merge = |&condition: &Term| {
            model.terms.rank(condition) == merge && model.is_known_at(condition, merge)
        };
        let mut conditions = Vec::from_iter(conditions.filter(is_about_merge));
        conditions.dedup();
        let condition = self.model.terms.all(&conditions);
        self.model.terms.implies(condition, task.goal)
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

    fn drop_claim(&mut self, claim: FactId, is_final: bool) {
        self.facts.all[claim].status = Status::Dropped;
        if !is_final {
            self.doubted.push(claim);
        }
        if let Some(claim) = self.claims.get_mut(&claim) {
            self.tasks.append(&mut claim.users);
        }
    }
}
