//! The CLIF of other releases, read and written in their own words. `integrations/releases` has their readers.

use crate::{assert_fault, parse};
use clif_opt::text::{ClifFile, Obstacle, ReadOptions, Release};
use clif_opt::{Contract, OptimizedText, Options, Passes, RegionContract, optimize_text};

fn reading(version: &str) -> ReadOptions {
    ReadOptions::new().release(version.parse().unwrap())
}

fn optimize(text: &str, reading: &ReadOptions) -> OptimizedText {
    optimize_text(text, reading, &Options::new()).unwrap()
}

#[track_caller]
fn optimized(text: &str, version: &str) -> String {
    let result = optimize(text, &reading(version));
    assert_eq!(result.unchanged, []);
    result.text
}

/// `code` starts on line 4, and the check that follows it can go.
fn function(declarations: &str, code: &str) -> String {
    format!(
        "function %f(i64 vmctx, i64) tail {{\n{declarations}\nblock0(v0: i64, v1: i64):\n{code}
        v90 = icmp ult v1, v1\ntrapnz v90, user1\nreturn\n}}\n"
    )
}

#[test]
fn a_release_is_named_as_cargo_names_it() {
    assert_eq!("0.116.1".parse(), Ok(Release::OLDEST));
    assert_eq!(Release::NEWEST.to_string().parse(), Ok(Release::NEWEST));
    for text in ["0.115", "0.140", "116", "1.116", "0.116.x", "0.116.1.2", ""] {
        let error = text.parse::<Release>().unwrap_err().to_string();
        assert!(error.contains("from 0.116 to 0.139"), "{error}");
    }
}

#[test]
fn what_the_text_may_have_lost_brings_the_function_back_unchanged() {
    let slot = "ss0 = explicit_slot 8 sig0 = () tail fn0 = u0:1 sig0";
    // The last release that has the loss, and one that does not.
    for (declarations, code, reason, lossy, whole) in [
        (
            "",
            "v2 = atomic_rmw.i64 add v0, v1",
            "flags of an atomic",
            "0.137",
            "0.138",
        ),
        (
            slot,
            "try_call fn0(), sig0, block1, []\nblock1:",
            "stack map of a `try_call`",
            "0.130",
            "0.131",
        ),
        (
            slot,
            "v2 = stack_switch v0, v1, v1",
            "stack map of a `stack_switch`",
            "0.138",
            "0.139",
        ),
        (
            slot,
            "v2 = interrupt_poll v0, v1, user1",
            "stack map of an `interrupt_poll`",
            "0.138",
            "0.139",
        ),
        (
            "",
            "v2 = load.i64 checked v0",
            "`checked`",
            "0.130",
            "0.131",
        ),
    ] {
        let text = function(declarations, code);
        let result = optimize(&text, &reading(lossy));
        assert!(result.unchanged[0].reason.contains(reason), "{result:?}");
        assert_eq!((result.stats.checks, result.stats.checks_removed), (1, 0));
        assert_eq!(result.text, text);
        assert!(!optimized(&text, whole).contains("trapnz"));
    }
}

#[test]
fn what_the_text_does_say_is_kept() {
    for (code, kept) in [
        (
            "v2 = atomic_rmw.i64 little heap add v0, v1",
            "little heap add",
        ),
        (
            "v2 = stack_switch v0, v1, v1, stack_map=[i64 @ ss0+0]",
            "v1, stack_map=[i64 @ ss0+0]",
        ),
    ] {
        let output = optimized(&function("ss0 = explicit_slot 8", code), "0.116");
        assert!(
            output.contains(kept) && !output.contains("trapnz"),
            "{output}"
        );
    }
}

