//! Counts the cases that Cranelift alone and each domain meet, as the tables of `docs/precision.md`.
//!
//! A case is a function with a `user1` trap, and is met if none is left.

use clap::Parser;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_passes::{DomainKind, Optimizer, Options};
use clif_opt_testsuite::{filetest, host_isa};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, TrapCode};
use std::error::Error;
use std::path::{Path, PathBuf};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Prints how many cases each domain meets, as a Markdown table
#[derive(Parser)]
struct Arguments {
    /// Files or folders, each of which is one row
    #[arg(required = true)]
    groups: Vec<PathBuf>,
    /// The domains [default: all]
    #[arg(long, value_delimiter = ',')]
    domain: Vec<DomainKind>,
    /// Also name each case that the last domain misses
    #[arg(long)]
    misses: bool,
}

fn has_goal(function: &Function) -> bool {
    let (layout, dfg) = (&function.layout, &function.dfg);
    let mut insts = layout.blocks().flat_map(|block| layout.block_insts(block));
    insts.any(|inst| {
        let data = &dfg.insts[inst];
        let of_access = data.memflags().and_then(|it| dfg.mem_flags[it].trap_code());
        data.trap_code().or(of_access) == TrapCode::user(1)
    })
}

fn cases(group: &Path) -> Result<Vec<Function>> {
    let mut cases = Vec::new();
    for path in filetest::find(group)? {
        let file = ClifFile::read(&path).map_err(|error| error.to_string())?;
        let functions = file.functions().iter().map(|it| &it.function);
        cases.extend(functions.filter(|it| has_goal(it)).cloned());
    }
    Ok(cases)
}

/// Whether `domain`, or else Cranelift's mid-end, meets `case`.
fn meets(domain: Option<DomainKind>, case: &Function) -> Result<bool> {
    let mut context = Context::for_function(case.clone());
    match domain {
        Some(domain) => {
            _ = Optimizer::new(Options::new().domain(domain)).optimize(&mut context.func)?
        }
        None => context.optimize(&*host_isa()?, &mut ControlPlane::default())?,
    }
    Ok(!has_goal(&context.func))
}

fn print_row(name: &str, cells: impl IntoIterator<Item = impl ToString>) {
    let cells = Vec::from_iter(cells.into_iter().map(|cell| cell.to_string()));
    println!("| {name} | {} |", cells.join(" | "));
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let domains = match &arguments.domain[..] {
        [] => DomainKind::ALL,
        chosen => chosen,
    };
    let names = domains.iter().map(|domain| format!("`{domain}`"));
    print_row(
        "Group",
        ["Cases", "Cranelift"]
            .map(String::from)
            .into_iter()
            .chain(names),
    );
    let mut totals = vec![0; 2 + domains.len()];
    print_row("---", totals.iter().map(|_| "--:"));
    let mut missed = Vec::new();
    for group in &arguments.groups {
        let mut counts = vec![0; totals.len()];
        for case in cases(group)? {
            let provers = [None].into_iter().chain(domains.iter().copied().map(Some));
            let met: Vec<bool> = provers.map(|it| meets(it, &case)).collect::<Result<_>>()?;
            for (at, &is_met) in [true].iter().chain(&met).enumerate() {
                counts[at] += usize::from(is_met);
                totals[at] += usize::from(is_met);
            }
            if met.last() == Some(&false) {
                missed.push(format!("{}: {}", group.display(), case.name));
            }
        }
        print_row(
            &group.file_stem().unwrap_or_default().to_string_lossy(),
            counts,
        );
    }
    print_row("**All**", totals);
    if arguments.misses {
        println!("\n{}", missed.join("\n"));
    }
    Ok(())
}
