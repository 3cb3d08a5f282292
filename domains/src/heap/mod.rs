//! The heap-succession domain (Chang and Leino, "Abstract Interpretation with Alien Expressions
//! and Heap Structures").
//!
//! A load is the term `sel(heap, address)`, and a store makes a successor heap. A *cell* says that
//! a location of the current heap holds some term. A store passes on to the successor each cell
//! that the stack proves it leaves alone. The term stays the same, so whatever any layer knows
//! about the value goes with it.

mod alias;
mod cell;
mod compose;
mod join;
mod versions;

use crate::collections::List;
use crate::domain::layers;
use crate::layer::{forward_to_base, join_layer};
use crate::{
    Access, Comparison, Cond, Context, Domain, Effects, Effort, Fact, Loaded, Memory, Merge,
    Mutability, Position, Query, Region, Term,
};
pub(crate) use alias::{are_apart, object};
use cell::Cell;
use versions::Versions;

/// Memory over `D`.
#[derive(Clone, Copy, Debug)]
pub struct Heap<'a, D> {
    base: D,
    /// The cells of what calls can reach, and of private regions. Apart, the first cannot crowd out the
    /// second, and a call drops the first at no cost.
    cells: [List<'a, Cell>; 2],
    versions: Versions<'a>,
}

/// Which of a heap's two lists holds the cells of `region`.
fn list_index(region: Region) -> usize {
    usize::from(matches!(region, Region::Private(_)))
}

/// Whether locations of this kind get cells. What no store changes has its term without one, so there a
/// cell serves only an address that is selected or merged.
#[inline]
fn has_cells(cx: &Context<'_>, access: &Access) -> bool {
    access.mutability.is_tracked()
        || access.mutability == Mutability::Fenced && cx.effort() == Effort::Thorough
}

impl<'a, D: Domain<'a>> Heap<'a, D> {
    /// The base domain's state.
    pub fn base(&self) -> &D {
        &self.base
    }

    /// What the cells say that `access` reads.
    #[inline]
    fn find(&self, cx: &Context<'a>, access: &Access) -> Option<Loaded> {
        self.find_within(cx, access, 0)
    }

    /// The same for an address that `selections` have led to.
    fn find_within(&self, cx: &Context<'a>, access: &Access, selections: u32) -> Option<Loaded> {
        let cells = self.cells[list_index(access.region)];
        if cells.is_empty() || !has_cells(cx, access) {
            return None;
        }
        cx.spend(1);
        let read = |access: &Access| cells.iter().find_map(|cell| cell.read(cx, access));
        let found = read(access).or_else(|| read(&self.canonical_access(cx, access)?));
        if found.is_some() || cx.effort() == Effort::Cheap {
            return found;
        }
        compose::assembled(cx, cells, access).or_else(|| {
            let has_room = selections < cx.limits().selected_addresses;
            let find = |arm: &Access| self.find_within(cx, arm, selections + 1);
            has_room.then(|| compose::selected(cx, access, find))?
        })
    }

    /// `access` with the representative of its address, if that is another term.
    fn canonical_access(&self, cx: &Context<'a>, access: &Access) -> Option<Access> {
        let address = Query::new(cx, self).canonical(access.address);
        (address != access.address).then_some(Access { address, ..*access })
    }

    /// What `access` reads, known or not.
    fn read(&self, cx: &Context<'a>, access: &Access) -> Loaded {
        self.find(cx, access)
            .unwrap_or_else(|| self.unknown(cx, access))
    }

    #[inline]
    fn unknown(&self, cx: &Context<'a>, access: &Access) -> Loaded {
        Loaded::new(access.select(cx, self.versions.of(access)), false)
    }

    fn add_cell(&mut self, cx: &Context<'a>, cell: Cell) {
        let cells = &mut self.cells[list_index(cell.access.region)];
        *cells = cells.push_bounded(cx.arena(), cell, cx.limits().cells);
    }

    /// Notes that `access` has been made and holds `value`.
    fn remember(&mut self, cx: &Context<'a>, access: &Access, value: Term) {
        if !has_cells(cx, access) {
            return;
        }
        let cell = |access| Cell {
            access,
            value,
            accessed: true,
        };
        if let Some(alias) = self.canonical_access(cx, access) {
            self.add_cell(cx, cell(alias));
        }
        self.add_cell(cx, cell(*access));
        // Other loads can have the value too, but only until a store may have changed it.
        if access.is_readonly {
            self.add_cell(
                cx,
                cell(Access {
                    is_readonly: false,
                    ..*access
                }),
            );
        }
    }

    /// What a rising location holds after a merge, if `args` are what it holds on each side.
    /// A variable would say as much about the value, but not that later readings are no less.
    fn current_reading(sides: &[Self], merge: &Merge<'_, 'a>, args: &[Term]) -> Option<Term> {
        let cx = merge.cx;
        let (address, _) = cx.as_rising(args[0])?;
        let is_current = |(side, &arg): (&Self, &Term)| {
            cx.rising_at(args[0], side.versions.fence()) == Some(arg)
        };
        // Only sides that differ give the heap after the merge a name of its own.
        let differ = args.iter().any(|&arg| arg != args[0]);
        let may_serve = !merge.is_loop_head() && differ && merge.in_scope(address);
        if !may_serve || !sides.iter().zip(args).all(is_current) {
            return None;
        }
        cx.rising_at(args[0], merge.at)
    }

    #[inline(always)]
    fn with_base(self, base: D) -> Self {
        Self { base, ..self }
    }
}

