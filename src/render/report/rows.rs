//! Puts the lines of the input and of the output side by side.

use crate::render::diagnostic::code_in;
use crate::text::{self, ClifFunction};
use cranelift_codegen::ir::entities::AnyEntity;
use serde::Serialize;
use std::collections::HashMap;

/// A line of the input with its number, the line of the output that it became, or both.
#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct Row(pub Option<usize>, pub String, pub String);

/// The rows, and the row of each block and instruction of the output.
pub fn rows(input: &ClifFunction, output: &ClifFunction) -> (Vec<Row>, HashMap<AnyEntity, usize>) {
    let mut source = Vec::from_iter(input.source().lines().map(tidy));
    // Comments after the function are about the next one.
    while source.pop_if(|line| code_in(line).is_empty()).is_some() {}
    let codes = source.iter().map(|line| &line[code_in(line)]);
    let by_text: HashMap<&str, usize> = codes.zip(0..).collect();
    let mut listing = text::listing(&output.function);
    listing.retain(|line| !line.text.trim().is_empty());
    let origin = |(at, line): (usize, &text::Line)| {
        let origin = match line.entity {
            Some(AnyEntity::Inst(inst)) => output.line_of_inst(inst)?.checked_sub(input.line()),
            Some(AnyEntity::Block(block)) => output.line_of_block(block)?.checked_sub(input.line()),
            _ if at == 0 => Some(0),
            _ => by_text.get(&line.text[code_in(&line.text)]).copied(),
        };
        origin.filter(|&at| at < source.len())
    };
    let origins = longest_rising(&Vec::from_iter(listing.iter().enumerate().map(origin)));
    let gone = |at: usize| Row(Some(input.line() + at), source[at].clone(), String::new());
    let (mut rows, mut places, mut next) = (Vec::new(), HashMap::new(), 0);
    for (line, origin) in listing.iter().zip(origins) {
        let mut row = Row(None, String::new(), String::new());
        if let Some(at) = origin {
            rows.extend((next..at).map(gone));
            (row, next) = (gone(at), at + 1);
        }
        if let Some(entity) = line.entity {
            places.insert(entity, rows.len());
        }
        rows.push(Row(row.0, row.1, tidy(&line.text)));
    }
    rows.extend((next..source.len()).map(gone));
    (rows, places)
}

/// Without the source location, and the wide margin that makes room for one.
fn tidy(line: &str) -> String {
    let code = code_in(line);
    let text = line[code.start..].trim();
    let is_outer = ["block", "function", "}"]
        .iter()
        .any(|word| text.starts_with(word));
    let is_indented = !is_outer && !text.is_empty() && line.starts_with([' ', '\t', '@']);
    format!("{}{text}", if is_indented { "  " } else { "" })
}

/// `items` with only a longest strictly rising sequence left.
fn longest_rising(items: &[Option<usize>]) -> Vec<Option<usize>> {
    // For each length, where the sequence with the least end ends.
    let (mut ends, mut previous) = (Vec::<usize>::new(), vec![None; items.len()]);
    for (at, item) in items.iter().enumerate().filter(|(_, item)| item.is_some()) {
        let length = ends.partition_point(|&end| items[end] < *item);
        previous[at] = length.checked_sub(1).map(|shorter| ends[shorter]);
        match ends.get_mut(length) {
            Some(end) => *end = at,
            None => ends.push(at),
        }
    }
    let mut kept = vec![None; items.len()];
    for at in std::iter::successors(ends.last().copied(), |&at| previous[at]) {
        kept[at] = items[at];
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::longest_rising;

    #[test]
    fn a_line_that_moved_up_does_not_unpair_those_that_it_passed() {
        let kept = longest_rising(&[Some(0), Some(9), Some(2), None, Some(3), Some(3), Some(10)]);
        assert_eq!(
            kept,
            [Some(0), None, Some(2), None, None, Some(3), Some(10)]
        );
    }
}
