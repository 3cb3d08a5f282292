//! Compiles the variants of a kernel and times them against each other.

use clif_opt::{ByteOrder, Optimizer, Options};
use cranelift_codegen::Context;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use criterion::{BenchmarkGroup, Criterion, measurement::WallTime};
use std::time::Duration;

/// How far into a cache line each copy of a function starts. Cranelift does not align loops, and where
/// one lands can matter more than the checks in it.
pub const PLACEMENTS: [usize; 4] = [0, 16, 32, 48];
const CACHE_LINE: u64 = 64;

pub fn jit() -> JITBuilder {
    let flags = [("opt_level", "speed"), ("enable_verifier", "false")];
    JITBuilder::with_flags(&flags, default_libcall_names()).unwrap()
}

/// The default options, and the machine's byte order.
pub fn optimizer() -> Optimizer {
    let order = if cfg!(target_endian = "big") {
        ByteOrder::Big
    } else {
        ByteOrder::Little
    };
    Optimizer::new(Options::new().byte_order(Some(order)))
}

/// Compiles the context's function to start `placement` bytes into a cache line.
pub fn place(module: &mut JITModule, context: &mut Context, placement: usize) -> *const u8 {
    let [filler, id] = [(); 2].map(|()| {
        module
            .declare_anonymous_function(&context.func.signature)
            .unwrap()
    });
    let bytes = vec![0; CACHE_LINE as usize + placement];
    module
        .define_function_bytes(filler, CACHE_LINE, &bytes, &[])
        .unwrap();
    module.define_function(id, context).unwrap();
    module.finalize_definitions().unwrap();
    let code = module.get_finalized_function(id);
    assert_eq!(code.addr() % CACHE_LINE as usize, placement);
    code
}

pub fn group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1));
    group
}

/// For each variant, the sum over the placements of its best time. Criterion takes the variants one
/// after another, so a slow spell can hit just one. Here they take turns.
pub fn in_turn<V, const N: usize>(
    placed: &[[V; N]],
    rounds: usize,
    mut timed: impl FnMut(&V) -> Duration,
) -> [Duration; N] {
    let mut total = [Duration::ZERO; N];
    for variants in placed {
        let mut best = [Duration::MAX; N];
        for _ in 0..rounds {
            best = std::array::from_fn(|at| best[at].min(timed(&variants[at])));
        }
        total = std::array::from_fn(|at| total[at] + best[at]);
    }
    total
}
