//! The convex hull, by the double description method.
//!
//! A polyhedron is a cone in one more dimension, whose first coordinate is 1 for a point and 0
//! for a direction. The constraints of a cone generate its dual, so one conversion serves in both
//! directions.

use super::constraint::{Constraint, Dim, content, is_negative, is_positive};
use crate::Context;
use crate::slices::intern;
use dashu_int::IBig;

type Vector = Vec<IBig>;

/// One bit for each inequality that a ray meets exactly.
type Saturation = u128;

/// A conversion gives up at this many rays, or inequalities.
const MOST_RAYS: usize = Saturation::BITS as usize;

/// All sums of any multiples of `lines` and of non-negative multiples of `rays`.
#[derive(Default)]
struct Cone {
    lines: Vec<Vector>,
    rays: Vec<Vector>,
}

fn dot(a: &[IBig], b: &[IBig]) -> IBig {
    let pairs = std::iter::zip(a, b).filter(|(a, b)| !a.is_zero() && !b.is_zero());
    pairs.map(|(a, b)| a * b).sum()
}

/// `a * x - b * y`, in lowest terms.
fn combine(a: &IBig, x: &[IBig], b: &IBig, y: &[IBig]) -> Vector {
    let mut result: Vector = x.iter().zip(y).map(|(x, y)| a * x - b * y).collect();
    let common = content(&result);
    if common > IBig::ONE {
        result.iter_mut().for_each(|number| *number /= &common);
    }
    result
}

fn unit(size: usize, at: usize) -> Vector {
    (0..size).map(|place| IBig::from(place == at)).collect()
}

/// The dual of the vectors seen so far.
struct Conversion {
    lines: Vec<Vector>,
    rays: Vec<(Vector, Saturation)>,
}

impl Conversion {
    /// If a line crosses the plane of `normal`: takes it out, pointing to the positive side, and
    /// slides every other generator along it into the plane.
    fn take_crossing_line(&mut self, normal: &[IBig]) -> Option<Vector> {
        let at = (self.lines.iter()).position(|line| !dot(line, normal).is_zero())?;
        let mut line = self.lines.remove(at);
        if is_negative(&dot(&line, normal)) {
            line.iter_mut().for_each(|number| *number = -&*number);
        }
        let height = dot(&line, normal);
        for other in (self.lines.iter_mut()).chain(self.rays.iter_mut().map(|ray| &mut ray.0)) {
            let own = dot(other, normal);
            if !own.is_zero() {
                *other = combine(&height, other, &own, &line);
            }
        }
        Some(line)
    }

    /// Keeps the positive side of `normal`, which is the inequality with this `bit`.
    fn cut(&mut self, cx: &Context<'_>, normal: &[IBig], bit: Saturation) -> Option<()> {
        if let Some(line) = self.take_crossing_line(normal) {
            self.rays.iter_mut().for_each(|ray| ray.1 |= bit);
            self.rays.push((line, bit - 1));
            return Some(());
        }
        let heights: Vector = self.rays.iter().map(|ray| dot(&ray.0, normal)).collect();
        let on_side = |test: fn(&IBig) -> bool| {
            let all = self.rays.iter().zip(&heights);
            all.filter(move |(_, height)| test(height))
        };
        let mut new = Vec::new();
        for (inside, above) in on_side(is_positive) {
            cx.spend(1 + self.rays.len() / 8);
            for (outside, below) in on_side(is_negative) {
                // Two rays are adjacent if no third lies on every face that holds both.
                let shared = inside.1 & outside.1;
                let mut on_face = self.rays.iter().filter(|ray| ray.1 & shared == shared);
                if on_face.nth(2).is_none() {
                    new.push((combine(above, &outside.0, below, &inside.0), shared | bit));
                }
            }
            if new.len() > MOST_RAYS {
                return None;
            }
        }
        let mut heights = heights.iter();
        self.rays.retain_mut(|ray| {
            heights.next().is_some_and(|height| {
                ray.1 |= if height.is_zero() { bit } else { 0 };
                !is_negative(height)
            })
        });
        self.rays.append(&mut new);
        (self.rays.len() <= MOST_RAYS).then_some(())
    }
}

impl Cone {
    /// The vectors of `size` numbers whose product with every member is at least zero.
    fn dual(&self, cx: &Context<'_>, size: usize) -> Option<Self> {
        let mut dual = Conversion {
            lines: (0..size).map(|at| unit(size, at)).collect(),
            rays: Vec::new(),
        };
        for line in &self.lines {
            dual.take_crossing_line(line);
        }
        for (at, ray) in self.rays.iter().enumerate() {
            cx.spend(size + dual.rays.len());
            dual.cut(cx, ray, Saturation::checked_shl(1, at as u32)?)?;
        }
        Some(Self {
            lines: dual.lines,
            rays: dual.rays.into_iter().map(|ray| ray.0).collect(),
        })
    }
}

/// The least closed polyhedron that covers all `shapes`, which mention only the sorted `dims`.
/// There is no answer if it has too many corners or faces.
pub(super) fn hull(
    cx: &Context<'_>,
    dims: &[Dim],
    shapes: &[Vec<&Constraint>],
) -> Option<Vec<Constraint>> {
    let size = dims.len() + 1;
    let mut union = Cone::default();
    for shape in shapes {
        let mut normals = Cone::default();
        normals.rays.push(unit(size, 0));
        for constraint in shape {
            let mut normal = vec![IBig::ZERO; size];
            normal[0] = -&constraint.constant;
            for (dim, factor) in &constraint.parts {
                normal[1 + dims.binary_search(dim).ok()?] = -factor;
            }
            match constraint.is_equality {
                true => normals.lines.push(normal),
                false => normals.rays.push(normal),
            }
        }
        let generators = normals.dual(cx, size)?;
        if generators.rays.iter().any(|ray| is_positive(&ray[0])) {
            union.lines.extend(generators.lines);
            for ray in generators.rays {
                intern(&mut union.rays, ray);
            }
        }
    }
    let normals = union.dual(cx, size)?;
    let constraint = |normal: &Vector, is_equality| {
        let parts = dims.iter().zip(&normal[1..]).map(|(&dim, own)| (dim, -own));
        Constraint::new(parts.collect(), -&normal[0], is_equality)
    };
    let equalities = normals.lines.iter().map(|line| constraint(line, true));
    let inequalities = normals.rays.iter().map(|ray| constraint(ray, false));
    Some(equalities.chain(inequalities).collect())
}
