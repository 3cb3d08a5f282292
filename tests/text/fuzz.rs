//! Seeded mutation of CLIF and contract files. `docs/command-line.md` has the command for a long
//! run.
//!
//! Whatever the bytes, reading gives a file or a printable error that names one of its lines. A
//! file is written so that it means the same to Cranelift's reader, and to ours.

use crate::{
    CONTRACT, EVERY_FORM, OLD_FORMS, SUM, meaning::assert_output_means_the_same, parse, utf16,
};
use clif_opt::{Contract, text::ReadError};
use fastrand::Rng;
use std::{env, fs, panic, path::Path, time::Instant};

/// How many mutants an ordinary test run tries.
const ROUNDS: u64 = 20_000;

const SPLINTERS: &str = "0 1 -1 255 65536 4294967295 4294967296 900000000 0x 0xffffffffffffffffff \
    { } ( ) [ ] < > , . : = -> ! * @ # % \" ' ; + - \n \r \0 \u{feff} \u{e9} NaN: v0 block0 ss0 dt0 \
    i8 i128 f16 i8x256 i64x2 function test target set userextname0 const1 heap cold [[region]]";

#[test]
fn mutants_are_read_faithfully_or_refused() {
    let setting = |name| env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let first = setting("FUZZ_SEED").unwrap_or(0);
    let (start, seconds) = (Instant::now(), setting("FUZZ_SECONDS"));
    let goes_on = |&seed: &u64| match seconds {
        Some(seconds) => start.elapsed().as_secs() < seconds,
        None => seed - first < ROUNDS,
    };
    let originals = originals();
    let (mut tried, mut accepted) = (0u64, 0u64);
    for seed in (first..).take_while(goes_on) {
        let rng = &mut Rng::with_seed(seed);
        let is_contract = rng.u8(..10) == 0;
        let bytes = match is_contract {
            true => mutant(rng, &[CONTRACT.to_owned()]),
            false => mutant(rng, &originals),
        };
        let Ok(is_valid) = panic::catch_unwind(|| check(&bytes, is_contract)) else {
            let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("mutant-{seed}"));
            fs::write(&path, bytes).unwrap();
            panic!("FUZZ_SEED={seed} fails on {}", path.display());
        };
        tried += 1;
        accepted += u64::from(is_valid);
        if tried.is_multiple_of(1_000_000) {
            println!("{tried} mutants, {accepted} valid");
        }
    }
    println!("{tried} mutants, {accepted} valid, no fault");
    assert!(accepted > tried / 50, "too few mutants reach the printer");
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

fn mutant(rng: &mut Rng, originals: &[String]) -> Vec<u8> {
    let mut text = rng.choice(originals).unwrap().clone();
    for _ in 0..rng.usize(1..4) {
        let other = rng.choice(originals).unwrap();
        let donor = if rng.bool() { &text } else { other };
        text = match rng.u8(..3) {
            0 => mutate_pieces(rng, lines(&text), &lines(donor)),
            _ => mutate_pieces(rng, words(&text), &words(donor)),
        };
    }
    let mut bytes = match rng.u8(..50) {
        0 => utf16(&text, u16::to_le_bytes),
        _ => text.into_bytes(),
    };
    let position = rng.usize(..=bytes.len());
    match rng.u8(..30) {
        0 => bytes.truncate(position),
        1 => bytes.insert(position, rng.u8(..)),
        _ => {}
    }
    bytes
}

fn lines(text: &str) -> Vec<&str> {
    text.split_inclusive('\n').collect()
}

/// Runs of letters, runs of digits and single other characters.
fn words(text: &str) -> Vec<&str> {
    let same_word = |a: &u8, b: &u8| (class(*a) == class(*b) && class(*a) != 0) || b >> 6 == 0b10;
    let chunks = text.as_bytes().chunk_by(same_word);
    chunks.map(|chunk| str::from_utf8(chunk).unwrap()).collect()
}

fn class(byte: u8) -> u8 {
    match byte {
        b'a'..=b'z' | b'A'..=b'Z' | b'_' => 1,
        b'0'..=b'9' => 2,
        b' ' => 3,
        _ => 0,
    }
}

fn mutate_pieces<'a>(rng: &mut Rng, mut pieces: Vec<&'a str>, donor: &[&'a str]) -> String {
    if pieces.is_empty() || donor.is_empty() {
        return String::new();
    }
    let (at, other) = (rng.usize(..pieces.len()), rng.usize(..pieces.len()));
    let splinter = rng.choice(Vec::from_iter(SPLINTERS.split(' '))).unwrap();
    let kind = |piece: &str| class(piece.as_bytes()[0]);
    let alike = Vec::from_iter(donor.iter().filter(|piece| kind(piece) == kind(pieces[at])));
    match rng.u8(..8) {
        0 => _ = pieces.remove(at),
        1 => pieces.swap(at, other),
        2 => pieces.insert(at, rng.choice(donor).unwrap()),
        3 => pieces.insert(at, splinter),
        4 => pieces[at] = splinter,
        _ => pieces[at] = rng.choice(alike).unwrap_or(&splinter),
    }
    pieces.concat()
}

/// Gives whether the bytes were valid.
fn check(bytes: &[u8], is_contract: bool) -> bool {
    let result = if is_contract {
        Contract::parse("in.toml", bytes).map(|contract| {
            assert!(contract.regions().iter().all(|r| r.min <= r.max));
        })
    } else {
        parse(bytes).map(|file| {
            assert_output_means_the_same(&file);
            let output = file.to_string();
            assert_eq!(parse(&output).unwrap().to_string(), output);
        })
    };
    result
        .inspect_err(|error| check_error(error, bytes))
        .is_ok()
}

fn check_error(error: &ReadError, bytes: &[u8]) {
    let lines = 1 + bytes.iter().filter(|byte| b"\r\n".contains(byte)).count();
    assert!(
        error.line().is_none_or(|line| (1..=lines).contains(&line)),
        "{error}"
    );
    assert!(!error.cause().is_empty(), "{error}");
    assert!(!error.to_string().contains(char::is_control), "{error:?}");
}
