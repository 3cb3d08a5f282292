//! `--report`: one HTML file that needs nothing else.
//!
//! The page has an index of the functions, and each function's details as compressed JSON that is
//! unpacked when it is opened. So its size is all that a large module costs. The scripts only ever
//! put what came from the input into text nodes.

mod copies;
mod details;
mod rows;

use super::{Source, Standing, escape, finding::findings};
use crate::proof::ObligationKind;
use crate::{Error, Optimizer, text::ClifFunction};
use base64::{Engine, prelude::BASE64_STANDARD};
use cranelift_codegen::ir::Layout;
use serde::Serialize;
use std::fmt;

const TEMPLATE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPTS: [&str; 9] = [
    include_str!("dom.js"),
    include_str!("table.js"),
    include_str!("model.js"),
    include_str!("forks.js"),
    include_str!("graph.js"),
    include_str!("inspector.js"),
    include_str!("tooltip.js"),
    include_str!("listing.js"),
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
    #[serde(skip_serializing_if = "Option::is_none")]
    proof: Option<ProofSummary>,
}

/// What `--prove` has made of a function, and how many obligations of each kind it has proved.
#[derive(Serialize)]
struct ProofSummary {
    is_proved: bool,
    accesses: u64,
    removals: u64,
}

impl ProofSummary {
    fn of(standing: Standing<'_>) -> Option<Self> {
        let Standing::Asked(proof) = standing else {
            return None;
        };
        let proved = |kind| proof.map_or(0, |proof| proof.tally(kind).proved);
        Some(Self {
            is_proved: standing.is_proved(),
            accesses: proved(ObligationKind::Access),
            removals: proved(ObligationKind::Removal),
        })
    }
}

/// The entry for `source`, which became `output`.
pub fn entry(
    optimizer: &mut Optimizer,
    source: &Source<'_>,
    output: &ClifFunction,
) -> Result<Entry, Error> {
    let input = source.function;
    let findings = findings(source, source.explain(optimizer)?);
    let (checks, loads): (Vec<_>, Vec<_>) = findings.iter().partition(|finding| finding.is_check);
    let kept_checks = checks.iter().filter(|check| check.stays);
    let size = |layout: &Layout| {
        let blocks = layout.blocks();
        blocks.map(|block| layout.block_insts(block).count()).sum()
    };
    let summary = Summary {
        file: source.wasm.unwrap_or(source.file).to_owned(),
        name: source.name.clone(),
        before: size(&input.function.layout),
        after: size(&output.function.layout),
        checks: checks.len(),
        checks_kept: kept_checks.clone().count(),
        kept_in_loops: kept_checks.filter(|check| check.loop_depth > 0).count(),
        loads: loads.len(),
        loads_kept: loads.iter().filter(|load| load.stays).count(),
        proof: ProofSummary::of(source.standing),
    };
    let provenance = optimizer.holding_back(source.held_back(), |optimizer| {
        optimizer.provenance(&input.function, &output.function)
    })?;
    let analysis = optimizer.analyze(&input.function)?;
    let details = details::Details::new(analysis.as_ref(), source, output, &provenance, findings);
    let json = serde_json::to_vec(&details).expect("keys are strings");
    let packed = miniz_oxide::deflate::compress_to_vec_zlib(&json, COMPRESSION_LEVEL);
    let details = BASE64_STANDARD.encode(packed);
    Ok(Entry { summary, details })
}

/// The whole page.
pub fn page(entries: &[Entry]) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let (head, tail) = TEMPLATE
            .split_once("<!-- data -->")
            .expect("it has the mark");
        f.write_str(&head.replace("/* style */", STYLE))?;
        let mut script = |kind, id: &str, text: &str| {
            writeln!(f, r#"<script type="{kind}" id="{id}">{text}</script>"#)
        };
        let index = Vec::from_iter(entries.iter().map(|entry| &entry.summary));
        let index = escape::json(&index);
        // Without `<`, nothing in a name can end the element.
        script("application/json", "index", &index.replace('<', "\\u003c"))?;
        for (at, entry) in entries.iter().enumerate() {
            script("text/plain", &format!("details-{at}"), &entry.details)?;
        }
        f.write_str(&tail.replace("/* scripts */", &SCRIPTS.concat()))
    })
}
