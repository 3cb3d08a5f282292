//! The kernels. In the first half, the loops' own conditions prove each check. In the second,
//! the caller chooses `n`, or the data chooses the index, so a check can fail.

use crate::language::{Body, Code, Parameters};
use cranelift_codegen::ir::Opcode::{Band, Iadd, Imul, Isub, Umin, Ushr};
use cranelift_codegen::ir::Value;

pub struct Kernel {
    pub name: &'static str,
    pub body: Body,
    /// The length of each array.
    pub len: usize,
    pub n: i64,
}

const fn kernel(name: &'static str, body: Body, len: usize, n: i64) -> Kernel {
    Kernel { name, body, len, n }
}

pub const KERNELS: [Kernel; 10] = [
    kernel("sum", sum, 4096, 0),
    kernel("dot", dot, 2048, 0),
    kernel("reverse", reverse, 4096, 0),
    kernel("binary_search", binary_search, 1024, 0),
    kernel("insertion_sort", insertion_sort, 256, 0),
    kernel("matrix_product", matrix_product, 32 * 32, 32),
    kernel("histogram", histogram, 4096, 0),
    kernel("stencil", stencil, 2048, 2046),
    kernel("convolution", convolution, 1024, 1000),
    kernel("gather", gather, 2048, 2048),
];

fn sum(code: &mut Code, Parameters { a, .. }: Parameters) -> Value {
    code.sum(a.len, |code, i| code.load(a, i))
}

fn dot(code: &mut Code, Parameters { a, b, .. }: Parameters) -> Value {
    let shorter = code.op(Umin, a.len, b.len);
    code.sum(shorter, |code, i| {
        let (x, y) = (code.load(a, i), code.load(b, i));
        code.op(Imul, x, y)
    })
}

fn reverse(code: &mut Code, Parameters { a, .. }: Parameters) -> Value {
    let (half, last) = (code.imm(Ushr, a.len, 1), code.imm(Isub, a.len, 1));
    code.each(0, half, |code, i| {
        let j = code.op(Isub, last, i);
        let (x, y) = (code.load(a, i), code.load(a, j));
        code.store(a, i, y);
        code.store(a, j, x);
    });
    half
}

/// Looks up each of `a` in `b`, which is sorted.
fn binary_search(code: &mut Code, Parameters { a, b, .. }: Parameters) -> Value {
    code.sum(a.len, |code, i| {
        let (key, zero) = (code.load(a, i), code.number(0));
        let (low, high) = (code.variable(zero), code.variable(b.len));
        code.repeat(|code, go_on_if| {
            let (from, to) = (code.get(low), code.get(high));
            let is_open = code.less(from, to);
            go_on_if(code, is_open);
            let span = code.op(Isub, to, from);
            let half = code.imm(Ushr, span, 1);
            let middle = code.op(Iadd, from, half);
            let (found, above) = (code.load(b, middle), code.imm(Iadd, middle, 1));
            let is_below = code.less(found, key);
            code.branch(is_below, |code, holds| {
                if holds {
                    code.set(low, above)
                } else {
                    code.set(high, middle)
                }
            });
        });
        code.get(low)
    })
}

fn insertion_sort(code: &mut Code, Parameters { a, .. }: Parameters) -> Value {
    code.each(1, a.len, |code, i| {
        let (key, hole) = (code.load(a, i), code.variable(i));
        code.repeat(|code, go_on_if| {
            let j = code.get(hole);
            go_on_if(code, j);
            let before = code.imm(Isub, j, 1);
            let left = code.load(a, before);
            let is_out_of_order = code.less(key, left);
            go_on_if(code, is_out_of_order);
            code.store(a, j, left);
            code.set(hole, before);
        });
        let j = code.get(hole);
        code.store(a, j, key);
    });
    a.len
}

fn matrix_product(code: &mut Code, Parameters { a, b, c, n }: Parameters) -> Value {
    let cell = |code: &mut Code, row, column| {
        let start = code.op(Imul, row, n);
        code.op(Iadd, start, column)
    };
    code.each(0, n, |code, i| {
        code.each(0, n, |code, j| {
            let total = code.sum(n, |code, k| {
                let (left, right) = (cell(code, i, k), cell(code, k, j));
                let (x, y) = (code.load(a, left), code.load(b, right));
                code.op(Imul, x, y)
            });
            let index = cell(code, i, j);
            code.store(c, index, total);
        });
    });
    n
}

fn histogram(code: &mut Code, Parameters { a, c, .. }: Parameters) -> Value {
    code.each(0, a.len, |code, i| {
        let value = code.load(a, i);
        let bucket = code.imm(Band, value, 255);
        let old = code.load(c, bucket);
        let new = code.imm(Iadd, old, 1);
        code.store(c, bucket, new);
    });
    a.len
}

fn stencil(code: &mut Code, Parameters { a, c, n, .. }: Parameters) -> Value {
    code.each(0, n, |code, i| {
        let [left, middle, right] = [0, 1, 2].map(|distance| {
            let index = code.imm(Iadd, i, distance);
            code.load(a, index)
        });
        let sides = code.op(Iadd, left, right);
        let total = code.op(Iadd, sides, middle);
        code.store(c, i, total);
    });
    n
}

fn convolution(code: &mut Code, Parameters { a, b, c, n }: Parameters) -> Value {
    let taps = code.number(16);
    code.each(0, n, |code, i| {
        let total = code.sum(taps, |code, k| {
            let index = code.op(Iadd, i, k);
            let (x, weight) = (code.load(a, index), code.load(b, k));
            code.op(Imul, x, weight)
        });
        code.store(c, i, total);
    });
    n
}

/// No test in front of the loop can cover an index that comes from the data.
fn gather(code: &mut Code, Parameters { a, b, n, .. }: Parameters) -> Value {
    code.sum(n, |code, i| {
        let index = code.load(a, i);
        code.load(b, index)
    })
}
