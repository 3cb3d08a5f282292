//! A place where paths meet, as the domains see it.
//!
//! ```text
//! block1:  jump block3(a)      side 0
//! block2:  jump block3(b)      side 1
//! block3(x):                   the binding x, with args [a, b]
//! ```
//!
//! A fact about `x` holds after the merge if it holds of `a` on side 0 and of `b` on side 1. At a
//! loop's head the state on a back edge still speaks of the old `x`. Putting the arguments in the
//! place of the bindings, all at once, is what keeps the two apart.

use crate::collections::gather;
use crate::{Access, Cond, Context, Phase, Position, Query, Shape, Term, Var};
use smallvec::SmallVec;

/// One term for each side of a merge.
pub type Args = SmallVec<[Term; 8]>;

/// A value that depends on the side from which control comes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Binding<'a> {
    /// What it is called after the merge: a variable of the merge, or a term over such.
    pub name: Term,
    /// What it is on each side.
    pub args: &'a [Term],
    /// What naming saw of `args`. In [`Phase::Guess`], the values of the first two iterations.
    pub key: &'a [Term],
    /// Whether a check or an address depends on it.
    pub relevant: bool,
    /// Whether the previous iteration at this loop's head did not have it.
    pub is_new: bool,
    /// Whether it is no value of the program, but one that a layer made to define others by. That
    /// layer guesses its bounds, so the others need not search for any, nor solve for it.
    pub is_auxiliary: bool,
}

/// How hard a join should look for relations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Effort {
    /// Keep what the sides already state.
    Cheap,
    /// Also try relations that no side states.
    #[default]
    Thorough,
}

/// What the code near a merge is interested in. Hints only steer a search; they need not be true.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Hints<'m> {
    /// The conditions inside a loop, as the last iteration saw them and in the sense that stays
    /// in the loop. At another merge, the last few before it.
    pub conditions: &'m [Cond],
    /// The loads inside a loop, as the last iteration saw them.
    pub loads: &'m [Access],
}

impl<'m> Hints<'m> {
    /// Hints from these conditions and loads.
    #[inline]
    pub fn new(conditions: &'m [Cond], loads: &'m [Access]) -> Self {
        Self { conditions, loads }
    }
}

/// A search for an equal binding looks at this many, so that a merge is never quadratic.
const RECENT_BINDINGS: usize = 32;

/// Variables that no parameter stands for are numbered from here.
const FIRST_GHOST: u32 = 1 << 24;

#[inline]
fn find_binding<'b, 'a>(all: &'b [Binding<'a>], name: Term) -> Option<&'b Binding<'a>> {
    (all.iter().take(RECENT_BINDINGS * 2)).find(|binding| binding.name == name)
}

/// Everything that a join needs besides the states.
#[non_exhaustive]
pub struct Merge<'m, 'a> {
    /// The context.
    pub cx: &'m Context<'a>,
    /// The position of the merge's own variables.
    pub at: Position,
    /// Terms from before this position mean the same on every side and after the merge.
    pub scope: Position,
    /// The whole state on each side. At a loop's head, side 0 is the entry, and the others are
    /// back edges, on which all that the entry knows about terms still holds.
    pub sides: &'m [Query<'m, 'a>],
    /// At a loop's head, the iterations so far.
    #[deprecated(note = "use `phase` and `set_phase`")]
    #[doc(hidden)]
    pub round: Option<u32>,
    /// How hard to look.
    pub effort: Effort,
    /// Where to look.
    pub hints: Hints<'m>,
    /// The bindings of the previous iteration.
    pub previous: &'a [Binding<'a>],
    /// The position as of which [rising](crate::Mutability::Rising) locations are read after the merge, if the
    /// sides disagree on it.
    pub epoch: Option<Position>,
    bindings: SmallVec<[Binding<'a>; 20]>,
    ghosts: u32,
    relevant: bool,
}

impl<'m, 'a> Merge<'m, 'a> {
    /// A merge at `at` that is no loop's head.
    #[expect(deprecated)]
    pub fn new(cx: &'m Context<'a>, at: Position, sides: &'m [Query<'m, 'a>]) -> Self {
        Self {
            cx,
            at,
            scope: at,
            sides,
            round: None,
            effort: Effort::Thorough,
            hints: Hints::default(),
            previous: &[],
            epoch: None,
            bindings: SmallVec::new(),
            ghosts: 0,
            relevant: true,
        }
    }

