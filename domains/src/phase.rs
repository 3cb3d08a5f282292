//! How far the solver has come with a loop, which tells a join how bold it may be.

/// What a [`Merge`](crate::Merge) asks of a join. The phases of a loop's head are ordered: early
/// ones look for facts, and each later one gives up more, so that the loop becomes stable before
/// the solver abandons it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Phase {
    /// The merge is no loop's head. It is joined once, and all its sides are final.
    Branches,
    /// The loop has not run yet. The entry is the only side, and every parameter is bound.
    Entry,
    /// The back edges show the first iteration. Any fact may be guessed from it.
    Guess,
    /// The guesses have been through the loop. This is the first phase that can be the last.
    Test,
    /// A guess has failed. This is the last phase in which to search for another.
    Revise,
    /// Whatever still grows is widened, as far as a threshold if there is one.
    Widen,
    /// No new relation is taken on: facts are only weakened or dropped.
    Weaken,
    /// The solver is about to give up. Whatever is not stable should be dropped at once.
    Last,
}

impl Phase {
    /// The phase of a loop's head after each count of iterations.
    const SCHEDULE: [Self; 7] = [
        Self::Entry,
        Self::Guess,
        Self::Test,
        Self::Revise,
        Self::Widen,
        Self::Weaken,
        Self::Last,
    ];

    pub(crate) fn after(iterations: u32) -> Self {
        *Self::SCHEDULE
            .get(iterations as usize)
            .unwrap_or(&Self::Last)
    }

    /// The count of iterations at which a loop's head enters this phase.
    pub(crate) fn start(self) -> Option<u32> {
        let position = Self::SCHEDULE.iter().position(|&phase| phase == self);
        position.map(|iterations| iterations as u32)
    }
}
