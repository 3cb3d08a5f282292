//! Convex polyhedra over plain dimensions, held as constraints.

use super::constraint::{Constraint, Dim, is_positive};
use super::effort::{FEW_CONSTRAINTS, MOST_GROWTH, MOST_HULL_DIMS};
use super::hull::hull;
use super::simplex::Simplex;
use crate::Context;
use crate::slices::distinct;

/// The integer points that satisfy some linear constraints. The default has all points.
///
/// Arithmetic is exact. Each operation has a bound on its work, which it counts on the
/// [`Context`]. Past the bound, a result covers more points and a question gets the answer no.
///
/// ```
/// use clif_opt_domains::{Bump, Constraint, Context, Dim, Polyhedron};
///
/// let arena = Bump::new();
/// let cx = Context::new(&arena);
/// let (x, y) = (Dim(0), Dim(1));
/// let point = |a: i128, b: i128| {
///     Polyhedron::from_iter([Constraint::zero([(x, 1)], -a), Constraint::zero([(y, 1)], -b)])
/// };
/// let segment = point(0, 0).join(&cx, &point(1, 2));
/// assert!(segment.entails(&cx, &Constraint::zero([(x, 2), (y, -1)], 0)));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Polyhedron {
    constraints: Vec<Constraint>,
}

impl FromIterator<Constraint> for Polyhedron {
    fn from_iter<I: IntoIterator<Item = Constraint>>(constraints: I) -> Self {
        let mut polyhedron = Self::default();
        polyhedron.extend(constraints);
        polyhedron
    }
}

impl Extend<Constraint> for Polyhedron {
    fn extend<I: IntoIterator<Item = Constraint>>(&mut self, constraints: I) {
        constraints.into_iter().for_each(|new| self.add(new));
    }
}

impl Polyhedron {
    /// No point.
    pub fn empty() -> Self {
        Self::from_iter([Constraint::never()])
    }

    /// What its points satisfy.
    pub fn constraints(&self) -> &[Constraint] {
        &self.constraints
    }

    /// The dimensions that it constrains, in order.
    pub fn dims(&self) -> Vec<Dim> {
        distinct(self.constraints.iter().flat_map(Constraint::dims))
    }

    /// Keeps the points that satisfy `constraint`.
    pub fn add(&mut self, constraint: Constraint) {
        if constraint.decided() != Some(true) && !self.states(&constraint) {
            self.constraints.retain(|old| !constraint.subsumes(old));
            self.constraints.push(constraint);
        }
    }

    fn states(&self, constraint: &Constraint) -> bool {
        self.constraints.iter().any(|own| own.subsumes(constraint))
    }

    /// What it says of the dimensions from `first` on, which are numbered from zero again.
    pub(super) fn starting_at(&self, cx: &Context<'_>, first: Dim) -> Self {
        let mut rest = self.project(cx, |dim| dim >= first).constraints;
        for (dim, _) in rest.iter_mut().flat_map(|own| &mut own.parts) {
            dim.0 -= first.0;
        }
        Self::from_iter(rest)
    }

    /// Whether it is sure to have no point.
    pub fn is_empty(&self, cx: &Context<'_>) -> bool {
        Simplex::of(&self.constraints).is_infeasible(cx)
    }

    /// Whether every point is sure to satisfy `constraint`.
    pub fn entails(&self, cx: &Context<'_>, constraint: &Constraint) -> bool {
        self.states(constraint) || Simplex::of(&self.constraints).entails(cx, constraint)
    }

    /// [`entails`](Self::entails), for many questions.
    fn judge(&self, cx: &Context<'_>) -> impl Fn(&Constraint) -> bool {
        let mut simplex = Simplex::of(&self.constraints);
        let is_empty = simplex.is_infeasible(cx);
        move |goal| is_empty || self.states(goal) || simplex.entails(cx, goal)
    }

    fn inequalities(&self) -> impl Iterator<Item = Constraint> {
        self.constraints.iter().flat_map(Constraint::inequalities)
    }

    /// The same points, without constraints that follow from the others.
    #[must_use]
    pub fn minimized(mut self, cx: &Context<'_>) -> Self {
        for at in (0..self.constraints.len()).rev() {
            let constraint = self.constraints.remove(at);
            if constraint.is_equality || !self.entails(cx, &constraint) {
                self.constraints.insert(at, constraint);
            }
        }
        self
    }

    /// What it says of the dimensions to `keep`, by Gauss's and Fourier's elimination.
    #[must_use]
    pub fn project(&self, cx: &Context<'_>, keep: impl Fn(Dim) -> bool) -> Self {
        let mut doomed = self.dims();
        doomed.retain(|&dim| !keep(dim));
        let given = self.constraints.len();
        let mut rest = self.clone();
        while let Some(at) = (0..doomed.len()).min_by_key(|&at| rest.growth(doomed[at])) {
            let before = rest.constraints.len();
            rest = rest.without(doomed.swap_remove(at));
            cx.spend(rest.constraints.len());
            if rest.constraints.len() > before.max(FEW_CONSTRAINTS) {
                rest.constraints.sort_by_key(|own| own.parts.len());
                rest.constraints.truncate(given + MOST_GROWTH);
                rest = rest.minimized(cx);
            }
        }
        rest
    }

    /// A number that the sum of `parts` never exceeds, if there is one that fits.
    pub(super) fn upper_bound(&self, cx: &Context<'_>, parts: &[(Dim, i128)]) -> Option<i128> {
        let last = parts.iter().map(|part| part.0).chain(self.dims()).max()?;
        let (sum, mut named) = (Dim(last.0.checked_add(1)?), self.clone());
        named.add(Constraint::zero([parts, &[(sum, -1)]].concat(), 0));
        let shadow = named.project(cx, |dim| dim == sum).constraints.into_iter();
        let upper = shadow.filter(|bound| bound.coefficient(sum).is_some_and(is_positive));
        upper
            .filter_map(|bound| i128::try_from(-bound.constant).ok())
            .min()
    }

