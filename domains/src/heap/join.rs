//! The join of cells. A location that every side knows becomes a binding, like a parameter.

use super::{Cell, Heap, list_index};
use crate::collections::List;
use crate::{Access, Args, Domain, Effort, Merge, Mutability, Phase};
use smallvec::SmallVec;

/// The variables for cells are numbered from here.
const FIRST_CELL: u32 = 1 << 28;

/// Past this many sides, only shared cells are kept.
const MOST_SIDES: usize = 16;

pub(super) fn cells<'a, D: Domain<'a>>(
    sides: &[Heap<'a, D>],
    previous: Option<Heap<'a, D>>,
    merge: &mut Merge<'_, 'a>,
) -> [List<'a, Cell>; 2] {
    let cx = merge.cx;
    let shared = [0, 1].map(|at| List::shared_by(sides.iter().map(|side| side.cells[at])));
    if sides.len() > MOST_SIDES {
        return shared;
    }
    let own =
        |heap: &Heap<'a, D>, at: usize| heap.cells[at].until(shared[at]).map(|cell| cell.access);
    let mut wanted: SmallVec<[Access; 24]> = SmallVec::new();
    for at in (0..2).filter(|&at| sides.iter().all(|side| !side.cells[at].is_empty())) {
        wanted.extend(
            own(&sides[0], at)
                .filter(|access| merge.is_loop_head() || merge.in_scope(access.address)),
        );
    }
    wanted.reverse();
    let carried = wanted.len();
    match previous {
        _ if merge.may_guess() && merge.effort == Effort::Thorough => {
            wanted.extend_from_slice(merge.hints.loads)
        }
        Some(previous) => {
            for at in 0..2 {
                let known =
                    previous.cells[at].until(previous.cells[at].shared_tail(sides[0].cells[at]));
                wanted.extend(
                    known
                        .map(|cell| cell.access)
                        .collect::<SmallVec<[_; 8]>>()
                        .into_iter()
                        .rev(),
                );
            }
        }
        None => {}
    }
    let mut result = shared;
    for (index, access) in wanted.iter().enumerate() {
        let cells = result[list_index(access.region)];
        let is_known = cells.iter().any(|cell| cell.read(cx, access).is_some());
        if access.mutability.is_tracked() && !is_known && cells.len() < cx.limits().cells {
            let slot = FIRST_CELL + cells.len() as u32 * 2 + list_index(access.region) as u32;
            // What shared memory holds before it is read can stand for no load.
            let may_be_new = index >= carried && access.mutability != Mutability::Shared;
            let cell = joined(sides, merge, access, slot, may_be_new);
            result[list_index(access.region)] =
                cell.map_or(cells, |cell| cells.push(cx.arena(), cell));
        }
    }
    result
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
        let access = Access {
            address: merge.on_side(index, access.address)?,
            ..*access
        };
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
