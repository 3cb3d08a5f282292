//! `Optimizer::explain` and `Optimizer::find_remedies`.

use crate::parse;
use clif_opt::text::{ClifFile, ClifFunction};
use clif_opt::{
    Contract, DomainKind, Explanation, Fate, Optimizer, Options, Pass, Passes, ReasonKind,
    RegionContract, Remedy, Site, Subject,
};
use std::path::Path;

const FILETESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/testsuite/filetests");

fn case(file: &str, name: &str) -> ClifFunction {
    let file = ClifFile::read(Path::new(FILETESTS).join(file)).unwrap();
    let is_it = |it: &&ClifFunction| it.function.name.to_string() == name;
    file.functions().iter().find(is_it).unwrap().clone()
}

fn without_copies() -> Options {
    let copying = [Pass::Merge, Pass::Version, Pass::Specialize];
    Options::new().passes(copying.into_iter().fold(Passes::all(), Passes::without))
}

fn source(function: &ClifFunction, site: Site) -> &str {
    let line = match site {
        Site::Inst(inst) => function.line_of_inst(inst),
        Site::Block(block) => function.line_of_block(block),
        _ => None,
    };
    let text = function
        .source()
        .lines()
        .nth(line.unwrap() - function.line());
    text.unwrap().trim()
}

/// One explanation, with the function that it is about.
struct Told(ClifFunction, Explanation);

/// The explanation of the last line that contains `text`.
fn told(function: &ClifFunction, options: Options, text: &str) -> Told {
    let mut optimizer = Optimizer::new(options);
    let mut all = optimizer.explain(&function.function).unwrap();
    optimizer.find_remedies(&function.function, &mut all);
    let found = all
        .into_iter()
        .rfind(|it| source(function, Site::Inst(it.inst)).contains(text));
    Told(function.clone(), found.unwrap())
}

impl Told {
    #[track_caller]
    fn is(&self, fate: Fate) -> &Self {
        assert_eq!(self.1.fate, fate, "{:#?}", self.1);
        self
    }

    /// Asserts a reason at a line that starts with `line`, or at none if that is empty.
    #[track_caller]
    fn says(&self, kind: ReasonKind, line: &str, text: &str) -> &Self {
        let is_at = |site: Option<Site>| {
            site.map_or(line.is_empty(), |it| {
                !line.is_empty() && source(&self.0, it).starts_with(line)
            })
        };
        let found = self
            .1
            .reasons
            .iter()
            .any(|it| it.kind == kind && is_at(it.site) && it.text.contains(text));
        assert!(
            found,
            "{}: no {kind:?} at {line:?} with {text:?} in {:#?}",
            self.0.function.name, self.1
        );
        self
    }
}

/// For each function of `unsafe.clif`, the true cause of its failing: the kind, the line and the words.
#[rustfmt::skip]
const CAUSES: &[(&str, ReasonKind, &str, &str)] = &[
    ("successor_wraps", ReasonKind::Wrap, "v7 = iadd", "`v2 + 1` may wrap. With `v2 <= 0xfffffffffffffffe`"),
    ("empty_last", ReasonKind::Wrap, "v7 = isub", "`v2 - 1` may wrap. With `v2 >= 1`"),
    ("signed_guard", ReasonKind::Sign, "", "`v2` may be negative"),
    ("inclusive_loop", ReasonKind::TooWeak, "", "it allows `v7 == v2`"),
    ("stride_skips_end", ReasonKind::Stride, "block1", "`v7` moves by 2, so it can step over `v2`"),
    ("small_bound", ReasonKind::Wrap, "v9 = isub", "`v3 - 8` may wrap. With `v3 >= 8`"),
    ("store_between_checks", ReasonKind::TooWeak, "", "it allows `uextend(v6) + 1 == v3`"),
    ("overlapping_store", ReasonKind::Alias, "istore8", "overwrites 1 of the 8 bytes of `mem64[v0]`"),
    ("aliased_length", ReasonKind::Alias, "store v8, v1", "may alias `mem64[v0]`"),
    ("shift_amount_wraps", ReasonKind::Shift, "v9 = ushr", "modulo 64"),
    ("negated_minimum", ReasonKind::Wrap, "v11 = isub", "`v11 == -0x8000000000000000`"),
    ("value_from_last_iteration", ReasonKind::Edge, "jump block1(v12, v8)", "`v8 + 1 == v8` is false"),
];

