//! Random functions of the shapes that the merge and version passes look for, and calls that
//! make them run off the end of memory half way.
//!
//! Every loop has an unconditional access at its own counter, and no memory exceeds a few pages.
//! So a loop that misses its exit soon traps.

use crate::Call;
use fastrand::Rng;
use wasmtime::Val;

const PAGE: i64 = 1 << 16;
const POINTERS: [&str; 3] = ["$a", "$b", "$c"];
const DEEPEST: usize = 3;

/// A module in the text format that exports the function `kernel`, and calls of it.
pub struct Kernel {
    /// The module.
    pub wat: String,
    /// The calls, in order.
    pub calls: Vec<Call>,
}

impl Kernel {
    /// The same kernel for the same seed.
    pub fn generate(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let ty = if rng.u8(..4) == 0 { "i64" } else { "i32" };
        Self::with_addresses(ty, rng)
    }

    /// The same, but always with 64-bit memories.
    pub fn generate_64(seed: u64) -> Self {
        Self::with_addresses("i64", Rng::with_seed(seed))
    }

    fn with_addresses(ty: &'static str, mut rng: Rng) -> Self {
        let count = if rng.u8(..4) == 0 { 2 } else { 1 };
        let memories = (0..count).map(|_| Memory::random(&mut rng, ty)).collect();
        let mut writer = Writer {
            rng,
            ty,
            memories,
            cursors: Vec::new(),
        };
        Self {
            wat: writer.module(),
            calls: (0..48).map(|_| writer.call()).collect(),
        }
    }
}

struct Memory {
    imported: bool,
    /// As the text format writes the type.
    ty: String,
    /// Each length that it can have, at least at first.
    lengths: Vec<i64>,
    /// What `memory.grow` is asked for.
    growth: i64,
}

impl Memory {
    fn random(rng: &mut Rng, index: &str) -> Self {
        let (limits, start, step, growth) = match rng.u8(..8) {
            0 => ("0 2", 0, PAGE, 1),
            1 => ("1 1", PAGE, 0, 1),
            2 => ("1 3 shared", PAGE, PAGE, 1),
            3 => ("5003 5203 (pagesize 1)", 5003, 100, 100),
            4 => ("2 4", 2 * PAGE, PAGE, 1),
            // With no declared maximum, only `$grow` limits the size.
            _ => ("1", PAGE, PAGE, 1),
        };
        Self {
            imported: rng.u8(..4) == 0,
            ty: format!("{index} {limits}"),
            lengths: vec![start, start, start + step, start + 2 * step],
            growth,
        }
    }
}

struct Writer {
    rng: Rng,
    /// The type of addresses, and of nearly all values.
    ty: &'static str,
    memories: Vec<Memory>,
    /// For each loop around the current statement, an address that moves with it.
    cursors: Vec<String>,
}

impl Writer {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn constant(&self, value: i64) -> String {
        format!("({}.const {value})", self.ty)
    }

    fn apply(&self, operator: &str, left: &str, right: &str) -> String {
        format!("({}.{operator} {left} {right})", self.ty)
    }

    fn with_constant(&self, operator: &str, left: &str, right: i64) -> String {
        self.apply(operator, left, &self.constant(right))
    }

    fn module(&mut self) -> String {
        let ty = self.ty;
        self.memories.sort_by_key(|memory| !memory.imported);
        let mut text = "(module\n".to_owned();
        let mut growing = String::new();
        for (index, memory) in self.memories.iter().enumerate() {
            let import = format!("(import \"host\" \"m{index}\") ");
            let import = if memory.imported { &import } else { "" };
            text += &format!("(memory (export \"m{index}\") {import}{})\n", memory.ty);
            growing += &format!(
                "(drop (memory.grow {index} {}))",
                self.constant(memory.growth)
            );
        }
        let locals: String = (0..DEEPEST)
            .map(|depth| {
                format!(" (local $i{depth} {ty}) (local $p{depth} {ty}) (local $end{depth} {ty})")
            })
            .collect();
        let body = self.statements() + &self.repeat() + &self.statements();
        text + &format!(
            "(global $calls (export \"calls\") (mut {ty}) ({ty}.const 0))
(global $grown (mut i32) (i32.const 0))
(func $note (global.set $calls ({ty}.add (global.get $calls) ({ty}.const 1))))
(func $grow (if (i32.lt_u (global.get $grown) (i32.const 2)) (then
  (global.set $grown (i32.add (global.get $grown) (i32.const 1))) {growing})))
(func (export \"kernel\") (param $a {ty}) (param $b {ty}) (param $c {ty}) (param $n {ty}) (param $k {ty})
  (result {ty}) (local $x {ty}) (local $t {ty}){locals}
(local.set $x (local.get $k))
{body}(local.get $x)))\n"
        )
    }

