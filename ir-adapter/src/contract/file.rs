//! Contracts as TOML files. `docs/contracts.md` describes the format.
//!
//! The format has types of its own, so that it can stay as it is when [`Contract`] changes. A new
//! kind of promise is a new optional key of [`Document`].

use super::function_table::FunctionTable;
use super::structure::StructureTable;
use super::{Contract, RegionContract};
use crate::text::{Fault, ReadError, decode, open, read_bounded};
use serde::{Deserialize, de::DeserializeOwned};
use std::path::Path;
use toml::Spanned;

/// The version of the format. It rises when a key changes its meaning.
const VERSION: u32 = 1;

const FILE_BYTES: usize = 1 << 20;

/// Where in the text a fault starts, and its cause.
pub(super) type Refusal = (usize, String);

/// Read first and alone, so that a newer file is not refused for a key that we do not know.
#[derive(Deserialize)]
struct Versioned {
    version: Option<Spanned<u32>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Document {
    #[serde(rename = "version")]
    _version: u32,
    null_guard: u32,
    shared: bool,
    branching_selections: bool,
    region: Vec<Spanned<Region>>,
    structure: Vec<StructureTable>,
    function: Vec<FunctionTable>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a `[[region]]` table")]
struct Region {
    /// The only key that is required.
    name: Option<String>,
    prefix: bool,
    path: Vec<i32>,
    min: u64,
    max: Option<u64>,
    never_decreases: bool,
    always_readable: bool,
    shared: bool,
    protected: bool,
    polled: bool,
    meters: bool,
}

impl Contract {
    /// Reads the contract file at `path`.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        let name = path.as_ref().display().to_string();
        let bytes = open(path.as_ref()).and_then(|file| read_bounded(file, FILE_BYTES));
        Self::parse(&name, &bytes.map_err(|fault| fault.in_file(&name, ""))?)
    }

    /// Reads a contract from TOML, in UTF-8 or UTF-16. Errors call it `name`.
    ///
    /// ```
    /// use clif_opt_ir_adapter::{Contract, RegionContract};
    ///
    /// let text = r#"
    ///     version = 1
    ///
    ///     [[region]]
    ///     name = "length"
    ///     min = 16
    /// "#;
    /// let length = RegionContract::new("length").at_least(16);
    /// assert_eq!(
    ///     Contract::parse("arrays.toml", text.as_bytes())?,
    ///     Contract::new().with_region(length),
    /// );
    /// # Ok::<(), clif_opt_ir_adapter::text::ReadError>(())
    /// ```
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, ReadError> {
        let text = decode(bytes, FILE_BYTES).map_err(|fault| fault.in_file(name, ""))?;
        contract(&text).map_err(|fault| fault.in_file(name, &text))
    }
}

fn contract(text: &str) -> Result<Contract, Fault> {
    check_version(text)?;
    let document: Document = deserialize(text)?;
    let mut contract = Contract::new().with_null_guard(document.null_guard);
    contract.shares_all_memory = document.shared;
    contract.has_branching_selections = document.branching_selections;
    for region in document.region {
        let start = region.span().start;
        let region = region_contract(region.into_inner());
        contract = contract.with_region(region.map_err(|cause| fault_at(text, start, cause))?);
    }
    for table in &document.structure {
        let read = table.read(&mut contract.structures);
        read.map_err(|(start, cause)| fault_at(text, start, cause))?;
    }
    for table in &document.function {
        let read = table.read();
        contract =
            contract.with_function(read.map_err(|(start, cause)| fault_at(text, start, cause))?);
    }
    Ok(contract)
}

fn check_version(text: &str) -> Result<(), Fault> {
    let Some(version) = deserialize::<Versioned>(text)?.version else {
        let cause = format!("a contract must start with `version = {VERSION}`");
        return Err(Fault::at(1, cause));
    };
    let cause = match *version.get_ref() {
        0 => "versions start at 1".to_owned(),
        1..=VERSION => return Ok(()),
        newer => format!(
            "version {newer} needs a newer clif-opt; this one reads contracts up to version {VERSION}"
        ),
    };
    Err(fault_at(text, version.span().start, cause))
}

fn region_contract(region: Region) -> Result<RegionContract, String> {
    let name = region.name.ok_or("missing key `name`")?;
    if name.contains(char::REPLACEMENT_CHARACTER) {
        return Err("the region's name is neither UTF-8 nor UTF-16 text".to_owned());
    }
    let mut contract = RegionContract::new(name).at_path(region.path);
    contract.min = region.min;
    contract.max = region.max.unwrap_or(contract.max);
    contract.never_decreases = region.never_decreases;
    contract.always_readable = region.always_readable;
    contract.prefix = region.prefix;
    contract.shared = region.shared;
    contract.protected = region.protected;
    contract.polled = region.polled;
    contract.meters = region.meters;
    let RegionContract { name, min, max, .. } = &contract;
    let is_about_all = region.shared || region.protected || region.polled || region.meters;
    if is_about_all && !contract.path.is_empty() {
        return Err(format!(
            "`{name}` has a `path`, but `shared`, `protected`, `polled` and `meters` are about a whole region; give them a `[[region]]` of their own"
        ));
    }
    // From a promise that no load can keep, anything would follow.
    if min > max {
        return Err(format!(
            "`{name}` has a `min` of {min}, above its `max` of {max}"
        ));
    }
    Ok(contract)
}

fn deserialize<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    toml::from_str(text).map_err(|error| {
        let cause = error.message().replace("unknown field", "unknown key");
        let cause = cause.replace("missing field", "missing key");
        match error.span() {
            Some(span) => fault_at(text, span.start, cause),
            None => Fault::at(None, cause),
        }
    })
}

fn fault_at(text: &str, offset: usize, cause: String) -> Fault {
    let line_ends = text.bytes().take(offset).filter(|&byte| byte == b'\n');
    Fault::at(1 + line_ends.count(), cause)
}
