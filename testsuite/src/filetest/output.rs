//! Exact expected output, and rewriting it.

use std::collections::BTreeMap;
use std::ops::Range;

/// The new text of each `; output:`, by the start and end of the lines that it replaces.
#[derive(Default)]
pub(super) struct Blessing(BTreeMap<(usize, usize), String>);

impl Blessing {
    /// The text of the file with the new outputs, if that is not `source`.
    pub fn apply(self, source: &str) -> Option<String> {
        let mut lines = Vec::from_iter(source.lines().map(str::to_owned));
        for ((start, end), text) in self.0.into_iter().rev() {
            let comments = text
                .lines()
                .map(|line| format!("; {line}").trim_end().to_owned());
            lines.splice(start - 1..end - 1, comments);
        }
        (!lines.iter().eq(source.lines())).then(|| lines.join("\n") + "\n")
    }
}

pub(super) fn compare(
    expected: &str,
    actual: &str,
    lines: &Range<usize>,
    blessing: Option<&mut Blessing>,
) -> Result<(), String> {
    let actual = String::from_iter(actual.lines().flat_map(|line| [line.trim_end(), "\n"]));
    // The first configuration's output is blessed, and the others must agree with it.
    let (expected, advice) = match blessing {
        Some(Blessing(new)) => {
            let first = new.entry((lines.start, lines.end));
            let advice = "it depends on the configuration, so name one, as in `output[fast]:`";
            (first.or_insert_with(|| actual.clone()).as_str(), advice)
        }
        None => (expected, "if it is right, run `clif-opt test --bless`"),
    };
    if expected == actual {
        return Ok(());
    }
    let pairs = expected.lines().zip(actual.lines());
    let same = pairs.take_while(|(a, b)| a == b).count();
    let line = |text: &str| text.lines().nth(same).unwrap_or("(nothing)").to_owned();
    Err(format!(
        "the output differs; {advice}\nexpected: {}\n   found: {}\n{actual}",
        line(expected),
        line(&actual)
    ))
}