#[test]
fn every_unsafe_case_is_told_its_cause() {
    let file = ClifFile::read(Path::new(FILETESTS).join("cases/unsafe.clif")).unwrap();
    assert_eq!(file.functions().len(), CAUSES.len());
    for &(name, kind, line, text) in CAUSES {
        let function = case("cases/unsafe.clif", &format!("%unsafe_{name}"));
        let plain = told(&function, without_copies(), "user3");
        plain.is(Fate::Kept).says(kind, line, text);
        assert!(
            plain.1.remedies.iter().all(|it| *it == Remedy::AllPasses),
            "{name}"
        );
        // With every pass it may move to a cold copy, and the cause is still told.
        let full = told(&function, Options::new(), "user3");
        assert_ne!(full.says(kind, line, text).1.fate, Fate::Removed);
    }
}

#[test]
fn a_proof_names_the_tests_that_it_needs_and_no_others() {
    let function = parse(
        "function %f(i64, i64, i64, i64) {
        block0(v0: i64, v1: i64, v2: i64, v3: i64):
            v4 = icmp ult v0, v1
            trapz v4, user2
            v5 = icmp ult v0, v3
            trapz v5, user3
            v6 = icmp ugt v1, v2
            brif v6, block2, block1
        block1:
            v7 = icmp ult v0, v2
            trapz v7, user1
            return
        block2:
            return
        }",
    );
    let told = told(&function, Options::new(), "user1");
    told.is(Fate::Removed)
        .says(ReasonKind::Test, "trapz v4", "`v0 < v1`")
        .says(
            ReasonKind::Test,
            "brif v6",
            "`v1 <= v2` on the edge to block1",
        );
    assert_eq!(told.1.about.as_deref(), Some("v0 < v2"));
    assert_eq!(told.1.reasons.len(), 2);
}

const RELOADED: &str = r#"
function %f(i64, i64) {
    region0 = 0 "length"
    fn0 = %g()
block0(v0: i64, v1: i64):
    v2 = load.i64 notrap region0 v0
    v3 = icmp ult v1, v2
    trapz v3, user2
    call fn0()
    v4 = load.i64 notrap region0 v0
    v5 = icmp ult v1, v4
    trapz v5, user1
    return
}"#;

#[test]
fn a_remedy_does_what_it_says() {
    let function = parse(RELOADED);
    let kept = told(&function, Options::new(), "user1");
    kept.is(Fate::Kept)
        .says(ReasonKind::Call, "call fn0", "may change `mem64[v0]`");
    let promise = Remedy::Promise(RegionContract::new("length").never_decreases());
    assert_eq!(kept.1.remedies, std::slice::from_ref(&promise));
    told(&function, promise.apply(Options::new()), "user1")
        .is(Fate::Removed)
        .says(ReasonKind::Test, "trapz v3", "`v1 < v2`")
        .says(ReasonKind::Contract, "", "without the contract");

    let function = parse(&RELOADED.replace("length", &Contract::wasmtime(0).regions()[0].name));
    let remedies = told(&function, Options::new(), "user1").1.remedies;
    assert_eq!(remedies, [Remedy::Wasmtime { heap_min: 1 << 16 }]);

    let function = parse(&RELOADED.replace("call fn0()", ""));
    let weak = told(&function, Options::new().domain(DomainKind::Range), "user1");
    assert_eq!(weak.1.remedies, [Remedy::Domain(DomainKind::Fast)]);
    let idle = told(&function, Options::new().passes(Passes::none()), "user1");
    idle.is(Fate::Kept)
        .says(ReasonKind::Options, "", "the `bounds` pass is off");
    assert_eq!(idle.1.remedies, [Remedy::AllPasses]);
}

