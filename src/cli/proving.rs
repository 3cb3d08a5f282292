//! The options that say what is proved and by which solver, for `prove` and for `--prove`.

use crate::messages::{Message, Stop};
use crate::optimizer_arguments::{Configuration, parse_bytes};
use clap::Args;
use clif_opt::Contract;
use clif_opt::proof::{Prover, Sandbox, SolverError, SolverSettings};
use clif_opt::render::SolverOptions;

#[derive(Debug, Args)]
pub struct ProvingArguments {
    #[command(flatten)]
    sandbox: SandboxArguments,

    #[command(flatten)]
    pub solver: SolverOptions,
}

#[derive(Debug, Default, PartialEq, Args)]
#[group(id = "sandbox_options")]
struct SandboxArguments {
    /// Prove the accesses also for a processor that takes any branch either way
    #[arg(long)]
    mispredict: bool,

    /// What is reserved for a memory, as Wasmtime's memory_reservation [default: 0]
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    reservation: Option<u64>,

    /// What faults behind that, as Wasmtime's memory_guard_size [default: 0]
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    guard_size: Option<u64>,

    /// The length of a table that cannot grow, which its CLIF does not tell [default: 1048576]
    #[arg(long, value_name = "ELEMENTS")]
    table_size: Option<u64>,
}

/// What each thread's prover is made of.
pub struct Proving {
    settings: SolverSettings,
    pub sandbox: Option<Sandbox>,
    pub keeps_scripts: bool,
}

impl ProvingArguments {
    /// Sees that the solver works. If a sandbox is wanted and the contract describes none, Wasmtime's
    /// is added to `configuration`.
    pub fn prepare(
        &self,
        configuration: &mut Configuration,
        needs_sandbox: bool,
    ) -> Result<Proving, Stop> {
        let contract = &configuration.contract;
        let has_sandbox = contract.regions().iter().any(|region| region.protected);
        let wants_sandbox = needs_sandbox || self.sandbox != SandboxArguments::default();
        if wants_sandbox && !has_sandbox {
            configuration.promise(&Contract::wasmtime(0));
        }
        let proving = Proving {
            settings: self.solver.settings(),
            sandbox: (has_sandbox || wants_sandbox).then(|| self.sandbox.sandbox()),
            keeps_scripts: false,
        };
        // One error here, in place of one for each function.
        if let Err(error) = proving.start() {
            Message::error(error.to_string()).print();
            return Err(Stop::Failed);
        }
        Ok(proving)
    }
}

impl SandboxArguments {
    fn sandbox(&self) -> Sandbox {
        let (reservation, guard) = (self.reservation.unwrap_or(0), self.guard_size.unwrap_or(0));
        let mut sandbox = Sandbox::wasmtime(reservation, guard, self.mispredict);
        for tables in sandbox.areas.iter_mut().filter(|area| area.is_table) {
            tables.reservation = self.table_size.unwrap_or(tables.reservation);
        }
        sandbox
    }
}

impl Proving {
    pub fn start(&self) -> Result<Prover, SolverError> {
        let mut prover = Prover::start(&self.settings)?;
        prover.set_sandbox(self.sandbox.clone());
        if self.keeps_scripts {
            prover.keep_scripts();
        }
        Ok(prover)
    }
}
