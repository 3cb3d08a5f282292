//! Findings in the style of a compiler's diagnostics.

use super::finding::Finding;
use crate::messages::one_line;
use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use clif_opt::text::ClifFunction;
use std::{collections::BTreeMap, ops::Range};

/// Lines further apart than this go in separate snippets, which bounds the work for each.
const LARGEST_GAP: usize = 400;

/// A line is cut off after this many characters.
const LONGEST_LINE: usize = 120;

/// Renders the findings on one function.
pub struct Diagnostics<'a> {
    path: String,
    name: String,
    first_line: usize,
    lines: Vec<&'a str>,
}

type Labels = Vec<(AnnotationKind, String)>;

impl<'a> Diagnostics<'a> {
    pub fn new(path: &str, function: &'a ClifFunction) -> Self {
        Self {
            path: one_line(path),
            name: function.function.name.to_string(),
            first_line: function.line(),
            lines: function.source().lines().collect(),
        }
    }

    pub fn render(&self, finding: &Finding) -> String {
        let level = if finding.stays {
            Level::WARNING
        } else {
            Level::NOTE
        };
        let depth = match finding.loop_depth {
            0 => String::new(),
            depth => format!(", at loop depth {depth}"),
        };
        let title = format!("{} in {}{depth}", finding.subject, self.name);
        let verb = match (finding.is_check, finding.fate) {
            (false, _) => "reads",
            (true, "fails") => "can never have",
            (true, _) => "needs",
        };
        let own = finding
            .about
            .as_ref()
            .map(|about| format!("{verb} `{about}`"));
        let mut labels = BTreeMap::from([(
            finding.line,
            vec![(AnnotationKind::Primary, own.unwrap_or_default())],
        )]);
        let mut footers = Vec::new();
        for reason in &finding.reasons {
            match reason.line {
                Some(line) => labels
                    .entry(line)
                    .or_default()
                    .push((AnnotationKind::Context, reason.text.clone())),
                None if reason.kind == "advice" => footers.push(Level::HELP.message(&reason.text)),
                None => footers.push(Level::NOTE.message(&reason.text)),
            }
        }
        footers.extend(
            finding
                .remedies
                .iter()
                .map(|it| Level::HELP.message(&it.text)),
        );
        let labels = Vec::from_iter(labels);
        let mut clusters = Vec::from_iter(labels.chunk_by(|a, b| b.0 - a.0 <= LARGEST_GAP));
        // The first snippet gives the diagnostic its place.
        clusters.sort_by_key(|cluster| cluster.iter().all(|it| it.0 != finding.line));
        let group = level
            .with_name(finding.fate)
            .primary_title(title)
            .elements(clusters.into_iter().map(|it| self.snippet(it)))
            .elements(footers);
        Renderer::styled()
            .term_width(2 * LONGEST_LINE)
            .render(&[group])
            + "\n\n"
    }

    fn snippet(
        &self,
        cluster: &[(usize, Labels)],
    ) -> Snippet<'_, annotate_snippets::Annotation<'_>> {
        let (first, last) = (cluster[0].0, cluster[cluster.len() - 1].0);
        let (mut source, mut annotations) = (String::new(), Vec::new());
        for line in first..=last {
            // The renderer folds away lines that are not next to a label.
            let is_shown = cluster.iter().any(|it| it.0.abs_diff(line) <= 2);
            let text = if is_shown {
                self.line(line)
            } else {
                String::new()
            };
            let code = code_in(&text);
            let span = source.len() + code.start..source.len() + code.end;
            for (kind, label) in cluster
                .iter()
                .filter(|it| it.0 == line)
                .flat_map(|it| &it.1)
            {
                annotations.push(kind.span(span.clone()).label(label.clone()));
            }
            source += &text;
            source.push('\n');
        }
        Snippet::source(source)
            .path(&self.path)
            .line_start(first)
            .annotations(annotations)
    }

    fn line(&self, number: usize) -> String {
        let text = self
            .lines
            .get(number.wrapping_sub(self.first_line))
            .copied()
            .unwrap_or_default();
        let printable = |c: char| {
            if c.is_control() && c != '\t' {
                char::REPLACEMENT_CHARACTER
            } else {
                c
            }
        };
        let mut shown = String::from_iter(text.chars().take(LONGEST_LINE).map(printable));
        shown.extend(text.chars().nth(LONGEST_LINE).map(|_| '…'));
        shown
    }
}

/// The part of a line between its source location and its comment.
pub fn code_in(line: &str) -> Range<usize> {
    let code = line.split(';').next().unwrap_or_default().trim_end();
    let rest = match code.trim_start().strip_prefix('@') {
        Some(located) => located.trim_start_matches(|c: char| c.is_ascii_hexdigit()),
        None => code,
    };
    code.len() - rest.trim_start().len()..code.len()
}
