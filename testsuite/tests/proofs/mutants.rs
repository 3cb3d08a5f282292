//! Mutants of the filetests that are like Wasmtime's code.

use clif_opt_audit::{Sandbox, Solver, SolverSettings};
use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_testsuite::mutate::{Kind, Mutator, Setting};

const COUNT: u64 = 100;

fn check(mut sandbox: Sandbox, files: &[&str], kinds: &[Kind]) {
    sandbox.areas[1].reservation = 16;
    let setting = Setting {
        contract: Contract::wasmtime(65536),
        sandbox,
    };
    let mut solver = Solver::start(&SolverSettings::default()).unwrap();
    let mut mutator = Mutator::new(&setting, &mut solver);
    for name in files {
        let file = ClifFile::read(format!("filetests/{name}.clif")).unwrap();
        for source in file.functions() {
            mutator.add(&source.function).unwrap();
        }
    }
    let table = mutator.run(COUNT, 0).unwrap();
    assert!(table.escapes.is_empty(), "{table}\n{}", table.escapes[0]);
    // Mutants that do no harm, or runs that see none, would pass for ever.
    assert_eq!(table.total().made, COUNT, "{table}");
    for kind in kinds {
        assert!(
            table.by_kind[kind].sampled_escaping > 0,
            "{kind:?}\n{table}"
        );
    }
}

#[test]
#[ignore = "needs a solver"]
fn none_with_traps_is_accepted_and_escapes() {
    let files = ["cache/limits", "merge/fields", "version/strides"];
    let kinds = [
        Kind::DropCheck,
        Kind::LoosenConstant,
        Kind::RaiseOffset,
        Kind::FalseHint,
    ];
    check(Sandbox::wasmtime(0, 0, false), &files, &kinds);
}

#[test]
#[ignore = "needs a solver"]
fn none_with_spectre_guards_is_accepted_and_escapes() {
    let files = ["speculation/merged-guards", "speculation/strided-guards"];
    let kinds = [Kind::SkipGuard, Kind::RaiseOffset, Kind::FalseHint];
    check(Sandbox::wasmtime(0, 1 << 16, true), &files, &kinds);
}
