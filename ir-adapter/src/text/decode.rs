//! Turns a file's bytes into text with `\n` line ends, however an editor or a shell saved it.

use super::error::Fault;
use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

pub(super) const WASM: &str = "this is a WebAssembly module, not CLIF; to optimize one, use the \
    `clif-opt-wasmtime` tool in integrations/wasmtime";

fn unreadable(error: io::Error) -> Fault {
    Fault::at(None, format!("cannot read: {error}"))
}

pub(crate) fn open(path: &Path) -> Result<File, Fault> {
    File::open(path).map_err(unreadable)
}

/// Reads no more than is needed to tell that the input is longer than `limit`.
pub(crate) fn read_bounded(reader: impl Read, limit: usize) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    let mut reader = reader.take(limit as u64 + 1);
    reader.read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

pub(crate) fn decode(bytes: &[u8], limit: usize) -> Result<String, Fault> {
    if bytes.starts_with(b"\0asm") {
        return Err(Fault::at(None, WASM));
    }
    if bytes.len() > limit {
        let cause = format!("the file is larger than the limit of {} MiB", limit >> 20);
        return Err(Fault::at(None, cause));
    }
    // Every format that we read starts with an ASCII character, so a zero byte among the first
    // two tells UTF-16 even without a byte-order mark.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(Fault::at(None, "the file is UTF-32; save it as UTF-8"));
        }
        [0xff, 0xfe, ..] | [1..0x80, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..0x80, ..] => utf16(bytes, u16::from_be_bytes)?,
        // The strict check is many times faster than the lossy one.
        _ => str::from_utf8(bytes)
            .map_or_else(|_| String::from_utf8_lossy(bytes).into(), str::to_owned),
    };
    if text.contains('\0') {
        return Err(Fault::at(None, "this is a binary file, not text"));
    }
    Ok(normalize(text))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Fault> {
    let (pairs, []) = bytes.as_chunks() else {
        let cause = "the file is binary, or UTF-16 that ends in the middle of a character";
        return Err(Fault::at(None, cause));
    };
    let characters = char::decode_utf16(pairs.iter().copied().map(unit));
    let replaced = characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER));
    Ok(replaced.collect())
}

fn normalize(mut text: String) -> String {
    if text.contains('\r') {
        // Text that was converted to CRLF twice has `\r\r\n`.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n");
        text = text.replace('\r', "\n");
    }
    if !text.is_ascii() {
        // Joining files leaves a byte-order mark at the start of each.
        text = text.replace("\n\u{feff}", "\n");
        text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    }
    // DOS tools end a file with this character.
    text.truncate(text.trim_end_matches('\x1a').len());
    text
}
