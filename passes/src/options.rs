//! What the user can choose: passes, domains and contracts.

use clif_opt_ir_adapter::{ByteOrder, Contract};
use std::{fmt, str::FromStr};

/// A name that is not one of the choices.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown name `{name}`; the choices are {}", choices.join(", "))]
#[non_exhaustive]
pub struct UnknownName {
    /// What was given.
    pub name: String,
    /// What would have been understood.
    pub choices: Vec<&'static str>,
}

macro_rules! choices {
    ($(#[$meta:meta])* $choice:ident { $($(#[$attr:meta])* $variant:ident $name:literal $summary:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $choice {
            $($(#[$attr])* #[doc = $summary] $variant,)*
        }

        impl $choice {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name on the command line.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// One line on what it does.
            pub fn summary(self) -> &'static str {
                match self {
                    $(Self::$variant => $summary,)*
                }
            }
        }

        impl fmt::Display for $choice {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $choice {
            type Err = UnknownName;

            fn from_str(name: &str) -> Result<Self, UnknownName> {
                let found = Self::ALL.iter().find(|choice| choice.name() == name);
                found.copied().ok_or_else(|| UnknownName {
                    name: name.to_owned(),
                    choices: vec![$($name),*],
                })
            }
        }
    };
}

choices! {
    /// One transformation.
    Pass {
        Gvn "gvn" "Replace a value by an equal one that is already there",
        Loads "loads" "Remove loads of known values, and stores that change nothing",
        Bounds "bounds" "Remove checks that cannot fail",
        Fold "fold" "Fold constants and decided branches",
        Merge "merge" "Let one test stand for several checks on one base",
        Version "version" "Test before a loop what its checks would test in every iteration",
    }
}

choices! {
    /// The stack of abstract domains that proves things.
    #[derive(Default)]
    DomainKind {
        #[default]
        Fast "fast" "Ranges, differences, subterms, congruences and memory, at a JIT's budget",
        Precise "precise" "All that fast proves and more, for ahead-of-time builds",
        Range "range" "Intervals and known bits alone",
        Subterm "subterm" "The subterm domain over ranges",
        Congruence "congruence" "Congruence closure over subterms, ranges and differences",
        Polyhedra "polyhedra" "Memory, congruence closure and subterms over ranges and convex polyhedra",
        Direct "direct" "The direct product of affine equalities and uninterpreted functions",
        Reduced "reduced" "Their reduced product, in which they exchange equalities",
        Logical "logical" "Their logical product, which also infers mixed facts",
        Quantified "quantified" "Facts about every element of an array and every node of a structure",
    }
}

/// A set of passes. The default is all of them.
///
/// It parses from a list such as `gvn,bounds`, or from `all` or `none`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passes(u32);

impl Passes {
    /// Every pass.
    pub fn all() -> Self {
        Pass::ALL.iter().copied().collect()
    }

    /// No pass: the function is only verified.
    pub fn none() -> Self {
        Self(0)
    }

    /// This set and `pass`.
    #[must_use]
    pub fn with(self, pass: Pass) -> Self {
        Self(self.0 | 1 << pass as u32)
    }

    /// This set less `pass`.
    #[must_use]
    pub fn without(self, pass: Pass) -> Self {
        Self(self.0 & !(1 << pass as u32))
    }

    /// Whether `pass` is in the set.
    pub fn contains(self, pass: Pass) -> bool {
        self.with(pass) == self
    }
}

impl Default for Passes {
    fn default() -> Self {
        Self::all()
    }
}

impl FromIterator<Pass> for Passes {
    fn from_iter<I: IntoIterator<Item = Pass>>(passes: I) -> Self {
        passes.into_iter().fold(Self::none(), Self::with)
    }
}

impl FromStr for Passes {
    type Err = UnknownName;

    fn from_str(list: &str) -> Result<Self, UnknownName> {
        match list.trim() {
            "all" => Ok(Self::all()),
            "none" => Ok(Self::none()),
            list => list.split(',').map(|name| name.trim().parse()).collect(),
        }
    }
}

/// How an [`Optimizer`](crate::Optimizer) works. The default runs every pass with the `fast`
/// domain and assumes nothing.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(crate) passes: Passes,
    pub(crate) domain: DomainKind,
    pub(crate) custom_domain: Option<crate::extension::Interpreter>,
    pub(crate) contract: Contract,
    pub(crate) byte_order: Option<ByteOrder>,
    pub(crate) assert_facts: bool,
    pub(crate) skip_verifier: bool,
}

impl Options {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the passes.
    #[must_use]
    pub fn passes(mut self, passes: Passes) -> Self {
        self.passes = passes;
        self
    }

    /// Chooses the domain.
    #[must_use]
    pub fn domain(mut self, domain: DomainKind) -> Self {
        (self.domain, self.custom_domain) = (domain, None);
        self
    }

    /// Sets what the embedder promises.
    #[must_use]
    pub fn contract(mut self, contract: Contract) -> Self {
        self.contract = contract;
        self
    }

    /// States the target's byte order. Without it, a load with neither `little` nor `big` is
    /// served only from an access of the same size.
    #[must_use]
    pub fn byte_order(mut self, order: Option<ByteOrder>) -> Self {
        self.byte_order = order;
        self
    }

    /// Removes nothing, and instead checks every inferred fact at run time. A false fact traps
    /// with `user250`.
    #[must_use]
    pub fn assert_facts(mut self, assert: bool) -> Self {
        self.assert_facts = assert;
        self
    }

    /// Whether Cranelift's verifier checks the input and the output, as it does by default.
    /// Without it the input must be valid, as it must for Cranelift. The first verification wraps
    /// the process's panic hook, so that a panic of the verifier is not printed.
    #[must_use]
    pub fn verify(mut self, verify: bool) -> Self {
        self.skip_verifier = !verify;
        self
    }
}
