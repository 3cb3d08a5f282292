//! What `--stats` prints.

use clif_opt::Stats;
use serde::{Serialize, Serializer};

/// The version of the JSON form. It rises when a key goes or changes its meaning.
const JSON_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// What happened to one file.
#[derive(Debug, Default, Serialize)]
pub struct FileStatistics {
    pub path: String,
    pub errors: Vec<String>,
    #[serde(serialize_with = "figures")]
    pub stats: Stats,
}

#[derive(Serialize)]
struct Summary<'a> {
    version: u32,
    #[serde(serialize_with = "figures")]
    total: Stats,
    files: &'a [FileStatistics],
}

fn figures<S: Serializer>(stats: &Stats, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(stats.figures())
}

pub fn render(files: &[FileStatistics], format: Format) -> String {
    let mut total = Stats::default();
    files.iter().for_each(|file| total += file.stats);
    if let Format::Json = format {
        let summary = Summary {
            version: JSON_VERSION,
            total,
            files,
        };
        return serde_json::to_string_pretty(&summary).expect("keys are strings") + "\n";
    }
    let failed = files.iter().filter(|file| !file.errors.is_empty()).count();
    let counts = [
        ("files", files.len() as u64),
        ("files_failed", failed as u64),
    ];
    let row = |(name, count): (&str, u64)| {
        let whole = match name {
            "instructions_after" => total.instructions_before,
            "checks_removed" => total.checks,
            "loads_removed" => total.loads,
            _ => 0,
        };
        let share = match whole {
            0 => String::new(),
            _ => format!("  {:5.1}%", 100.0 * count as f64 / whole as f64),
        };
        format!("{:<20}{count:>12}{share}\n", name.replace('_', " "))
    };
    counts.into_iter().chain(total.figures()).map(row).collect()
}
