//! The facts that `explain` shows must be enough.

use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_passes::{Explanation, Optimizer, Options, ReasonKind, Subject};
use clif_opt_testsuite::filetest;
use clif_opt_testsuite::reasons::{Judge, Judgement, Tally};
use clif_opt_testsuite::soak::Soak;
use cranelift_codegen::ir::Function;
use std::path::Path;

fn tally_of(folder: &str) -> Tally {
    let mut tally = Tally::default();
    for path in filetest::find(Path::new(folder)).unwrap() {
        tally.add_filetest(&path).unwrap();
    }
    tally
}

#[track_caller]
fn assert_none(tally: &Tally, is_wrong: impl Fn(Judgement) -> bool) {
    let wrong = tally
        .doubts
        .iter()
        .filter(|(judgement, _)| is_wrong(*judgement));
    let wrong = Vec::from_iter(wrong.map(|(_, words)| words.as_str()));
    assert!(wrong.is_empty(), "{}\n{tally}", wrong.join("\n"));
}

#[test]
#[ignore = "needs a solver"]
fn each_kind_of_proof_is_explained_in_full() {
    let tally = tally_of("filetests/explain");
    assert_none(&tally, |_| true);
    for fate in ["kept", "removed", "merged", "versioned", "hoisted", "fails"] {
        assert!(
            tally.to_string().contains(fate),
            "no check is {fate}:\n{tally}"
        );
    }
}

#[test]
#[ignore = "needs a solver"]
fn no_explanation_of_a_filetest_misleads() {
    let tally = tally_of("filetests");
    assert_none(&tally, Judgement::is_fault);
    assert!(tally.share_explained() > 0.75, "{tally}");
    assert!(
        tally.count(|judgement| judgement == Judgement::Implied) > 700,
        "{tally}"
    );
}

#[test]
#[ignore = "needs a solver"]
fn no_explanation_of_a_generated_function_misleads() {
    let mut tally = Tally::default();
    tally.add_generated(&Soak::default(), 0..640).unwrap();
    // Some of their code is dead for reasons that no domain sees, and there true facts can clash.
    assert_none(&tally, |judgement| judgement > Judgement::Vacuous);
    let vacuous = tally.count(|judgement| judgement == Judgement::Vacuous);
    assert!(200 * vacuous < tally.count(|_| true), "{tally}");
    assert!(tally.share_explained() > 0.95, "{tally}");
}

/// The function `name` of the small cases, and the explanation of its last check.
fn last_check(file: &str, name: &str, contract: Contract) -> (Function, Explanation) {
    let file = ClifFile::read(Path::new("filetests/explain").join(file)).unwrap();
    let mut functions = file.functions().iter().map(|source| &source.function);
    let function = functions
        .find(|function| function.name.to_string() == name)
        .unwrap();
    let all = Optimizer::new(Options::new().contract(contract))
        .explain(function)
        .unwrap();
    let last = all.into_iter().rfind(|told| told.subject == Subject::Check);
    (function.clone(), last.unwrap())
}

#[test]
#[ignore = "needs a solver"]
fn the_judge_misses_any_fact_that_is_left_out() {
    let mut judge = Judge::default();
    for name in ["%after_a_call", "%checked_on_each_edge", "%fill"] {
        let (function, told) = last_check("wasm.clif", name, Contract::wasmtime(1 << 16));
        assert!(
            judge.judge(&function, &told).unwrap() <= Judgement::Repeated,
            "{told:#?}"
        );
        let mut missed = 0;
        for (place, reason) in told.reasons.iter().enumerate() {
            if reason.text.contains('`')
                && !reason.kind.is_obstacle()
                && !reason.text.contains("promises")
            {
                let mut less = told.clone();
                less.reasons.remove(place);
                assert!(
                    judge.judge(&function, &less).unwrap().is_fault(),
                    "{less:#?}"
                );
                missed += 1;
            }
        }
        assert!(missed >= 2, "{told:#?}");
    }
}

#[test]
#[ignore = "needs a solver"]
fn the_judge_is_not_taken_in() {
    let (function, mut told) = last_check(
        "wasm.clif",
        "%below_the_minimum",
        Contract::wasmtime(1 << 16),
    );
    told.reasons.truncate(1);
    let mut judge = Judge::default();
    for (text, judgement) in [
        ("`v5 >= 65536`", Judgement::Implied),
        ("`v3 in [0, 255]`", Judgement::Insufficient),
        ("`v5 >= 258`", Judgement::Insufficient),
        ("`v5 - 4 >= uextend(and(v1, 255))`", Judgement::Restated),
        ("`v5 >= 65536` and `v5 < 8`", Judgement::Contradictory),
        ("`v3 > 255`", Judgement::Vacuous),
        ("`t1 >= 65536`", Judgement::Unreadable),
        ("`v1 < v5`", Judgement::Unreadable),
    ] {
        (told.reasons[0].kind, told.reasons[0].text) = (ReasonKind::Invariant, text.to_owned());
        assert_eq!(judge.judge(&function, &told).unwrap(), judgement, "{text}");
    }
}

#[test]
#[ignore = "needs a solver"]
fn an_overflow_check_is_not_told_that_it_lacks_what_it_has() {
    let (function, mut told) = last_check("plain.clif", "%overflows", Contract::new());
    let mut judge = Judge::default();
    assert_eq!(
        judge.judge(&function, &told).unwrap(),
        Judgement::Consistent
    );
    let mut denial = told.reasons[0].clone();
    denial.kind = ReasonKind::Wrap;
    denial.text =
        "`v0 + 4` may wrap. With `v0 <= 0xfffffffffffffffb` the check would go".to_owned();
    told.reasons.push(denial);
    assert_eq!(
        judge.judge(&function, &told).unwrap(),
        Judgement::Contradictory
    );
}
