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
    let profile = Profile::take(&looping(rounds), style, None);
    profile.unwrap().counts()
}

#[test]
fn each_access_is_one_check_and_tables_have_none() {
    for &style in CheckStyle::ALL {
        let counts = stock(100, style);
        let expected = if style == CheckStyle::Guard { 0 } else { 100 };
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
        let profile = Profile::take(wat.as_bytes(), style, Some(Ours::default().hook()));
        let counts = profile.unwrap().counts();
        assert!((1..10).contains(&counts.checks), "{style}: {counts:?}");
        assert!(counts.fallback_tests > 0, "{style}: {counts:?}");
    }
}
