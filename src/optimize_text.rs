//! Text in, text out: the way in for a front end on any supported release of Cranelift.

use crate::text::{ClifFile, ClifFunction, ReadError, ReadOptions};
use crate::{Optimizer, Options, Stats, unproved};

/// What [`optimize_text`] made of a text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OptimizedText {
    /// The functions, in their order.
    pub text: String,
    /// What was removed from them.
    pub stats: Stats,
    /// The functions that are in [`text`](Self::text) just as they came. Compile the original of such a
    /// one, since its text may not say all of it.
    pub unchanged: Vec<Unchanged>,
    /// The forms that have no exact counterpart, and how each was read.
    pub warnings: Vec<ReadError>,
}

/// A function that [`optimize_text`] left alone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unchanged {
    /// Its position among the text's functions, from 0.
    pub index: usize,
    /// Why.
    pub reason: String,
}

/// Optimizes the functions of a CLIF text, each knowing what the others do. With a
/// [release](ReadOptions::release), both texts are that release's, so a front end need not share our
/// version of Cranelift.
///
/// ```
/// use clif_opt::{Options, optimize_text, text::ReadOptions};
///
/// let text = "
/// function u0:1(i64) -> i8 system_v {
///     gv0 = symbol colocated userextname0
/// block0(v0: i64):
///     v1 = band_imm v0, 255
///     v2 = icmp_imm uge v1, 256
///     trapnz v2, heap_oob
///     v3 = global_value.i64 gv0
///     v4 = iadd v3, v1
///     v5 = load.i8 notrap heap v4
///     return v5
/// }";
/// let reading = ReadOptions::new().release("0.116".parse()?);
///
/// let result = optimize_text(text, &reading, &Options::new())?;
/// assert!(result.unchanged[0].reason.contains("userextname0"));
///
/// let result = optimize_text(text, &reading.external_names([(1, 7)]), &Options::new())?;
/// assert!(result.unchanged.is_empty() && result.stats.checks_removed == 1);
/// assert!(result.text.contains("symbol colocated u1:7") && result.text.contains("notrap heap"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn optimize_text(
    text: &str,
    reading: &ReadOptions,
    options: &Options,
) -> Result<OptimizedText, ReadError> {
    let mut file = ClifFile::from_reader_with("<text>", text.as_bytes(), reading)?;
    let mut options = options.clone();
    if let Some(order) = file.byte_order() {
        options = options.byte_order(Some(order));
    }
    let mut optimizer = Optimizer::new(options);
    // A function that is refused here is refused again below.
    _ = optimizer.link(file.functions().iter().map(|entry| &entry.function));
    let (mut stats, mut unchanged) = (Stats::default(), Vec::new());
    for (index, entry) in file.functions_mut().iter_mut().enumerate() {
        if let Err(reason) = optimize(&mut optimizer, entry, &mut stats) {
            unchanged.push(Unchanged { index, reason });
        }
    }
    Ok(OptimizedText {
        text: file.to_string(),
        stats,
        unchanged,
        warnings: file.warnings().to_vec(),
    })
}

fn optimize(
    optimizer: &mut Optimizer,
    entry: &mut ClifFunction,
    total: &mut Stats,
) -> Result<(), String> {
    let stats = optimizer.optimize(&mut entry.function);
    let stats = stats.map_err(|error| error.to_string())?;
    if let Some(obstacle) = entry.obstacle() {
        *total += unproved::stats(stats);
        return Err(obstacle.to_string());
    }
    *total += stats;
    Ok(())
}
