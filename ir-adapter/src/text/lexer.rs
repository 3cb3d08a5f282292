//! Splits CLIF into tokens exactly where `cranelift-reader` does, whose lexer is private.
//!
//! The agreement matters: a name that hid from this lexer, say inside what it took for a number,
//! would reach the reader unscreened.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// An opcode, a keyword, a type or an entity.
    Word,
    Number,
    /// `%name`, `#hex` or `@hex`.
    Sigil,
    String,
    Comment,
    Punctuation,
    /// A character that CLIF does not use, or the quote of a string that never ends.
    Invalid,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub start: usize,
    pub line: usize,
}

impl<'a> Token<'a> {
    pub fn span(&self) -> Range<usize> {
        self.start..self.start + self.text.len()
    }

    /// The two parts of a word such as `block7`.
    #[inline]
    pub fn entity(&self) -> Option<(&'a str, u64)> {
        if self.kind != Kind::Word {
            return None;
        }
        let digits = self.text.bytes().rev().take_while(u8::is_ascii_digit);
        let (prefix, number) = self.text.split_at(self.text.len() - digits.count());
        match number.as_bytes() {
            [] | [b'0', _, ..] => None,
            _ => Some((prefix, number.parse().unwrap_or(u64::MAX))),
        }
    }

    /// The number of a word such as `v7`, if it has this prefix.
    pub fn number_of(&self, prefix: &str) -> Option<u32> {
        let (found, number) = self.entity()?;
        u32::try_from(number).ok().filter(|_| found == prefix)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Lexer<'a> {
    text: &'a str,
    position: usize,
    line: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, first_line: usize) -> Self {
        Self {
            text,
            position: 0,
            line: first_line,
        }
    }

    /// The next token that is not a comment.
    #[inline(always)]
    pub fn next_code(&mut self) -> Option<Token<'a>> {
        loop {
            let token = self.next()?;
            if token.kind != Kind::Comment {
                return Some(token);
            }
        }
    }

    pub fn peek_code(&self) -> Option<Token<'a>> {
        self.clone().next_code()
    }

    /// The next token that is not a comment, if it is `text`.
    pub fn take_code(&mut self, text: &str) -> Option<Token<'a>> {
        self.peek_code().filter(|token| token.text == text)?;
        self.next_code()
    }
}

impl<'a> Iterator for Lexer<'a> {
    type Item = Token<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Token<'a>> {
        loop {
            self.position += match &self.text.as_bytes()[self.position..] {
                [] => return None,
                [b'\n', ..] => {
                    self.line += 1;
                    1
                }
                // Half of a compiler's dump is indentation.
                rest @ [b' ', b' ', ..] if rest.starts_with(b"        ") => 8,
                [b' ' | b'\t'..=b'\r', ..] => 1,
                _ => break,
            };
        }
        let rest = &self.text[self.position..];
        let (kind, length) = classify(rest);
        let token = Token {
            kind,
            text: &rest[..length],
            start: self.position,
            line: self.line,
        };
        self.position += length;
        if kind == Kind::String {
            self.line += token.text.matches('\n').count();
        }
        Some(token)
    }
}

/// Whether each byte can go on a word.
const IS_WORD: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

/// The kind and the length of the token that `rest` starts with.
#[inline(always)]
fn classify(rest: &str) -> (Kind, usize) {
    let is_word = |byte: &u8| IS_WORD[usize::from(*byte)];
    match rest.as_bytes() {
        [b'-', b'>', ..] => (Kind::Punctuation, 2),
        [b'0'..=b'9' | b'+' | b'-', ..] | [b'N', b'a', b'N', ..] | [b'I', b'n', b'f', ..] => {
            number(rest)
        }
        [b'a'..=b'z' | b'A'..=b'Z', ..] => (Kind::Word, run(rest, 1, is_word)),
        [b';', ..] => (Kind::Comment, rest.find('\n').unwrap_or(rest.len())),
        [b'%', ..] => (Kind::Sigil, run(rest, 1, is_word)),
        [b'#' | b'@', ..] => (Kind::Sigil, run(rest, 1, u8::is_ascii_hexdigit)),
        [b'"', ..] => match rest[1..].find('"') {
            Some(end) => (Kind::String, end + 2),
            None => (Kind::Invalid, 1),
        },
        [b'(' | b')' | b'{' | b'}' | b'[' | b']' | b'<' | b'>', ..]
        | [b',' | b'.' | b':' | b'=' | b'!' | b'*', ..] => (Kind::Punctuation, 1),
        _ => (Kind::Invalid, rest.chars().next().map_or(0, char::len_utf8)),
    }
}

fn number(rest: &str) -> (Kind, usize) {
    let digits = rest.strip_prefix(['+', '-']).unwrap_or(rest);
    let starts = |names: &[&'static str]| names.iter().copied().find(|n| digits.starts_with(n));
    let is_numeric = digits.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
    if !is_numeric && starts(&["NaN", "Inf", "sNaN"]).is_none() {
        return (Kind::Punctuation, 1);
    }
    let head = rest.len() - digits.len() + starts(&["NaN:", "sNaN:"]).map_or(1, str::len);
    let continues = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.');
    (Kind::Number, run(rest, head, continues))
}

/// Where the run of accepted bytes that begins at `from` ends.
#[inline(always)]
fn run(text: &str, from: usize, accept: impl Fn(&u8) -> bool) -> usize {
    let bytes = text.as_bytes()[from..].iter();
    from + bytes.take_while(|byte| accept(byte)).count()
}
