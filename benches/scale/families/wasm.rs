//! Families that read a Wasm memory, checked as Wasmtime does it.

use super::text::{ACCESS, COUNT, INDEX, MOST_BLOCKS, ONE, Text, Value, line, value};

/// Each check is wider than the last, until the offsets reach 64 KiB and start again.
pub fn long_block(text: &mut Text, size: usize) {
    let mut sum = ONE;
    for step in 0..size / (ACCESS + 1) {
        let field = text.load(INDEX, 4 * step % 0xfff0);
        sum = value!(text, "iadd {sum}, {field}");
    }
    line!(text, "return {sum}");
}

pub fn diamonds(text: &mut Text, size: usize) {
    let mut at = INDEX;
    for step in 0..(size / (2 * ACCESS + 9)).min(MOST_BLOCKS / 3) {
        let [left, right, join] = [1, 2, 3].map(|offset| 3 * step + offset);
        let field = text.load(at, 0);
        let is_less = value!(text, "icmp ult {field}, {at}");
        line!(text, "brif {is_less}, block{left}, block{right}");
        line!(text, "block{left}:");
        text.store(field, at, 4);
        let up = value!(text, "iadd {at}, {ONE}");
        line!(text, "jump block{join}({up})");
        line!(text, "block{right}:");
        let stride = value!(text, "iconst.i32 {}", step % 7);
        let down = value!(text, "isub {at}, {stride}");
        let down = value!(text, "band {down}, {COUNT}");
        line!(text, "jump block{join}({down})");
        at = text.block(join);
    }
    line!(text, "return {at}");
}

/// One merge whose sides each know more than the last.
pub fn early_exits(text: &mut Text, size: usize) {
    let mut at = INDEX;
    for step in 2..2 + (size / (ACCESS + 2)).min(MOST_BLOCKS) {
        let field = text.load(at, 0);
        let is_less = value!(text, "icmp ult {field}, {at}");
        line!(text, "brif {is_less}, block{step}, block1({at})");
        line!(text, "block{step}:");
        at = field;
    }
    line!(text, "jump block1({at})");
    let last = text.block(1);
    let field = text.load(last, 0);
    line!(text, "return {field}");
}

pub fn nested_loops(text: &mut Text, size: usize) {
    let depth = (size / (2 * ACCESS + 4)).min(MOST_BLOCKS / 2);
    let mut counters = vec![INDEX];
    for level in 1..=depth {
        line!(text, "jump block{level}({})", counters[level - 1]);
        counters.push(text.block(level));
        text.load(counters[level], 0);
    }
    for level in (1..=depth).rev() {
        text.store(ONE, counters[level], 8);
        let next = value!(text, "iadd {}, {ONE}", counters[level]);
        let (goes_on, exit) = (value!(text, "icmp ult {next}, {COUNT}"), depth + level);
        line!(text, "brif {goes_on}, block{level}({next}), block{exit}");
        line!(text, "block{exit}:");
    }
    line!(text, "return {ONE}");
}

/// A bytecode interpreter.
pub fn huge_table(text: &mut Text, size: usize) {
    let cases = 3..3 + (size / (ACCESS + 3)).min(MOST_BLOCKS);
    line!(text, "jump block1({INDEX})");
    let counter = text.block(1);
    let opcode = text.load(counter, 0);
    let targets = Vec::from_iter(cases.clone().map(|case| format!("block{case}")));
    line!(text, "br_table {opcode}, block2, [{}]", targets.join(", "));
    line!(text, "block2:\nreturn {counter}");
    for case in cases {
        line!(text, "block{case}:");
        text.store(opcode, counter, 4 * (case % 100));
        let length = value!(text, "iconst.i32 {}", case % 50);
        let next = value!(text, "iadd {counter}, {length}");
        line!(text, "jump block1({next})");
    }
}

/// Each block goes on to the next, or to any other.
pub fn tangle(text: &mut Text, size: usize) {
    let (blocks, mut rng) = (
        (size / (ACCESS + 2)).min(MOST_BLOCKS),
        fastrand::Rng::with_seed(0),
    );
    let middle = blocks / 2;
    line!(text, "brif {COUNT}, block1({INDEX}), block{middle}({ONE})");
    for block in 1..blocks {
        let (at, other) = (text.block(block), rng.usize(1..blocks));
        let field = text.load(at, 4 * (block % 9));
        let next = value!(text, "iadd {at}, {ONE}");
        line!(
            text,
            "brif {field}, block{other}({at}), block{}({next})",
            block + 1
        );
    }
    let at = text.block(blocks);
    line!(text, "return {at}");
}

