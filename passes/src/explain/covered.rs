//! The proof of a check that something else stands for, from the grounds that the pass has noted.

use super::examiner::Examiner;
use super::premise::{Claim, Premise, minimize};
use super::proof::Proof;
use super::{Reason, ReasonKind::AddedTest, ReasonKind::Invariant, ReasonKind::Test};
use crate::analysis::{Grounds, Point, Stand};
use crate::policy::limits::DEPTH_OF_SHOWN_CASES;
use clif_opt_domains::Cond;

/// A condition of the grounds, or the conclusion of a lemma with what that has to start from.
#[derive(Clone, Copy)]
struct Given {
    cond: Cond,
    proviso: Option<Cond>,
}

impl Examiner<'_, '_> {
    /// Why the check passes behind what stands for it.
    pub(super) fn proof_on(&self, grounds: &Grounds) -> Option<Proof> {
        let point = self.view.point(grounds.check)?;
        let (goal, state) = (self.goal(point)?, self.facts.state(point.seen));
        let claim = |given: &[Given]| Claim {
            premises: Vec::from_iter(given.iter().map(|each| Premise::Holds(each.cond))),
            goal,
        };
        self.start_anew();
        let mut given = self.given_by(grounds);
        minimize(&mut given, |given| self.follows(state, &claim(given)));
        let trace = self.search(point, claim(&given), DEPTH_OF_SHOWN_CASES);
        let reasons = self.cite_grounds(grounds, &given, point);
        let mut proof = self.tell(point, &trace, reasons);
        if grounds.stand == Stand::Test {
            proof.added_outside_loop = Some(self.is_outside_loop(grounds.at, point));
        }
        Some(proof)
    }

    /// A lemma counts only if its proviso holds.
    fn given_by(&self, grounds: &Grounds) -> Vec<Given> {
        let tested = |&cond| Given {
            cond,
            proviso: None,
        };
        let mut given = Vec::from_iter(grounds.conditions.iter().map(tested));
        for lemma in &grounds.lemmas {
            let premises = given.iter().map(|each| Premise::Holds(each.cond));
            let outcome = self.decides(self.facts.state(grounds.check), premises, lemma.proviso);
            if grounds.conditions.contains(&lemma.proviso) || outcome == Ok(Some(true)) {
                let (cond, proviso) = (lemma.conclusion, Some(lemma.proviso));
                given.push(Given { cond, proviso });
            }
        }
        given
    }

    fn cite_grounds(&self, grounds: &Grounds, given: &[Given], point: Point) -> Vec<Reason> {
        let (mut tested, mut known, mut lemmas) = (Vec::new(), Vec::new(), Vec::new());
        // The test is also what a lemma starts from.
        let is_used = |&&cond: &&Cond| {
            given
                .iter()
                .any(|each| each.cond == cond || each.proviso == Some(cond))
        };
        for &cond in grounds.conditions.iter().filter(is_used) {
            self.cx.renew_budget();
            match grounds.stand == Stand::Test && self.facts.ask(grounds.at).proves(cond) {
                true if cond.decided(self.cx).is_some() => {}
                true => known.push(Premise::Holds(cond)),
                false => tested.push(Premise::Holds(cond)),
            }
        }
        for &Given { cond, .. } in given.iter().filter(|each| each.proviso.is_some()) {
            let head = self.facts.block_at(self.cx.node(cond.lhs).latest);
            let text = format!(
                "`{}` at the check, by induction over this loop",
                self.words(point).cond(cond)
            );
            lemmas.push(Invariant.at(head.map(|head| self.block_site(head)), text));
        }
        let site = self.site(grounds.at);
        let own = self.list(&tested, point).map(|list| match grounds.stand {
            Stand::Test => AddedTest.at(site, format!("a test added here gives {list}")),
            Stand::WidenedCheck => AddedTest.at(site, format!("this check is widened to {list}")),
            Stand::HoistedCheck => {
                let text = format!("{list} is checked once in front of this loop");
                AddedTest.at(
                    self.view
                        .point(grounds.at)
                        .map(|head| self.block_site(head.block)),
                    text,
                )
            }
            Stand::Guard => Test.at(
                site,
                format!("an access has gone through this guard, on {list}"),
            ),
        });
        let known = self
            .list(&known, point)
            .map(|list| Invariant.at(site, format!("{list} is known here")));
        own.into_iter().chain(known).chain(lemmas).collect()
    }
}
