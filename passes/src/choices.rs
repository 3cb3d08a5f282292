//! Choices that have a name on the command line.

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

        impl std::fmt::Display for $choice {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $choice {
            type Err = $crate::choices::UnknownName;

            fn from_str(name: &str) -> Result<Self, Self::Err> {
                let found = Self::ALL.iter().find(|choice| choice.name() == name);
                found.copied().ok_or_else(|| Self::Err {
                    name: name.to_owned(),
                    choices: vec![$($name),*],
                })
            }
        }
    };
}

pub(crate) use choices;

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

choices! {
    /// A balance of compile time and gain.
    #[derive(Default)]
    Preset {
        Jit "jit" "One analysis and no copies, and none where there is nothing to gain",
        #[default]
        Default "default" "Every pass, with the fast domain",
        Aot "aot" "Every pass, with the precise domain",
    }
}
