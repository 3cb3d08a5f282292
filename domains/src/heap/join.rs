//! The join of cells. A location that every side knows becomes a binding, like a parameter.

use super::{Cell, Heap, has_cells, list_index};
use crate::collections::List;
use crate::slices::lookup;
use crate::{Access, Args, Context, Domain, Effort, Merge, Mutability, Phase, Sign, Term};
use smallvec::SmallVec;

/// The variables for cells are numbered from here.
const FIRST_CELL: u32 = 1 << 28;

pub(super) fn cells<'a, D: Domain<'a>>(
    sides: &[Heap<'a, D>],
    previous: Option<Heap<'a, D>>,
    merge: &mut Merge<'_, 'a>,
) -> [List<'a, Cell>; 2] {
    let cx = merge.cx;
    let shared_at = |at: usize| List::shared_by(sides.iter().map(|side| side.cells[at]));
    let shared = [shared_at(0), shared_at(1)];
    if sides.len() > cx.limits().cell_sides {
        return shared;
    }
    let moved = at_merged_addresses(sides, merge);
    let mut wanted = SmallVec::<[&Access; 32]>::new();
    for at in [1, 0] {
        if sides.iter().all(|side| !side.cells[at].is_empty()) {
            let start = wanted.len();
            for cell in sides[0].cells[at].until(shared[at]) {
                if merge.is_loop_head() || merge.in_scope(cell.access.address) {
                    wanted.push(&cell.access);
                }
            }
            wanted[start..].reverse();
        }
    }
    wanted.extend(&moved);
    let carried = wanted.len();
    if merge.effort == Effort::Thorough && merge.may_guess() {
        wanted.extend(merge.hints.loads);
    } else if let Some(previous) = previous {
        for (known, entry) in previous.cells.into_iter().zip(sides[0].cells) {
            let start = wanted.len();
            let own = known.until(known.shared_tail(entry));
            wanted.extend(own.map(|cell| &cell.access));
            wanted[start..].reverse();
        }
    }
    cx.spend(wanted.len());
    let mut result = shared;
    for (index, &access) in wanted.iter().enumerate() {
        let cells = result[list_index(access.region)];
        let is_known = cells.iter().any(|cell| cell.read(cx, access).is_some());
        let is_worth_it = access.mutability.is_tracked()
            || has_cells(cx, access) && !merge.in_scope(access.address);
        if is_worth_it && !is_known && cells.len() < cx.limits().cells {
            let slot = FIRST_CELL + cells.len() as u32 * 2 + list_index(access.region) as u32;
            // What shared memory holds before it is read can stand for no load.
            let may_be_new = index >= carried && access.mutability == Mutability::Mutable;
            let cell = joined(sides, merge, access, slot, may_be_new);
            result[list_index(access.region)] =
                cell.map_or(cells, |cell| cells.push(cx.arena(), cell));
        }
    }
    result
}

/// Guesses at locations that each side knows under its own argument of a binding: from a cell at
/// `p + 8 * i` on the side that passes `i` for `x`, the one at `p + 8 * x`. A loop's head has its
/// own loads for that.
fn at_merged_addresses<'a, D: Domain<'a>>(
    sides: &[Heap<'a, D>],
    merge: &Merge<'_, 'a>,
) -> SmallVec<[Access; 4]> {
    let (cx, mut found) = (merge.cx, SmallVec::new());
    if merge.is_loop_head() || merge.effort == Effort::Cheap {
        return found;
    }
    let relevant = merge.bindings().iter().filter(|binding| binding.relevant);
    for binding in relevant.take(cx.limits().paired_bindings) {
        let varies = |&arg: &Term| cx.as_constant(arg).is_none();
        let side = binding.args.iter().rposition(varies).unwrap_or(0);
        let (arg, cells) = (binding.args[side], sides[side].cells);
        let recent = cells
            .into_iter()
            .flat_map(|cells| cells.iter().take(cx.limits().merged_addresses));
        found.extend(recent.filter_map(|cell| {
            let address = moved(cx, &cell.access, arg, binding.name)?;
            Some(cell.access.at(address))
        }));
    }
    found
}

/// The address of `access` with `name` in the place of `arg`, which may have been spread over a sum.
fn moved(cx: &Context<'_>, access: &Access, arg: Term, name: Term) -> Option<Term> {
    let (address, width) = (access.address, cx.width(access.address));
    let scale = match cx.split_sum(arg).0.first() {
        Some(&(own, _)) if cx.node(address).filter & own.filter_bit() == 0 => return None,
        Some(&(own, factor)) => {
            let Some(total) = lookup(cx.split_sum(address).0, own) else {
                return cx
                    .substitute(address, &[(arg, name)])
                    .filter(|&new| new != address);
            };
            width.signed(total).checked_div(width.signed(factor))? as u64
        }
        // A constant has left no trace. It is most likely an index.
        None => access.bytes.into(),
    };
    let [arg, name] = [arg, name].map(|index| cx.resize(index, Sign::Unsigned, width));
    Some(cx.add_scaled(address, cx.sub(name, arg), scale))
}

/// The cell at `access` after the merge. If `may_be_new`, a loop's entry need not have read it.
fn joined<'a, D: Domain<'a>>(
    sides: &[Heap<'a, D>],
    merge: &mut Merge<'_, 'a>,
    access: &Access,
    slot: u32,
    may_be_new: bool,
) -> Option<Cell> {
    let cx = merge.cx;
    let (mut args, mut accessed) = (Args::new(), true);
    for (index, side) in sides.iter().enumerate().rev() {
        let access = access.at(merge.on_side(index, access.address)?);
        let loaded = if index == 0 && may_be_new {
            side.read(cx, &access)
        } else {
            side.find(cx, &access)?
        };
        accessed &= loaded.accessed;
        args.push(loaded.value);
    }
    args.reverse();
    // What the first pass read at the head, and left there, is guessed not to change.
    if merge.phase() == Phase::Guess && merge.in_scope(access.address) {
        let (untouched, on_entry) = (access.select(cx, merge.at), args[0]);
        args.iter_mut()
            .filter(|arg| **arg == untouched)
            .for_each(|arg| *arg = on_entry);
    }
    let value = merge.parameter(slot, true, &args, |merge, args| {
        Heap::name(sides, merge, args)
    });
    Some(Cell {
        access: *access,
        value,
        accessed,
    })
}
