//! The solvers of one [`ClifOpt`](crate::ClifOpt): one for each thread that compiles.

use clif_opt::proof::{Prover, SolverError, SolverSettings};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

#[derive(Debug)]
pub struct Provers {
    settings: SolverSettings,
    idle: Mutex<Vec<Prover>>,
    /// Wasmtime goes on to the other functions after an error. None of them should wait again for
    /// a program that does not answer.
    cannot_start: OnceLock<SolverError>,
}

impl Provers {
    pub fn new(settings: SolverSettings) -> Self {
        Self {
            settings,
            idle: Mutex::default(),
            cannot_start: OnceLock::new(),
        }
    }

    /// An idle prover, or else a new one.
    pub fn take(&self) -> Result<Prover, SolverError> {
        if let Some(prover) = self.idle().pop() {
            return Ok(prover);
        }
        if let Some(error) = self.cannot_start.get() {
            return Err(error.clone());
        }
        let mut prover = Prover::start(&self.settings)
            .map_err(|error| self.cannot_start.get_or_init(|| error).clone())?;
        // The patch states which calls are sealed. The optimizer infers nothing of them.
        prover.trust_summaries();
        Ok(prover)
    }

    /// Keeps a prover whose solver still answers.
    pub fn put_back(&self, prover: Prover) {
        self.idle().push(prover);
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Prover>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
