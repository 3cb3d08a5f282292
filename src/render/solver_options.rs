//! The options that choose a solver, for every command that proves.

use super::files::Claims;
use crate::proof::{SolverKind, SolverSettings};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueHint};
use std::env;
use std::path::{Path, PathBuf};

// Not a doc comment, which clap would take for the description of the command.
#[derive(Clone, Debug, Default, Args)]
#[group(id = "solver_options")]
pub struct SolverOptions {
    /// The solver that proves [default: z3]
    #[arg(long, value_name = "NAME", value_parser = kind_parser())]
    solver: Option<SolverKind>,

    /// The solver's program [default: its name, on the PATH]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::ExecutablePath)]
    solver_path: Option<PathBuf>,

    /// The limit for one query, in the solver's own count of resources
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    solver_effort: Option<u32>,
}

impl SolverOptions {
    /// What they ask for.
    pub fn settings(&self) -> SolverSettings {
        let mut settings = SolverSettings::new(self.solver.unwrap_or_default());
        settings.program = self.solver_path.clone();
        settings.effort = self.solver_effort;
        settings
    }

    /// Keeps outputs off the solver's program, wherever on the `PATH` it may be.
    pub fn spare_program(&self, claims: &mut Claims) {
        let name = Path::new(self.solver.unwrap_or_default().name());
        let program = self.solver_path.as_deref().unwrap_or(name);
        if program.parent() != Some(Path::new("")) {
            return claims.spare(program, "solver");
        }
        for folder in env::split_paths(&env::var_os("PATH").unwrap_or_default()) {
            claims.spare(&folder.join(program), "solver");
        }
    }
}

fn kind_parser() -> impl TypedValueParser<Value = SolverKind> {
    let kinds = || SolverKind::ALL.iter().copied();
    PossibleValuesParser::new(kinds().map(SolverKind::name)).try_map(move |name| {
        kinds()
            .find(|kind| kind.name() == name)
            .ok_or("no such solver")
    })
}
