//! `clif-opt analyze`: each function with its facts as comments.

use crate::stream::{Part, Stream};
use crate::{messages::Stop, survey::SurveyArguments};
use clif_opt::render::{learned, one_line};
use clif_opt::text::{self, ClifFunction};
use clif_opt::{Error, Optimizer};
use cranelift_codegen::ir::entities::AnyEntity;
use std::fmt::Write;

pub const EXAMPLES: &str = "\
Examples:
  clif-opt analyze in.clif
  clif-opt analyze dump/ --function u0:7 --embedder wasmtime --heap-min 128KiB

`<` and `<=` are unsigned, `<s` and `<=s` signed. `mem64[a]` is the 64 bits at the address a.";

/// Comments start in this column, counted from the instructions' own.
const COLUMN: usize = 40;

pub fn run(arguments: &SurveyArguments) -> Result<(), Stop> {
    let mut stream = Stream::new(false);
    let result = arguments.run(
        |optimizer, _, function| annotate(optimizer, function),
        |surveyed| match surveyed {
            Some((file, texts)) if !texts.is_empty() => stream.write(Part::new(&file, &texts)),
            _ => Ok(()),
        },
    );
    stream.finish().inspect(|warning| warning.print());
    result
}

fn annotate(optimizer: &mut Optimizer, source: &ClifFunction) -> Result<String, Error> {
    let (function, mut result) = (&source.function, String::new());
    let analysis = optimizer.analyze(function)?;
    let has_locations = !function.srclocs.is_empty();
    let column = COLUMN + if has_locations { 36 } else { 4 };
    for line in text::listing(function) {
        let facts = analysis.as_ref().zip(line.entity);
        let facts = facts.map_or_else(Vec::new, |(analysis, entity)| learned(analysis, entity));
        // Cranelift's own comment, which repeats constants, would push the facts aside.
        let mut code = match line.entity {
            Some(AnyEntity::Inst(_)) => line.text.split("  ; ").next().unwrap_or_default(),
            _ => &line.text,
        };
        for fact in facts.iter().map(|fact| one_line(fact)) {
            let _ = writeln!(result, "{:column$} ; {fact}", std::mem::take(&mut code));
        }
        if facts.is_empty() {
            let _ = writeln!(result, "{code}");
        }
    }
    for command in source.comments().filter(text::Comment::is_run_command) {
        let _ = writeln!(result, "{}", command.text.trim_end());
    }
    Ok(result)
}
