//! The `test clif-opt` lines of a file.

use super::Failure;
use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::{ClifFile, DirectiveKind};
use clif_opt_passes::{DomainKind, Options, Passes};
use std::error::Error;
use std::path::Path;

/// The version of the format. It rises when an option or a directive changes its meaning.
const VERSION: &str = "1";

const PRESETS: [DomainKind; 2] = [DomainKind::Fast, DomainKind::Precise];

/// One way to run the optimizer.
#[derive(Clone, Debug)]
pub(super) struct Config {
    pub line: usize,
    /// What messages call it: its `name=`, if it has one, and its domain.
    pub label: String,
    name: Option<String>,
    passes: Passes,
    pub domain: DomainKind,
    pub contract: Contract,
    /// Whether the header asks for it, so that expectations apply.
    pub is_asked: bool,
}

impl Config {
    fn new(line: usize) -> Self {
        Self {
            line,
            label: String::new(),
            name: None,
            passes: Passes::all(),
            domain: DomainKind::default(),
            contract: Contract::new(),
            is_asked: true,
        }
    }

    fn with_domain(&self, domain: DomainKind) -> Self {
        let label = match &self.name {
            Some(name) => format!("{name}, {domain}"),
            None => domain.to_string(),
        };
        Self {
            label,
            domain,
            ..self.clone()
        }
    }

    /// The same with a domain that only has to be sound.
    pub fn unasked(&self, domain: DomainKind) -> Self {
        Self {
            is_asked: false,
            ..self.with_domain(domain)
        }
    }

    pub fn is_called(&self, name: &str) -> bool {
        self.domain.name() == name || self.name.as_deref() == Some(name)
    }

    pub fn options(&self) -> Options {
        let options = Options::new().passes(self.passes).domain(self.domain);
        options.contract(self.contract.clone())
    }
}

pub(super) struct Header {
    /// Whether there is a `test clif-opt` line. Without one, the comments are meant for
    /// Cranelift's runner, and only run lines are read.
    pub is_ours: bool,
    pub configs: Vec<Config>,
}

impl Header {
    pub fn read(file: &ClifFile, path: &Path) -> Result<Self, Failure> {
        let (mut configs, stated) = (Vec::new(), super::contract::stated(file)?);
        for directive in file.directives() {
            let mut words = directive.arguments.split_whitespace();
            if directive.kind == DirectiveKind::Test && words.next() == Some("clif-opt") {
                let line = directive.line;
                let parsed = parse(line, words, path, &stated);
                configs.extend(parsed.map_err(|error| Failure::at(line, error))?);
            }
        }
        let is_ours = !configs.is_empty();
        if !is_ours {
            configs.extend(PRESETS.map(|domain| Config::new(0).with_domain(domain)));
        }
        Ok(Self { is_ours, configs })
    }
}

fn parse<'a>(
    line: usize,
    words: impl Iterator<Item = &'a str>,
    path: &Path,
    stated: &Contract,
) -> Result<Vec<Config>, Box<dyn Error>> {
    let mut config = Config::new(line);
    let mut domains = PRESETS.to_vec();
    let (mut is_wasmtime, mut is_unshared, mut heap_min) = (false, false, None);
    for word in words {
        match word.split_once('=').unwrap_or((word, "")) {
            ("version", VERSION) => {}
            ("version", other) => {
                let why =
                    format!("this clif-opt reads filetests of version {VERSION}, not `{other}`");
                return Err(why.into());
            }
            ("name", name) => config.name = Some(name.to_owned()),
            ("passes", list) => config.passes = list.parse()?,
            ("domain", "all") => domains = DomainKind::ALL.to_vec(),
            ("domain", list) => {
                domains = list.split(',').map(str::parse).collect::<Result<_, _>>()?
            }
            ("contract", name) => config.contract = Contract::read(path.with_file_name(name))?,
            ("embedder", "wasmtime") => is_wasmtime = true,
            ("unshared-memory", "") => is_unshared = true,
            ("heap-min", bytes) => {
                let no_number = |_| format!("`{bytes}` is not a number of bytes");
                heap_min = Some(bytes.parse().map_err(no_number)?);
            }
            _ => {
                let known = "passes=, domain=, contract=, embedder=wasmtime, heap-min=, unshared-memory, name= and version=";
                return Err(format!("unknown option `{word}`; the options are {known}").into());
            }
        }
    }
    config.contract = config.contract.and(stated);
    if is_wasmtime {
        let preset = match is_unshared {
            true => Contract::wasmtime_unshared(heap_min.unwrap_or(0)),
            false => Contract::wasmtime(heap_min.unwrap_or(0)),
        };
        config.contract = config.contract.and(&preset);
    } else if heap_min.is_some() {
        return Err("heap-min= needs embedder=wasmtime".into());
    } else if is_unshared {
        return Err("unshared-memory needs embedder=wasmtime".into());
    }
    let configs = domains.iter().map(|&domain| config.with_domain(domain));
    Ok(configs.collect())
}
