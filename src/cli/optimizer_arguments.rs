//! The options that configure the optimizer, for every command that runs it.

use crate::messages::{Message, Stop};
use crate::preset;
use clap::{
    Args, ValueEnum, ValueHint,
    builder::{PossibleValue, PossibleValuesParser, TypedValueParser},
};
use clif_opt::render::files::Claims;
use clif_opt::{Contract, DomainKind, Options, Pass, Passes, Preset, UnknownName};
use std::path::{Path, PathBuf};
use std::str::FromStr;

#[derive(Debug, Args)]
#[command(next_help_heading = "Optimizer")]
pub struct OptimizerArguments {
    /// Compile time against gain. --passes and --domain override a part of it
    #[arg(long, value_name = "NAME", default_value_t, value_parser = names_of(Preset::ALL, Preset::name, Preset::summary))]
    preset: Preset,

    /// The passes to run, separated by commas. Dead code is removed after any of them
    /// [default: the preset's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = pass_names())]
    passes: Vec<String>,

    /// The abstract domains that prove things [default: the preset's]
    #[arg(long, value_name = "NAME", value_parser = names_of(DomainKind::ALL, DomainKind::name, DomainKind::summary))]
    domain: Option<DomainKind>,

    #[command(flatten)]
    contract: ContractArguments,

    /// Remove nothing, and check each inferred fact at run time. A false one traps with user250
    #[arg(long)]
    assert_facts: bool,
}

/// What may be assumed of memory.
#[derive(Debug, Args)]
pub struct ContractArguments {
    /// Trust what this embedder guarantees of the CLIF that it makes
    #[arg(long, value_name = "NAME")]
    embedder: Option<Embedder>,

    /// The least initial size of the module's linear memories, as in 131072 or 128KiB [default: 0]
    #[arg(long, value_name = "BYTES", requires = "embedder", value_parser = parse_bytes)]
    heap_min: Option<u64>,

    /// Trust that no other thread writes a linear memory of the module
    #[arg(long, requires = "embedder")]
    unshared_memory: bool,

    /// Trust the promises about memory in this TOML file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    contract: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Embedder {
    /// A linear memory never shrinks, has at least --heap-min bytes, and holds a hostile guest
    Wasmtime,
}

/// What the arguments ask for.
pub struct Configuration {
    pub options: Options,
    /// What the contract file promises.
    pub promised: Contract,
    /// All that the options promise.
    pub contract: Contract,
}

impl Configuration {
    /// Adds to the contract.
    pub fn promise(&mut self, more: &Contract) {
        self.contract = self.contract.clone().and(more);
        self.options = self.options.clone().contract(self.contract.clone());
    }
}

impl OptimizerArguments {
    /// Reads the contract file.
    pub fn configuration(&self) -> Result<Configuration, Stop> {
        let mut options = Options::new().preset(self.preset);
        if !self.passes.is_empty() {
            let Ok(passes) = self.passes.join(",").parse::<Passes>() else {
                return Err(Stop::usage("in --passes, `all` and `none` stand alone"));
            };
            options = options.passes(passes);
        }
        if let Some(domain) = self.domain {
            options = options.domain(domain);
        }
        let promised = self.contract.read_file()?;
        let contract = self.contract.with_embedder(promised.clone());
        let options = options
            .contract(contract.clone())
            .assert_facts(self.assert_facts);
        Ok(Configuration {
            options,
            promised,
            contract,
        })
    }

    pub fn asserts_facts(&self) -> bool {
        self.assert_facts
    }

    pub fn spare_contract(&self, claims: &mut Claims) {
        if let Some(path) = self.contract_file() {
            claims.spare(path, "contract");
        }
    }

    pub fn contract_file(&self) -> Option<&Path> {
        self.contract.contract.as_deref()
    }
}

impl ContractArguments {
    /// All that is promised.
    pub fn read(&self) -> Result<Contract, Stop> {
        Ok(self.with_embedder(self.read_file()?))
    }

