//! A bounded walk over the parts of some terms.

use super::Term;
use crate::Context;
use smallvec::SmallVec;

const MOST_PARTS: usize = 32;

impl Context<'_> {
    /// Visits each of `roots` and of their nearest parts once, level by level. The children of a
    /// term are left out unless `visit` returns true.
    pub(crate) fn visit_parts(
        &self,
        roots: impl IntoIterator<Item = Term>,
        mut visit: impl FnMut(Term) -> bool,
    ) {
        let mut queue = SmallVec::<[Term; MOST_PARTS]>::new();
        let push = |queue: &mut SmallVec<_>, term| {
            if queue.len() < MOST_PARTS && !queue.contains(&term) {
                queue.push(term);
            }
        };
        roots.into_iter().for_each(|root| push(&mut queue, root));
        let mut next = 0;
        while let Some(&term) = queue.get(next) {
            next += 1;
            if visit(term) {
                (self.shape(term).children()).for_each(|child| push(&mut queue, child));
            }
        }
    }
}