    fn call(&mut self) -> Call {
        let mut numbers = [0; 3].map(|_| self.pointer_argument()).to_vec();
        let rounds = self.rng.i64(1..24);
        numbers.push(self.pick(&[0, 1, 2, rounds, rounds, rounds, rounds, rounds]));
        numbers.push(self.rng.i64(..) >> self.pick(&[0, 56, 59, 59]));
        let value = |number| match self.ty {
            "i32" => Val::I32(number as i32),
            _ => Val::I64(number),
        };
        Call {
            function: "kernel".to_owned(),
            arguments: numbers.into_iter().map(value).collect(),
        }
    }

    fn pointer_argument(&mut self) -> i64 {
        let memory = self.rng.usize(..self.memories.len());
        let lengths = self.memories[memory].lengths.clone();
        let reach = self.pick(&[16, 64, 256, 1024]);
        match self.rng.u8(..16) {
            0..4 => self.pick(&lengths) - self.rng.i64(0..reach),
            4 => self.rng.i64(0..reach),
            // A pool's reservation ends at 1 GiB.
            5 => self
                .pick(&[0, 0, 1 << 30, 1 << 31, 1 << 32, i64::MIN])
                .wrapping_sub(self.rng.i64(0..reach)),
            _ => self.rng.i64(1500..2500),
        }
    }

    fn statements(&mut self) -> String {
        (0..self.rng.u8(..4)).map(|_| self.statement()).collect()
    }

    fn statement(&mut self) -> String {
        let depth = self.cursors.len();
        match self.rng.u8(..24) {
            0..3 if depth < DEEPEST => self.repeat(),
            3..5 => {
                let (condition, access) = (self.condition(), self.any_access());
                let other = if self.rng.bool() {
                    self.any_access()
                } else {
                    String::new()
                };
                format!("(if {condition} (then\n{access}) (else {other}))\n")
            }
            5 if depth > 0 => format!(
                "(br_if $out{} {})\n",
                self.rng.usize(..depth),
                self.condition()
            ),
            6 => "(call $note)\n".to_owned(),
            7 => format!("(if {} (then (call $grow)))\n", self.condition()),
            // A trap of another kind, which must not swap places with one of bounds.
            8 => {
                let divisor = self.with_constant("and", "(local.get $x)", 15);
                format!(
                    "(local.set $t {})\n",
                    self.apply("div_u", "(local.get $k)", &divisor)
                )
            }
            9..13 => {
                let base = format!("(local.set $t {})\n", self.address());
                let fields = (0..self.rng.u8(2..6)).map(|_| match self.rng.u8(..8) {
                    0 => "(call $note)\n".to_owned(),
                    1 => {
                        let distance = self.rng.i64(-24..24);
                        self.access(&self.with_constant("add", "(local.get $t)", distance))
                    }
                    _ => self.access("(local.get $t)"),
                });
                base + &fields.collect::<String>()
            }
            _ => self.any_access(),
        }
    }

    fn condition(&mut self) -> String {
        let bits = self.pick(&[1, 3, 15]);
        let masked = self.with_constant("and", "(local.get $x)", bits);
        let moving = self.cursors.last().cloned();
        match (self.rng.u8(..4), moving) {
            (0, Some(cursor)) => {
                let order = self.pick(&["lt_u", "ge_u", "gt_s", "eq"]);
                self.apply(order, &cursor, "(local.get $c)")
            }
            (1, _) => self.with_constant("lt_u", "(local.get $n)", 8),
            _ => self.with_constant("eq", &masked, 1),
        }
    }

    fn pointer(&mut self) -> String {
        match self.rng.u8(..12) {
            0 => {
                let address = self.pick(&[0, 1024, 4900, PAGE - 100]);
                self.constant(address)
            }
            _ => format!("(local.get {})", self.pick(&POINTERS)),
        }
    }

