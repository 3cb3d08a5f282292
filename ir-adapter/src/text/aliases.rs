//! Shortens long chains of value aliases.
//!
//! Cranelift follows a chain to its end at every use, which takes quadratic time on
//! `v1 -> v0`, `v2 -> v1` and so on. Pointing an alias straight at the end means the same.

use super::{edits::Edits, lexer::Lexer};
use std::{borrow::Cow, collections::HashMap};

/// Shorter chains stay as they were written.
const LONGEST_CHAIN: usize = 32;

/// `arrows` is how many times `->` occurs in the function's code.
pub(super) fn shorten_chains(text: &str, arrows: usize) -> Cow<'_, str> {
    let mut edits = Edits::default();
    if arrows > LONGEST_CHAIN {
        // The end of each alias's chain, and its length.
        let mut chains: HashMap<u32, (u32, usize)> = HashMap::new();
        let mut lexer = Lexer::new(text, 1);
        let mut previous = None;
        while let Some(token) = lexer.next_code() {
            if let Some(before) = previous.replace(token)
                && token.text == "->"
                && let Some(alias) = before.number_of("v")
                && let Some(next) = lexer.peek_code()
                && let Some(target) = next.number_of("v")
            {
                let (end, length) = chains.get(&target).copied().unwrap_or((target, 0));
                if length < LONGEST_CHAIN {
                    chains.insert(alias, (end, length + 1));
                } else {
                    chains.insert(alias, (end, 1));
                    edits.replace(next.span(), format!("v{end}"));
                }
            }
        }
    }
    edits.apply(text)
}
