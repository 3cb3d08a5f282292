//! The linear structure that a merge's variables keep, as definitions.
//!
//! | Arguments | Definition |
//! | --- | --- |
//! | `x = phi(u + v, u + w)` | `x = u + G`, with `G = phi(v, w)` |
//! | `x = phi(a, b)`, `y = phi(b, a)` | `y = a + b - x` |
//! | `p = phi(e, p + s)` in a loop | `p = e + s * K`, with `K` the iterations so far |
//! | `p = phi(e, p + d)`, `n = phi(m, n - d)` in a loop | `n = m - (p - e)` |
//!
//! The last two hold by induction on the iterations: both sides start equal and take equal steps.

use super::counter::counter;
use crate::collections::gather;
use crate::{Args, Binding, Effort, Merge, Op, Phase, Shape, Sum, Term};
use smallvec::SmallVec;

pub(super) type Definitions = SmallVec<[(Term, Term); 4]>;

/// Definitions for the variables that `merge` has bound. It may bind more for them.
pub(super) fn definitions(merge: &mut Merge<'_, '_>) -> Definitions {
    let cx = merge.cx;
    let mut found = Definitions::new();
    if !merge.is_loop_head() && merge.effort == Effort::Cheap {
        return found;
    }
    let mut undefined = SmallVec::<[(Term, Term, Args); 8]>::new();
    for index in 0..merge.bindings().len() {
        let binding = merge.bindings()[index];
        if !matches!(cx.shape(binding.name), Shape::Var(_)) {
            continue;
        }
        let start = binding.args[0];
        let definition = match merge.phase() {
            Phase::Entry => Some(start),
            _ if !binding.relevant => continue,
            Phase::Branches => with_common_addends(merge, &binding),
            _ => strided(merge, &binding),
        };
        let definition = definition.or_else(|| {
            let steps = steps(merge, &binding);
            let twin = undefined
                .iter()
                .find_map(|&(other, other_start, ref other_steps)| {
                    if cx.width(other) != cx.width(start) {
                        return None;
                    }
                    let is_multiple = |&factor: &u64| {
                        steps
                            .iter()
                            .zip(other_steps)
                            .all(|(&own, &its)| own == cx.scale(its, factor))
                    };
                    let factor = [1, u64::MAX].into_iter().find(is_multiple)?;
                    Some(cx.add_scaled(start, cx.sub(other, other_start), factor))
                });
            if twin.is_none() && undefined.len() < cx.limits().paired_bindings {
                undefined.push((binding.name, start, steps));
            }
            twin.filter(|&term| merge.on_side(0, term).is_some())
        });
        found.extend(definition.map(|term| (binding.name, term)));
    }
    found
}

/// How `binding` changes: along each back edge, or else from the first side to each other.
fn steps(merge: &Merge<'_, '_>, binding: &Binding<'_>) -> Args {
    let cx = merge.cx;
    let from = if merge.is_loop_head() {
        binding.name
    } else {
        binding.args[0]
    };
    let step = |(&arg, q): (&Term, &crate::Query<'_, '_>)| {
        // Look through the merges inside the loop, but not through the loop's own variables.
        let inside = |var| q.definition(var).filter(|_| cx.node(var).latest > merge.at);
        cx.sub(cx.expand(arg, &inside), from)
    };
    gather(binding.args.iter().zip(merge.sides).skip(1).map(step))
}

fn strided(merge: &mut Merge<'_, '_>, binding: &Binding<'_>) -> Option<Term> {
    let cx = merge.cx;
    let next = *binding.args.get(1)?;
    if binding.args[2..].iter().any(|&arg| arg != next) || !cx.may_contain(next, binding.name) {
        return None;
    }
    let stride = Some(cx.sub(next, binding.name)).filter(|&stride| merge.in_scope(stride))?;
    let width = cx.width(stride);
    let distance = cx.apply(Op::Mul, width, &[stride, counter(merge, width)]);
    Some(cx.add(binding.args[0], distance))
}

fn with_common_addends(merge: &mut Merge<'_, '_>, binding: &Binding<'_>) -> Option<Term> {
    let cx = merge.cx;
    let mut shared: SmallVec<[(Term, u64); 4]> = Sum::of(cx, binding.args[0]).addends().into();
    for &arg in &binding.args[1..] {
        let sum = Sum::of(cx, arg);
        shared.retain(|addend| sum.addends().contains(addend) && merge.in_scope(addend.0));
    }
    let zero = cx.constant(cx.width(shared.first()?.0), 0);
    let common = shared.iter().fold(zero, |sum, &(addend, factor)| {
        cx.add_scaled(sum, addend, factor)
    });
    let rests: Args = gather(binding.args.iter().map(|&arg| cx.sub(arg, common)));
    Some(cx.add(common, merge.name(&rests)))
}
