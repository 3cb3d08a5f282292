//! The kernels, each under its source.

use crate::language::{Body, Code, Parameters};
use cranelift_codegen::ir::Opcode::{Band, Iadd, Imul, Isub, Sdiv, Sshr};
use cranelift_codegen::ir::Value;

pub struct Kernel {
    pub name: &'static str,
    pub body: Body,
    /// The length of each slice, and the argument `n`.
    pub len: usize,
    /// Whether the slices hold slices.
    pub is_square: bool,
}

const fn flat(name: &'static str, body: Body, len: usize) -> Kernel {
    Kernel {
        name,
        body,
        len,
        is_square: false,
    }
}

pub const KERNELS: [Kernel; 10] = [
    flat("sum", sum, 4096),
    flat("dot", dot, 2048),
    flat("fill", fill, 4096),
    flat("reverse", reverse, 4096),
    flat("prefix_sums", prefix_sums, 4096),
    flat("stencil", stencil, 2048),
    Kernel {
        is_square: true,
        ..flat("matrix_product", matrix_product, 32)
    },
    flat("insertion_sort", insertion_sort, 256),
    flat("histogram", histogram, 4096),
    flat("binary_search", binary_search, 1024),
];

/// `for i := 0; i < len(a); i++ { s += a[i] }`
fn sum(code: &mut Code, Parameters { a, .. }: Parameters) -> Value {
    let zero = code.number(0);
    let s = code.variable(zero);
    code.over(a, (0, 0), |code, i| {
        let (old, element) = (code.get(s), code.load(a, i));
        let new = code.op(Iadd, old, element);
        code.set(s, new);
    });
    code.get(s)
}

/// `for i := range a { s += a[i] * b[i] }`
fn dot(code: &mut Code, Parameters { a, b, .. }: Parameters) -> Value {
    let len = code.len(a);
    code.sum(len, |code, i| {
        let [x, y] = [a, b].map(|slice| code.load(slice, i));
        code.op(Imul, x, y)
    })
}

/// `for i := 0; i < n; i++ { c[i] = n + i }`
fn fill(code: &mut Code, Parameters { c, n, .. }: Parameters) -> Value {
    code.each(0, n, |code, i| {
        let value = code.op(Iadd, n, i);
        code.store(c, i, value);
    });
    n
}

/// `for i, j := 0, len(a)-1; i < j; i, j = i+1, j-1 { a[i], a[j] = a[j], a[i] }`
fn reverse(code: &mut Code, Parameters { a, n, .. }: Parameters) -> Value {
    let len = code.len(a);
    let last = code.imm(Isub, len, 1);
    let right = code.variable(last);
    let goes_on = |code: &mut Code, i| {
        let j = code.get(right);
        code.less(i, j)
    };
    code.count(0, goes_on, |code, i| {
        let j = code.get(right);
        let [x, y] = [j, i].map(|index| code.load(a, index));
        code.store(a, i, x);
        code.store(a, j, y);
        let next = code.imm(Isub, j, 1);
        code.set(right, next);
    });
    n
}

/// `slice[index] += amount`
fn add_to(code: &mut Code, slice: Value, index: Value, amount: Value) {
    let old = code.load(slice, index);
    let new = code.op(Iadd, old, amount);
    code.store(slice, index, new);
}

/// `slice[index + distance]`
fn neighbour(code: &mut Code, slice: Value, index: Value, distance: i64) -> Value {
    let index = code.imm(Iadd, index, distance);
    code.load(slice, index)
}

/// `for i := 1; i < len(a); i++ { a[i] += a[i-1] }`
fn prefix_sums(code: &mut Code, Parameters { a, n, .. }: Parameters) -> Value {
    code.over(a, (1, 0), |code, i| {
        let before = neighbour(code, a, i, -1);
        add_to(code, a, i, before);
    });
    n
}

