//! Each opponent must see its kind of escape, and only where the original has none.

use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_ir_adapter::{Contract, RegionContract};
use clif_opt_passes::{DomainKind, Optimizer, Options, Pass};
use clif_opt_testsuite::{Executor, Validator, filetest};
use std::path::Path;

const HEAD: &str = r#"
function %f(i64 vmctx, i64, i32) -> i32 {
    region0 = 0 "VMMemoryDefinition+0x0"
    region1 = 1 "VMMemoryDefinition+0x8"
    region2 = 2 "PublicMemory"
    region3 = 3 "EpochCounter+0x0"
    region4 = 4 "VMStoreContext+0x0"
    region5 = 5 "length"
block0(v0: i64, v1: i64, v2: i32):
    v3 = load.i64 notrap aligned can_move region0 v0+56
    v4 = load.i64 notrap aligned region1 v0+64
"#;

const READ_TWICE: &str = "
    v5 = load.i32 little region2 v3
    v6 = iconst.i32 100
    v7 = icmp ult v5, v6
    trapz v7, user2
    v8 = load.i32 little region2 v3
    v9 = uextend.i64 v8
    v10 = icmp ult v9, v4
    trapz v10, heap_oob
    v11 = iadd v3, v9
    v12 = uload8.i32 little region2 v11
    return v12";

const GUARD_PAGES: &str = "
    v5 = uextend.i64 v2
    v6 = icmp eq v1, v5
    brif v6, block1, block2
block1:
    v7 = iadd v3, v5
    v8 = uload8.i32 little region2 v7
    return v8
block2:
    return v2";

const GUARDED: &str = "
    v5 = icmp ult v1, v4
    trapz v5, user2
    v6 = iadd v3, v1
    v7 = iconst.i64 0
    v8 = select_spectre_guard v5, v6, v7
    v9 = uload8.i32 little region2 v8
    return v9";

const MOVABLE: &str = "
    v5 = icmp ult v1, v4
    brif v5, block1(v1), block2
block1(v6: i64):
    v7 = iadd v3, v6
    v8 = uload8.i32 notrap readonly can_move v7
    return v8
block2:
    return v2";

const POLLING: &str = "
    v5 = load.i64 notrap aligned region3 v0+176
    v6 = load.i64 notrap aligned region3 v0+176
    v7 = ireduce.i32 v6
    return v7";

fn validator(contract: Contract) -> Validator {
    let mut validator = Validator::default();
    (validator.contract, validator.native_inputs) = (contract, 0);
    validator
}

/// Who notices when `body` is edited, by replacing each `old` with its `new`.
fn objector(contract: Contract, body: &str, edits: &[(&str, &str)]) -> Option<Executor> {
    let edited = edits.iter().fold(body.to_owned(), |text, (old, new)| {
        assert!(text.contains(old), "{old}");
        text.replace(old, new)
    });
    let [before, after] = [body, &edited].map(|body| {
        let file = ClifFile::parse("f", format!("{HEAD}{body}\n}}").as_bytes()).unwrap();
        file.functions()[0].function.clone()
    });
    let verdict = validator(contract).compare(&before, &after).unwrap();
    assert!(verdict.interpreted > 0);
    Some(verdict.difference?.executor())
}

fn wasmtime() -> Contract {
    Contract::wasmtime(1 << 16)
}

#[test]
fn a_racing_thread_changes_what_is_read_twice() {
    let unchecked = ("trapz v10, heap_oob", "");
    let reused = ("v9 = uextend.i64 v8", "v9 = uextend.i64 v5");
    let unshared = Contract::wasmtime_unshared(1 << 16);
    assert_eq!(
        objector(wasmtime(), READ_TWICE, &[unchecked]),
        Some(Executor::RacingThread)
    );
    assert_eq!(objector(wasmtime(), READ_TWICE, &[unchecked, reused]), None);
    assert_eq!(objector(unshared, READ_TWICE, &[unchecked]), None);
}

#[test]
fn a_guest_must_poll_as_often_as_it_did() {
    let reused = ("v6 = load.i64 notrap aligned region3 v0+176", "v6 -> v5");
    assert_eq!(
        objector(wasmtime(), POLLING, &[reused]),
        Some(Executor::Interrupt)
    );
    assert_eq!(objector(wasmtime(), POLLING, &[]), None);
    assert_eq!(objector(Contract::new(), POLLING, &[reused]), None);
}

#[test]
fn a_guest_must_pay_for_each_load() {
    let load = "@0010 v6 = load.i32 notrap can_move v0+96";
    let body = format!(
        "v5 = load.i64 notrap aligned region4 v0+184
        brif v2, block1, block2
        block1:\n{load}\nreturn v6
        block2:\nreturn v2"
    );
    let hoisted = [(load, ""), ("brif", &format!("{load}\nbrif"))];
    assert_eq!(objector(wasmtime(), &body, &hoisted), Some(Executor::Meter));
    let unmetered = body.replace("region4", "");
    assert_eq!(objector(wasmtime(), &unmetered, &hoisted), None);
}

#[test]
fn a_path_that_a_broken_promise_decides_is_not_metered() {
    let reload = "v7 = load.i32 notrap region5 v0+96";
    let body = format!(
        "v5 = load.i64 notrap aligned region4 v0+184
        v6 = load.i32 notrap region5 v0+96
        v8 = bnot v6
        v11 = iconst.i64 16
        v12 = band v1, v11
        v13 = iadd v0, v12
        store notrap region0 v8, v13+96
        {reload}
        v9 = icmp eq v6, v7
        brif v9, block1, block2
        block1:\n@0010 v10 = load.i32 notrap v0+104\nreturn v10
        block2:\nreturn v2"
    );
    assert_eq!(objector(wasmtime(), &body, &[(reload, "v7 -> v6")]), None);
}

#[test]
fn a_racing_thread_changes_what_cranelift_may_read_twice() {
    let edits = [
        ("trapz v10, heap_oob", ""),
        ("v9 = uextend.i64 v8", "v9 = uextend.i64 v5"),
    ];
    let with_first_load = |flags| READ_TWICE.replace("v5 = load.i32", flags);
    let movable = with_first_load("v5 = load.i32 notrap readonly can_move");
    assert_eq!(
        objector(wasmtime(), &movable, &edits),
        Some(Executor::RacingThread)
    );
    let pinned = with_first_load("v5 = load.i32 notrap readonly");
    assert_eq!(objector(wasmtime(), &pinned, &edits), None);
}

#[test]
fn an_escape_that_the_original_has_is_not_reported() {
    let unchecked = READ_TWICE.replace("trapz v10, heap_oob", "");
    let swapped = ("iadd v3, v9", "iadd v9, v3");
    assert_eq!(objector(wasmtime(), &unchecked, &[swapped]), None);
}

#[test]
fn a_misled_processor_gets_past_a_branch_where_there_is_no_guard() {
    let widened = ("iadd v3, v5", "iadd v3, v1");
    assert_eq!(
        objector(wasmtime(), GUARD_PAGES, &[widened]),
        Some(Executor::MisledProcessor)
    );
    let swapped = ("iadd v3, v5", "iadd v5, v3");
    assert_eq!(objector(wasmtime(), GUARD_PAGES, &[swapped]), None);
}

#[test]
fn a_misled_processor_gets_past_a_trap() {
    let unguarded = ("region2 v8", "region2 v6");
    assert_eq!(
        objector(wasmtime(), GUARDED, &[unguarded]),
        Some(Executor::MisledProcessor)
    );
    let untested = ("trapz v5, user2", "trapz v5, user2\ntrapz v5, user2");
    assert_eq!(objector(wasmtime(), GUARDED, &[untested]), None);
}

#[test]
fn a_misled_processor_hands_on_what_other_code_will_trust() {
    let stored = "store notrap aligned v5, v0+96\nreturn v2";
    let body = GUARD_PAGES.replace("return v8", stored);
    assert_eq!(
        objector(wasmtime(), &body, &[("aligned v5", "aligned v1")]),
        Some(Executor::MisledProcessor)
    );
    let body = GUARD_PAGES.replace("return v8", "store little region2 v5, v3\nreturn v2");
    let widened = ("region2 v5", "region2 v1");
    assert_eq!(objector(wasmtime(), &body, &[widened]), None);
}

#[test]
fn a_promised_maximum_is_trusted_on_a_wrong_path() {
    let body = "
        v5 = iconst.i64 100
        v6 = icmp ule v1, v5
        trapz v6, user2
        store notrap aligned region5 v1, v0+96
        v7 = load.i64 notrap aligned region5 v0+96
        v8 = ireduce.i8 v7
        v9 = uextend.i32 v8
        return v9";
    let objector_at = |max: u64| {
        let contract = Contract::new()
            .with_region(RegionContract::new("length").at_most(max))
            .with_region(RegionContract::new("PublicMemory").protected());
        objector(contract, body, &[("uextend.i32 v8", "ireduce.i32 v7")])
    };
    assert_eq!(objector_at(255), None);
    assert_eq!(objector_at(1 << 32), Some(Executor::MisledProcessor));
}

/// Who notices that a wrong path gets `fallback` for an index of 40 in `region`.
fn objector_to_fallback(region: &str, fallback: i64) -> Option<Executor> {
    let body = format!(
        "v5 = iconst.i64 40
        v6 = icmp ugt v5, v4
        v7 = iadd v3, v5
        v8 = iconst.i64 0
        v9 = select_spectre_guard v6, v8, v7
        brif v8, block1, block2
        block1:
        v10 = load.i32 little {region} v9+0x20000
        return v10
        block2:
        return v2"
    );
    let derived = format!("v11 = iconst.i64 {fallback}\nv12 = iadd v3, v11\nv10 =");
    objector(wasmtime(), &body, &[("v10 =", &derived), ("v9+", "v12+")])
}

#[test]
fn a_guard_of_guest_memory_lets_every_smaller_index_pass() {
    let escapes = Some(Executor::MisledProcessor);
    assert_eq!(objector_to_fallback("region2", 0), None);
    assert_eq!(objector_to_fallback("region2", -8), escapes);
    assert_eq!(objector_to_fallback("region5", 0), escapes);
}

/// Who notices that the guard is gone from an access at `v21`, which `index` computes.
fn objector_to_unguarded(contract: Contract, index: &str) -> Option<Executor> {
    let body = GUARDED
        .replace("v5 = icmp ult v1,", &format!("{index}\nv5 = icmp ult v21,"))
        .replace("iadd v3, v1", "iadd v3, v21");
    objector(contract, &body, &[("region2 v8", "region2 v6")])
}

#[test]
fn a_selection_or_a_count_protects_unless_it_may_branch() {
    for index in [
        "v20 = iconst.i64 255\nv21 = umin v1, v20",
        "v20 = popcnt v1\nv22 = iconst.i64 9\nv21 = ishl v20, v22",
    ] {
        assert_eq!(objector_to_unguarded(wasmtime(), index), None);
        assert_eq!(
            objector_to_unguarded(wasmtime().with_branching_selections(), index),
            Some(Executor::MisledProcessor)
        );
    }
}

#[test]
fn a_division_protects_only_if_its_divisor_is_a_constant() {
    let constants = "v20 = iconst.i64 8\nv22 = iconst.i64 16\nv23 = band v1, v20";
    for (index, divisor) in [
        ("v21 = udiv v20, DIVISOR", "v23"),
        (
            "v24 = iadd v23, v22\nv25 = srem v20, DIVISOR\nv21 = isub v25, v20",
            "v24",
        ),
    ] {
        let by = |divisor| format!("{constants}\n{}", index.replace("DIVISOR", divisor));
        assert_eq!(objector_to_unguarded(wasmtime(), &by("v22")), None);
        assert_eq!(
            objector_to_unguarded(wasmtime(), &by(divisor)),
            Some(Executor::MisledProcessor)
        );
    }
}

/// The original strays only if nine minimums go wrong, which a search seldom sees.
#[test]
fn what_a_branching_minimum_lets_through_is_within_the_reach_of_the_original() {
    let clamps = (21..30).map(|n| format!("v{} = umin v{n}, v20\n", n + 1));
    let body = format!(
        "v20 = iconst.i64 3\nv21 = uextend.i64 v2\n{}v31 = ireduce.i32 v30\nreturn v31",
        String::from_iter(clamps)
    );
    let contract = wasmtime().with_branching_selections();
    assert_eq!(objector(contract, &body, &[("umin v29", "umin v21")]), None);
}

#[test]
fn code_motion_takes_a_load_up_to_its_address() {
    let folded = ("iadd v3, v6", "iadd v3, v1");
    assert_eq!(
        objector(Contract::wasmtime_unshared(1 << 16), MOVABLE, &[folded]),
        Some(Executor::CodeMotion)
    );
}

#[test]
fn code_motion_is_not_blamed_where_the_original_breaks_its_flags() {
    let objector_with = |flags: &str| {
        let detour = format!(
            "brif v5, block3, block4
            block4:
            v10 = iconst.i64 0
            v9 = uload8.i32 {flags} v10
            jump block3
            block3:
            brif"
        );
        let body = MOVABLE.replace("brif", &detour);
        let edits = [("iadd v3, v6", "iadd v3, v1")];
        objector(Contract::wasmtime_unshared(1 << 16), &body, &edits)
    };
    assert_eq!(objector_with("notrap"), None);
    assert_eq!(objector_with(""), Some(Executor::CodeMotion));

    // Cranelift drops this load as dead, but it has promised that the address is safe.
    let dead = "v20 = iadd v3, v1
        v21 = load.i8 notrap readonly can_move v20
        brif v2, block1, block2
        block1:
        v23 = load.i8 notrap readonly v20
        v24 = uextend.i32 v23
        return v24
        block2:
        return v2";
    let reused = ("v23 = load.i8 notrap readonly v20", "v23 -> v21");
    assert_eq!(objector(Contract::new(), dead, &[reused]), None);

    // Cranelift trades this parameter for its argument before it finds that the code is dead.
    let unreached = "v20 = iconst.i8 0
        v21 = iconst.i64 1
        brif v20, block1(v21), block2
        block1(v22: i64):
        v23 = load.i32 notrap readonly can_move v22
        return v23
        block2:
        return v2";
    let never = "v24 = popcnt v2\nv25 = iconst.i32 33\nv26 = icmp eq v24, v25\nbrif v26,";
    let hidden = ("brif v20,", never);
    assert_eq!(objector(Contract::new(), unreached, &[hidden]), None);
}

#[test]
fn code_motion_follows_a_division_that_cranelift_merges() {
    let body = "
        v5 = iconst.i64 1
        v6 = bor v4, v5
        v7 = uextend.i64 v2
        v8 = bor v7, v5
        v9 = udiv v1, v6
        v10 = icmp ult v1, v4
        brif v10, block1, block2
    block1:
        v11 = udiv v1, v8
        v12 = iadd v3, v11
        v13 = load.i32 notrap readonly can_move v12
        return v13
    block2:
        return v2";
    let repeated = ("v9 = udiv v1, v6", "v9 = udiv v1, v8");
    let contract = || Contract::wasmtime_unshared(1 << 16);
    assert_eq!(
        objector(contract(), body, &[repeated]),
        Some(Executor::CodeMotion)
    );
    let pinned = ("readonly can_move", "readonly");
    assert_eq!(objector(contract(), body, &[repeated, pinned]), None);
}

#[test]
fn no_choice_of_passes_and_domain_lets_a_guest_out() {
    let validator = validator(wasmtime());
    let options = |choice: usize, domain| {
        let passes = Pass::ALL.iter().enumerate();
        let passes = passes.filter(|(place, _)| choice >> place & 1 != 0);
        let options = Options::new().passes(passes.map(|(_, &pass)| pass).collect());
        options.domain(domain).contract(wasmtime())
    };
    let mut compared = 0;
    for path in filetest::find(Path::new("filetests/sandbox")).unwrap() {
        for original in ClifFile::read(&path).unwrap().functions() {
            let mut results = vec![original.function.clone()];
            for choice in 0..1 << Pass::ALL.len() {
                for &domain in DomainKind::ALL {
                    let mut result = original.function.clone();
                    let options = options(choice, domain);
                    Optimizer::new(options).optimize(&mut result).unwrap();
                    if !results.contains(&result) {
                        let verdict = validator.compare(&original.function, &result).unwrap();
                        assert!(verdict.difference.is_none(), "{verdict:?}\n{result}");
                        compared += 1;
                        results.push(result);
                    }
                }
            }
        }
    }
    assert!(compared > 50, "{compared}");
}