#[test]
fn a_symbol_needs_its_name() {
    // To a reader, `userextname0` would be the callee.
    let text = function("gv0 = symbol userextname0 fn0 = u0:3()", "call fn0()");
    let result = optimize(&format!("{}{text}", function("", "")), &reading("0.116"));
    assert_eq!((result.unchanged.len(), result.unchanged[0].index), (1, 1));
    assert!(result.text.ends_with(&text) && result.stats.checks_removed == 1);

    let names = reading("0.116").external_names([(1, 8)]);
    let error = optimize_text(&text.repeat(2), &names, &Options::new()).unwrap_err();
    assert_fault(error, 9, "one function");

    let named = optimize(&text, &reading("0.116").external_names([(1, 8), (0, 3)]));
    assert!(named.text.contains("gv0 = symbol u1:8") && named.text.contains("fn0 = u0:3"));
}

#[test]
fn a_form_that_the_release_lacks_is_named() {
    for (version, declarations, code, form) in [
        ("0.125", "", "sequence_point", "`sequence_point`"),
        ("0.137", "", "store volatile v1, v0", "`volatile`"),
        ("0.137", "", "@80000000 fence", "source location"),
        ("0.138", "sig0 = (i64 sarg(8)) tail", "", "`sarg`"),
        (
            "0.138",
            "gv0 = vmctx fn0 = u0:1() tail stack_limit = gv0, handler = fn0",
            "",
            "handler",
        ),
    ] {
        let text = function(declarations, code);
        let file = ClifFile::from_reader_with("f", text.as_bytes(), &reading(version)).unwrap();
        let obstacle = file.functions()[0].obstacle().unwrap();
        assert!(matches!(obstacle, Obstacle::Unsupported { .. }));
        let message = obstacle.to_string();
        assert!(
            message.contains(version) && message.contains(form),
            "{message}"
        );
    }
}

#[test]
fn what_cannot_be_read_names_its_release() {
    let tail_call = "function %f() system_v {\nfn0 = %f() system_v\nblock0:\nreturn_call fn0()\n}";
    assert_fault(parse(tail_call).unwrap_err(), 4, "0.139");
    for (declarations, code, line, cause) in [
        ("fn0 = %g()", "patchable_call fn0()", 4, "0.127"),
        (
            "gv0 = vmctx gv1 = load.i64 notrap aligned volatile gv0",
            "",
            2,
            "0.138",
        ),
        (
            "",
            "v2 = load.i64 volatile readonly v0",
            4,
            "cannot be `readonly`",
        ),
        ("", "v2 = interrupt_poll v0, user1", 4, "v0, v1, user1"),
        (
            "gv0 = vmctx stack_limit = gv0, handler = fn0",
            "",
            2,
            "fn0 is not defined",
        ),
    ] {
        assert_fault(
            parse(function(declarations, code)).unwrap_err(),
            line,
            cause,
        );
    }
}

#[test]
fn declared_regions_are_left_out_for_a_release_without_them() {
    let text = function("region0 = 0 \"heap\"", "store region0 v1, v0");
    let result = optimize(&text, &reading("0.132"));
    assert!(result.text.contains("store v1, v0") && !result.text.contains("heap"));
    assert!(result.warnings[0].cause().contains("0.132"));
}

const VOLATILE: &str = "
    v2 = stack_addr.i64 ss0
    store notrap volatile v1, v2
    store notrap volatile v1, v2
    v3 = load.i64 notrap volatile v2
    v4 = load.i64 notrap v0
    v5 = uload8.i64 volatile v0+1 v6 = uload8.i64 volatile v0+1
    v7 = iadd v5, v6
    v8 = atomic_load.i64 volatile v7
    store v8, v0";

#[test]
fn each_volatile_access_is_made_as_it_was_written() {
    let text = function("ss0 = explicit_slot 8", VOLATILE);
    let expected = [
        "v2 = stack_addr.i64 ss0",
        "store notrap volatile v1, v2",
        "store notrap volatile v1, v2",
        "v3 = load.i64 notrap volatile v2",
        "v5 = uload8.i64 volatile v0+1",
        "v6 = uload8.i64 volatile v0+1",
        "v7 = iadd v5, v6",
        "v8 = atomic_load.i64 volatile v7",
        "store v8, v0",
        "return",
        "}",
    ];
    let output = optimized(&text, "0.138");
    assert_eq!(
        Vec::from_iter(output.lines().skip(4).map(str::trim)),
        expected
    );

    let unnamed = optimize(&text, &ReadOptions::new());
    assert_eq!(unnamed.text, output);
    assert!(unnamed.warnings[0].cause().contains("0.138"));
}

