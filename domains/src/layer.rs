//! What the domains that wrap a base domain have in common.

use crate::domain::layers;
use crate::{Domain, Merge};

/// Joins one `layer` of a stack.
pub(crate) fn join_layer<'a, S, D: Domain<'a>>(
    sides: &[S],
    previous: Option<S>,
    merge: &mut Merge<'_, 'a>,
    layer: impl Fn(&S) -> D + Copy,
) -> D {
    D::join(&layers(sides, layer), previous.as_ref().map(layer), merge)
}

/// The methods of [`Domain`] that concern only the base, for a layer with `base` and `with_base`.
macro_rules! forward_to_base {
    () => {
        #[inline(always)]
        fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<crate::Range> {
            self.base().range(q, term)
        }

        fn restrict(self, q: Query<'_, 'a>, term: Term, range: &crate::Range) -> Option<Self> {
            Some(self.with_base(self.base().restrict(q, term, range)?))
        }

        #[inline(always)]
        fn define(self, q: Query<'_, 'a>, term: Term) -> Self {
            self.with_base(self.base().define(q, term))
        }

        #[inline(always)]
        fn heeds(&self, cx: &Context<'a>, term: Term) -> bool {
            self.base().heeds(cx, term)
        }

        fn definition(&self, q: Query<'_, 'a>, var: Term) -> Option<Term> {
            self.base().definition(q, var)
        }

        fn reconcile(self, cx: &Context<'a>, other: &Self) -> Self {
            self.with_base(self.base().reconcile(cx, other.base()))
        }
    };
}
pub(crate) use forward_to_base;
