//! The stacks of domains that the interpreter runs with. A new one is listed here.

use super::facts::Facts;
use super::interpreter::interpret;
use super::setup::Setup;
use super::slice::Scope;
use crate::choices::DomainKind;
use crate::policy::Tier;
use clif_opt_domains::quantified::{Arrays, Linked};
use clif_opt_domains::{
    AffineEqualities, Apart, Congruence, Differences, Heap, Memory, Mixing, Pair, Polyhedra,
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

/// Names a stack of domains for [`Options::custom_domain`](crate::Options::custom_domain).
///
/// A state borrows from the arena of one analysis, so a stack is a type for each lifetime.
pub trait CustomDomain {
    /// The stack, usually with `Heap` at its top.
    type State<'a>: Memory<'a>;
}

/// The interpreter, made for one stack of domains.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stack {
    pub(crate) name: &'static str,
    /// The effort that it is meant for.
    pub(crate) tier: Tier,
    pub(super) interpret: for<'a> fn(Setup<'_, 'a>, Scope<'a>) -> Facts<'a>,
}

macro_rules! stack {
    ($name:literal, $tier:ident, $domain:ty) => {
        Stack {
            name: $name,
            tier: Tier::$tier,
            interpret: |setup, scope| interpret::<$domain>(setup, scope),
        }
    };
}

const FAST: Stack = stack!("fast", Default, Heap<Numeric>);
pub(crate) const RELATIONAL: Stack = stack!("relational", Aot, Heap<Relational>);
pub(crate) const ARRAYS: Stack = stack!("arrays", Aot, Arrays<Heap<Numeric>>);
pub(crate) const LINKED: Stack = stack!("linked", AotWithLargeStates, Linked<Heap<Numeric>>);

impl Stack {
    /// The stack that drives every pass for `domain`. The schedule may add others.
    pub(crate) fn of(domain: DomainKind) -> Self {
        match domain {
            DomainKind::Fast | DomainKind::Precise => FAST,
            DomainKind::Quantified => ARRAYS,
            DomainKind::Range => stack!("range", Default, Ranges),
            DomainKind::Subterm => stack!("subterm", Default, Subterm<Ranges>),
            DomainKind::Congruence => stack!("congruence", Default, Numeric),
            DomainKind::Polyhedra => stack!("polyhedra", Aot, Heap<Convex>),
            DomainKind::Direct => stack!("direct", Aot, Equalities<Apart>),
            DomainKind::Reduced => stack!("reduced", Aot, Equalities<Sharing>),
            DomainKind::Logical => stack!("logical", Aot, Equalities<Mixing>),
        }
    }

    /// A stack from outside these crates, with the effort of the built-in one that it replaces.
    pub(crate) fn custom<D: CustomDomain>(replaced: DomainKind) -> Self {
        Self {
            tier: Self::of(replaced).tier,
            ..stack!("custom", Default, D::State<'_>)
        }
    }
}
