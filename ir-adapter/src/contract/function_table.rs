//! The `[[function]]` tables of a contract file. `docs/contracts.md` describes the keys.

use super::file::Refusal;
use super::{FieldContract, FunctionContract};
use crate::summary::{Bounds, Length, Returns, Source, Summary, Write};
use serde::Deserialize;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `[[function]]` table")]
pub(super) struct FunctionTable {
    name: String,
    #[serde(default)]
    prefix: bool,
    #[serde(default)]
    parameters: Vec<Spanned<ParameterTable>>,
    #[serde(default)]
    fields: Vec<Spanned<FieldTable>>,
    writes: Option<Vec<Spanned<WriteTable>>>,
    #[serde(default)]
    borrows: Vec<u32>,
    returns: Option<ReturnsName>,
    #[serde(default)]
    results: Vec<Spanned<ResultTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a parameter's table")]
struct ParameterTable {
    index: u32,
    min: Option<i128>,
    max: Option<i128>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a field's table")]
struct FieldTable {
    parameter: u32,
    path: Vec<i32>,
    bytes: Option<u8>,
    #[serde(default)]
    min: u64,
    max: Option<u64>,
    #[serde(default)]
    constant: bool,
    #[serde(default)]
    never_decreases: bool,
    #[serde(default)]
    always_readable: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a write's table")]
struct WriteTable {
    argument: Option<u32>,
    offset: Option<i64>,
    bytes: Option<u64>,
    bytes_argument: Option<u32>,
    region: Option<String>,
    all_but: Option<Vec<String>>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ReturnsName {
    Maybe,
    Always,
    Never,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a result's table")]
struct ResultTable {
    index: u32,
    min: Option<i128>,
    max: Option<i128>,
    argument: Option<u32>,
    path: Vec<i32>,
}

/// Reads each of `tables`, and refuses one at its own place.
fn each<Table, Read>(
    tables: &[Spanned<Table>],
    mut read: impl FnMut(&Table) -> Result<Read, String>,
) -> Result<Vec<Read>, Refusal> {
    let located =
        |table: &Spanned<_>| read(table.get_ref()).map_err(|why| (table.span().start, why));
    tables.iter().map(located).collect()
}

/// From a promise that no value can keep, anything would follow.
fn bounds(index: u32, min: Option<i128>, max: Option<i128>) -> Result<Bounds, String> {
    let max = max.unwrap_or(u64::MAX.into());
    let min = min.unwrap_or(if max < 0 { i64::MIN.into() } else { 0 });
    if min > max {
        return Err(format!("a `min` of {min} is above the `max` of {max}"));
    }
    Ok(Bounds::new(index, min, max))
}

impl FunctionTable {
    pub(super) fn read(&self) -> Result<FunctionContract, Refusal> {
        let mut contract = FunctionContract::new(&self.name);
        contract.prefix = self.prefix;
        contract.parameters = each(&self.parameters, |table| {
            bounds(table.index, table.min, table.max)
        })?;
        contract.fields = each(&self.fields, FieldTable::read)?;
        contract.summary = Some(self.summary()?).filter(|summary| *summary != Summary::new());
        Ok(contract)
    }

    fn summary(&self) -> Result<Summary, Refusal> {
        let mut summary = Summary::new().returning(match self.returns {
            None | Some(ReturnsName::Maybe) => Returns::Maybe,
            Some(ReturnsName::Always) => Returns::Always,
            Some(ReturnsName::Never) => Returns::Never,
        });
        summary.borrows.clone_from(&self.borrows);
        if let Some(writes) = &self.writes {
            summary.writes = Some(each(writes, WriteTable::read)?);
        }
        each(&self.results, |table| table.add_to(&mut summary))?;
        Ok(summary)
    }
}

impl FieldTable {
    fn read(&self) -> Result<FieldContract, String> {
        let mut field = FieldContract::new(self.parameter, self.path.clone());
        field.bytes = self.bytes.unwrap_or(field.bytes);
        (field.min, field.max) = (self.min, self.max.unwrap_or(field.max));
        field.constant = self.constant;
        field.never_decreases = self.never_decreases;
        field.always_readable = self.always_readable;
        if field.path.is_empty() {
            return Err("a field's `path` needs at least its own offset".to_owned());
        }
        if ![1, 2, 4, 8].contains(&field.bytes) {
            return Err("a field has 1, 2, 4 or 8 `bytes`".to_owned());
        }
        let largest = u64::MAX >> (64 - 8 * field.bytes);
        bounds(
            0,
            Some(field.min.into()),
            Some(field.max.min(largest).into()),
        )?;
        Ok(field)
    }
}

impl WriteTable {
    fn read(&self) -> Result<Write, String> {
        let length = match (self.bytes, self.bytes_argument) {
            (Some(bytes), None) => Length::Bytes(bytes),
            (None, Some(argument)) => Length::Argument(argument),
            (None, None) if self.offset.is_none() => Length::Object,
            (None, None) => return Err("`offset` needs `bytes` or `bytes_argument`".to_owned()),
            _ => return Err("a write has `bytes` or `bytes_argument`, not both".to_owned()),
        };
        match (self.argument, &self.region, &self.all_but) {
            (Some(at), None, None) => Ok(Write::through(at, self.offset.unwrap_or(0), length)),
            (None, ..) if length != Length::Object => {
                Err("a write with a size needs an `argument`".to_owned())
            }
            (None, Some(name), None) => Ok(Write::Region(name.clone())),
            (None, None, Some(names)) if names.is_empty() => Ok(Write::Escaped),
            (None, None, Some(names)) => Ok(Write::AllBut(names.clone())),
            _ => Err("a write has one of `argument`, `region` and `all_but`".to_owned()),
        }
    }
}

impl ResultTable {
    fn add_to(&self, summary: &mut Summary) -> Result<(), String> {
        if self.min.is_some() || self.max.is_some() {
            summary
                .results
                .push(bounds(self.index, self.min, self.max)?);
        }
        let longest = Source::LONGEST_PATH;
        match self.argument {
            _ if self.path.len() > longest => {
                return Err(format!("a result's `path` has at most {longest} offsets"));
            }
            Some(at) => (summary.sources).push(Source::new(self.index, at, self.path.clone())),
            None if self.path.is_empty() => {}
            None => {
                return Err("a result's `path` needs the `argument` that it starts at".to_owned());
            }
        }
        Ok(())
    }
}
