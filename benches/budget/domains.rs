//! The time that each domain takes for an instruction, on the CLIF in the folder that
//! `CLIF_OPT_CORPUS` names, or else on the filetests.

mod corpus;

use clif_opt::{Contract, DomainKind, Optimizer, Options};
use corpus::Corpus;
use criterion::{BatchSize, Criterion, SamplingMode, Throughput};
use std::{env, path::PathBuf};

const FILETESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/testsuite/filetests");

fn domains(criterion: &mut Criterion) {
    let folder = env::var_os("CLIF_OPT_CORPUS").map_or(FILETESTS.into(), PathBuf::from);
    let corpus = Corpus::read(&folder, 1).unwrap_or_else(|error| panic!("{error}"));
    let mut group = criterion.benchmark_group("domains");
    group
        .throughput(Throughput::Elements(corpus.instructions))
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10);
    for &domain in DomainKind::ALL {
        let options = Options::new().contract(Contract::wasmtime(1 << 16));
        let mut optimizer = Optimizer::new(options.domain(domain).verify(false));
        group.bench_function(domain.name(), |bencher| {
            bencher.iter_batched_ref(
                || corpus.functions.clone(),
                |functions| {
                    for function in functions {
                        optimizer.optimize(function).expect("it was verified");
                    }
                },
                BatchSize::PerIteration,
            );
        });
    }
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    domains(&mut criterion);
    criterion.final_summary();
}
