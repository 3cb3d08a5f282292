//! Hands a hook to the compiler of one engine.
//!
//! `Config` has no room for it, so it waits in a thread-local while `Engine::new` builds the
//! compiler. Other engines of the process never see it.

use std::sync::Arc;
use wasmtime::{Config, Engine, Result, Strategy, ensure};
use wasmtime_internal_cranelift::hook::{self, Hook};

/// An engine that calls `hook` on each Wasm function before Cranelift's mid-end.
///
/// This is for tools that look at CLIF: their hook can call a [`ClifOpt`](crate::ClifOpt),
/// which is a hook too. The sandbox is only as safe as the CLIF that the hook leaves.
///
/// # Errors
///
/// If `config` is not valid, or selects a compiler that would never call the hook.
pub fn engine_with_hook(config: &Config, hook: Arc<dyn Hook>) -> Result<Engine> {
    let _withdraw = WithdrawOnDrop;
    hook::replace_pending(Some(hook));
    let engine = Engine::new(config)?;
    let taken = hook::replace_pending(None).is_none();
    // Winch takes the hook too, for the Cranelift that compiles its trampolines.
    ensure!(
        taken && engine.get_strategy() == Some(Strategy::Cranelift),
        "clif-opt needs an engine that compiles with Cranelift"
    );
    Ok(engine)
}

/// Keeps a failed `Engine::new` from leaving the hook to this thread's next engine.
struct WithdrawOnDrop;

impl Drop for WithdrawOnDrop {
    fn drop(&mut self) {
        hook::replace_pending(None);
    }
}
