use super::*;
use crate::ours::Ours;

/// Stores to `rounds` words, and calls through a table each time.
fn looping(rounds: u32) -> Vec<u8> {
    let wat = format!(
        r#"(module
            (memory (export "memory") 1)
            (table 1 funcref)
            (elem (i32.const 0) $nothing)
            (global $start (mut i32) (i32.const 0))
            (global $callee (mut i32) (i32.const 0))
            (func $nothing)
            (func (export "_start") (local $i i32)
                (loop $next
                    (i32.store
                        (i32.add (global.get $start) (i32.shl (local.get $i) (i32.const 2)))
                        (local.get $i))
                    (call_indirect (global.get $callee))
                    (local.set $i (i32.add (local.get $i) (i32.const 1)))
                    (br_if $next (i32.lt_u (local.get $i) (i32.const {rounds}))))))"#
    );
    wat::parse_str(wat).unwrap()
}

fn stock(rounds: u32, style: CheckStyle) -> Counts {
    let profile = Profile::take(&looping(rounds), style, None, CodeSize::Skip);
    profile.unwrap().counts()
}

#[test]
fn each_access_is_one_check_and_tables_have_none() {
    for &style in CheckStyle::ALL {
        let counts = stock(100, style);
        let has_guard_pages = matches!(style, CheckStyle::Guard | CheckStyle::Memory64);
        let expected = if has_guard_pages { 0 } else { 100 };
        assert_eq!(
            (counts.checks, counts.fallback_tests),
            (expected, 0),
            "{style}"
        );
    }
}

#[test]
fn each_round_costs_the_same_and_more_with_checks() {
    let per_hundred_rounds = |style| {
        let [a, b, c] = [100, 200, 300].map(|rounds| stock(rounds, style).instructions);
        assert_eq!(b - a, c - b, "{style}");
        b - a
    };
    assert!(per_hundred_rounds(CheckStyle::Trap) > per_hundred_rounds(CheckStyle::Guard));
}

#[test]
fn the_test_before_a_loop_counts_as_a_check() {
    let wat = r#"(module
        (memory (export "memory") 1)
        (global $start (mut i32) (i32.const 64))
        (func (export "_start") (local $at i32) (local $end i32)
            (local.set $end (i32.add (local.tee $at (global.get $start)) (i32.const 4000)))
            (loop $next
                (i32.store (local.get $at) (local.get $at))
                (local.set $at (i32.add (local.get $at) (i32.const 4)))
                (br_if $next (i32.ne (local.get $at) (local.get $end))))))"#;
    for style in [CheckStyle::Trap, CheckStyle::Branch] {
        let profile = Profile::take(
            wat.as_bytes(),
            style,
            Some(Ours::default().hook()),
            CodeSize::Skip,
        );
        let counts = profile.unwrap().counts();
        assert!((1..10).contains(&counts.checks), "{style}: {counts:?}");
        assert!(counts.fallback_tests > 0, "{style}: {counts:?}");
    }
}

#[test]
fn an_array_has_checks_in_every_style_and_an_allocation_has_no_added_test() {
    let wat = |rounds| {
        format!(
            r#"(module
                (type $words (array (mut i32)))
                (global $kept (mut (ref null $words)) (ref.null $words))
                (func $length (result i32) (array.len (global.get $kept)))
                (func (export "_start") (local $i i32) (local $live (ref null $words))
                    (loop $next
                        (local.set $live (array.new_default $words (i32.const 3)))
                        (global.set $kept (array.new_default $words (i32.const 4)))
                        (array.set $words (local.get $live) (i32.and (local.get $i) (i32.const 1))
                            (call $length))
                        (local.set $i (i32.add (local.get $i) (i32.const 1)))
                        (br_if $next (i32.lt_u (local.get $i) (i32.const {rounds}))))))"#
        )
    };
    let per_round = |style| {
        let [few, more] = [10, 20].map(|rounds| {
            let profile = Profile::take(wat(rounds).as_bytes(), style, None, CodeSize::Skip);
            profile.unwrap().counts()
        });
        assert_eq!(more.fallback_tests, 0, "{style}");
        (more.checks - few.checks) / 10
    };
    let with_guard_pages = per_round(CheckStyle::Guard);
    assert!(with_guard_pages >= 3, "null, null and the length");
    for style in [CheckStyle::Pooled, CheckStyle::Trap, CheckStyle::Branch] {
        assert!(per_round(style) > with_guard_pages, "{style}");
    }
}

#[test]
fn the_code_size_is_that_of_the_real_pipeline() {
    let wasm = looping(100);
    let mut config = Config::new();
    CheckStyle::Pooled.configure(&mut config).unwrap();
    let module = Module::new(&wasmtime::Engine::new(&config).unwrap(), &wasm).unwrap();
    let real: usize = module.functions().map(|function| function.len).sum();
    let profile = Profile::take(&wasm, CheckStyle::Pooled, None, CodeSize::Measure);
    let expected = Counts {
        code_bytes: real as u64,
        ..stock(100, CheckStyle::Pooled)
    };
    assert_eq!(profile.unwrap().counts(), expected);
}
