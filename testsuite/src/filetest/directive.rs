//! Reads the comments that state expectations.

use super::Failure;
use super::config::{Config, Header};
use super::expect::{Pattern, Relation};
use super::fact::Question;
use crate::origin;
use clif_opt_ir_adapter::text::{ClifFile, ClifFunction, Comment};
use clif_opt_passes::Stats;
use cranelift_codegen::ir::{Inst, TrapCode};
use std::ops::Range;

const FILECHECK: [&str; 6] = ["check", "sameln", "nextln", "unordered", "not", "regex"];
const OURS: [&str; 9] = [
    "none", "keeps", "count", "stat", "fires", "traps", "output", "proves", "unproved",
];

/// What should become of one instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Gone,
    Cold,
    Stays,
}

#[derive(Clone, Debug)]
pub(super) enum Claim<'a> {
    None(Pattern),
    Keeps(Pattern),
    Count(Pattern, Relation),
    Stat(&'a str, Relation),
    Fires(TrapCode),
    Fate(Inst, Fate),
    /// Whether the analysis proves a comparison.
    Fact(Question, bool),
    /// A `filecheck` directive, without its qualifier.
    Filecheck(String),
    /// The exact text, and the lines that hold it.
    Output(String, Range<usize>),
    /// A call, and the code that it traps with.
    Traps(&'a str, TrapCode),
}

impl Claim<'_> {
    fn pattern(&self) -> Option<Pattern> {
        match *self {
            Self::None(pattern) | Self::Keeps(pattern) | Self::Count(pattern, _) => Some(pattern),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Directive<'a> {
    pub line: usize,
    pub claim: Claim<'a>,
    /// The configurations that it is for. None means all.
    only: Vec<&'a str>,
}

impl Directive<'_> {
    fn applies_to(&self, config: &Config) -> bool {
        self.only.is_empty() || self.only.iter().any(|name| config.is_called(name))
    }

    /// A claim about what the input never had could not fail.
    fn check_subject(&self, functions: &[ClifFunction]) -> Result<(), Failure> {
        if let Claim::None(pattern) | Claim::Keeps(pattern) = self.claim
            && (functions.iter()).all(|source| pattern.count(&source.function) == 0)
        {
            let why = "the input has none of these; to forbid new ones, use `count:`";
            return Err(Failure::at(self.line, why));
        }
        Ok(())
    }
}

/// The directives of a file.
pub(super) struct Directives<'a> {
    /// Those in front of the first function, which are for every function.
    shared: Vec<Directive<'a>>,
    pub by_function: Vec<Vec<Directive<'a>>>,
}

impl<'a> Directives<'a> {
    pub fn read(file: &'a ClifFile, header: &Header) -> Result<Self, Failure> {
        let shared = read_all(file.header_comments(), None, header)?;
        shared
            .iter()
            .try_for_each(|directive| directive.check_subject(file.functions()))?;
        let mut by_function = Vec::new();
        for source in file.functions() {
            let own = read_all(source.comments(), Some(source), header)?;
            own.iter()
                .try_for_each(|directive| directive.check_subject(std::slice::from_ref(source)))?;
            by_function.push(own);
        }
        Ok(Self {
            shared,
            by_function,
        })
    }

    /// What is expected of a function. Its own claim about a pattern replaces the file's.
    pub fn of(&self, function: usize, config: &Config) -> Vec<&Directive<'a>> {
        let applies = |directive: &&Directive| directive.applies_to(config);
        let own = Vec::from_iter(self.by_function[function].iter().filter(applies));
        let is_replaced = |pattern| own.iter().any(|own| own.claim.pattern() == Some(pattern));
        let shared = self.shared.iter().filter(applies);
        let shared = shared.filter(|shared| !shared.claim.pattern().is_some_and(is_replaced));
        shared.chain(own.iter().copied()).collect()
    }
}