#[test]
fn a_load_is_told_what_served_it_or_came_between() {
    told(&parse(RELOADED), Options::new(), "v4 = load")
        .is(Fate::Kept)
        .says(ReasonKind::SameValue, "v2 = load", "it held `v2`")
        .says(ReasonKind::Call, "call fn0", "may change");
    told(
        &parse(&RELOADED.replace("call fn0()", "")),
        Options::new(),
        "v4 = load",
    )
    .is(Fate::Removed)
    .says(ReasonKind::SameValue, "v2 = load", "this gives `v2`");

    let in_loop = |flags: &str, effect: &str| {
        let text = format!(
            "function %f(i64, i64) -> i64 {{
            block0(v0: i64, v1: i64):
                jump block1(v1)
            block1(v2: i64):
                trapz v2, user2
                v3 = load.i64 {flags} v0
                v4 = bxor v2, v3
                {effect}
                brif v4, block1(v4), block2
            block2:
                return v2
            }}"
        );
        told(&parse(&text), without_copies(), "v3 = load")
    };
    in_loop("notrap can_move", "").is(Fate::Hoisted);
    in_loop("", "")
        .is(Fate::Kept)
        .says(ReasonKind::Immovable, "", "`notrap can_move`");
    in_loop("notrap can_move", "store v4, v1")
        .is(Fate::Kept)
        .says(ReasonKind::Alias, "store v4", "may alias");
}

#[test]
fn a_value_that_is_read_twice_blames_the_other_thread() {
    let function = case("sandbox/race-loads-pass-is-off.clif", "%loads_pass_is_off");
    let bounds = Options::new().passes(Passes::from_iter([Pass::Bounds]));
    let shared = bounds.clone().contract(Contract::wasmtime(1 << 16));
    for line in ["v21 = load", "trapnz v26"] {
        told(&function, shared.clone(), line).is(Fate::Kept).says(
            ReasonKind::Shared,
            "v10 = load",
            "another thread",
        );
    }
    let unshared = bounds.contract(Contract::wasmtime_unshared(1 << 16));
    told(&function, unshared, "trapnz v26").is(Fate::Removed);
}

#[test]
fn a_guard_stays_for_speculation_although_a_branch_proves_it() {
    told(
        &case("cases/spectre.clif", "%keep_after_branch"),
        Options::new(),
        "select_spectre_guard",
    )
    .is(Fate::Kept)
    .says(ReasonKind::Test, "brif v3", "`v1 < v2`")
    .says(ReasonKind::Speculation, "", "mispredicted");
    let dropped = told(
        &case("cases/spectre.clif", "%drop_masked"),
        Options::new(),
        "select_spectre_guard",
    );
    dropped
        .is(Fate::Removed)
        .says(ReasonKind::Range, "", "in [0, 255]");
    assert!(
        dropped
            .1
            .reasons
            .iter()
            .all(|it| it.kind != ReasonKind::Test)
    );
}

#[test]
fn added_tests_are_told_with_what_they_cover() {
    let header = parse(include_str!("../../samples/header.clif"));
    told(&header, Options::new(), "trapnz v7")
        .is(Fate::Merged)
        .says(ReasonKind::AddedTest, "trapnz v4", "`v1 >= 16`");
    told(&header, Options::new(), "trapnz v4")
        .is(Fate::Kept)
        .says(ReasonKind::AddedTest, "", "widened to `v1 >= 16`");
    told(
        &parse(include_str!("../../samples/copy.clif")),
        Options::new(),
        "trapnz v10",
    )
    .is(Fate::Versioned)
    .says(ReasonKind::AddedTest, "", "cold copy of the loop");
}

#[test]
fn a_copy_is_told_with_its_test_where_only_a_lemma_proves_the_check() {
    let nested = parse(
        "function %f(i64, i64) {
        block0(v1: i64, v2: i64):
            v3 = iconst.i64 1
            jump block1(v3)
        block1(v4: i64):
            v5 = icmp ult v4, v1
            brif v5, block2, block5
        block2:
            v6 = icmp ult v4, v2
            trapz v6, user3
            v7 = load.i64 v4
            jump block3(v3)
        block3(v8: i64):
            v9 = icmp ult v8, v2
            trapz v9, user4
            v10 = iadd v8, v3
            v11 = icmp ult v10, v7
            brif v11, block3(v10), block4
        block4:
            v12 = iadd v4, v3
            jump block1(v12)
        block5:
            return
        }",
    );
    told(&nested, Options::new(), "user4")
        .is(Fate::Versioned)
        .says(ReasonKind::AddedTest, "jump block3", "a test added here");
}

