//! What the added rows are: copies of lines, lines that have moved, and the parts of forks.

use super::rows::Row;
use crate::text::ClifFunction;
use clif_opt_passes::{ForkKind, Provenance};
use cranelift_codegen::ir::{Block, Function, entities::AnyEntity};
use serde::Serialize;
use std::collections::{BTreeMap, HashMap, HashSet};

#[derive(Serialize)]
pub struct Copies {
    /// By row, the line of the input that it is a copy of.
    copied: BTreeMap<usize, usize>,
    /// By row, the line of the input that it is, if it is not beside that.
    moved: BTreeMap<usize, usize>,
    /// By result of a copy, the value of the input that it stands for.
    originals: BTreeMap<String, String>,
    forks: Vec<Fork>,
}

/// Code that has a fast and a cold copy.
#[derive(Serialize)]
struct Fork {
    title: &'static str,
    /// These are places among the blocks of the output.
    test: Vec<usize>,
    fast: Vec<usize>,
    cold: Vec<usize>,
}

impl Copies {
    pub fn new(
        output: &ClifFunction,
        provenance: &Provenance,
        rows: &[Row],
        row_of: &HashMap<AnyEntity, usize>,
    ) -> Self {
        let (mut copied, mut moved) = (BTreeMap::new(), BTreeMap::new());
        // A line of older CLIF becomes several instructions, of which only one can be beside it.
        let paired = rows.iter().filter(|Row(_, _, after)| !after.is_empty());
        let paired: HashSet<usize> = paired.filter_map(|row| row.0).collect();
        for (&entity, &row) in row_of {
            let (AnyEntity::Inst(inst), Row(None, ..)) = (entity, &rows[row]) else {
                continue;
            };
            if let Some(&original) = provenance.copies.get(&inst) {
                copied.extend(output.line_of_inst(original).map(|line| (row, line)));
            } else if let Some(line) = output.line_of_inst(inst)
                && !paired.contains(&line)
            {
                moved.insert(row, line);
            }
        }
        let place_of: HashMap<_, _> = output.function.layout.blocks().zip(0..).collect();
        let places = |blocks: &[Block]| blocks.iter().map(|block| place_of[block]).collect();
        let forks = provenance.forks.iter().map(|fork| Fork {
            title: match fork.kind {
                ForkKind::Versioned => "Versioned loop",
                ForkKind::Specialized => "Specialized loop",
                ForkKind::Merged => "Merged checks",
            },
            test: places(&fork.tests),
            fast: places(&fork.fast),
            cold: places(&fork.cold),
        });
        Self {
            copied,
            moved,
            originals: originals(&output.function, provenance),
            forks: forks.collect(),
        }
    }
}

/// The instructions of the input are still in `output`, if not in its layout.
fn originals(output: &Function, provenance: &Provenance) -> BTreeMap<String, String> {
    let names = |inst| {
        output
            .dfg
            .inst_results(inst)
            .iter()
            .map(ToString::to_string)
    };
    let copies = provenance.copies.iter();
    copies
        .flat_map(|(&copy, &original)| names(copy).zip(names(original)))
        .collect()
}
