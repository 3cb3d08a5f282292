//! Turns a panic into an error, without the message that the default hook prints.
//!
//! Cranelift's reader, verifier and interpreter assert things that a text file need not satisfy, in
//! too many places to test for beforehand.

use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
    static MESSAGE: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Runs `work`. If it panics, the error holds the message and the place.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !CATCHING.get() {
                return previous(info);
            }
            let text = info.payload_as_str().unwrap_or("panic");
            MESSAGE.set(match info.location() {
                Some(place) => {
                    let file = place.file().rsplit("/src/").next().unwrap_or_default();
                    format!("{text} ({file}:{})", place.line())
                }
                None => text.to_owned(),
            });
        }));
    });
    let outer = CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    CATCHING.set(outer);
    result.map_err(|_| MESSAGE.take())
}
