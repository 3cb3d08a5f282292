//! The lines in front of a file's first function.
//!
//! They are read here and hidden from `cranelift-reader`, which refuses or skips a target whose
//! backend is not compiled in.

use super::{
    error::Fault,
    release::{Release, has_setting},
};
use crate::ByteOrder;
use cranelift_codegen::{ir::Type, isa::CallConv, settings};
use cranelift_reader::{Location, ParseError};
use std::{fmt, str::FromStr};
use target_lexicon::{Endianness, Triple};

/// The word that a [`Directive`] starts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DirectiveKind {
    /// `test`: what a filetest runner does with the file.
    Test,
    /// `set`: Cranelift's shared settings.
    Set,
    /// `target`: an architecture and its settings.
    Target,
    /// `feature`: a feature that the runner must have or lack.
    Feature,
}

impl DirectiveKind {
    const ALL: [Self; 4] = [Self::Test, Self::Set, Self::Target, Self::Feature];

    fn keyword(self) -> &'static str {
        match self {
            Self::Test => "test",
            Self::Set => "set",
            Self::Target => "target",
            Self::Feature => "feature",
        }
    }

    /// Directives come in the order of their ranks.
    fn rank(self) -> u8 {
        match self {
            Self::Test => 0,
            Self::Set | Self::Target => 1,
            Self::Feature => 2,
        }
    }
}

/// A `test`, `set`, `target` or `feature` line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Directive {
    /// The first word.
    pub kind: DirectiveKind,
    /// The rest of the line, without a comment.
    pub arguments: String,
    /// The line, counted from 1.
    pub line: usize,
}

impl fmt::Display for Directive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind.keyword(), self.arguments)
    }
}

/// A machine that CLIF is for, as a `target` line names it: `x86_64` or `s390x-unknown-linux-gnu`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target(Triple);

impl FromStr for Target {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let unknown = |error| format!("unknown target `{name}`: {error}");
        name.parse().map(Self).map_err(unknown)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Header {
    pub directives: Vec<Directive>,
    targets: Vec<Triple>,
    release: Option<Release>,
    /// How many bytes of the file the header takes, and how many lines.
    pub length: usize,
    pub lines: usize,
}

impl Header {
    pub fn parse(source: &str, release: Option<Release>) -> Result<Self, Fault> {
        let mut header = Self {
            release,
            ..Self::default()
        };
        for text in source.split_inclusive('\n') {
            let line = header.lines + 1;
            let code = text.split(';').next().unwrap_or_default().trim();
            if !code.is_empty() {
                let word_end = code.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
                let (word, arguments) = code.split_at(word_end.unwrap_or(code.len()));
                let mut kinds = DirectiveKind::ALL.into_iter();
                let Some(kind) = kinds.find(|kind| kind.keyword() == word) else {
                    break;
                };
                let added = header.add(kind, arguments.trim(), line);
                added.map_err(|cause| Fault::at(line, cause))?;
            }
            header.length += text.len();
            header.lines = line;
        }
        let mut settings = header.directives.iter().filter(|d| d.kind.rank() == 1);
        match settings.next_back() {
            Some(last) if last.kind == DirectiveKind::Set && !header.targets.is_empty() => Err(
                Fault::at(last.line, "a `set` after the last `target` has no effect"),
            ),
            _ => Ok(header),
        }
    }

    fn add(&mut self, kind: DirectiveKind, arguments: &str, line: usize) -> Result<(), String> {
        let keyword = kind.keyword();
        let Some(first) = arguments.split_whitespace().next() else {
            return Err(format!("expected something after `{keyword}`"));
        };
        if let Some(last) = self.directives.last()
            && last.kind.rank() > kind.rank()
        {
            let later = last.kind.keyword();
            return Err(format!("`{keyword}` lines come before `{later}` lines"));
        }
        let mut arguments = arguments.to_owned();
        match kind {
            DirectiveKind::Test => {}
            DirectiveKind::Set => arguments = settings_of(self.release, &arguments)?,
            DirectiveKind::Target => self.targets.push(first.parse::<Target>()?.0),
            DirectiveKind::Feature => check_feature(&arguments)?,
        }
        if !arguments.is_empty() {
            self.directives.push(Directive {
                kind,
                arguments,
                line,
            });
        }
        Ok(())
    }

    /// Takes the file to be for `target`, unless it names any.
    pub fn assume(&mut self, target: Option<&Target>) {
        if self.targets.is_empty() {
            self.targets.extend(target.map(|target| target.0.clone()));
        }
    }

    pub fn byte_order(&self) -> Option<ByteOrder> {
        self.agreed(|target| match target.endianness().ok()? {
            Endianness::Little => Some(ByteOrder::Little),
            Endianness::Big => Some(ByteOrder::Big),
        })
    }

    pub fn pointer_type(&self) -> Option<Type> {
        self.agreed(|target| Type::int(target.pointer_width().ok()?.bits().into()))
    }

    /// The property that all targets share, if there are targets and they do.
    fn agreed<T: PartialEq>(&self, property: impl Fn(&Triple) -> Option<T>) -> Option<T> {
        let mut each = self.targets.iter().map(property);
        let first = each.next()?;
        first.filter(|first| each.all(|other| other.as_ref() == Some(first)))
    }

    /// The convention that `cranelift-reader` gives to a signature that names none.
    pub fn default_calling_convention(&self) -> CallConv {
        let runs = |directive: &Directive| {
            directive.kind == DirectiveKind::Test
                && directive.arguments.split_whitespace().next() == Some("run")
        };
        if self.directives.iter().any(runs) {
            CallConv::triple_default(&Triple::host())
        } else {
            CallConv::Fast
        }
    }
}

/// Checks the settings of a `set` line, and leaves out those that the reader of `release` would refuse.
fn settings_of(release: Option<Release>, arguments: &str) -> Result<String, String> {
    let mut kept = Vec::new();
    for setting in arguments.split_whitespace() {
        match has_setting(release, setting) {
            Some(false) => continue,
            Some(true) => {}
            None => {
                cranelift_reader::parse_option(
                    setting,
                    &mut settings::builder(),
                    Location::default(),
                )
                .map_err(|error| ParseError::from(error).message)?;
            }
        }
        kept.push(setting);
    }
    Ok(kept.join(" "))
}

fn check_feature(arguments: &str) -> Result<(), String> {
    let quoted = arguments.strip_prefix('!').unwrap_or(arguments).trim();
    let name = quoted.strip_prefix('"').and_then(|s| s.strip_suffix('"'));
    match name {
        Some(name) if !name.contains('"') => Ok(()),
        _ => Err("expected a feature's name in quotes".to_owned()),
    }
}
