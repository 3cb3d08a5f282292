//! Gives each loop one entry, so that the interpreter iterates it.
//!
//! A cold copy is entered in its middle too, and the interpreter assumes nothing of such a loop. Yet the facts that
//! held of the original hold of the copy. They are found again if the other entries are left out. That is not what
//! the function does, but a hint need not be true.

use crate::policy::limits::NESTING_OF_ENTRIES;
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::{Body, Kind, TrapCode};

/// `body` with a trap for each entry into the middle of a loop, if it has any.
pub(super) fn with_one_entry<'a>(arena: &Bump, body: &Body<'a>) -> Option<Body<'a>> {
    let (mut cut, code) = (None::<Body<'a>>, TrapCode::user(1)?);
    for _ in 0..NESTING_OF_ENTRIES {
        let flow = cut.as_ref().unwrap_or(body).flow(arena);
        let mut others = Vec::new();
        let outermost = flow.loops().iter().filter(|own| {
            !own.is_reducible
                && own
                    .parent
                    .is_none_or(|parent| flow.loops()[parent.index()].is_reducible)
        });
        for id in outermost.filter_map(|own| flow.loop_headed_by(own.head)) {
            let incoming = flow.members(id).iter().flat_map(|&block| {
                flow.predecessors(block)
                    .iter()
                    .map(move |&edge| (block, edge))
            });
            let entries =
                Vec::from_iter(incoming.filter(|(_, edge)| !flow.contains(id, edge.from)));
            // The head was copied first.
            let head = entries.iter().map(|(block, _)| block.index()).min();
            others.extend(
                entries
                    .into_iter()
                    .filter(|(block, _)| Some(block.index()) != head),
            );
        }
        if others.is_empty() {
            break;
        }
        let cut = cut.get_or_insert_with(|| body.clone());
        for (_, edge) in others {
            let never = cut.add_block(edge.from, true);
            cut.terminate(never, Kind::Trap(code), &[], []);
            *cut.target_mut(edge) = cut.edge_to(never, &[]);
        }
    }
    cut
}
