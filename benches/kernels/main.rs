//! The run time of bounds-checked kernels that Cranelift compiles at `opt_level=speed`: as they
//! are, after clif-opt, and with no checks at all.

#[path = "../shared/code.rs"]
mod code;
#[path = "../shared/harness.rs"]
mod harness;
mod language;
mod programs;

use cpu_time::ThreadTime;
use cranelift_jit::JITModule;
use cranelift_module::Module;
use criterion::Criterion;
use harness::PLACEMENTS;
use programs::{KERNELS, Kernel};
use std::hint::black_box;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Variant {
    Checked,
    Optimized,
    Unchecked,
}

const VARIANTS: [(&str, Variant); 3] = [
    ("checked", Variant::Checked),
    ("clif-opt", Variant::Optimized),
    ("unchecked", Variant::Unchecked),
];

const PAIRED_ROUNDS: usize = 500;

type Arrays = [Vec<i64>; 3];

/// Random indices, sorted ones, and zeros.
fn arrays(len: usize) -> Arrays {
    let mut rng = fastrand::Rng::with_seed(0);
    let mut indices = || Vec::from_iter((0..len).map(|_| rng.i64(0..len as i64)));
    let (random, mut sorted) = (indices(), indices());
    sorted.sort_unstable();
    [random, sorted, vec![0; len]]
}

fn compile(
    module: &mut JITModule,
    kernel: &Kernel,
    variant: Variant,
    placement: usize,
) -> impl Fn(&mut Arrays) -> i64 + use<> {
    let mut context = module.make_context();
    language::build(
        &mut context.func,
        module.target_config(),
        variant != Variant::Unchecked,
        kernel.body,
    );
    if variant == Variant::Optimized {
        let stats = harness::optimizer().optimize(&mut context.func).unwrap();
        if placement == 0 {
            println!(
                "{}: {} of {} checks removed, {} loops versioned",
                kernel.name, stats.checks_removed, stats.checks, stats.loops_versioned
            );
        }
    }
    let (code, n) = (harness::place(module, &mut context, placement), kernel.n);
    move |arrays| {
        let slices = arrays
            .each_mut()
            .map(|array| [array.as_mut_ptr().expose_provenance(), array.len()]);
        #[expect(unsafe_code)]
        // SAFETY: the code has this signature and is never freed. Even without its checks it
        // stays inside these arrays, on which the checked variant ran first without a trap.
        unsafe {
            std::mem::transmute::<*const u8, extern "C" fn(&[[usize; 2]; 3], i64) -> i64>(code)(
                &slices, n,
            )
        }
    }
}

fn kernels(criterion: &mut Criterion) {
    let mut module = JITModule::new(harness::jit());
    for kernel in &KERNELS {
        let mut group = harness::group(criterion, kernel.name);
        let input = arrays(kernel.len);
        let placed = PLACEMENTS
            .map(|at| VARIANTS.map(|(_, variant)| compile(&mut module, kernel, variant, at)));
        let runs = &placed[0];
        let outcomes = runs.each_ref().map(|run| {
            let mut memory = input.clone();
            (run(&mut memory), memory)
        });
        assert!(
            outcomes.iter().all(|it| *it == outcomes[0]),
            "{} differs",
            kernel.name
        );
        for ((name, _), run) in VARIANTS.into_iter().zip(runs) {
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|count| (0..count).map(|_| timed(run, &input)).sum());
            });
        }
        group.finish();

        let total = harness::in_turn(&placed, PAIRED_ROUNDS, |run| timed(run, &input));
        let [checked, ours, _] = total.map(|it| it.div_duration_f64(total[2]));
        println!(
            "{}, in turn: checked {checked:.2}, clif-opt {ours:.2} times unchecked",
            kernel.name
        );
    }
}

/// The thread's own time, which other programs disturb less than the wall clock.
fn timed(run: impl Fn(&mut Arrays) -> i64, input: &Arrays) -> Duration {
    let (mut memory, start) = (input.clone(), ThreadTime::now());
    black_box(run(&mut memory));
    start.elapsed()
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    kernels(&mut criterion);
    criterion.final_summary();
}
