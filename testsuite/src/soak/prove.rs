//! Has a solver prove what the optimizer makes of a generated function.

use crate::panics;
use crate::trial::Fault;
use clif_opt_audit::{Sandbox, SolverError, SolverSettings, Verdict};
use clif_opt_ir_adapter::Summaries;
use clif_opt_passes::{ObligationKind, Optimizer, Proof, ProofError, Prover};
use cranelift_codegen::ir::Function;

/// A tenth of Z3's default. A soak gains more from many functions than from a few hard proofs.
const EFFORT: u32 = 100_000;

/// Starts a prover that soon gives up.
pub fn prover() -> Result<Prover, SolverError> {
    let mut settings = SolverSettings::default();
    settings.effort = Some(EFFORT);
    Prover::start(&settings)
}

/// Proves the removals of the function at `place`. If it `is_wasm` and is proved to stay in a
/// sandbox, the result is held to that too. Only a refutation is a fault: a proof may be out of reach.
pub(super) fn prove(
    prover: &mut Prover,
    optimizer: &mut Optimizer,
    functions: &[Function],
    place: usize,
    is_wasm: bool,
) -> Result<Proof, Fault> {
    let attempt = || {
        *optimizer.summaries_mut() = Summaries::new();
        optimizer.link(functions)?;
        prover.link(functions);
        let function = &functions[place];
        let sandbox = match is_wasm {
            true => sandbox_of(prover, optimizer, function)?,
            false => None,
        };
        prover.set_sandbox(sandbox);
        prover.prove(optimizer, function)
    };
    let proof = panics::catch(attempt)
        .map_err(Fault::Failed)?
        .map_err(|error| Fault::Failed(error.to_string()))?;
    let refuted = proof.failures().find(|own| own.verdict == Verdict::Refuted);
    if let Some(refuted) = refuted {
        let what = match refuted.kind {
            ObligationKind::Access => "leaves its sandbox",
            _ => "is removed, but can go the other way",
        };
        let values = refuted.values.iter();
        let values = String::from_iter(values.map(|(name, bits)| format!("\n{name} = {bits:#x}")));
        return Err(Fault::Refuted(format!("`{}` {what}{values}", refuted.text)));
    }
    Ok(proof)
}

/// The first of Wasmtime's sandboxes that `function` is proved to stay in.
fn sandbox_of(
    prover: &mut Prover,
    optimizer: &mut Optimizer,
    function: &Function,
) -> Result<Option<Sandbox>, ProofError> {
    for sandbox in [
        Sandbox::wasmtime(0, 1 << 16, true),
        Sandbox::wasmtime(0, 0, false),
        Sandbox::wasmtime(1 << 32, 1 << 25, true),
    ] {
        prover.set_sandbox(Some(sandbox.clone()));
        if prover.prove_as_is(optimizer, function)?.is_complete() {
            return Ok(Some(sandbox));
        }
    }
    Ok(None)
}
