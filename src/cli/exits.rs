//! Warns of each exit condition of a linked structure that is not proved.

use crate::messages::Message;
use clif_opt::{Optimizer, Options, text::ClifFile};
use std::panic::{self, AssertUnwindSafe};

/// A function that cannot be analysed gets no warning here, since optimizing it reports an error.
pub fn unproved(options: &Options, file: &ClifFile) -> Vec<Message> {
    let mut optimizer = Optimizer::new(options.clone().byte_order(file.byte_order()));
    let mut messages = Vec::new();
    for entry in file.functions() {
        let place = format!("{}:{}: {}", file.name(), entry.line(), entry.function.name);
        match panic::catch_unwind(AssertUnwindSafe(|| {
            optimizer.exit_conditions(&entry.function)
        })) {
            Ok(conditions) => {
                let open = conditions.into_iter().flatten().filter(|it| !it.is_proved);
                messages.extend(open.map(|it| {
                    Message::warning(format!("{place} is not proved to leave `{}` true", it.text))
                }));
            }
            Err(_) => messages.push(Message::error(format!(
                "{place}: this is a bug in clif-opt, not in your input: it panicked"
            ))),
        }
    }
    messages
}
