//! Random loops over arrays in the GC heap, and calls in which an array is null or too short.
//!
//! Every loop has an unconditional access at its own counter, so one that misses its exit soon traps.

use crate::{Call, Kernel};
use fastrand::Rng;
use wasmtime::Val;

const ARRAYS: [&str; 2] = ["$a", "$b"];
const DEEPEST: usize = 2;

/// A module that exports `kernel`, which makes two arrays and loops over them, and `digest`, which
/// shows what they hold even after a trap. It is the same for the same seed.
pub fn array_kernel(seed: u64) -> Kernel {
    let mut rng = Rng::with_seed(seed);
    let (element, get) = [("i8", "get_u"), ("i16", "get_s"), ("i32", "get")][rng.usize(..3)];
    let mut writer = Writer { rng, get, depth: 0 };
    let body = writer.repeat() + &writer.statements();
    let wat = format!(
        r#"(module
(type $array (array (mut {element})))
(type $box (struct (field $array (mut (ref null $array))) (field $sum (mut i32))))
(global $first (mut (ref null $array)) (ref.null $array))
(global $second (mut (ref null $array)) (ref.null $array))
(global $rounds (export "rounds") (mut i32) (i32.const 0))
(func $make (param $length i32) (result (ref null $array))
  (if (i32.lt_s (local.get $length) (i32.const 0)) (then (return (ref.null $array))))
  (array.new $array (local.get $length) (local.get $length)))
(func $count (global.set $rounds (i32.add (global.get $rounds) (i32.const 1))))
(func $hash (param $array (ref null $array)) (result i32) (local $i i32) (local $sum i32)
  (if (ref.is_null (local.get $array)) (then (return (i32.const -1))))
  (loop $next (if (i32.lt_u (local.get $i) (array.len (local.get $array))) (then
    (local.set $sum (i32.add (i32.mul (local.get $sum) (i32.const 31))
      (array.{get} $array (local.get $array) (local.get $i))))
    (local.set $i (i32.add (local.get $i) (i32.const 1)))
    (br $next))))
  (local.get $sum))
(func (export "digest") (result i32 i32)
  (call $hash (global.get $first)) (call $hash (global.get $second)))
(func $loops (param $a (ref null $array)) (param $b (ref null $array)) (param $box (ref null $box))
  (param $start i32) (param $n i32) (result i32) (local $x i32) (local $i0 i32) (local $i1 i32)
{body}(local.get $x))
(func (export "kernel") (param $a i32) (param $b i32) (param $start i32) (param $n i32) (result i32)
  (global.set $first (call $make (local.get $a)))
  (global.set $second (call $make (local.get $b)))
  (call $loops (global.get $first) (global.get $second)
    (select (result (ref null $box)) (struct.new $box (global.get $second) (i32.const 0))
      (ref.null $box) (i32.ne (local.get $n) (i32.const 3)))
    (local.get $start) (local.get $n))))
"#
    );
    let digest = || Call {
        function: "digest".to_owned(),
        arguments: Vec::new(),
    };
    let calls = (0..32).flat_map(|_| [writer.call(), digest()]).collect();
    Kernel { wat, calls }
}

struct Writer {
    rng: Rng,
    /// The instruction that reads an element.
    get: &'static str,
    /// How many loops are around the current statement.
    depth: usize,
}

impl Writer {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// A negative length makes a null array.
    fn call(&mut self) -> Call {
        let [length, other] = [0; 2].map(|_| self.rng.i32(1..20));
        let numbers = [
            self.pick(&[-1, 0, length, length, length, length, length, length]),
            self.pick(&[-1, 0, other, length - 1, length, length, 40, 40]),
            self.pick(&[0, 0, 0, 1, other, length, -1, i32::MAX]),
            self.pick(&[0, other, length - 1, length, length, length + 1, -1]),
        ];
        Call {
            function: "kernel".to_owned(),
            arguments: numbers.map(Val::I32).into(),
        }
    }

    fn array(&mut self) -> String {
        match self.rng.u8(..8) {
            0 => "(struct.get $box $array (local.get $box))".to_owned(),
            1 => "(global.get $first)".to_owned(),
            _ => format!("(local.get {})", self.pick(&ARRAYS)),
        }
    }