/// A loop of `v4` up to `v1`, which checks `v6` against `v2` after doing `work`.
fn checking_in_a_loop(work: &str) -> Told {
    let text = format!(
        "function %f(i64, i64, i64) {{
        block0(v0: i64, v1: i64, v2: i64):
            v3 = iconst.i64 1
            jump block1(v3)
        block1(v4: i64):
            v5 = icmp ult v4, v1
            brif v5, block2, block3
        block2:
            {work}
            v7 = icmp ult v6, v2
            trapz v7, user3
            v8 = iadd v4, v3
            jump block1(v8)
        block3:
            return
        }}"
    );
    told(&parse(&text), Options::new(), "user3")
}

#[test]
fn a_check_in_a_loop_is_told_why_no_test_in_front_covers_it() {
    let stores =
        |count| String::from_iter((0..count).map(|at| format!("store v4, v0+{}\n", 8 * at)));
    checking_in_a_loop("v6 = iadd v4, v3").is(Fate::Versioned);
    checking_in_a_loop("v6 = load.i64 v4").is(Fate::Kept).says(
        ReasonKind::Unversioned,
        "",
        "to bound it in every iteration",
    );
    checking_in_a_loop(&format!("{} v6 = iadd v4, v3", stores(950)))
        .is(Fate::Kept)
        .says(ReasonKind::Unversioned, "", "would be too large");
    checking_in_a_loop(&format!("{} v6 = iadd v4, v3", stores(1500))).says(
        ReasonKind::Budget,
        "block1",
        "too large to iterate",
    );
}

#[test]
fn a_proof_from_a_table_names_what_every_element_holds() {
    let function = case("cases/quantified.clif", "%quantified_table_of_indices");
    told(
        &function,
        Options::new().domain(DomainKind::Precise),
        "user1",
    )
    .is(Fate::Removed)
    .says(ReasonKind::Invariant, "v27 = ", "`v27 == and(t1, 15)`")
    .says(
        ReasonKind::Origin,
        "",
        "`t1: i64` is a value of `mem64[v0 + ",
    )
    .says(
        ReasonKind::Invariant,
        "",
        "`for i in 0..v8: mem64[v6 + 8*i] in [0, 15]",
    );
}

#[test]
fn a_parameter_that_goes_by_another_name_is_introduced() {
    let function = case("cases/unsafe.clif", "%unsafe_negated_minimum");
    told(&function, Options::new(), "user3").says(
        ReasonKind::Invariant,
        "block3",
        "`v12 == v7` on every edge",
    );
}

#[test]
fn a_check_that_always_fails_is_no_success() {
    let function = parse(
        "function %f(i64) {
        block0(v0: i64):
            trapz v0, user2
            trapnz v0, user3
            trapz v0, user1
            return
        }",
    );
    told(&function, Options::new(), "user3")
        .is(Fate::Fails)
        .says(ReasonKind::Test, "trapz v0, user2", "`v0 != 0`");
    told(&function, Options::new(), "user1")
        .is(Fate::Removed)
        .says(ReasonKind::Unreachable, "trapnz v0", "always traps");
}

const TWICE_GUARDED: &str = "function %f(i64, i64, i64) -> i64, i64 {
block0(v0: i64, v1: i64, v2: i64):
    v3 = iconst.i64 0
    v4 = icmp uge v1, v2
    v5 = select_spectre_guard v4, v3, v0
    v6 = icmp uge v1, v2
    v7 = select_spectre_guard v6, v3, v0
    return v5, v7
}";

const NEVER_ENTERED: &str = "function %f(i64, i64) {
block0(v0: i64, v1: i64):
    v2 = icmp ult v0, v0
    brif v2, block1, block2
