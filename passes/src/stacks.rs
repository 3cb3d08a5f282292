//! The stacks of domains that the interpreter runs with. A new one is listed here.

use crate::DomainKind;
use crate::analysis::{Facts, Setup, interpret};
use clif_opt_domains::quantified::{Arrays, Linked};
use clif_opt_domains::{
    AffineEqualities, Apart, Congruence, Differences, Heap, Limits, Mixing, Pair, Polyhedra,
    Product, Ranges, Sharing, Subterm, UninterpretedFunctions,
};

type Numeric<'a> = Congruence<'a, Subterm<'a, Pair<Ranges<'a>, Differences<'a>>>>;
type Equalities<'a, S> = Product<'a, AffineEqualities, UninterpretedFunctions, S>;
type Convex<'a> = Congruence<'a, Subterm<'a, Pair<Ranges<'a>, Polyhedra<'a>>>>;

/// The cheap layers come first, so that a question reaches the others only if those cannot answer.
type Relational<'a> = Congruence<
    'a,
    Subterm<
        'a,
        Pair<Pair<Ranges<'a>, Differences<'a>>, Pair<Equalities<'a, Mixing>, Polyhedra<'a>>>,
    >,
>;

/// One way to analyse a function.
#[derive(Clone, Copy)]
pub(crate) struct Stack {
    pub(crate) interpret: for<'a> fn(Setup<'_, 'a>) -> Facts<'a>,
    pub(crate) limits: Limits,
    /// Whether large loops and merges get as much work as small ones.
    pub(crate) is_thorough: bool,
    /// Whether a round runs it only on a [slice](crate::slice).
    pub(crate) is_sliced: bool,
}

macro_rules! stack {
    ($domain:ty, $limits:ident, thorough: $thorough:literal) => {
        Stack {
            interpret: |setup| interpret::<$domain>(setup),
            limits: Limits::$limits,
            is_thorough: $thorough,
            is_sliced: false,
        }
    };
}

const FAST: Stack = stack!(Heap<Numeric>, FAST, thorough: false);
const RELATIONAL: Stack = Stack {
    is_sliced: true,
    ..stack!(Heap<Relational>, PRECISE, thorough: true)
};

/// These two are [chosen for each function](crate::quantified).
pub(crate) const ARRAYS: Stack = stack!(Arrays<Heap<Numeric>>, PRECISE, thorough: true);
pub(crate) const LINKED: Stack = stack!(Linked<Heap<Numeric>>, FAST, thorough: true);

/// The stacks that `domain` stands for. The first drives every pass. Each other one gets a turn
/// at the checks that are still open after that, so it can only remove more.
pub(crate) fn stacks(domain: DomainKind) -> &'static [Stack] {
    match domain {
        DomainKind::Fast => &[FAST],
        DomainKind::Precise => &[FAST, RELATIONAL],
        DomainKind::Quantified => &[ARRAYS],
        DomainKind::Range => &[stack!(Ranges, FAST, thorough: false)],
        DomainKind::Subterm => &[stack!(Subterm<Ranges>, FAST, thorough: false)],
        DomainKind::Congruence => &[stack!(Numeric, FAST, thorough: false)],
        DomainKind::Polyhedra => &[stack!(Heap<Convex>, PRECISE, thorough: true)],
        DomainKind::Direct => &[stack!(Equalities<Apart>, PRECISE, thorough: true)],
        DomainKind::Reduced => &[stack!(Equalities<Sharing>, PRECISE, thorough: true)],
        DomainKind::Logical => &[stack!(Equalities<Mixing>, PRECISE, thorough: true)],
    }
}
