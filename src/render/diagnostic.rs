//! Findings and failed proofs in the style of a compiler's diagnostics.

use super::{Source, failure::Failure, finding::Finding, one_line};
use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};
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
    pub fn new(source: &Source<'a>) -> Self {
        let function = source.function;
        Self {
            path: one_line(source.file),
            name: one_line(&source.name),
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
        let offset = match finding.offset {
            Some(offset) => format!(" at offset {offset:#x}"),
            None => String::new(),
        };
        let title = format!("{} in {}{offset}{depth}", finding.subject, self.name);
        let verb = match (finding.is_check, finding.fate) {
            (false, _) => "reads",
            (true, "fails") => "can never have",
            (true, _) => "needs",
        };
        let own = finding.about.as_ref();
        let own = own.map_or_else(String::new, |about| format!("{verb} `{about}`"));
        let mut labels = BTreeMap::from([(finding.line, vec![(AnnotationKind::Primary, own)])]);
        let mut footers = Vec::new();
        for reason in &finding.reasons {
            match reason.line {
                Some(line) => {
                    let label = (AnnotationKind::Context, reason.text.clone());
                    labels.entry(line).or_default().push(label);
                }
                None if reason.kind == "advice" => {
                    footers.push(Level::HELP.message(one_line(&reason.text)))
                }
                None => footers.push(Level::NOTE.message(one_line(&reason.text))),
            }
        }
        if finding.proved {
            footers.push(Level::NOTE.message("a solver has proved the result"));
        }
        for remedy in &finding.remedies {
            footers.push(Level::HELP.message(one_line(&remedy.text)));
        }
        let labels = Vec::from_iter(labels);
        let mut clusters = Vec::from_iter(labels.chunk_by(|a, b| b.0 - a.0 <= LARGEST_GAP));
        // The first snippet gives the diagnostic its place.
        clusters.sort_by_key(|cluster| cluster.iter().all(|(line, _)| *line != finding.line));
        let group = level
            .with_name(finding.fate)
            .primary_title(title)
            .elements(clusters.into_iter().map(|cluster| self.snippet(cluster)))
            .elements(footers);
        to_text(group)
    }

    pub fn render_failure(&self, failure: &Failure) -> String {
        let label = (AnnotationKind::Primary, failure.cause.clone());
        let mut notes = vec![format!("the solver saw `{}`", failure.instruction)];
        if !failure.values.is_empty() {
            let values = failure.values.iter();
            let values =
                Vec::from_iter(values.map(|each| format!("{} = {}", each.name, each.value)));
            notes.push(format!("its values are {}", values.join(", ")));
        }
        let group = Level::ERROR
            .with_name(failure.verdict)
            .primary_title(format!("{} in {}", failure.subject, self.name))
            .element(self.snippet(&[(failure.line, vec![label])]))
            .elements(notes.iter().map(|note| Level::NOTE.message(one_line(note))));
        to_text(group)
    }

    fn snippet(&self, cluster: &[(usize, Labels)]) -> Snippet<'_, Annotation<'_>> {
        let (first, last) = (cluster[0].0, cluster[cluster.len() - 1].0);
        let (mut source, mut annotations) = (String::new(), Vec::new());
        for line in first..=last {
            // The renderer folds away lines that are not next to a label.
            if cluster.iter().any(|(at, _)| at.abs_diff(line) <= 2) {
                let text = self.line(line);
                let code = code_in(&text);
                let span = source.len() + code.start..source.len() + code.end;
                let here = cluster.iter().filter(|(at, _)| *at == line);
                for (kind, label) in here.flat_map(|(_, labels)| labels) {
                    annotations.push(kind.span(span.clone()).label(one_line(label)));
                }
                source += &text;
            }
            source.push('\n');
        }
        Snippet::source(source)
            .path(&self.path)
            .line_start(first)
            .annotations(annotations)
    }

    fn line(&self, number: usize) -> String {
        let index = number.wrapping_sub(self.first_line);
        let text = self.lines.get(index).copied().unwrap_or_default();
        let printable = |c: char| match c {
            _ if crate::text::is_unprintable(c) && c != '\t' => char::REPLACEMENT_CHARACTER,
            _ => c,
        };
        let mut shown = String::from_iter(text.chars().take(LONGEST_LINE).map(printable));
        shown.extend(text.chars().nth(LONGEST_LINE).map(|_| '…'));
        shown
    }
}

fn to_text(group: Group<'_>) -> String {
    let renderer = Renderer::styled().term_width(2 * LONGEST_LINE);
    renderer.render(&[group]) + "\n\n"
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
