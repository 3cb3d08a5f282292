//! Passes as values: their names, sets of them, and those from outside.

use super::{Pass, Role};
use crate::choices::UnknownName;
use crate::pass::Transform;
use std::panic::RefUnwindSafe;
use std::str::FromStr;
use std::sync::Arc;

/// Defines [`Pass`] from lines of: variant, name, type, role and summary. A pass with no type
/// needs no analysis.
macro_rules! table {
    ($($variant:ident $name:literal $($type:ty)?, $role:ident, $summary:literal;)*) => {
        crate::choices::choices! {
            /// One transformation.
            Pass { $($variant $name $summary,)* }
        }

        impl Pass {
            fn role(self) -> Role {
                match self {
                    $(Self::$variant => Role::$role,)*
                }
            }

            fn start(self) -> Option<Box<dyn crate::pass::Transform>> {
                match self {
                    $(Self::$variant => None $(.or(Some(Box::new(<$type>::default()) as _)))?,)*
                }
            }
        }
    };
}

pub(super) use table;

/// A pass that the user has added.
#[derive(Clone)]
pub(crate) struct OutsidePass {
    name: &'static str,
    start: Arc<dyn Fn() -> Box<dyn Transform> + Send + Sync + RefUnwindSafe>,
}

impl OutsidePass {
    pub(crate) fn new<T>(name: &'static str, pass: T) -> Self
    where
        T: Transform + Clone + Send + Sync + RefUnwindSafe + 'static,
    {
        let start = Arc::new(move || Box::new(pass.clone()) as Box<dyn Transform>);
        Self { name, start }
    }
}

impl std::fmt::Debug for OutsidePass {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

/// A pass in a stage.
#[derive(Clone, Debug)]
pub(crate) enum ScheduledPass {
    BuiltIn(Pass),
    Outside(OutsidePass),
}

impl ScheduledPass {
    pub(crate) fn is(&self, pass: Pass) -> bool {
        matches!(self, Self::BuiltIn(own) if *own == pass)
    }

    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::BuiltIn(pass) => pass.name(),
            Self::Outside(pass) => pass.name,
        }
    }

    pub(super) fn role(&self) -> Role {
        match self {
            Self::BuiltIn(pass) => pass.role(),
            Self::Outside(_) => Role::Outside,
        }
    }

    /// The pass, ready for one stage, if it works on facts.
    pub(crate) fn start(&self) -> Option<Box<dyn Transform>> {
        match self {
            Self::BuiltIn(pass) => pass.start(),
            Self::Outside(pass) => Some((pass.start)()),
        }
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

    pub(super) fn iter(self) -> impl Iterator<Item = Pass> {
        Pass::ALL
            .iter()
            .copied()
            .filter(move |&pass| self.contains(pass))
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
