//! Judges every check of some functions, and counts the judgements by fate.

use super::{Judge, Judgement};
use crate::filetest;
use crate::soak::Soak;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_passes::{Explanation, Fate, Optimizer, Options, Subject};
use cranelift_codegen::ir::Function;
use std::collections::BTreeMap;
use std::error::Error;
use std::fmt;
use std::ops::Range;
use std::path::Path;

type Outcome = Result<(), Box<dyn Error>>;

/// The judgements so far. It displays as a line for each fate.
#[derive(Default)]
pub struct Tally {
    judge: Judge,
    counts: BTreeMap<Fate, BTreeMap<Judgement, usize>>,
    /// The explanations that are not enough or not known to be, each in words.
    pub doubts: Vec<(Judgement, String)>,
}

impl Tally {
    /// Adds the functions of a file, as `options` optimize them.
    pub fn add_file(&mut self, file: &ClifFile, options: &Options) -> Outcome {
        let functions = Vec::from_iter(file.functions().iter().map(|source| &source.function));
        let mut optimizer = Optimizer::new(options.clone().byte_order(file.byte_order()));
        self.add(&mut optimizer, &functions, |place, told| {
            let line = file.functions()[place].line_of_inst(told.inst);
            format!("{}:{}", file.name(), line.unwrap_or_default())
        })
    }

    /// Adds those of a filetest, under each domain and each line that its header asks for.
    pub fn add_filetest(&mut self, path: &Path) -> Outcome {
        let file = ClifFile::read(path)?;
        let all = filetest::options(&file, path).map_err(|bad| bad.display(path).to_string())?;
        all.iter()
            .try_for_each(|options| self.add_file(&file, options))
    }

    /// Adds those that `soak` generates from `seeds`.
    pub fn add_generated(&mut self, soak: &Soak, seeds: Range<u64>) -> Outcome {
        for seed in seeds {
            let (functions, mut optimizer) = soak.generate(seed);
            self.add(
                &mut optimizer,
                &Vec::from_iter(&functions),
                |place, told| {
                    let function = &functions[place];
                    let text = function.dfg.display_inst(told.inst);
                    format!("seed {seed}, {}, `{text}`", function.name)
                },
            )?;
        }
        Ok(())
    }

    fn add(
        &mut self,
        optimizer: &mut Optimizer,
        functions: &[&Function],
        locate: impl Fn(usize, &Explanation) -> String,
    ) -> Outcome {
        optimizer.link(functions.iter().copied())?;
        for (place, function) in functions.iter().enumerate() {
            let all = optimizer.explain(function)?;
            for told in all.iter().filter(|told| told.subject == Subject::Check) {
                let judgement = self.judge.judge(function, told)?;
                let of_fate = self.counts.entry(told.fate).or_default();
                *of_fate.entry(judgement).or_default() += 1;
                if judgement == Judgement::Restated || judgement >= Judgement::Admitted {
                    let words = describe(&locate(place, told), told, judgement);
                    self.doubts.push((judgement, words));
                }
            }
        }
        Ok(())
    }

    /// How many checks have a judgement that `is_wanted`.
    pub fn count(&self, is_wanted: impl Fn(Judgement) -> bool) -> usize {
        let all = self.counts.values().flatten();
        let wanted = all.filter(|&(&judgement, _)| is_wanted(judgement));
        wanted.map(|(_, count)| count).sum()
    }

    /// The share of the claimed proofs whose facts are enough, and do not merely restate.
    pub fn share_explained(&self) -> f64 {
        let explained = self.count(|judgement| judgement <= Judgement::Repeated);
        let gone = self.counts.iter().filter(|&(&fate, _)| fate != Fate::Kept);
        let proofs = gone.flat_map(|(_, counts)| counts);
        let proofs = proofs.filter(|&(&judgement, _)| judgement != Judgement::Consistent);
        match proofs.map(|(_, count)| count).sum::<usize>() {
            0 => 1.0,
            claimed => explained as f64 / claimed as f64,
        }
    }
}

fn describe(place: &str, told: &Explanation, judgement: Judgement) -> String {
    let (fate, about) = (told.fate.name(), told.about.as_deref().unwrap_or_default());
    let mut text = format!("{judgement:?}: {place}: {fate}, needs `{about}`");
    for reason in &told.reasons {
        text += &format!("\n    {}: {}", reason.kind.name(), reason.text);
    }
    text
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (fate, counts) in &self.counts {
            let word = |(judgement, count)| format!("{count} {judgement:?}").to_lowercase();
            let list = Vec::from_iter(counts.iter().map(word)).join(", ");
            writeln!(f, "{}: {list}", fate.name())?;
        }
        Ok(())
    }
}