#[test]
fn a_volatile_load_that_a_contract_would_remove_is_a_loss() {
    let text = function(
        "region0 = 1 \"one\"",
        "v2 = load.i64 notrap region0 v0\nv3 = load.i64 notrap volatile region0 v0\nstore v2, v3",
    );
    let contract = Contract::new().with_region(RegionContract::new("one").at_least(1).at_most(1));
    let result =
        optimize_text(&text, &reading("0.138"), &Options::new().contract(contract)).unwrap();
    assert!(result.unchanged[0].reason.contains("`volatile`"));
    assert_eq!(result.text, text);
}

#[test]
fn a_poll_stays_in_its_loop_and_may_write_anything() {
    let code = "
        jump block1(v1)
    block1(v2: i64):
        v3 = load.i64 notrap v0
        v4 = interrupt_poll v2, v0, user9
        v5 = load.i64 notrap v0
        v6 = icmp ne v3, v5
        brif v6, block1(v4), block2
    block2:";
    let output = optimized(&function("", code), "0.138");
    assert!(
        output.contains("v4 = interrupt_poll v2, v0, user9\n    v5 = load"),
        "{output}"
    );
    assert!(
        output.contains("brif v6") && !output.contains("sig0"),
        "{output}"
    );
}

/// The first iteration writes what it then loads `readonly`, and the others do not.
const WRITTEN_BEFORE: &str = "
function %f(i64, i64, i64) -> i64 {
    region0 = 1 \"length\"
block0(v0: i64, v1: i64, v2: i64):
    v3 = iconst.i64 0
    jump block1(v3, v3)
block1(v4: i64, v5: i64):
    brif v4, block3, block2
block2:
    store notrap region0 v2, v1
    jump block3
block3:
    v6 = load.i64 notrap readonly region0 v0
    v7 = iadd v5, v6
    v8 = iconst.i64 1
    v9 = iadd v4, v8
    v10 = icmp ult v9, v2
    brif v10, block1(v9, v7), block4
block4:
    return v7
}";

#[test]
fn the_newest_readonly_does_not_move_above_a_write() {
    let readable = Contract::new().with_region(RegionContract::new("length").always_readable());
    let options = (Options::new().contract(readable)).passes("gvn,loads".parse().unwrap());
    let follows_the_store = |text: &str, reading: &ReadOptions| {
        let result = optimize_text(text, reading, &options).unwrap();
        let output = &result.text;
        let stays = output.find("store").unwrap() < output.find("load").unwrap();
        assert!(output.contains("readonly"), "{output}");
        (stays, result.warnings.len())
    };
    assert_eq!(
        follows_the_store(WRITTEN_BEFORE, &reading("0.137")),
        (false, 0)
    );
    assert_eq!(
        follows_the_store(WRITTEN_BEFORE, &reading("0.138")),
        (true, 0)
    );

    // With no release named, the text may show which it is.
    let unnamed = ReadOptions::new();
    let same_address = WRITTEN_BEFORE.replace("v2, v1\n", "v2, v0\n");
    assert_eq!(follows_the_store(&same_address, &unnamed), (true, 1));
    let beside_volatile = format!(
        "{WRITTEN_BEFORE}\n{}",
        function("", "store volatile v1, v0")
    );
    assert_eq!(follows_the_store(&beside_volatile, &unnamed), (true, 1));
}

#[test]
fn a_readonly_load_that_moves_promises_nothing_to_the_newest_releases() {
    let text = WRITTEN_BEFORE.replace("store notrap region0 v2, v1", "");
    let readable = Contract::new().with_region(RegionContract::new("length").always_readable());
    let result =
        optimize_text(&text, &reading("0.138"), &Options::new().contract(readable)).unwrap();
    let (entry, _) = result.text.split_once("jump").unwrap();
    assert!(
        entry.contains("load.i64 notrap region0 v0"),
        "{}",
        result.text
    );
}