block1:
    trapz v1, user1
    jump block2
block2:
    return
}";

const EMPTY_IF_NULL: &str = "function %f(i64, i64) {
block0(v0: i64, v1: i64):
    v2 = iconst.i64 0
    brif v0, block1, block2(v2)
block1:
    v3 = load.i64 notrap v0
    jump block2(v3)
block2(v4: i64):
    v5 = icmp ult v1, v4
    brif v5, block3, block4
block3:
    return
block4:
    trap user1
}";

const LENGTH_BESIDE_STORES: &str = "function %f(i64, i64, i64) {
block0(v0: i64, v1: i64, v2: i64):
    v3 = iconst.i64 0
    jump block1(v3)
block1(v4: i64):
    v5 = load.i64 notrap aligned v0+8
    v6 = icmp ult v4, v5
    trapz v6, user1
    v7 = iadd v1, v4
    istore8 notrap v4, v7
    v8 = iconst.i64 1
    v9 = iadd v4, v8
    v10 = icmp ult v9, v2
    brif v10, block1(v9), block2
block2:
    return
}";

/// A function, the line of a check or a load in it, and what one pass does with that: the fate, and the
/// kind, the line and the words of its reason.
type Deed = (
    ClifFunction,
    &'static str,
    Fate,
    ReasonKind,
    &'static str,
    &'static str,
);

#[rustfmt::skip]
fn deeds_of(pass: Pass) -> Vec<Deed> {
    use {Fate::*, ReasonKind::*};
    let unchanged = || parse(&RELOADED.replace("call fn0()", ""));
    let list = || case("cache/limits.clif", "%with_a_call");
    match pass {
        Pass::Gvn => vec![(parse(TWICE_GUARDED), "v7 = select", Merged, SameValue, "v5 = select", "the same selection")],
        Pass::Loads => vec![(unchanged(), "v4 = load", Removed, SameValue, "v2 = load", "this gives `v2`")],
        Pass::Bounds => vec![(unchanged(), "user1", Removed, Test, "trapz v3", "`v1 < v2`")],
        Pass::Fold => vec![(parse(NEVER_ENTERED), "user1", Removed, Unreachable, "brif v2", "from here to block1")],
        Pass::Merge => vec![(parse(include_str!("../../samples/header.clif")), "trapnz v7", Merged, AddedTest, "trapnz v4", "widened to `v1 >= 16`")],
        Pass::Version => vec![(parse(include_str!("../../samples/copy.clif")), "trapnz v10", Versioned, AddedTest, "jump", "a test added here gives")],
        Pass::Cache => vec![
            (list(), "trapnz v33", Kept, AddedTest, "", "above a limit that is kept"),
            (list(), "v30 = load", Removed, SameValue, "", "the field is kept in a value"),
        ],
        Pass::Thread => vec![(parse(EMPTY_IF_NULL), "brif v5", Kept, Shortcut, "brif v0", "it always fails")],
        Pass::Specialize => vec![(parse(LENGTH_BESIDE_STORES), "v5 = load", Versioned, AddedTest, "", "loaded once in front")],
        _ => panic!("`{pass}` needs a case here, and a reason of its own in passes/src/explain"),
    }
}

#[test]
fn every_pass_explains_what_it_does() {
    for &pass in Pass::ALL {
        let mut options = Options::new();
        if pass == Pass::Cache {
            options = options.contract(Contract::wasmtime(1 << 16));
        }
        let alone = options.clone().passes(Passes::none().with(pass));
        for (function, subject, fate, kind, line, text) in deeds_of(pass) {
            told(&function, alone.clone(), subject)
                .is(fate)
                .says(kind, line, text);
            // Without the pass, the same must not be claimed.
            let Told(_, idle) = told(&function, options.clone().passes(Passes::none()), subject);
            let is_claimed = idle.reasons.iter().any(|reason| reason.text.contains(text));
            assert!(idle.fate != fate || !is_claimed, "{pass}: {idle:#?}");
        }
    }
}

