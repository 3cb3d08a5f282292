//! Turns a panic inside Cranelift's reader or verifier into an error, and keeps it quiet.
//!
//! Both assert things about their input that a text file need not satisfy, in too many places
//! to test for beforehand.

use std::{cell::Cell, panic, sync::Once};

thread_local! {
    static CONTAINING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, and gives the panic's message if it panics. `work` must change no shared state.
pub(super) fn contain<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !CONTAINING.get() {
                report(info);
            }
        }));
    });
    let outer = CONTAINING.replace(true);
    let result = panic::catch_unwind(panic::AssertUnwindSafe(work));
    CONTAINING.set(outer);
    result.map_err(|payload| {
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or(payload.downcast_ref::<&str>().copied());
        message.unwrap_or("no reason given").to_owned()
    })
}
