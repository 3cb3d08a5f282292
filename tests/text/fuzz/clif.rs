//! A valid file is written so that it means the same to Cranelift's reader and to ours, and each
//! of its functions can be explained and optimized.

use super::{check_error, fuzz};
use crate::{EVERY_FORM, OLD_FORMS, SUM, meaning::assert_output_means_the_same, parse};
use clif_opt::{
    Contract, Optimizer, Options, optimize_text,
    text::{ClifFile, ReadOptions},
};
use std::{env, fs};

#[test]
fn mutants_are_read_faithfully_or_refused() {
    fuzz("clif", 15_000, &originals(), |bytes| {
        let file = parse(bytes).inspect_err(|error| check_error(error, bytes));
        file.map(check).is_ok()
    });
}

/// Each release takes its turn. What is written for it reads back, and is then written in the same way.
#[test]
fn mutants_are_written_for_any_release() {
    let newer = [
        include_str!("../../inputs/newer-forms.clif"),
        include_str!("../../inputs/wasmtime-49.clif"),
    ];
    let originals = [
        originals(),
        newer.repeat(8).into_iter().map(str::to_owned).collect(),
    ]
    .concat();
    fuzz("releases", 5_000, &originals, |bytes| {
        let release = format!("0.{}", 116 + bytes.len() % 24);
        let reading = ReadOptions::new().release(release.parse().unwrap());
        let read = |bytes: &[u8]| ClifFile::from_reader_with("in.clif", bytes, &reading);
        let Ok(file) = read(bytes).inspect_err(|error| check_error(error, bytes)) else {
            return false;
        };
        let output = file.to_string();
        assert_eq!(read(output.as_bytes()).unwrap().to_string(), output);
        let options = Options::new().contract(Contract::wasmtime(1 << 16));
        let optimized = optimize_text(&output, &reading, &options).unwrap();
        read(optimized.text.as_bytes()).unwrap();
        true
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
