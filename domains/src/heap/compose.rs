//! Reads that no one cell answers.
//!
//! | The access | Reads |
//! | --- | --- |
//! | Is at `p + 8 * select(c, i, j)` | `select(c, x, y)`, if the cells at both addresses are known |
//! | Covers what narrower stores have written | Their values, each shifted into place |

use super::Cell;
use crate::collections::List;
use crate::{Access, ByteOrder, Comparison, Cond, Context, Format, Loaded, Op, Shape, Sign, Term};

/// What `access` reads, if its address is a choice and `find` knows both locations.
pub(super) fn selected(
    cx: &Context<'_>,
    access: &Access,
    find: impl Fn(&Access) -> Option<Loaded>,
) -> Option<Loaded> {
    let mut choice = None;
    cx.visit_parts([access.address], |part| {
        choice = choice.or_else(|| as_choice(cx, part).map(|(flag, arms)| (part, flag, arms)));
        choice.is_none() && cx.node(part).is_computed
    });
    let (part, flag, arms) = choice?;
    let read = |arm| find(&access.at(cx.substitute(access.address, &[(part, arm)])?));
    let (yes, no) = (read(arms[0])?, read(arms[1])?);
    let value = cx.apply(Op::Select, access.width(), &[flag, yes.value, no.value]);
    Some(Loaded::new(value, yes.accessed && no.accessed))
}

/// A flag, and what `term` is if that is set and if not.
fn as_choice(cx: &Context<'_>, term: Term) -> Option<(Term, [Term; 2])> {
    let is_below = |sign, a, b| Cond::new(Comparison::Lt(sign), a, b).flag(cx);
    match cx.shape(term) {
        Shape::Apply(Op::Select, &[flag, yes, no]) => Some((flag, [yes, no])),
        Shape::Apply(Op::Min(sign), &[a, b]) => Some((is_below(sign, a, b), [a, b])),
        Shape::Apply(Op::Max(sign), &[a, b]) => Some((is_below(sign, a, b), [b, a])),
        // As in `i + (a[i] < a[i + 1])`.
        Shape::Apply(Op::Compare(_), _) => {
            Some((term, [1, 0].map(|bit| cx.constant(cx.width(term), bit))))
        }
        _ => None,
    }
}

/// What `access` reads, if stored `cells` make up all its bytes. To put together what was only loaded
/// would cost more than the load.
pub(super) fn assembled(
    cx: &Context<'_>,
    cells: List<'_, Cell>,
    access: &Access,
) -> Option<Loaded> {
    let (Format::Integer(Some(order)), 2..=8) = (access.format, access.bytes) else {
        return None;
    };
    let mut whole = Loaded::new(cx.constant(access.width(), 0), true);
    let mut done = 0;
    while done < access.bytes {
        let (address, left) = (cx.offset(access.address, done.into()), access.bytes - done);
        let (bytes, piece) = cells.iter().find_map(|cell| {
            let start = cx.distance(address, cell.access.address)?;
            let available = u64::from(cell.access.bytes).checked_sub(start).filter(|&bytes| bytes > 0)?;
            let bytes = 1 << available.min(left.into()).ilog2();
            let piece = cell.read(cx, &Access { address, bytes, ..*access })?;
            let was_loaded = matches!(cx.shape(cell.value), Shape::Apply(Op::Load(..), &[from]) if from == cell.access.address);
            (!was_loaded).then_some((bytes, piece))
        })?;
        let below = if order == ByteOrder::Little {
            done
        } else {
            left - bytes
        };
        let extended = cx.resize(piece.value, Sign::Unsigned, access.width());
        whole.value = cx.add_scaled(whole.value, extended, 1 << (8 * below));
        whole.accessed &= piece.accessed;
        done += bytes;
    }
    Some(whole)
}
