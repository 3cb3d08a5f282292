//! Hands the text of one function to `cranelift-reader`, and the result to the verifier.

use super::{contain::contain, error::Fault, function::Lines, screen::Extent, verify::verify};
use cranelift_codegen::{
    ir::{Function, entities::AnyEntity},
    isa::CallConv,
};
use cranelift_reader::{ParseOptions, ParseResult, SourceMap};

pub(super) fn parse_function(
    source: &str,
    extent: &Extent,
    convention: CallConv,
) -> Result<(Function, Lines), Fault> {
    let text = &source[extent.span.clone()];
    let in_file = |line: usize| extent.line + line.saturating_sub(1);
    if !extent.is_closed {
        let end = in_file(text.trim_end().lines().count());
        let cause = format!(
            "the function that starts on line {} has no closing `}}`; is the file cut short?",
            extent.line
        );
        return Err(Fault::at(end, cause));
    }
    let (function, map) = match read(text, convention) {
        Ok(Ok(parsed)) => parsed,
        Ok(Err(error)) => {
            // The reader forgets to fill in one of its messages.
            let cause = error.message.replace("value {} is", "this value is");
            return Err(Fault::at(in_file(error.location.line_number), cause));
        }
        Err(panic) => {
            let cause = format!("Cranelift's reader cannot take this line: {panic}");
            return Err(Fault::at(in_file(panicking_line(text, convention)), cause));
        }
    };
    let line_of = |entity: AnyEntity| map.location(entity).map(|at| in_file(at.line_number));
    let lines = Lines::new(&function, line_of);
    verify(&function).map_err(|invalid| {
        let line = line_of(invalid.entity).unwrap_or(extent.line);
        Fault::at(line, invalid.cause)
    })?;
    Ok((function, lines))
}

/// The outer error is the message of a panic.
fn read(text: &str, convention: CallConv) -> Result<ParseResult<(Function, SourceMap)>, String> {
    contain(|| {
        let options = ParseOptions {
            default_calling_convention: convention,
            ..ParseOptions::default()
        };
        let mut file = cranelift_reader::parse_test(text, options)?;
        let (function, details) = file.functions.pop().expect("the text starts a function");
        Ok((function, details.map))
    })
}

/// A panic names no line, but the reader works front to back: the line at fault ends the
/// shortest prefix that makes it panic.
fn panicking_line(text: &str, convention: CallConv) -> usize {
    let ends: Vec<usize> = text.match_indices('\n').map(|(end, _)| end).collect();
    1 + ends.partition_point(|&end| read(&text[..end], convention).is_ok())
}