fn read_all<'a>(
    comments: impl Iterator<Item = Comment<'a>>,
    source: Option<&ClifFunction>,
    header: &Header,
) -> Result<Vec<Directive<'a>>, Failure> {
    let mut comments = comments.filter(|_| header.is_ours).peekable();
    let mut directives = Vec::new();
    while let Some(Comment { text, line, .. }) = comments.next() {
        let text = text.trim_start_matches(';').trim();
        let (head, body) = match text.split_once(':') {
            Some((head, body)) => (head, Some(body.trim())),
            None => (text, None),
        };
        let qualified = head.strip_suffix(']').and_then(|head| head.split_once('['));
        let (word, only) = qualified.unwrap_or((head, ""));
        let claim = parse_claim(word, body, line, source).map_err(|why| Failure::at(line, why))?;
        let Some(mut claim) = claim else { continue };
        if let Claim::Output(expected, lines) = &mut claim {
            while !expected.ends_with("\n}\n")
                && let Some(next) = comments.next_if(|next| {
                    next.line == lines.end
                        && (!expected.is_empty() || next.text.starts_with("; function"))
                })
            {
                let text = &next.text[1..];
                *expected += text.strip_prefix(' ').unwrap_or(text).trim_end();
                expected.push('\n');
                lines.end += 1;
            }
        }
        let only = Vec::from_iter(only.split_terminator(',').map(str::trim));
        let is_unknown = |name: &&&str| !header.configs.iter().any(|config| config.is_called(name));
        if let Some(name) = only.iter().find(is_unknown) {
            let why = format!("no `test` line has the domain or name `{name}`");
            return Err(Failure::at(line, why));
        }
        directives.push(Directive { line, claim, only });
    }
    Ok(directives)
}

/// Gives nothing for a comment that is prose.
fn parse_claim<'a>(
    word: &str,
    body: Option<&'a str>,
    line: usize,
    source: Option<&ClifFunction>,
) -> Result<Option<Claim<'a>>, String> {
    let function = || source.ok_or_else(|| format!("`{word}` belongs in or after a function"));
    let Some(body) = body else {
        let fate = match word {
            "gone" => Fate::Gone,
            "cold" => Fate::Cold,
            "stays" => Fate::Stays,
            _ => return Ok(None),
        };
        let source = function()?;
        let inst = origin::instructions(&source.function)
            .find(|&inst| source.line_of_inst(inst) == Some(line));
        let inst = inst.ok_or_else(|| format!("`{word}` belongs on an instruction's line"))?;
        return Ok(Some(Claim::Fate(inst, fate)));
    };
    Ok(Some(match word {
        "none" => Claim::None(body.parse()?),
        "keeps" => Claim::Keeps(body.parse()?),
        "count" => {
            let (pattern, relation) = Relation::split(body)?;
            Claim::Count(pattern.parse()?, relation)
        }
        "stat" => {
            let (name, relation) = Relation::split(body)?;
            if !Stats::default().figures().any(|figure| figure.0 == name) {
                return Err(format!("there is no statistic called `{name}`"));
            }
            Claim::Stat(name, relation)
        }
        "fires" => Claim::Fires(trap_code(body)?),
        "proves" | "unproved" => {
            let source = function()?;
            let next = origin::instructions(&source.function)
                .find(|&inst| source.line_of_inst(inst) >= Some(line))
                .ok_or_else(|| format!("`{word}` belongs in front of an instruction"))?;
            let question = Question::parse(body, &source.function, next)?;
            Claim::Fact(question, word == "proves")
        }
        "traps" => {
            function()?;
            let (call, code) = body
                .rsplit_once("==")
                .ok_or("expected `%name(arguments) == code`")?;
            Claim::Traps(call, trap_code(code.trim())?)
        }
        "output" if body.is_empty() => {
            function()?;
            Claim::Output(String::new(), line + 1..line + 1)
        }
        _ if FILECHECK.contains(&word) => Claim::Filecheck(format!("{word}: {body}")),
        _ => {
            // A misspelt directive would pass for ever.
            let mut known = OURS.iter().chain(&FILECHECK).chain(&["run"]);
            return match known.find(|known| strsim::damerau_levenshtein(known, word) == 1) {
                Some(known) if word != "note" => {
                    Err(format!("`{word}:` is no directive; `{known}:` is"))
                }
                _ => Ok(None),
            };
        }
    }))
}

fn trap_code(text: &str) -> Result<TrapCode, String> {
    text.parse()
        .map_err(|()| format!("`{text}` is not a trap code"))
}