/// A loop that passes each parameter on to the next one, so that a change takes as many rounds.
/// The verifier's time is parameters times instructions in a block, so the uses lie in another.
pub fn many_parameters(text: &mut Text, size: usize) {
    // Cranelift numbers a block's parameters in 16 bits.
    let count = (size / 2 / (ACCESS - 1)).min(u16::MAX as usize - 1);
    let list = |values: &mut dyn Iterator<Item = String>| Vec::from_iter(values).join(", ");
    let firsts = Vec::from_iter((0..count).map(|at| value!(text, "iconst.i32 {}", at % 3)));
    line!(
        text,
        "jump block1({})",
        list(&mut firsts.iter().map(Value::to_string))
    );
    let parameters = Vec::from_iter((0..count).map(|_| text.fresh()));
    line!(
        text,
        "block1({}):",
        list(&mut parameters.iter().map(|name| format!("{name}: i32")))
    );
    line!(text, "jump block2\nblock2:");
    let mut nexts = vec![text.load(INDEX, 0)];
    for &parameter in &parameters {
        text.store(parameter, parameter, 0);
        nexts.push(value!(text, "iadd {parameter}, {ONE}"));
    }
    let (last, nexts) = (
        nexts[count],
        list(&mut nexts[..count].iter().map(Value::to_string)),
    );
    line!(
        text,
        "brif {last}, block1({nexts}), block3\nblock3:\nreturn {last}"
    );
}

/// Stores to distinct addresses, all of which are read back after a merge.
pub fn live_stores(text: &mut Text, size: usize) {
    let offsets = (0..size / 4).map(|at| 4 * at);
    let base = text.address(INDEX, 0);
    let mut value = COUNT;
    for offset in offsets.clone() {
        value = value!(text, "iadd {value}, {ONE}");
        line!(text, "store little region2 {value}, {base}+{offset}");
    }
    line!(text, "brif {COUNT}, block1, block2\nblock1:");
    line!(
        text,
        "store little region2 {ONE}, {base}+8\njump block2\nblock2:"
    );
    for offset in offsets {
        let field = value!(text, "load.i32 little region2 {base}+{offset}");
        value = value!(text, "bxor {value}, {field}");
    }
    line!(text, "return {value}");
}

/// Every value is used twice, so the tree under the last is exponential. A merge has to
/// generalize two such expressions, and a check asks about the result.
pub fn deep_expression(text: &mut Text, size: usize) {
    line!(text, "brif {COUNT}, block1, block2");
    for (block, start) in [(1, INDEX), (2, COUNT)] {
        line!(text, "block{block}:");
        let (mut older, mut newer) = (ONE, start);
        let opcodes = ["iadd", "bxor", "imul", "umin", "isub", "ushr", "bor"];
        for opcode in opcodes.iter().cycle().take(size / 2) {
            (older, newer) = (newer, value!(text, "{opcode} {newer}, {older}"));
        }
        text.load(newer, 0);
        line!(text, "jump block3({newer})");
    }
    let result = text.block(3);
    let field = text.load(result, 4);
    line!(text, "return {field}");
}

/// `fxhash` multiplies, so constants that differ only in their high bits agree in the low bits
/// of their hashes, which choose the bucket. Multiples of the inverse agree in the high bits too.
pub fn colliding_constants(text: &mut Text, size: usize) {
    const MULTIPLIER: u64 = 0x517c_c1b7_2722_0a95;
    let refine = |x: u64, _| x.wrapping_mul(2u64.wrapping_sub(MULTIPLIER.wrapping_mul(x)));
    let inverse = (0..6).fold(1, refine);
    let index = value!(text, "load.i64 notrap aligned v0+16");
    let mut sum = index;
    for step in 0..size as u64 / 6 {
        let bits = if step % 2 == 0 {
            step << 44
        } else {
            (step << 32).wrapping_mul(inverse)
        };
        let constant = value!(text, "iconst.i64 {}", bits.cast_signed());
        let moved = value!(text, "iadd {index}, {constant}");
        let masked = value!(text, "band {index}, {constant}");
        let differs = value!(text, "icmp ne {moved}, {masked}");
        line!(text, "trapz {differs}, user1");
        sum = value!(text, "bxor {sum}, {moved}");
    }
    let result = value!(text, "ireduce.i32 {sum}");
    line!(text, "return {result}");
}
