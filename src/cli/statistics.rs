//! What `--stats` prints.

use clif_opt::{Stats, render::escape};
use serde::{Serialize, Serializer};

/// The version of the JSON form. It rises when a key goes or changes its meaning.
const JSON_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// The figures of one file, or of all.
#[derive(Clone, Copy, Debug, Default)]
pub struct Figures {
    pub optimizer: Stats,
    /// Only with `--prove`.
    pub proofs: Option<ProofCounts>,
}

/// How many functions were proved, and how many written unchanged.
#[derive(Clone, Copy, Debug, Default)]
pub struct ProofCounts {
    pub proved: u64,
    pub unproved: u64,
}

impl Figures {
    fn add(&mut self, other: Self) {
        self.optimizer += other.optimizer;
        if let Some(more) = other.proofs {
            let proofs = self.proofs.get_or_insert_default();
            proofs.proved += more.proved;
            proofs.unproved += more.unproved;
        }
    }

    fn named(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let proofs = self.proofs.into_iter().flat_map(|proofs| {
            [
                ("functions_proved", proofs.proved),
                ("functions_unproved", proofs.unproved),
            ]
        });
        self.optimizer.figures().chain(proofs)
    }
}

impl Serialize for Figures {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.named())
    }
}

/// What happened to one file.
#[derive(Debug, Default, Serialize)]
pub struct FileStatistics {
    pub path: String,
    pub errors: Vec<String>,
    pub stats: Figures,
}

#[derive(Serialize)]
struct Summary<'a> {
    version: u32,
    total: Figures,
    files: &'a [FileStatistics],
}

pub fn render(files: &[FileStatistics], format: Format) -> String {
    let mut total = Figures::default();
    files.iter().for_each(|file| total.add(file.stats));
    if let Format::Json = format {
        let summary = Summary {
            version: JSON_VERSION,
            total,
            files,
        };
        let json = serde_json::to_string_pretty(&summary).expect("keys are strings");
        return escape::in_json(&json) + "\n";
    }
    let failed = files.iter().filter(|file| !file.errors.is_empty()).count();
    let counts = [
        ("files", files.len() as u64),
        ("files_failed", failed as u64),
    ];
    let row = |(name, count): (&str, u64)| {
        let whole = match name {
            "instructions_after" => total.optimizer.instructions_before,
            "checks_removed" => total.optimizer.checks,
            "loads_removed" => total.optimizer.loads,
            _ => 0,
        };
        let share = match whole {
            0 => String::new(),
            _ => format!("  {:5.1}%", 100.0 * count as f64 / whole as f64),
        };
        format!("{:<20}{count:>12}{share}\n", name.replace('_', " "))
    };
    counts.into_iter().chain(total.named()).map(row).collect()
}
