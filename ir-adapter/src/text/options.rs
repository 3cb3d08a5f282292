//! What a reader may know of a file that its text does not say.

use super::{header::Target, release::Release};

/// How to read a [`ClifFile`](super::ClifFile).
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    pub(super) target: Option<Target>,
    pub(super) release: Option<Release>,
    pub(super) external_names: Vec<(u32, u32)>,
}

impl ReadOptions {
    /// Nothing but the text is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// A file with no `target` line gets the byte order and the pointer width of `target`. No such line
    /// is added to it.
    #[must_use]
    pub fn target(mut self, target: Target) -> Self {
        self.target = Some(target);
        self
    }

    /// The text means what it does to `release`, and the file displays as CLIF for that release. Text that
    /// only a later one can have printed is read as that one's.
    #[must_use]
    pub fn release(mut self, release: Release) -> Self {
        self.release = Some(release);
        self
    }

    /// The namespace and the index that `userextname0`, `userextname1` and so on stand for. Cranelift
    /// prints a symbol so, and keeps these in the function's `params.user_named_funcs()`. The text may then
    /// have no other function.
    #[must_use]
    pub fn external_names(mut self, names: impl IntoIterator<Item = (u32, u32)>) -> Self {
        self.external_names = Vec::from_iter(names);
        self
    }
}
