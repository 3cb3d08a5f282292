//! Changes a text at random.

use crate::utf16;
use fastrand::Rng;

const SPLINTERS: &str = "0 1 -1 255 65536 4294967295 4294967296 900000000 0x 0xffffffffffffffffff \
    { } ( ) [ ] < > , . : = -> ! * @ # % \" ' ; + - \n \r \0 \u{feff} \u{e9} NaN: v0 block0 ss0 dt0 \
    i8 i128 f16 i8x256 i64x2 function test target set userextname0 const1 heap cold [[region]]";

/// One of `originals` with a few lines, words or bytes changed.
pub fn mutant(rng: &mut Rng, originals: &[String]) -> Vec<u8> {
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
