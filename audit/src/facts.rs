//! The facts and the claims of a function, and where each can be used.

use crate::graph::{Edge, Graph};
use crate::limits::{SEARCH, SUBTERMS_OF_A_FACT};
use crate::model::{Model, Point};
use crate::term::{Op, Rank, Seen, Term, Terms, Unknown};
use fxhash::FxHashMap;

pub(crate) type FactId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// The function's own instructions make it true.
    Given,
    /// A hint that nothing has needed yet.
    Offered,
    /// A claim whose edges are being checked. What uses it is tried again if it is dropped.
    Supposed,
    Proved,
    Dropped,
    /// The condition of an edge into a merge. It holds in no block.
    OnEdge(Edge),
}

pub(crate) struct Fact {
    /// It holds wherever this point dominates.
    pub(crate) point: Point,
    pub(crate) term: Term,
    pub(crate) status: Status,
    /// It is a claim with conditions, which only makes the queries of other goals harder.
    pub(crate) is_for_one_goal: bool,
    /// What it is about, at each depth.
    parts: [Vec<Term>; 2],
}

#[derive(Default)]
pub(crate) struct Facts {
    pub(crate) all: Vec<Fact>,
    /// By unknown, the facts about it, in the order of their points.
    about: FxHashMap<Term, Vec<FactId>>,
    by_block: FxHashMap<Rank, Vec<FactId>>,
    by_edge: FxHashMap<Edge, FactId>,
}

/// How far a proof looks into terms.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Linear,
    Full,
}

/// What `term` is computed from.
pub(crate) fn parts(terms: &Terms, term: Term, depth: Depth) -> Vec<Term> {
    let opens = |term| match depth {
        Depth::Linear => terms.is_linear(term),
        Depth::Full => terms.is_computed(term),
    };
    let is_part =
        |&(part, seen): &(Term, Seen)| seen != Seen::Opened && terms.as_constant(part).is_none();
    let subterms = terms
        .subterms(&[term], SUBTERMS_OF_A_FACT, opens)
        .into_iter();
    subterms.filter(is_part).map(|(part, _)| part).collect()
}

impl Fact {
    pub(crate) fn parts(&self, depth: Depth) -> &[Term] {
        &self.parts[depth as usize]
    }
}

impl Facts {
    pub(crate) fn add(
        &mut self,
        terms: &Terms,
        point: Point,
        term: Term,
        status: Status,
    ) -> FactId {
        let (id, parts) = (
            self.all.len(),
            [Depth::Linear, Depth::Full].map(|depth| parts(terms, term, depth)),
        );
        let mut all = parts.concat();
        all.sort_unstable();
        all.dedup();
        // Nearly every fact is about the length of a memory, which therefore does not lead to any.
        let is_common = |part: Term| matches!(terms.node(part).op, Op::Latest(..));
        let has_others = !all.iter().all(|&part| is_common(part));
        for &part in all.iter().filter(|&&part| !(has_others && is_common(part))) {
            let about = self.about.entry(part).or_default();
            about.insert(
                about.partition_point(|&other| self.all[other].point <= point),
                id,
            );
        }
        match status {
            Status::OnEdge(edge) => _ = self.by_edge.insert(edge, id),
            _ => self.by_block.entry(point.rank).or_default().push(id),
        }
        self.all.push(Fact {
            is_for_one_goal: false,

            point,
            term,
            status,
            parts,
        });
        id
    }

    pub(crate) fn in_block(&self, rank: Rank) -> &[FactId] {
        self.by_block.get(&rank).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn on_edge(&self, edge: Edge) -> Option<FactId> {
        self.by_edge.get(&edge).copied()
    }

    pub(crate) fn count(&self, part: Term) -> usize {
        self.about.get(&part).map_or(0, Vec::len)
    }

    /// The facts about `part` that come before `point`, the nearest first.
    pub(crate) fn before(&self, part: Term, point: Point) -> impl Iterator<Item = FactId> + '_ {
        let about = self.about.get(&part).map_or(&[][..], Vec::as_slice);
        let earlier = &about[..about.partition_point(|&id| self.all[id].point < point)];
        earlier.iter().rev().copied().take(SEARCH)
    }

    /// The first claim that `part`, if it is a parameter, is some sum at `point`. It comes with both of those.
    pub(crate) fn definition(
        &self,
        model: &Model<'_>,
        part: Term,
        point: Point,
    ) -> Option<(FactId, (Term, Term))> {
        let (terms, Some(Unknown::Parameter(_))) = (&model.terms, model.terms.as_unknown(part))
        else {
            return None;
        };
        self.in_block(terms.rank(part))
            .iter()
            .take(SEARCH)
            .find_map(|&id| {
                let (fact, node) = (&self.all[id], terms.node(self.all[id].term));
                let (Op::Eq, &[a, b]) = (&node.op, &node.args[..]) else {
                    return None;
                };
                let equal = if a == part { b } else { a };
                let is_usable = !matches!(fact.status, Status::Given | Status::Dropped)
                    && self.reaches(model.graph, id, point);
                (node.args.contains(&part)
                    && matches!(terms.node(equal).op, Op::Sum(..))
                    && is_usable)
                    .then_some((id, (part, equal)))
            })
    }

    /// Whether a fact, if it is true, is so at `point`.
    pub(crate) fn reaches(&self, graph: &Graph, id: FactId, point: Point) -> bool {
        let fact = &self.all[id];
        !matches!(fact.status, Status::OnEdge(_))
            && fact.point < point
            && graph.dominates(fact.point.rank, point.rank)
    }

    /// The merges that dominate `point` and have a fact about one of `parts` on some way into them, the nearest first.
    pub(crate) fn merges_hiding(&self, graph: &Graph, parts: &[Term], point: Point) -> Vec<Rank> {
        let earlier = parts
            .iter()
            .flat_map(|&part| self.before(part, Point::start(point.rank)));
        let hidden = earlier.filter(|&id| {
            self.all[id].status != Status::Dropped && !self.reaches(graph, id, point)
        });
        let mut ranks = Vec::from_iter(hidden.map(|id| self.all[id].point.rank));
        ranks.sort_unstable();
        let (mut merges, mut below) = (Vec::new(), point.rank);
        for above in graph.dominators(point.rank).skip(1).take(SEARCH) {
            if ranks.is_empty() {
                break;
            }
            let earlier = ranks.partition_point(|&rank| rank < above);
            if earlier < ranks.len() && graph.incoming[below].len() > 1 {
                merges.push(below);
            }
            ranks.truncate(earlier);
            below = above;
        }
        merges
    }
}