#[test]
fn a_proof_shows_the_promises_that_it_rests_on() {
    let file = "explain/wasm.clif";
    let options = || Options::new().contract(Contract::wasmtime(1 << 16));
    told(&case(file, "%below_the_minimum"), options(), "trapnz v9")
        .is(Fate::Removed)
        .says(ReasonKind::Contract, "", "`v5 >= 65536`");
    told(&case(file, "%after_a_call"), options(), "trapnz v10")
        .is(Fate::Removed)
        .says(ReasonKind::Contract, "", "`v3 <= v7`");
}

#[test]
fn a_proof_that_differs_by_edge_is_told_in_cases() {
    let function = case("explain/plain.clif", "%checked_on_each_edge");
    told(&function, Options::new(), "user1")
        .is(Fate::Removed)
        .says(ReasonKind::Case, "trapz v4", "`v1 < v3` from here on")
        .says(ReasonKind::Case, "jump block3(v1)", "`v6 == v1`")
        .says(ReasonKind::Case, "trapz v5", "`v2 < v3` from here on")
        .says(ReasonKind::Case, "jump block3(v2)", "`v6 == v2`");
}

#[test]
fn an_invariant_that_is_the_condition_is_told_what_keeps_it() {
    let function = parse(
        "function %f(i64, i64) {
        block0(v0: i64, v1: i64):
            v2 = icmp ult v0, v1
            trapz v2, user2
            jump block1(v0)
        block1(v3: i64):
            v4 = icmp ult v3, v1
            trapz v4, user1
            v5 = load.i64 v3
            v6 = icmp ult v5, v1
            brif v6, block1(v5), block2
        block2:
            return
        }",
    );
    told(&function, Options::new(), "user1")
        .is(Fate::Removed)
        .says(
            ReasonKind::Invariant,
            "block1",
            "`v3 < v1` in every iteration",
        )
        .says(ReasonKind::Origin, "trapz v2", "first iteration: `v0 < v1`")
        .says(ReasonKind::Origin, "brif v6", "next iteration: `v5 < v1`");
}

#[test]
fn a_check_that_a_weak_domain_keeps_is_not_told_that_nothing_is_known() {
    let function = case("explain/weak.clif", "%same_addition");
    let kept = told(
        &function,
        Options::new().domain(DomainKind::Reduced),
        "user1",
    );
    kept.is(Fate::Kept)
        .says(ReasonKind::Test, "v2 = ", "`v0 <= 0xfffffffffffffff7`")
        .says(ReasonKind::Budget, "", "it follows from what is known");
    assert_eq!(kept.1.reasons.len(), 2);
}

#[test]
fn every_fate_is_what_optimizing_does_and_has_a_reason() {
    let folders = std::fs::read_dir(FILETESTS)
        .unwrap()
        .map(|it| it.unwrap().path());
    let paths = folders
        .filter_map(|it| std::fs::read_dir(it).ok())
        .flatten();
    let (mut optimizer, mut seen) = (Optimizer::default(), 0);
    for file in paths.filter_map(|it| ClifFile::read(it.unwrap().path()).ok()) {
        for source in file.functions() {
            let (explanations, mut result) = (
                optimizer.explain(&source.function).unwrap(),
                source.function.clone(),
            );
            let stats = optimizer.optimize(&mut result).unwrap();
            let checks = explanations
                .iter()
                .filter(|it| it.subject == Subject::Check)
                .count();
            assert_eq!(
                [checks, explanations.len() - checks].map(|it| it as u64),
                [stats.checks, stats.loads]
            );
            for explanation in explanations {
                let is_there = result.layout.inst_block(explanation.inst).is_some();
                let stays = match explanation.fate {
                    Fate::Hoisted => explanation.subject == Subject::Load,
                    Fate::Fails => is_there,
                    fate => fate == Fate::Kept,
                };
                let has_cause = explanation
                    .reasons
                    .iter()
                    .any(|it| it.kind.is_obstacle() || explanation.fate != Fate::Kept);
                assert!(
                    is_there == stays && has_cause,
                    "{}: {}: {explanation:#?}",
                    file.name(),
                    result.name
                );
                seen += 1;
            }
        }
    }
    assert!(seen > 200);
}
