//! Families with no Wasm memory, which get the analysis's full effort.

use super::text::{COUNT, INDEX, MOST_BLOCKS, ONE, Text, Value, line, value};

fn check(text: &mut Text, index: Value) {
    let is_outside = value!(text, "icmp uge {index}, {COUNT}");
    line!(text, "trapnz {is_outside}, heap_oob");
}

/// Two chains of blocks, with a way across from each block of the first. So the sides of every merge
/// differ in all that the rungs before have done.
fn ladder(text: &mut Text, rungs: usize, mut rung: impl FnMut(&mut Text, usize) -> Value) {
    line!(text, "jump block1");
    for step in 0..rungs {
        let (left, right) = (2 * step + 1, 2 * step + 2);
        line!(text, "block{left}:");
        let stays = rung(text, step);
        line!(text, "brif {stays}, block{}, block{right}", left + 2);
        line!(text, "block{right}:\njump block{}", right + 2);
    }
    line!(text, "block{}:\nreturn {INDEX}", 2 * rungs + 1);
    line!(text, "block{}:", 2 * rungs + 2);
    let last = value!(text, "load.i32 notrap v0");
    check(text, last);
    line!(text, "return {last}");
}

/// Each rung stores to a region of its own.
pub fn ladder_of_stores(text: &mut Text, size: usize) {
    ladder(text, (size / 5).min(MOST_BLOCKS / 2), |text, step| {
        let region = text.region();
        line!(text, "store notrap {region} {INDEX}, v0+{}", 4 * step + 4);
        let number = value!(text, "iconst.i32 {step}");
        value!(text, "icmp ne {INDEX}, {number}")
    });
}

/// Each rung tightens the range of another value.
pub fn ladder_of_ranges(text: &mut Text, size: usize) {
    let [wide, narrow] = [1000, 100].map(|limit| value!(text, "iconst.i32 {limit}"));
    let fields = Vec::from_iter((0..(size / 6).min(MOST_BLOCKS / 2)).map(|step| {
        let field = value!(text, "load.i32 notrap v0+{}", 4 * step + 4);
        let is_small = value!(text, "icmp ult {field}, {wide}");
        line!(text, "trapz {is_small}, heap_oob");
        field
    }));
    ladder(text, fields.len(), |text, step| {
        value!(text, "icmp ult {}, {narrow}", fields[step])
    });
}

/// A scanner, each of whose loops starts where the last one stopped.
pub fn loops_sharing_an_index(text: &mut Text, size: usize) {
    let mut start = value!(text, "iconst.i32 0");
    for step in 0..(size / 10).min(MOST_BLOCKS / 3) {
        let [head, body, done] = [1, 2, 3].map(|offset| 3 * step + offset);
        line!(text, "jump block{head}({start})");
        let index = text.block(head);
        let is_inside = value!(text, "icmp ult {index}, {COUNT}");
        line!(
            text,
            "brif {is_inside}, block{body}, block{done}\nblock{body}:"
        );
        check(text, index);
        let offset = value!(text, "uextend.i64 {index}");
        let address = value!(text, "iadd v0, {offset}");
        let byte = value!(text, "uload8.i32 notrap {address}");
        let next = value!(text, "iadd {index}, {ONE}");
        line!(
            text,
            "brif {byte}, block{head}({next}), block{done}\nblock{done}:"
        );
        start = index;
    }
    line!(text, "return {start}");
}

/// Checks each step of a computation that takes in one more field.
fn fold_fields(text: &mut Text, size: usize, load: &str, opcodes: &[&str]) {
    let mut result = INDEX;
    for (step, opcode) in (0..size / 4).zip(opcodes.iter().cycle()) {
        let field = value!(text, "{load}.i32 notrap v0+{}", 4 * step);
        result = value!(text, "{opcode} {result}, {field}");
        check(text, result);
    }
    line!(text, "return {result}");
}

pub fn long_sum(text: &mut Text, size: usize) {
    fold_fields(text, size, "uload8", &["iadd"]);
}

pub fn minima_and_maxima(text: &mut Text, size: usize) {
    fold_fields(text, size, "load", &["umin", "umax"]);
}