    fn address(&mut self) -> String {
        let (ty, pointer, cursors) = (self.ty, self.pointer(), self.cursors.clone());
        let part = match self.rng.u8(..10) {
            0..3 if !cursors.is_empty() => return self.pick(&cursors),
            3..5 if !cursors.is_empty() => {
                format!("(local.get $i{})", self.rng.usize(..cursors.len()))
            }
            5 => format!("({ty}.load8_u {})", self.pointer()),
            6 => {
                let mask = self.pick(&[7, 63, 255]);
                self.with_constant("and", "(local.get $x)", mask)
            }
            7 if !cursors.is_empty() => {
                let row = self.apply("mul", "(local.get $i0)", "(local.get $n)");
                self.apply("add", &row, &format!("(local.get $i{})", cursors.len() - 1))
            }
            _ => return pointer,
        };
        let (shift, operator) = (self.rng.i64(0..4), self.pick(&["add", "add", "add", "sub"]));
        self.apply(operator, &pointer, &self.with_constant("shl", &part, shift))
    }

    fn any_access(&mut self) -> String {
        let address = self.address();
        self.access(&address)
    }

    fn access(&mut self, address: &str) -> String {
        let ty = self.ty;
        let memory = self.rng.usize(..self.memories.len());
        let near = self.rng.u32(..40);
        let offset = match self.rng.u8(..80) {
            0 => 65_530,
            1..4 => 1000,
            4..40 => near,
            _ => 0,
        };
        let place = format!("{memory} offset={offset} {address}");
        if self.rng.bool() {
            let size = self.pick(&["", "8", "16"]);
            let next = self.with_constant("add", "(local.get $x)", 0x0101_0135);
            format!("({ty}.store{size} {place} (local.tee $x {next}))\n")
        } else {
            let size = self.pick(&["", "8_u", "8_s", "16_u"]);
            let sum = self.apply(
                "add",
                "(local.get $x)",
                &format!("({ty}.load{size} {place})"),
            );
            format!("(local.set $x {sum})\n")
        }
    }

    /// A loop of about `$n` rounds, with a counter `$i` and a pointer `$p`.
    fn repeat(&mut self) -> String {
        let depth = self.cursors.len();
        let [i, p, end] = ["i", "p", "end"].map(|name| format!("${name}{depth}"));
        let get = |local: &str| format!("(local.get {local})");
        let rounds = match self.rng.u8(..6) {
            0 => {
                let rounds = self.rng.i64(1..20);
                self.constant(rounds)
            }
            1 if depth > 0 => self.with_constant("and", &get("$i0"), 15),
            _ => get("$n"),
        };
        let stride = self.pick(&[1, 1, 2, 4, 4, 8, 12, 40, -1, -4, -8]);
        let start = match self.cursors.last().cloned() {
            Some(outer) if self.rng.bool() => outer,
            _ => self.pointer(),
        };
        let counts_down = self.rng.u8(..4) == 0;
        let (first, last, step) = match counts_down {
            true => (rounds.clone(), self.constant(0), -1),
            false => (self.constant(0), rounds.clone(), 1),
        };
        let span = self.with_constant("mul", &rounds, stride);
        let (tested, limit, rises) = match self.rng.bool() {
            true => (&i, last, !counts_down),
            false => (&p, self.apply("add", &get(&p), &span), stride > 0),
        };
        let order = match rises {
            true => self.pick(&["ne", "ne", "lt_u", "lt_s", "le_u"]),
            false => self.pick(&["ne", "ne", "gt_u", "gt_s", "ge_s"]),
        };
        let goes_on = self.apply(order, &get(tested), &get(&end));
        let cursor = match self.rng.bool() {
            true => get(&p),
            false => self.apply("add", &start, &self.with_constant("mul", &get(&i), stride)),
        };
        let entry =
            format!("(local.set {i} {first}) (local.set {p} {start}) (local.set {end} {limit})");
        let advance = format!(
            "(local.set {i} {}) (local.set {p} {})",
            self.with_constant("add", &get(&i), step),
            self.with_constant("add", &get(&p), stride),
        );

        self.cursors.push(cursor.clone());
        let body = self.statements() + &self.access(&cursor) + &self.statements();
        self.cursors.pop();

        let leave = format!("(br_if $out{depth} (i32.eqz {goes_on}))");
        let again = format!("(br_if $next{depth} {goes_on})");
        let (before, top, bottom) = match self.rng.u8(..3) {
            0 => ("", &*leave, format!("(br $next{depth})")),
            1 => (&*leave, "", again),
            _ => ("", "", again),
        };
        format!(
            "{entry}\n(block $out{depth} {before} (loop $next{depth} {top}\n{body}{advance}\n{bottom}))\n"
        )
    }
}