    fn read_file(&self) -> Result<Contract, Stop> {
        let Some(path) = &self.contract else {
            return Ok(Contract::new());
        };
        let contract = Contract::read(path).map_err(|error| {
            Message::from(&error).print();
            Stop::Failed
        })?;
        if self.embedder.is_none() && contract.lacks_wasmtime_sandbox() {
            let text = format!(
                "{}: this describes Wasmtime's memories but marks none as `shared` or `protected`, so a hostile guest may leave the optimized code's sandbox",
                path.display()
            );
            let advice = "use --embedder wasmtime, or copy its contract from docs/contracts.md";
            Message::warning(text).with_detail(advice).print();
        }
        Ok(contract)
    }

    fn with_embedder(&self, contract: Contract) -> Contract {
        let heap_min = self.heap_min.unwrap_or(0);
        let preset = match self.embedder {
            None => return contract,
            Some(Embedder::Wasmtime) if self.unshared_memory => {
                Contract::wasmtime_unshared(heap_min)
            }
            Some(Embedder::Wasmtime) => Contract::wasmtime(heap_min),
        };
        preset::watch(&preset);
        contract.and(&preset)
    }
}

fn pass_names() -> PossibleValuesParser {
    let passes = Pass::ALL.iter().map(|pass| (pass.name(), pass.summary()));
    let sets = [
        ("all", "Every pass"),
        ("none", "Only read, verify and write"),
    ];
    let names = passes.chain(sets);
    PossibleValuesParser::new(names.map(|(name, help)| PossibleValue::new(name).help(help)))
}

/// Parses one of `all`, and lists them in the help.
pub fn names_of<T>(
    all: &[T],
    name: fn(T) -> &'static str,
    summary: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Copy + FromStr<Err = UnknownName> + Send + Sync + 'static,
{
    let value = |&choice: &T| PossibleValue::new(name(choice)).help(summary(choice));
    PossibleValuesParser::new(all.iter().map(value)).try_map(|name| name.parse())
}

pub fn parse_bytes(text: &str) -> Result<u64, &'static str> {
    let text = text.replace('_', "");
    let mut units = [("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30)].into_iter();
    let with_unit = units.find_map(|(name, size)| Some((text.strip_suffix(name)?.trim(), size)));
    let (number, unit) = with_unit.unwrap_or((&text, 1));
    let number = match number.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => number.parse(),
    };
    let bytes = number.ok().and_then(|number| number.checked_mul(unit));
    bytes.ok_or("expected a size below 2^64, such as 131072, 0x20000 or 128KiB")
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::{Command, FromArgMatches};
    use clif_opt::RegionContract;

    fn parse(line: &str) -> OptimizerArguments {
        let command = OptimizerArguments::augment_args(Command::new("clif-opt"));
        OptimizerArguments::from_arg_matches(&command.get_matches_from(line.split(' '))).unwrap()
    }

    #[test]
    fn sizes_have_several_spellings() {
        for text in ["131072", "131_072", "0x20000", "128KiB", "128 KiB"] {
            assert_eq!(parse_bytes(text), Ok(131072), "{text}");
        }
        for text in ["", "-1", "128k", "1.5MiB", "17179869184GiB"] {
            assert!(parse_bytes(text).is_err(), "{text}");
        }
    }

    #[test]
    fn every_option_reaches_the_optimizer() {
        let arguments = parse(
            "clif-opt --preset jit --passes gvn,fold --domain range --embedder wasmtime --heap-min 1MiB --assert-facts",
        );
        let expected = Options::new()
            .preset(Preset::Jit)
            .passes([Pass::Gvn, Pass::Fold].into_iter().collect())
            .domain(DomainKind::Range)
            .contract(Contract::wasmtime(1 << 20))
            .assert_facts(true);
        let options = arguments.configuration().unwrap().options;
        assert_eq!(format!("{options:?}"), format!("{expected:?}"));
    }

    #[test]
    fn an_embedder_adds_to_a_contract() {
        let length = RegionContract::new("length").at_least(1);
        let contract = Contract::new().with_region(length.clone());
        let arguments = parse("clif-opt --embedder wasmtime");
        let both = arguments
            .contract
            .with_embedder(contract.with_null_guard(1 << 16));
        assert_eq!(both.regions()[0], length);
        assert_eq!(&both.regions()[1..], Contract::wasmtime(0).regions());
        assert_eq!(both.null_guard(), 1 << 16);
    }
}
