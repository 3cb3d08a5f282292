//! Finds a file's functions, and refuses text that would exhaust `cranelift-reader`.
//!
//! The reader allocates every entity up to the highest number that it sees, so four lines with
//! `v900000000` in them take gigabytes. Valid CLIF of today is lexed only here and in the reader.

use super::{
    aliases::Chains,
    edits::Edits,
    error::Fault,
    lexer::{Kind, Lexer, Token},
    limits,
};
use std::ops::Range;

/// The text of one function, with the comments that follow it.
#[derive(Clone, Debug)]
pub(super) struct Extent {
    pub span: Range<usize>,
    pub line: usize,
    /// What the reader must see changed, counted from the start of the span.
    pub edits: Edits,
    /// How many braces are open, once there has been one.
    depth: Option<usize>,
}

impl Extent {
    pub fn is_closed(&self) -> bool {
        self.depth == Some(0)
    }
}

/// For a kind of entity that the reader keeps in a table indexed by its number: its place in a list
/// of such tables, its limit, and the memory that one takes in units of what a value takes.
fn table_of(prefix: &str) -> Option<(usize, u32, u64)> {
    let most = limits::BLOCKS_OR_DECLARATIONS;
    Some(match prefix {
        "v" => (0, limits::VALUES, 1),
        "block" | "ebb" => (1, most, 4),
        "region" => (2, most, 0),
        "fn" => (3, most, 8),
        "sig" => (4, most, 8),
        "gv" => (5, most, 8),
        "ss" => (6, most, 8),
        "dss" => (7, most, 8),
        "dt" => (8, limits::DYNAMIC_TYPES, 8),
        "const" => (9, most, 0),
        "userextname" => (10, limits::VALUES, 0),
        _ => return None,
    })
}

const TABLES: usize = 11;

/// Screens `source` from byte `start` on, which is on line `line`.
pub(super) fn screen(source: &str, start: usize, line: usize) -> Result<Vec<Extent>, Fault> {
    let mut extents: Vec<Extent> = Vec::new();
    let mut allowance = limits::SPARE_NUMBERS + source.len() as u64;
    let mut table_sizes = [0; TABLES];
    let (mut chains, mut last_entity) = (Chains::default(), None);
    let mut lexer = Lexer::new(&source[start..], line);
    while let Some(token) = lexer.next_code() {
        let entity = token.entity();
        let previous = std::mem::replace(&mut last_entity, entity);
        let fault = |cause: String| Err(Fault::at(token.line, cause));
        if token.text == "function" {
            if extents.len() == limits::FUNCTIONS {
                let limit = limits::FUNCTIONS;
                return fault(format!("a file may hold at most {limit} functions"));
            }
            if let Some(previous) = extents.last_mut() {
                previous.span.end = start + token.start;
            }
            extents.push(Extent {
                span: start + token.start..source.len(),
                line: token.line,
                edits: Edits::default(),
                depth: None,
            });
            table_sizes.fill(0);
            chains = Chains::default();
            continue;
        }
        if token.kind == Kind::Invalid {
            return fault(describe_invalid(token.text));
        }
        let Some(extent) = extents.last_mut().filter(|extent| !extent.is_closed()) else {
            return fault(describe_stray(token, lexer));
        };
        match token.text {
            "{" => extent.depth = Some(extent.depth.unwrap_or(0) + 1),
            "}" => extent.depth = Some(extent.depth.unwrap_or(1) - 1),
            "->" => {
                // The alias's number is within the limit, or screening would have ended there.
                if let Some(("v", alias)) = previous
                    && let Some(target) = lexer.peek_code()
                    && let Some(number) = target.number_of("v")
                    && let Some(end) = chains.add(alias as u32, number)
                {
                    let at = start + target.start - extent.span.start;
                    let span = at..at + target.text.len();
                    extent.edits.replace(span, format!("v{end}"));
                }
            }
            _ => {}
        }
        // An extended basic block differs only by its branches, which the upgrade splits it at.
        if let Some(("ebb", number)) = entity {
            let at = start + token.start - extent.span.start;
            (extent.edits).replace(at..at + token.text.len(), format!("block{number}"));
        }
        if token.kind == Kind::String && token.text.contains(char::REPLACEMENT_CHARACTER) {
            return fault(NOT_UNICODE.to_owned());
        }
        if let Some((prefix, number)) = entity
            && let Some((index, limit, weight)) = table_of(prefix)
            && number >= table_sizes[index]
        {
            let name = token.text;
            if number >= u64::from(limit) {
                let last = limit - 1;
                return fault(format!("`{name}` is past the limit of `{prefix}{last}`"));
            }
            let Some(left) = allowance.checked_sub((number + 1 - table_sizes[index]) * weight)
            else {
                return fault(format!(
                    "`{name}` takes the file past the limit on unused numbers; number its entities more densely"
                ));
            };
            allowance = left;
            table_sizes[index] = number + 1;
        }
    }
    Ok(extents)
}

const NOT_UNICODE: &str = "this line is neither UTF-8 nor UTF-16 text";

fn describe_invalid(text: &str) -> String {
    match text.chars().next().unwrap_or_default() {
        '"' => "this string has no closing quote".to_owned(),
        '\x1b' => {
            "this line has a terminal's escape codes; save the text without colour".to_owned()
        }
        '`' => "a backtick is not CLIF; leave out the Markdown around the code".to_owned(),
        char::REPLACEMENT_CHARACTER => NOT_UNICODE.to_owned(),
        c => format!("the character {c:?} (U+{:04X}) is not CLIF", u32::from(c)),
    }
}

/// Says what is wrong with a token outside any function.
fn describe_stray(token: Token<'_>, mut rest: Lexer<'_>) -> String {
    match (token.text, rest.next_code().map(|next| next.text)) {
        ("(", Some("module" | "component")) => super::decode::WASM.to_owned(),
        (word @ ("test" | "set" | "target" | "feature"), _) => {
            format!("`{word}` lines come before the first function")
        }
        (other, _) => format!("expected `function`, found `{other}`"),
    }
}
