//! `--report`: one HTML file that needs nothing else.
//!
//! The page has an index of the functions, and each function's details as compressed JSON that is
//! unpacked when it is opened. So its size is all that a large module costs. The scripts only ever
//! put what came from the input into text nodes.

mod details;
mod rows;

use crate::{explain, messages::Message, progress::Progress, worker};
use base64::{Engine, prelude::BASE64_STANDARD};
use clif_opt::{Error, Optimizer, text::ClifFile};
use cranelift_codegen::ir::Layout;
use serde::Serialize;
use std::fmt;

const TEMPLATE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPTS: [&str; 5] = [
    include_str!("dom.js"),
    include_str!("table.js"),
    include_str!("graph.js"),
    include_str!("inspector.js"),
    include_str!("function.js"),
];

/// On the scale of zlib. More takes twice the time and saves a tenth.
const COMPRESSION_LEVEL: u8 = 4;

/// One function of the report.
pub struct Entry {
    summary: Summary,
    details: String,
}

/// A row of the table.
#[derive(Serialize)]
struct Summary {
    file: String,
    name: String,
    before: usize,
    after: usize,
    checks: usize,
    checks_kept: usize,
    kept_in_loops: usize,
    loads: usize,
    loads_kept: usize,
}

/// The entries for the functions of `before`, which became those of `after`.
pub fn entries(
    team: &mut [worker::Worker<'_>],
    before: &ClifFile,
    after: &ClifFile,
    progress: Option<&Progress>,
) -> (Vec<Entry>, Vec<Message>) {
    let functions = Vec::from_iter(before.functions());
    worker::study_functions(team, before, &functions, progress, |optimizer, at| {
        entry(optimizer, before, after, at)
    })
}

fn entry(
    optimizer: &mut Optimizer,
    before: &ClifFile,
    after: &ClifFile,
    at: usize,
) -> Result<Entry, Error> {
    let (input, output) = (&before.functions()[at], &after.functions()[at]);
    let findings = explain::findings(input, optimizer.explain(&input.function)?);
    let (checks, loads): (Vec<_>, Vec<_>) = findings.iter().partition(|finding| finding.is_check);
    let kept_checks = checks.iter().filter(|check| check.stays);
    let size = |layout: &Layout| {
        layout
            .blocks()
            .flat_map(|block| layout.block_insts(block))
            .count()
    };
    let summary = Summary {
        file: before.name().to_owned(),
        name: input.function.name.to_string(),
        before: size(&input.function.layout),
        after: size(&output.function.layout),
        checks: checks.len(),
        checks_kept: kept_checks.clone().count(),
        kept_in_loops: kept_checks.filter(|check| check.loop_depth > 0).count(),
        loads: loads.len(),
        loads_kept: loads.iter().filter(|load| load.stays).count(),
    };
    let analysis = optimizer.analyze(&input.function)?;
    let details = details::Details::new(analysis.as_ref(), input, output, findings);
    let json = serde_json::to_vec(&details).expect("keys are strings");
    let packed = miniz_oxide::deflate::compress_to_vec_zlib(&json, COMPRESSION_LEVEL);
    Ok(Entry {
        summary,
        details: BASE64_STANDARD.encode(packed),
    })
}

/// The whole page.
pub fn page(entries: &[Entry]) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let (head, tail) = TEMPLATE
            .split_once("<!-- data -->")
            .expect("the template has the mark");
        f.write_str(&head.replace("/* style */", STYLE))?;
        let index = Vec::from_iter(entries.iter().map(|entry| &entry.summary));
        // Without `<`, nothing in a name can end the element.
        let index = serde_json::to_string(&index)
            .expect("keys are strings")
            .replace('<', "\\u003c");
        writeln!(
            f,
            r#"<script type="application/json" id="index">{index}</script>"#
        )?;
        for (at, Entry { details, .. }) in entries.iter().enumerate() {
            writeln!(
                f,
                r#"<script type="text/plain" id="details-{at}">{details}</script>"#
            )?;
        }
        f.write_str(&tail.replace("/* scripts */", &SCRIPTS.concat()))
    })
}
