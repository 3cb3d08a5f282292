//! All that the page shows of one function.

use super::copies::Copies;
use super::rows::{Row, rows};
use crate::render::{Source, Standing, failure::Failure, finding::Finding, learned};
use crate::{Analysis, text::ClifFunction};
use clif_opt_passes::Provenance;
use cranelift_codegen::ir::{Block, Function};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, HashMap};

#[derive(Serialize)]
pub struct Details {
    rows: Vec<Row>,
    /// What becomes known, by line of the input.
    facts: BTreeMap<usize, Vec<String>>,
    findings: Vec<Finding>,
    /// What `--prove` could not prove.
    failures: Vec<Failure>,
    before: Vec<Node>,
    after: Vec<Node>,
    #[serde(flatten)]
    copies: Copies,
}

/// A block of the control-flow graph.
#[derive(Serialize)]
struct Node {
    name: String,
    row: usize,
    cold: bool,
    /// The places of its successors in the list.
    next: BTreeSet<usize>,
}

impl Details {
    pub fn new(
        analysis: Option<&Analysis<'_>>,
        source: &Source<'_>,
        output: &ClifFunction,
        provenance: &Provenance,
        findings: Vec<Finding>,
    ) -> Self {
        let input = source.function;
        let (rows, output_rows) = rows(input, output);
        let row_of_line: HashMap<_, _> = rows.iter().map(|row| row.0).zip(0..).collect();
        let input_row = |block| row_of_line.get(&Some(input.line_of_block(block)?)).copied();
        Self {
            facts: analysis.map_or_else(BTreeMap::new, |analysis| facts(analysis, input)),
            before: graph(&input.function, input_row),
            after: graph(&output.function, |block| {
                output_rows.get(&block.into()).copied()
            }),
            copies: Copies::new(output, provenance, &rows, &output_rows),
            rows,
            findings,
            failures: match source.standing {
                Standing::Asked(Some(proof)) => Failure::all(source, proof),
                _ => Vec::new(),
            },
        }
    }
}

fn facts(analysis: &Analysis<'_>, input: &ClifFunction) -> BTreeMap<usize, Vec<String>> {
    let (layout, mut facts) = (&input.function.layout, BTreeMap::<_, Vec<_>>::new());
    let mut add = |line: Option<usize>, entity| {
        let learned = learned(analysis, entity);
        if let Some(line) = line.filter(|_| !learned.is_empty()) {
            facts.entry(line).or_default().extend(learned);
        }
    };
    for block in layout {
        add(input.line_of_block(block), block.into());
        for inst in layout.block_insts(block) {
            add(input.line_of_inst(inst), inst.into());
        }
    }
    facts
}

fn graph(function: &Function, row_of: impl Fn(Block) -> Option<usize>) -> Vec<Node> {
    let places: HashMap<_, _> = function.layout.blocks().zip(0..).collect();
    let node = |block: Block| Node {
        name: block.to_string(),
        row: row_of(block).unwrap_or(0),
        cold: function.layout.is_cold(block),
        next: BTreeSet::from_iter(function.block_successors(block).map(|to| places[&to])),
    };
    function.layout.blocks().map(node).collect()
}
