//! Promises about a linked structure. `docs/domains/quantified.md` describes the keys.

use super::file::Refusal;
use clif_opt_domains::Width;
use clif_opt_domains::quantified::{FieldType, Specification, SpecificationError, Structure};
use cranelift_codegen::ir::{AbiParam, Function};
use serde::Deserialize;
use toml::Spanned;

/// What one function is promised about the nodes of a linked structure, and promises in return.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StructureContract {
    /// The function, as CLIF names it: `%push` or `u0:7`.
    pub function: String,
    /// The nodes' layout, and what holds of them on entry and on exit.
    pub specification: Specification,
    /// The description of the alias region that all nodes are in.
    pub region: Option<String>,
    /// The callee that returns null or a new node, and changes no other.
    pub allocate: Option<String>,
    /// The callee that frees the node that is its last argument, and changes no other.
    pub free: Option<String>,
}

impl StructureContract {
    /// A promise to `function` of nodes that may be in any region, and have no allocator.
    pub fn new(function: impl Into<String>, specification: Specification) -> Self {
        Self {
            function: function.into(),
            specification,
            region: None,
            allocate: None,
            free: None,
        }
    }

    /// Whether `function` has the parameters and the result that the conditions speak of.
    pub fn fits(&self, function: &Function) -> bool {
        let width = |parameter: &AbiParam| match parameter.value_type {
            ty if ty.is_int() => Width::new(ty.bits()),
            _ => None,
        };
        let [parameters, results] = [&function.signature.params, &function.signature.returns]
            .map(|all| Vec::from_iter(all.iter().map(width)));
        self.specification.fits(&parameters, &results)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `[[structure]]` table")]
pub(super) struct StructureTable {
    node_bytes: Spanned<u32>,
    fields: Vec<Spanned<FieldTable>>,
    #[serde(default)]
    predicates: Vec<Spanned<String>>,
    region: Option<String>,
    allocate: Option<String>,
    free: Option<String>,
    function: Vec<FunctionTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a field's table")]
struct FieldTable {
    name: String,
    offset: u32,
    #[serde(rename = "type")]
    ty: TypeName,
    length: Option<u32>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum TypeName {
    Node,
    I8,
    I16,
    I32,
    I64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `[[structure.function]]` table")]
struct FunctionTable {
    name: Spanned<String>,
    parameters: Spanned<Vec<String>>,
    result: Option<String>,
    #[serde(default)]
    entry: Vec<Spanned<String>>,
    #[serde(default)]
    exit: Vec<Spanned<String>>,
}

fn at<T>(place: &Spanned<T>) -> impl FnOnce(SpecificationError) -> Refusal {
    let start = place.span().start;
    move |error| (start, error.to_string())
}

impl StructureTable {
    /// Adds a contract for each of the table's functions to `all`.
    pub(super) fn read(&self, all: &mut Vec<StructureContract>) -> Result<(), Refusal> {
        let structure = self.structure()?;
        for table in &self.function {
            let name = table.name.get_ref();
            if all.iter().any(|earlier| earlier.function == *name) {
                let cause = format!("`{name}` is promised a structure twice");
                return Err((table.name.span().start, cause));
            }
            all.push(StructureContract {
                function: name.clone(),
                specification: table.specification(&structure)?,
                region: self.region.clone(),
                allocate: self.allocate.clone(),
                free: self.free.clone(),
            });
        }
        Ok(())
    }

    fn structure(&self) -> Result<Structure, Refusal> {
        let mut structure =
            Structure::new(*self.node_bytes.get_ref()).map_err(at(&self.node_bytes))?;
        for place in &self.fields {
            let field = place.get_ref();
            let ty = match field.ty {
                TypeName::Node => FieldType::Node,
                TypeName::I8 => FieldType::Integer(Width::W8),
                TypeName::I16 => FieldType::Integer(Width::W16),
                TypeName::I32 => FieldType::Integer(Width::W32),
                TypeName::I64 => FieldType::Integer(Width::W64),
            };
            let added = structure.add_field(&field.name, field.offset, ty, field.length);
            added.map_err(at(place))?;
        }
        for text in &self.predicates {
            structure.add_predicate(text.get_ref()).map_err(at(text))?;
        }
        Ok(structure)
    }
}

impl FunctionTable {
    fn specification(&self, structure: &Structure) -> Result<Specification, Refusal> {
        let parameters = Vec::from_iter(self.parameters.get_ref().iter().map(String::as_str));
        let mut builder = structure
            .function(&parameters, self.result.as_deref())
            .map_err(at(&self.parameters))?;
        for text in &self.entry {
            builder.add_entry(text.get_ref()).map_err(at(text))?;
        }
        for text in &self.exit {
            builder.add_exit(text.get_ref()).map_err(at(text))?;
        }
        Ok(builder.finish())
    }
}