/// `for i := 1; i+1 < len(a); i++ { c[i] = (a[i-1] + 2*a[i] + a[i+1]) >> 2 }`
fn stencil(code: &mut Code, Parameters { a, c, n, .. }: Parameters) -> Value {
    code.over(a, (1, 1), |code, i| {
        let (left, middle) = (neighbour(code, a, i, -1), code.load(a, i));
        let twice = code.imm(Imul, middle, 2);
        let (part, right) = (code.op(Iadd, left, twice), neighbour(code, a, i, 1));
        let total = code.op(Iadd, part, right);
        let mean = code.imm(Sshr, total, 2);
        code.store(c, i, mean);
    });
    n
}

/// `c[i][j] += a[i][k] * b[k][j]`, for each `i`, `k` and `j` below `n`
fn matrix_product(code: &mut Code, Parameters { a, b, c, n }: Parameters) -> Value {
    code.each(0, n, |code, i| {
        code.each(0, n, |code, k| {
            code.each(0, n, |code, j| {
                let [x, y] = [(a, i, k), (b, k, j)].map(|(matrix, row, column)| {
                    let row = code.load(matrix, row);
                    code.load(row, column)
                });
                let (product, row) = (code.op(Imul, x, y), code.load(c, i));
                add_to(code, row, j, product);
            });
        });
    });
    n
}

/// ```text
/// for i := 1; i < len(a); i++ {
///     x, j := a[i], i
///     for j > 0 && a[j-1] > x { a[j] = a[j-1]; j-- }
///     a[j] = x
/// }
/// ```
fn insertion_sort(code: &mut Code, Parameters { a, n, .. }: Parameters) -> Value {
    code.over(a, (1, 0), |code, i| {
        let (x, place) = (code.load(a, i), code.variable(i));
        code.repeat(|code, go_on_if| {
            let (zero, j) = (code.number(0), code.get(place));
            let has_room = code.less(zero, j);
            go_on_if(code, has_room);
            let compared = neighbour(code, a, j, -1);
            let is_greater = code.less(x, compared);
            go_on_if(code, is_greater);
            let moved = neighbour(code, a, j, -1);
            code.store(a, j, moved);
            let next = code.imm(Isub, j, 1);
            code.set(place, next);
        });
        let j = code.get(place);
        code.store(a, j, x);
    });
    n
}

/// `for i := 0; i < len(a); i++ { c[a[i]&63]++ }`
fn histogram(code: &mut Code, Parameters { a, c, n, .. }: Parameters) -> Value {
    code.over(a, (0, 0), |code, i| {
        let element = code.load(a, i);
        let (bucket, one) = (code.imm(Band, element, 63), code.number(1));
        add_to(code, c, bucket, one);
    });
    n
}

/// ```text
/// for i := range a {
///     x, low, high := a[i], 0, len(b)
///     for low < high {
///         mid := low + (high-low)/2
///         if b[mid] < x { low = mid + 1 } else { high = mid }
///     }
///     s += low
/// }
/// ```
fn binary_search(code: &mut Code, Parameters { a, b, .. }: Parameters) -> Value {
    let count = code.len(a);
    code.sum(count, |code, i| {
        let x = code.load(a, i);
        let ends = [code.number(0), code.len(b)].map(|first| code.variable(first));
        code.repeat(|code, go_on_if| {
            let [low, high] = ends.map(|end| code.get(end));
            let has_more = code.less(low, high);
            go_on_if(code, has_more);
            let width = code.op(Isub, high, low);
            let half = code.imm(Sdiv, width, 2);
            let mid = code.op(Iadd, low, half);
            let probe = code.load(b, mid);
            let is_less = code.less(probe, x);
            code.branch(is_less, |code, holds| {
                if holds {
                    let next = code.imm(Iadd, mid, 1);
                    code.set(ends[0], next);
                } else {
                    code.set(ends[1], mid);
                }
            });
        });
        code.get(ends[0])
    })
}
