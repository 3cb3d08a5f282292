//! Has a solver prove the removals of a filetest.

use super::Failure;
use super::config::Header;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_passes::{DomainKind, Optimizer, Proof, Prover};
use std::path::Path;

/// What was proved of one function, under one `test` line.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Proved {
    /// The function's name, and the label of the line.
    pub name: String,
    /// Where the function starts.
    pub line: usize,
    /// Its obligations.
    pub proof: Proof,
}

/// Optimizes each function of a file as each `test` line says, but under the default domain.
pub fn prove(path: &Path, prover: &mut Prover) -> Result<Vec<Proved>, Failure> {
    let file = ClifFile::read(path).map_err(|error| Failure {
        line: error.line(),
        message: error.cause().to_owned(),
    })?;
    let header = Header::read(&file, path)?;
    let mut all = Vec::new();
    for configs in header.configs.chunk_by(|a, b| a.line == b.line) {
        let config = configs[0].unasked(DomainKind::default());
        let mut optimizer = Optimizer::new(config.options().byte_order(file.byte_order()));
        // A function that it refuses gives the same error again below.
        _ = optimizer.link(file.functions().iter().map(|source| &source.function));
        prover.link(file.functions().iter().map(|source| &source.function));
        for source in file.functions() {
            let proof = prover
                .prove(&mut optimizer, &source.function)
                .map_err(|error| Failure::at(source.line(), error))?;
            all.push(Proved {
                name: format!("{} ({})", source.function.name, config.label),
                line: source.line(),
                proof,
            });
        }
    }
    Ok(all)
}
