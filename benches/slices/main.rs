//! Kernels from a front end like Go's, compiled by Cranelift at `opt_level=speed` with and without
//! clif-opt: their run time, the time to compile them, and the size of their code.
//!
//! The last table takes a few seconds, and `-- --list` gives it without Criterion's runs. If
//! `SLICES_CLIF` names a folder, each kernel's CLIF is written there as the front end emits it.

#[path = "../shared/code.rs"]
mod code;
#[path = "../shared/harness.rs"]
mod harness;
mod language;
mod programs;
mod runtime;

use cpu_time::ThreadTime;
use cranelift_codegen::ir::Function;
use cranelift_jit::JITModule;
use cranelift_module::Module;
use criterion::Criterion;
use harness::PLACEMENTS;
use programs::{KERNELS, Kernel};
use runtime::{Context, DONE, Heap, OUT_OF_FUEL};
use std::path::Path;
use std::time::Duration;

const RUNS: usize = 300;
const COMPILATIONS: usize = 10;

type Entry = extern "C" fn(&mut Context, &[usize; 4]) -> i32;

fn compile(module: &mut JITModule, function: &Function, placement: usize) -> Entry {
    let mut context = cranelift_codegen::Context::for_function(function.clone());
    let code = harness::place(module, &mut context, placement);
    #[expect(unsafe_code)]
    // SAFETY: the code has this signature and is never freed. It checks each index, and `run`
    // gives it slices of the kind that it expects.
    unsafe {
        std::mem::transmute::<*const u8, Entry>(code)
    }
}

/// Random numbers, sorted ones, and zeros.
fn heap(kernel: &Kernel) -> Heap {
    let row_len = kernel.is_square.then_some(kernel.len);
    let len = kernel.len * row_len.unwrap_or(1);
    let mut rng = fastrand::Rng::with_seed(0);
    let mut arrays =
        [10_000, 10_000, 1].map(|end| Vec::from_iter((0..len).map(|_| rng.i64(0..end))));
    arrays[1].sort_unstable();
    Heap { arrays, row_len }
}

/// All that a run leaves behind.
#[derive(PartialEq, Eq)]
struct Outcome {
    status: i32,
    context: Context,
    heap: Heap,
}

fn run(entry: Entry, kernel: &Kernel, heap: &Heap, fuel: u32) -> (Outcome, Duration) {
    let mut heap = heap.clone();
    let mut context = Context {
        fuel,
        ..Context::default()
    };
    let (status, time) = heap.with_slices(|[a, b, c]| {
        let start = ThreadTime::now();
        (entry(&mut context, &[a, b, c, kernel.len]), start.elapsed())
    });
    (
        Outcome {
            status,
            context,
            heap,
        },
        time,
    )
}

/// The variants must agree, also when the fuel runs out and when a slice is short or nil.
fn compare(variants: [Entry; 2], kernel: &Kernel, input: &Heap) {
    let status = |heap: &Heap, fuel| {
        let [stock, ours] = variants.map(|entry| run(entry, kernel, heap, fuel).0);
        assert_eq!(stock.context, ours.context, "{}", kernel.name);
        assert!(stock == ours, "{} differs", kernel.name);
        stock.status
    };
    assert_eq!(status(input, u32::MAX), DONE);
    for fuel in (0..64).chain(1000..1064) {
        assert_eq!(status(input, fuel), OUT_OF_FUEL);
    }
    for (at, array) in input.arrays.iter().enumerate() {
        for len in [0, 1, 2, 40, array.len() - 1] {
            let mut short = input.clone();
            short.arrays[at].truncate(len);
            status(&short, u32::MAX);
        }
    }
}

/// The time that Cranelift takes for a function, and the bytes that it makes of it.
fn cost(module: &JITModule, function: &Function) -> (Duration, usize) {
    let mut context = cranelift_codegen::Context::new();
    let compilations = (0..COMPILATIONS).map(|_| {
        context.clear();
        context.func = function.clone();
        let start = ThreadTime::now();
        let code = context.compile(module.isa(), &mut Default::default());
        (start.elapsed(), code.unwrap().code_buffer().len())
    });
    compilations.min().unwrap()
}

fn optimize(function: &Function) -> (Duration, Function) {
    let mut optimizer = harness::optimizer();
    let optimizations = (0..COMPILATIONS).map(|_| {
        let (mut output, start) = (function.clone(), ThreadTime::now());
        optimizer.optimize(&mut output).unwrap();
        (start.elapsed(), output)
    });
    optimizations.min_by_key(|(time, _)| *time).unwrap()
}

const COLUMNS: [&str; 4] = [
    "Speed-up",
    "clif-opt's time",
    "Cranelift's time after it",
    "Code size",
];

/// A figure for each of [`COLUMNS`], over the same for Cranelift alone.
fn measure(criterion: &mut Criterion, module: &mut JITModule, kernel: &Kernel) -> [f64; 4] {
    let stock = language::build(module, kernel.body);
    if let Some(folder) = std::env::var_os("SLICES_CLIF") {
        std::fs::create_dir_all(&folder).unwrap();
        let path = Path::new(&folder).join(kernel.name).with_extension("clif");
        std::fs::write(path, stock.to_string()).unwrap();
    }
    let (optimizing, ours) = optimize(&stock);
    let functions = [&stock, &ours];
    let placed = PLACEMENTS.map(|at| functions.map(|function| compile(module, function, at)));
    let input = heap(kernel);
    compare(placed[0], kernel, &input);

    let timed = |entry: &Entry| run(*entry, kernel, &input, u32::MAX).1;
    let mut group = harness::group(criterion, &format!("slices/{}", kernel.name));
    for (name, entry) in ["cranelift", "clif-opt"].into_iter().zip(&placed[0]) {
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|count| (0..count).map(|_| timed(entry)).sum());
        });
    }
    group.finish();

    let [before, after] = harness::in_turn(&placed, RUNS, timed);
    let [(compiling, size), (compiling_ours, our_size)] = functions.map(|it| cost(module, it));
    [
        before.div_duration_f64(after),
        optimizing.div_duration_f64(compiling),
        compiling_ours.div_duration_f64(compiling),
        our_size as f64 / size as f64,
    ]
}

fn print_row(name: &str, figures: [f64; 4]) {
    let cells = figures.map(|figure| format!("{figure:.2}"));
    println!("| {name} | {} |", cells.join(" | "));
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut jit = harness::jit();
    jit.symbol("out_of_range", runtime::out_of_range as *const u8);
    let mut module = JITModule::new(jit);
    let rows = KERNELS.map(|kernel| (kernel.name, measure(&mut criterion, &mut module, &kernel)));
    criterion.final_summary();

    println!("\n| Kernel | {} |", COLUMNS.join(" | "));
    println!("| --- |{}", " --: |".repeat(COLUMNS.len()));
    for (name, figures) in rows {
        print_row(name, figures);
    }
    let product = |column: usize| rows.iter().map(|row| row.1[column]).product::<f64>();
    let means = std::array::from_fn(|column| product(column).powf(1.0 / rows.len() as f64));
    print_row("Geometric mean", means);
}
