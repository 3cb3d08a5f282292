//! Notices a run in which `--embedder` had nothing to speak of.
//!
//! That would otherwise only show as checks that stay, and as a sandbox that nothing protects.

use crate::messages::Message;
use clif_opt::{Contract, text::ClifFile};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static PRESET: OnceLock<Contract> = OnceLock::new();
static HAS_SEEN_A_FUNCTION: AtomicBool = AtomicBool::new(false);
static HAS_MATCHED: AtomicBool = AtomicBool::new(false);

/// Has the files that are read from now on compared with `preset`.
pub fn watch(preset: &Contract) {
    PRESET.get_or_init(|| preset.clone());
}

pub fn compare_with(file: &ClifFile) {
    let Some(preset) = PRESET.get() else {
        return;
    };
    for entry in file.functions() {
        HAS_SEEN_A_FUNCTION.store(true, Relaxed);
        for (_, region) in entry.function.dfg.alias_regions.iter() {
            if (preset.regions().iter()).any(|clause| clause.covers(&region.description)) {
                return HAS_MATCHED.store(true, Relaxed);
            }
        }
    }
}

pub fn warn_if_unmatched() {
    if HAS_SEEN_A_FUNCTION.load(Relaxed) && !HAS_MATCHED.load(Relaxed) {
        let text = "--embedder wasmtime matched nothing: no function has an alias region of Wasmtime's memories";
        let advice = "it knows the CLIF of Wasmtime 48 to 52; describe any other with --contract";
        Message::warning(text).with_detail(advice).print();
    }
}
