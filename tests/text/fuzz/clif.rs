//! A valid file is written so that it means the same to Cranelift's reader and to ours, and each
//! of its functions can be explained and optimized.

use super::{check_error, fuzz};
use crate::{EVERY_FORM, OLD_FORMS, SUM, meaning::assert_output_means_the_same, parse};
use clif_opt::{Contract, Optimizer, Options, text::ClifFile};
use std::{env, fs};

#[test]
fn mutants_are_read_faithfully_or_refused() {
    fuzz("clif", 15_000, &originals(), |bytes| {
        let file = parse(bytes).inspect_err(|error| check_error(error, bytes));
        file.map(check).is_ok()
    });
}

fn check(mut file: ClifFile) {
    assert_output_means_the_same(&file);
    let output = file.to_string();
    assert_eq!(parse(&output).unwrap().to_string(), output);

    let options = Options::new().contract(Contract::wasmtime(1 << 16));
    let mut optimizer = Optimizer::new(options.byte_order(file.byte_order()));
    for entry in file.functions_mut() {
        let explanations = optimizer.explain(&entry.function).unwrap();
        assert!(explanations.iter().all(|it| !it.reasons.is_empty()));
        optimizer.optimize(&mut entry.function).unwrap();
    }
    parse(file.to_string()).unwrap();
}

/// Each function by itself, so that many mutants stay valid, and each whole file.
fn originals() -> Vec<String> {
    let mut files = [EVERY_FORM, OLD_FORMS, SUM].map(str::to_owned).to_vec();
    if let Some(folder) = env::var_os("FUZZ_INPUTS") {
        let paths = fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path());
        let mut more = Vec::from_iter(paths.filter_map(|path| fs::read_to_string(path).ok()));
        more.sort();
        files.extend(more);
    }
    let functions = files
        .iter()
        .flat_map(|file| file.split("\nfunction ").skip(1));
    let functions = Vec::from_iter(functions.map(|text| format!("function {text}")));
    [files, functions].concat()
}