    /// How many constraints eliminating `dim` would add.
    fn growth(&self, dim: Dim) -> isize {
        let (mut upper, mut lower) = (0, 0);
        for constraint in &self.constraints {
            match constraint.coefficient(dim) {
                Some(_) if constraint.is_equality => return isize::MIN,
                Some(factor) if is_positive(factor) => upper += 1,
                Some(_) => lower += 1,
                None => {}
            }
        }
        upper * lower - upper - lower
    }

    fn without(mut self, dim: Dim) -> Self {
        let is_involved = |own: &mut Constraint| own.coefficient(dim).is_some();
        let involved = Vec::from_iter(self.constraints.extract_if(.., is_involved));
        if let Some(equality) = involved.iter().find(|own| own.is_equality) {
            self.extend(involved.iter().map(|own| own.cancel(equality, dim)));
            return self;
        }
        let is_upper = |bound: &&Constraint| bound.coefficient(dim).is_some_and(is_positive);
        let (uppers, lowers): (Vec<_>, Vec<_>) = involved.iter().partition(is_upper);
        for upper in uppers {
            self.extend(lowers.iter().map(|lower| upper.cancel(lower, dim)));
        }
        self
    }

    /// The convex hull of both.
    #[must_use]
    pub fn join(&self, cx: &Context<'_>, other: &Self) -> Self {
        Self::join_all(cx, [self, other])
    }

    /// The convex hull of all `shapes`.
    ///
    /// Dimensions fall into packs that no constraint connects. Packs on which the shapes agree
    /// pass through. The others are joined as one if that is small enough, and else one by one.
    /// Of a pack that is too large by itself, only the constraints that hold in every shape stay.
    pub(super) fn join_all<'s>(cx: &Context<'_>, all: impl IntoIterator<Item = &'s Self>) -> Self {
        let shapes = Vec::from_iter(all.into_iter().filter(|shape| !shape.is_empty(cx)));
        let first = match shapes[..] {
            [] => return Self::empty(),
            [only] => return only.clone(),
            [first, ..] => first,
        };
        let mut result = Self::default();
        let mut differing = packs(&shapes);
        differing.retain(|pack| {
            let own = first.about(pack);
            let agree = shapes[1..].iter().all(|shape| {
                let other = shape.about(pack);
                other.len() == own.len() && other.iter().all(|theirs| own.contains(theirs))
            });
            if agree {
                result.extend(own.into_iter().cloned());
            }
            !agree
        });
        let exact = |dims: &[Dim]| {
            if dims.len() > MOST_HULL_DIMS {
                return None;
            }
            let parts: Vec<_> = shapes.iter().map(|shape| shape.about(dims)).collect();
            hull(cx, dims, &parts)
        };
        if differing.len() > 1
            && let Some(all) = exact(&distinct(differing.concat()))
        {
            result.extend(all);
            return result;
        }
        for pack in &differing {
            result.extend(exact(pack).unwrap_or_else(|| common_constraints(cx, &shapes, pack)));
        }
        result
    }

    /// The constraints on the sorted `pack`.
    fn about(&self, pack: &[Dim]) -> Vec<&Constraint> {
        let is_about = |own: &&Constraint| own.dims().any(|dim| pack.binary_search(&dim).is_ok());
        self.constraints.iter().filter(is_about).collect()
    }

    /// A polyhedron that covers both, such that repeating this ends: Halbwachs's widening. It has
    /// the constraints of `self` that `next` keeps, and those of `next` that could stand in for one
    /// of `self`.
    #[must_use]
    pub fn widen(&self, cx: &Context<'_>, next: &Self) -> Self {
        if self.is_empty(cx) {
            return next.clone();
        }
        let (held, holds) = (self.judge(cx), next.judge(cx));
        let old: Vec<Constraint> = self.clone().minimized(cx).inequalities().collect();
        let can_stand_in = |new: &Constraint| {
            (0..old.len()).any(|at| {
                let others = old[..at].iter().chain(&old[at + 1..]);
                Simplex::of(others.chain([new])).entails(cx, &old[at])
            })
        };
        let mut result: Self = old.iter().filter(|own| holds(own)).cloned().collect();
        if result.constraints.len() < old.len() {
            let news = next.inequalities();
            result.extend(news.filter(|new| held(new) && can_stand_in(new)));
        }
        result
    }
}

/// The classes of dimensions that the constraints of `shapes` connect, each sorted.
fn packs(shapes: &[&Polyhedron]) -> Vec<Vec<Dim>> {
    let mut packs: Vec<Vec<Dim>> = Vec::new();
    for constraint in shapes.iter().flat_map(|shape| &shape.constraints) {
        let touched = packs.extract_if(.., |pack| constraint.dims().any(|dim| pack.contains(&dim)));
        let merged = distinct(touched.flatten().chain(constraint.dims()));
        packs.push(merged);
    }
    packs
}

fn common_constraints(cx: &Context<'_>, shapes: &[&Polyhedron], pack: &[Dim]) -> Vec<Constraint> {
    let judges: Vec<_> = shapes.iter().map(|shape| shape.judge(cx)).collect();
    let stated = shapes.iter().flat_map(|shape| shape.about(pack));
    (stated.flat_map(Constraint::inequalities))
        .filter(|own| judges.iter().all(|holds| holds(own)))
        .collect()
}