/// A loop in which `v0` may be null, and is tested before `load`.
fn guarded(load: &str) -> String {
    format!(
        "function %f(i64, i64) -> i64 {{
        block0(v0: i64, v1: i64):
            v2 = iconst.i64 0
            jump block1(v2, v2)
        block1(v3: i64, v4: i64):
            brif v0, block2, block3(v4)
        block2:
            {load}
            v6 = iadd v4, v5
            jump block3(v6)
        block3(v7: i64):
            v8 = iadd_imm v3, 8
            v9 = icmp ult v8, v1
            brif v9, block1(v8, v7), block4
        block4:
            return v7
        }}\n"
    )
}

/// At Cranelift's default settings nothing moves, so a front end may rely on its check.
#[test]
fn the_oldest_readonly_is_not_moved_past_a_check() {
    let text =
        guarded("v5 = load.i64 notrap readonly v0\nv20 = icmp uge v3, v5\ntrapnz v20, user1");
    let output = optimized(&text, "0.116");
    assert!(
        output.find("brif").unwrap() < output.find("load").unwrap(),
        "{output}"
    );
}

#[test]
fn the_oldest_releases_get_no_load_to_hoist_that_they_did_not_have() {
    let options = Options::new().passes("gvn,bounds".parse().unwrap());
    let keeps_readonly = |text: &str| {
        let output = optimize_text(text, &reading("0.118"), &options)
            .unwrap()
            .text;
        assert!(!output.contains("can_move"));
        output.contains("notrap readonly v")
    };
    // The second addition goes, so the function changes.
    let changed = |code: &str| guarded(&format!("v30 = iadd v0, v1\nv31 = iadd v0, v1\n{code}"));
    let at = |address: &str| changed(&format!("{address}\nv5 = load.i64 notrap readonly v20"));
    for (address, is_kept) in [
        ("v20 = iadd_imm v0, 8", false),
        ("v20 = iadd v0, v3", true),
        (
            "v21 = ishl_imm v3, 3\nv22 = load.i64 v0\nv20 = iadd v22, v21",
            true,
        ),
        // Each of these is invariant to Cranelift.
        (
            "v21 = bnot v3\nv22 = bxor v3, v21\nv20 = iadd v0, v22",
            false,
        ),
        (
            "v21 = bnot v3\nv22 = iadd v0, v3\nv20 = iadd v22, v21",
            false,
        ),
        (
            "v21 = ishl_imm v3, 32\nv22 = ishl_imm v21, 32\nv20 = iadd v0, v22",
            false,
        ),
    ] {
        assert_eq!(keeps_readonly(&at(address)), is_kept, "{address}");
    }

    let invariant = guarded("v5 = load.i64 notrap readonly v0");
    let unchanged = optimize_text(
        &invariant,
        &reading("0.118"),
        &Options::new().passes(Passes::none()),
    );
    assert!(unchanged.unwrap().text.contains("notrap readonly v0"));

    let outside_loops = function("", "v2 = load.i64 notrap readonly v1\nstore v2, v0");
    let later = function("", "v2 = load.i64 notrap can_move v1");
    assert!(keeps_readonly(&outside_loops) && !keeps_readonly(&(outside_loops + &later)));
}

#[test]
fn an_instruction_with_no_operand_hides_nothing_behind_it() {
    let code = "debugtrap\nstore v1, v0\ndebugtrap\njump block1
        block1:\nstore volatile v0, v1\ndebugtrap\nstack_store v0, ss0\ndebugtrap\njump block2
        block2:\nbrz v0, block3\njump block4\nblock3:\ntrap user2\nblock4:";
    let output = parse(function("ss0 = explicit_slot 8", code))
        .unwrap()
        .to_string();
    for expected in [
        "store v1, v0",
        "volatile v0, v1",
        "brif.i64 v0, block4, block3",
    ] {
        assert!(output.contains(expected), "{output}");
    }
}
