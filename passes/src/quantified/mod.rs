//! When the quantified domains run.
//!
//! They mostly get the first rounds. Versioning gives a loop a cold copy that is not iterated, and what
//! the loop has stored would be forgotten where the two meet again.

mod exits;
mod prospect;

pub use exits::ExitCondition;
pub(crate) use exits::{check_signature, note_exits};

use crate::stacks::{ARRAYS, LINKED, Stack};
use crate::{DomainKind, Options};
use clif_opt_domains::Bump;
use clif_opt_ir_adapter::body::Body;

/// The stacks that are worth a round on `body`, besides those of the domain.
pub(crate) fn stacks(options: &Options, arena: &Bump, body: &Body<'_>) -> Vec<Stack> {
    let domain = options.custom_domain.is_none().then_some(options.domain);
    let has_nodes = matches!(domain, Some(DomainKind::Precise | DomainKind::Quantified))
        && body.nodes().is_some();
    let has_tables =
        domain == Some(DomainKind::Precise) && prospect::reads_back_a_table(arena, body);
    has_nodes
        .then_some(LINKED)
        .into_iter()
        .chain(has_tables.then_some(ARRAYS))
        .collect()
}
