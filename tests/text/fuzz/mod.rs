//! Seeded mutation of every format that is read. `docs/command-line.md` has the command for a long
//! run.
//!
//! Whatever the bytes, nothing panics, and an error is printable and names one of their lines.

mod clif;
mod contract;
#[cfg(feature = "cli")]
mod filetest;
mod mutate;

use clif_opt::text::ReadError;
use fastrand::Rng;
use std::panic::{self, RefUnwindSafe};
use std::{env, fs, path::Path, time::Instant};

/// Gives mutants of `originals` to `is_valid`: as many as `rounds`, or for `FUZZ_SECONDS`.
fn fuzz(
    format: &str,
    rounds: u64,
    originals: &[String],
    is_valid: impl Fn(&[u8]) -> bool + RefUnwindSafe,
) {
    let setting = |name| env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let first = setting("FUZZ_SEED").unwrap_or(0);
    let (start, seconds) = (Instant::now(), setting("FUZZ_SECONDS"));
    let goes_on = |&seed: &u64| match seconds {
        Some(seconds) => start.elapsed().as_secs() < seconds,
        None => seed - first < rounds,
    };
    let (mut tried, mut valid) = (0u64, 0u64);
    for seed in (first..).take_while(goes_on) {
        let bytes = mutate::mutant(&mut Rng::with_seed(seed), originals);
        let Ok(is_valid) = panic::catch_unwind(|| is_valid(&bytes)) else {
            let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{format}-{seed}"));
            fs::write(&path, bytes).unwrap();
            panic!("FUZZ_SEED={seed} fails on {}", path.display());
        };
        tried += 1;
        valid += u64::from(is_valid);
    }
    println!("{format}: {tried} mutants, {valid} valid, no fault");
    assert!(valid > tried / 50, "too few mutants get past the reader");
}

fn check_line(line: Option<usize>, bytes: &[u8]) {
    let lines = 1 + bytes.iter().filter(|byte| b"\r\n".contains(byte)).count();
    assert!(
        line.is_none_or(|line| (1..=lines).contains(&line)),
        "{line:?}"
    );
}

fn check_error(error: &ReadError, bytes: &[u8]) {
    check_line(error.line(), bytes);
    assert!(!error.cause().is_empty(), "{error}");
    assert!(!error.to_string().contains(char::is_control), "{error:?}");
}