impl<'a, D: Domain<'a>> Memory<'a> for Heap<'a, D> {
    #[inline(always)]
    fn load(mut self, cx: &Context<'a>, access: &Access, _at: Position) -> (Self, Loaded) {
        if !has_cells(cx, access) {
            return (self, self.unknown(cx, access));
        }
        let loaded = self.read(cx, access);
        if !loaded.accessed {
            self.remember(cx, access, loaded.value);
        }
        (self, loaded)
    }

    fn observe(mut self, cx: &Context<'a>, access: &Access, value: Term) -> Self {
        self.remember(cx, access, value);
        self
    }

    fn holds(&self, cx: &Context<'a>, access: &Access, value: Term) -> bool {
        self.find(cx, access)
            .is_some_and(|found| found.accessed && found.value == value)
    }

    fn store(mut self, cx: &Context<'a>, access: &Access, value: Term, at: Position) -> Self {
        let cells = self.cells[list_index(access.region)];
        cx.spend(cells.len());
        let q = Query::new(cx, &self);
        let survivors = cells.retain(cx.arena(), |cell| {
            cell.access.is_readonly || alias::are_apart(q, &cell.access, access)
        });
        self.cells[list_index(access.region)] = survivors;
        self.versions = self
            .versions
            .after_store(cx, access.region, access.mutability, at);
        self.remember(cx, access, value);
        self
    }

    fn clobber(mut self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        self = self.anticipate(cx, effects, at);
        if !matches!(effects.stores, Some([])) {
            let is_safe =
                |cell: &Cell| cell.access.is_readonly || effects.spares(cell.access.region);
            self.cells = self.cells.map(|cells| cells.retain(cx.arena(), is_safe));
        }
        self
    }

    fn anticipate(mut self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        if effects.fence {
            self.cells[list_index(Region::Any)] = List::default();
        }
        self.versions = self.versions.after(cx, effects, at);
        self
    }
}

impl<'a, D: Domain<'a>> Domain<'a> for Heap<'a, D> {
    fn top() -> Self {
        Self {
            base: D::top(),
            cells: Default::default(),
            versions: Versions::default(),
        }
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let cx = q.cx;
        alias::note_comparison(cx, cond);
        let mut state = self.with_base(self.base.assume(q, cond)?);
        // Pointers that are now equal are one location.
        if cond.comparison == Comparison::Eq && cx.as_constant(cond.rhs).is_none() {
            cx.spend(self.cells[0].len() + self.cells[1].len());
            for cell in self.cells.iter().flat_map(|cells| cells.iter()) {
                if let Some(access) = state.canonical_access(cx, &cell.access) {
                    state.add_cell(cx, Cell { access, ..*cell });
                }
            }
        }
        Some(state)
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let versions = Versions::join(merge, sides.iter().map(|side| side.versions));
        let cells = join::cells(sides, previous, merge);
        Self {
            base: join_layer(sides, previous, merge, |side| side.base),
            cells,
            versions,
        }
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        for (ours, theirs) in self.cells.into_iter().zip(since.cells) {
            let own = ours.until(ours.shared_tail(theirs));
            own.filter(|cell| cell.accessed)
                .for_each(|cell| visit(Fact::Cell(&cell.access, cell.value)));
        }
        self.base.facts(cx, &since.base, visit);
    }

    forward_to_base!();

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        self.base.proves(q, cond)
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base.canonical(q, term)
    }

    fn name(sides: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        Self::current_reading(sides, merge, args)
            .unwrap_or_else(|| D::name(&layers(sides, |side| side.base), merge, args))
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        next.with_base(self.base.widen(next.base, merge))
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let has = |cell: &Cell| {
            self.find(q.cx, &cell.access)
                .is_some_and(|found| found.value == cell.value && found.accessed >= cell.accessed)
        };
        let has_cells = |(&ours, &theirs): (&List<'a, Cell>, &List<'a, Cell>)| {
            theirs.until(theirs.shared_tail(ours)).all(has)
        };
        self.versions.equals(q.cx, other.versions)
            && self.cells.iter().zip(&other.cells).all(has_cells)
            && self.base.implies(q, &other.base)
    }
}