    fn index(&mut self) -> String {
        let counter = format!("(local.get $i{})", self.rng.usize(..self.depth.max(1)));
        match self.rng.u8(..12) {
            0 => format!("(i32.add {counter} (i32.const {}))", self.pick(&[-1, 1, 2])),
            1 => format!(
                "(i32.sub (i32.sub (array.len {}) (i32.const 1)) {counter})",
                self.array()
            ),
            2 => "(i32.and (local.get $x) (i32.const 7))".to_owned(),
            3 => format!("(i32.shr_u {counter} (i32.const 1))"),
            _ => counter,
        }
    }

    fn access(&mut self, array: &str, index: &str) -> String {
        if self.rng.bool() {
            let next = "(local.tee $x (i32.add (local.get $x) (i32.const 0x135)))";
            return format!("(array.set $array {array} {index} {next})\n");
        }
        let element = format!("(array.{} $array {array} {index})", self.get);
        format!("(local.set $x (i32.add (local.get $x) {element}))\n")
    }

    fn statements(&mut self) -> String {
        (0..self.rng.u8(..3)).map(|_| self.statement()).collect()
    }

    fn statement(&mut self) -> String {
        let sometimes = "(i32.eqz (i32.and (local.get $x) (i32.const 3)))";
        match self.rng.u8(..16) {
            0 | 1 if self.depth < DEEPEST => self.repeat(),
            2 => format!("(if {sometimes} (then {}))\n", self.statement()),
            3 if self.depth > 0 => format!("(br_if $out{} {sometimes})\n", self.depth - 1),
            // Large enough that the collector soon runs, and moves the arrays.
            4 => "(drop (array.new_default $array (i32.const 3000)))\n".to_owned(),
            // What a loop runs over can change under it.
            5 => {
                let (local, array) = (self.pick(&ARRAYS), self.array());
                format!("(if {sometimes} (then (local.set {local} {array})))\n")
            }
            6 => format!(
                "(struct.set $box $array (local.get $box) {})\n",
                self.array()
            ),
            7 => "(struct.set $box $sum (local.get $box) (local.get $x))\n".to_owned(),
            _ => {
                let (array, index) = (self.array(), self.index());
                self.access(&array, &index)
            }
        }
    }

    /// A loop with an access at its own counter, most often up to the length of that array.
    fn repeat(&mut self) -> String {
        let (depth, array) = (self.depth, self.array());
        let (counter, length) = (
            format!("(local.get $i{depth})"),
            format!("(array.len {array})"),
        );
        let (first, goes_on, step) = if self.rng.u8(..5) == 0 {
            let last = format!("(i32.sub {length} (i32.const {}))", self.pick(&[1, 1, 0]));
            (last, format!("(i32.ge_s {counter} (i32.const 0))"), -1)
        } else {
            let first = self.pick(&["(i32.const 0)", "(i32.const 0)", "(local.get $start)"]);
            let order = self.pick(&["lt_u", "lt_u", "lt_s", "lt_s", "ne", "le_u"]);
            let other = format!("(array.len {})", self.array());
            let limit = self.pick(&[&*length, &length, &length, &other, "(local.get $n)"]);
            let goes_on = format!("(i32.{order} {counter} {limit})");
            (first.to_owned(), goes_on, self.pick(&[1, 1, 1, 2]))
        };

        self.depth += 1;
        let mut body = self.statements() + &self.access(&array, &counter) + &self.statements();
        self.depth -= 1;
        if self.rng.u8(..4) == 0 {
            body += "(call $count)\n";
        }
        let leave = format!("(br_if $out{depth} (i32.eqz {goes_on}))");
        let (top, bottom) = match self.rng.u8(..4) {
            0 => ("", &*leave),
            _ => (&*leave, ""),
        };
        format!(
            "(local.set $i{depth} {first})\n(block $out{depth} (loop $next{depth} {top}\n{body}\
             (local.set $i{depth} (i32.add {counter} (i32.const {step})))\n{bottom} (br $next{depth})))\n"
        )
    }
}