    /// What is asked of the join.
    #[expect(deprecated)]
    #[inline]
    pub fn phase(&self) -> Phase {
        self.round.map_or(Phase::Branches, Phase::after)
    }

    /// Sets the phase, for a caller that drives joins without [`solve`](crate::solve).
    #[expect(deprecated)]
    pub fn set_phase(&mut self, phase: Phase) {
        self.round = phase.start();
    }

    /// Makes this the head of a loop that has run `iterations` times.
    #[expect(deprecated)]
    pub(crate) fn set_iterations(&mut self, iterations: u32) {
        self.round = Some(iterations);
    }

    /// Whether this is a loop's head.
    #[inline]
    pub fn is_loop_head(&self) -> bool {
        self.phase() != Phase::Branches
    }

    /// The values that the merge has named so far.
    #[inline]
    pub fn bindings(&self) -> &[Binding<'a>] {
        &self.bindings
    }

    /// The binding called `name`, if it is one of the first few.
    #[inline]
    pub fn binding(&self, name: Term) -> Option<&Binding<'a>> {
        find_binding(&self.bindings, name)
    }

    /// The sides whose common facts hold after the merge: at a loop's head, just the entry.
    pub fn carriers<'s, D>(&self, sides: &'s [D]) -> &'s [D] {
        if self.is_loop_head() {
            &sides[..1]
        } else {
            sides
        }
    }

    /// Whether `term` means the same on every side and after the merge.
    #[inline]
    pub fn in_scope(&self, term: Term) -> bool {
        self.cx.node(term).latest < self.scope
    }

    /// Whether this is an early phase, in which a loop's head may take on new facts.
    pub fn may_guess(&self) -> bool {
        match self.phase() {
            Phase::Entry | Phase::Guess => true,
            Phase::Test | Phase::Revise => self.bindings.iter().any(|binding| binding.is_new),
            _ => false,
        }
    }

    /// A term for `args`: their common value, an earlier binding plus a constant, or a new
    /// variable.
    pub fn name(&mut self, args: &[Term]) -> Term {
        self.known(args).unwrap_or_else(|| self.ghost(args))
    }

    /// A term for `args` that needs no new variable.
    pub fn known(&self, args: &[Term]) -> Option<Term> {
        if args.iter().all(|&arg| arg == args[0]) {
            return Some(args[0]);
        }
        let cx = self.cx;
        let mut twin = None;
        for binding in self.bindings.iter().rev().take(RECENT_BINDINGS) {
            if cx.width(binding.name) != cx.width(args[0]) {
                continue;
            }
            let mut distances = (args.iter().zip(binding.key)).map(|(&a, &b)| cx.distance(a, b));
            let first = distances.next().flatten();
            match first.filter(|_| distances.all(|other| other == first)) {
                Some(0) => return Some(binding.name),
                Some(distance) => twin = Some((binding.name, distance)),
                None => {}
            }
        }
        twin.map(|(name, distance)| cx.offset(name, distance))
    }

    /// A new variable for `args`.
    pub fn ghost(&mut self, args: &[Term]) -> Term {
        self.ghosts += 1;
        self.variable(FIRST_GHOST + self.ghosts, args)
    }

    /// The variable numbered `slot`, which no other binding may use, for `args`.
    pub(crate) fn variable(&mut self, slot: u32, args: &[Term]) -> Term {
        let width = self.cx.width(args[0]);
        let var = self.cx.var(width, Var { at: self.at, slot });
        self.bind(var, args);
        var
    }

    /// States that `name` equals `args[i]` on side `i`, and asks the join to describe it.
    pub fn bind(&mut self, name: Term, args: &[Term]) {
        debug_assert!((args.iter()).all(|&arg| self.cx.width(arg) == self.cx.width(name)));
        let args = &*self.cx.arena().alloc_slice_copy(args);
        let is_new = self.is_loop_head()
            && self.previous.len() <= RECENT_BINDINGS * 2
            && self.previous.iter().all(|old| old.name != name);
        self.cx.spend(args.len());
        self.bindings.push(Binding {
            name,
            args,
            key: args,
            relevant: self.relevant,
            is_new,
            is_auxiliary: false,
        });
    }

    /// Binds an [auxiliary](Binding::is_auxiliary) variable. It never counts as new.
    pub(crate) fn auxiliary(&mut self, slot: u32, args: &[Term]) {
        self.variable(slot, args);
        if let Some(last) = self.bindings.last_mut() {
            (last.is_auxiliary, last.is_new) = (true, false);
        }
    }

    /// Names the parameter numbered `slot` with the help of `name`, and binds the result.
    pub fn parameter(
        &mut self,
        slot: u32,
        relevant: bool,
        args: &[Term],
        name: impl FnOnce(&mut Self, &[Term]) -> Term,
    ) -> Term {
        let cx = self.cx;
        let first: Args;
        let mut key = args;
        if self.phase() == Phase::Guess {
            first = gather(args.iter().map(|&arg| self.in_first_iteration(arg)));
            key = &first;
        }
        let (bindings, ghosts) = (self.bindings.len(), self.ghosts);
        self.relevant = relevant;
        let mut result = name(self, key);
        if self.bindings.len() == bindings + 1
            && self.bindings[bindings].name == result
            && self.bindings[bindings].key == key
        {
            // A parameter keeps one variable in every iteration, whatever else gets a name.
            self.bindings.pop();
            self.ghosts = ghosts;
            result = self.variable(slot, key);
        } else if cx.node(result).latest >= self.at && self.binding(result).is_none() {
            self.bind(result, key);
        } else if relevant {
            let mut recent = self.bindings.iter_mut().rev().take(RECENT_BINDINGS);
            if let Some(same) = recent.find(|binding| binding.name == result) {
                same.relevant = true;
            }
        }
        if self.bindings.len() > bindings && key != args {
            let own = self.bindings.last_mut().filter(|last| last.name == result);
            own.into_iter()
                .for_each(|binding| binding.args = cx.arena().alloc_slice_copy(args));
        }
        self.relevant = true;
        result
    }

    /// In [`Phase::Guess`], `term` with the loop's variables replaced by their values on entry,
    /// which is what they were in the one iteration so far.
    pub(crate) fn in_first_iteration(&self, term: Term) -> Term {
        if self.phase() != Phase::Guess {
            return term;
        }
        let mut on_entry = |part| match find_binding(self.previous, part) {
            Some(binding) => Some(binding.args[0]),
            None => self.in_scope(part).then_some(part),
        };
        self.cx.rewrite(term, &mut on_entry).unwrap_or(term)
    }

    /// What `term`, read after the merge, is on `side`. There is no answer if it mentions
    /// something that is neither bound nor in scope.
    pub fn on_side(&self, side: usize, term: Term) -> Option<Term> {
        let mut is_valid = true;
        let result = self.cx.rewrite(term, &mut |part| {
            if let Some(binding) = self.binding(part) {
                return Some(binding.args[side]);
            }
            if self.in_scope(part) {
                return Some(part);
            }
            // The value now is at least every value that the side has seen.
            if let Some((address, at)) = self.cx.as_rising(part)
                && Some(at) == self.epoch
                && self.in_scope(address)
            {
                return self.cx.rising_at(part, Position::END);
            }
            is_valid &= match self.cx.shape(part) {
                Shape::Var(_) => false,
                Shape::Apply(op, _) => op.heap().is_none_or(|at| at < self.scope),
                _ => true,
            };
            None
        });
        result.filter(|_| is_valid)
    }

    /// Whether `cond`, read after the merge, holds on every side.
    pub fn holds(&self, cond: Cond) -> bool {
        self.sides.iter().enumerate().rev().all(|(side, q)| {
            let (lhs, rhs) = (self.on_side(side, cond.lhs), self.on_side(side, cond.rhs));
            (lhs.zip(rhs)).is_some_and(|(lhs, rhs)| q.proves(Cond { lhs, rhs, ..cond }))
        })
    }
}
