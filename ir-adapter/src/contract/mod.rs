//! What an embedder knows about memory and CLIF cannot say.
//!
//! A contract is trusted. One that is false makes the optimizer remove checks that can fail.

/// For each of these fields, a method of the same name that sets it.
macro_rules! setters {
    ($($flag:ident)*) => {$(
        #[doc = concat!("Sets [`", stringify!($flag), "`](field@Self::", stringify!($flag), ").")]
        #[must_use]
        pub fn $flag(mut self) -> Self {
            self.$flag = true;
            self
        }
    )*};
}

/// The methods that set the fields `min` and `max`.
macro_rules! limit_setters {
    () => {
        /// Sets [`min`](Self::min).
        #[must_use]
        pub fn at_least(mut self, min: u64) -> Self {
            self.min = min;
            self
        }

        /// Sets [`max`](Self::max).
        #[must_use]
        pub fn at_most(mut self, max: u64) -> Self {
            self.max = max;
            self
        }
    };
}

mod file;
mod function;
mod function_table;
mod promises;
mod structure;
mod wasmtime;

pub use function::{FieldContract, FunctionContract};
pub use structure::StructureContract;

use crate::summary::{Summary, declared_signature};
use cranelift_codegen::ir::{FuncRef, Function};

/// Promises about the memory that a function works on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contract {
    pub(crate) regions: Vec<RegionContract>,
    structures: Vec<StructureContract>,
    functions: Vec<FunctionContract>,
    pub(crate) null_guard: u32,
    shares_all_memory: bool,
    has_branching_selections: bool,
}

impl Contract {
    /// The contract that promises nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds promises about one alias region. Where several apply to a load, all of them hold.
    #[must_use]
    pub fn with_region(mut self, region: RegionContract) -> Self {
        self.regions.push(region);
        self
    }

    /// Promises that an access with a trap code never completes at address zero. Through the
    /// result of a `select_spectre_guard`, it does not within `bytes` of zero either, even on a
    /// mispredicted path.
    ///
    /// The embedder need not recover from a fault beyond zero. The optimizer adds offsets to a
    /// guarded pointer only where an earlier access has shown that it is not null.
    #[must_use]
    pub fn with_null_guard(mut self, bytes: u32) -> Self {
        self.null_guard = bytes;
        self
    }

    /// Says that other threads may write any memory but a stack slot whose address stays in the
    /// function. It is as if every region were [`shared`](field@RegionContract::shared).
    #[must_use]
    pub fn with_all_memory_shared(mut self) -> Self {
        self.shares_all_memory = true;
        self
    }

    /// Says that the target may compile a `select`, a minimum, a maximum, an `iabs`, a rotation, a
    /// `bitrev` or a count of bits with a branch, as riscv64 does. None of them then makes a Spectre
    /// guard needless.
    #[must_use]
    pub fn with_branching_selections(mut self) -> Self {
        self.has_branching_selections = true;
        self
    }

    /// Promises a linked structure to one function. Of several for one function, the first counts.
    #[must_use]
    pub fn with_structure(mut self, structure: StructureContract) -> Self {
        self.structures.push(structure);
        self
    }

    /// Adds promises about a function. Where several apply, all that they say of parameters and fields
    /// holds, and the first summary counts.
    #[must_use]
    pub fn with_function(mut self, function: FunctionContract) -> Self {
        self.functions.push(function);
        self
    }

    /// Adds the promises of `other`.
    #[must_use]
    pub fn and(mut self, other: &Self) -> Self {
        self.regions.extend_from_slice(&other.regions);
        self.structures.extend_from_slice(&other.structures);
        self.functions.extend_from_slice(&other.functions);
        self.null_guard = self.null_guard.max(other.null_guard);
        self.shares_all_memory |= other.shares_all_memory;
        self.has_branching_selections |= other.has_branching_selections;
        self
    }

    /// The promises about alias regions.
    pub fn regions(&self) -> &[RegionContract] {
        &self.regions
    }

    /// The promises about linked structures.
    pub fn structures(&self) -> &[StructureContract] {
        &self.structures
    }

    /// The promises about functions.
    pub fn functions(&self) -> &[FunctionContract] {
        &self.functions
    }

    /// The promises about `function` that fit its signature.
    pub fn functions_for(&self, function: &Function) -> impl Iterator<Item = &FunctionContract> {
        let named = self.functions_named(|| function.name.to_string());
        named.filter(|promises| promises.fits(&function.signature))
    }

    /// What is promised of the calls that `caller` makes of `callee`.
    pub fn summary_for(&self, caller: &Function, callee: FuncRef) -> Option<&Summary> {
        let declaration = &caller.dfg.ext_funcs[callee];
        let signature = declared_signature(caller, callee)?;
        self.functions_named(|| declaration.name.display(Some(&caller.params)).to_string())
            .filter(|promises| !declaration.patchable && promises.fits(signature))
            .find_map(|promises| promises.summary.as_ref())
    }

    /// A function that `function` is or declares, as `%name(i64) -> i32`, if it has the very name of
    /// some promises that do not fit it.
    pub fn misfit_in(&self, function: &Function) -> Option<String> {
        if self.functions.is_empty() {
            return None;
        }
        let declared = function.dfg.ext_funcs.values().filter_map(|callee| {
            let name = callee.name.display(Some(&function.params)).to_string();
            Some((name, function.dfg.signatures.get(callee.signature)?))
        });
        let mut all = declared.chain([(function.name.to_string(), &function.signature)]);
        let (name, signature) = all.find(|(name, signature)| {
            (self.functions.iter())
                .any(|own| !own.prefix && own.name == *name && !own.fits(signature))
        })?;
        Some(format!("{name}{signature}"))
    }

    /// Most contracts name no function, and then no name is spelt out.
    fn functions_named<Name: FnOnce() -> String>(
        &self,
        name: Name,
    ) -> impl Iterator<Item = &FunctionContract> + use<'_, Name> {
        let name = (!self.functions.is_empty()).then(name).unwrap_or_default();
        (self.functions.iter()).filter(move |promises| promises.covers(&name))
    }

    /// The linked structure that `function` is promised.
    pub fn structure_for(&self, function: &Function) -> Option<&StructureContract> {
        let name = (!self.structures.is_empty()).then(|| function.name.to_string())?;
        self.structures.iter().find(|each| each.function == name)
    }

    /// See [`with_null_guard`](Self::with_null_guard).
    pub fn null_guard(&self) -> u32 {
        self.null_guard
    }

    /// See [`with_all_memory_shared`](Self::with_all_memory_shared).
    pub fn shares_all_memory(&self) -> bool {
        self.shares_all_memory
    }

    /// See [`with_branching_selections`](Self::with_branching_selections).
    pub fn has_branching_selections(&self) -> bool {
        self.has_branching_selections
    }
}

/// What is known of one alias region: promises about its plain integer loads, and who else uses it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RegionContract {
    /// The region's description, as in `region0 = 1 "name"`.
    pub name: String,
    /// Whether this is about every region whose description starts with the name.
    pub prefix: bool,
    /// If not empty, the promises cover one location only: these are the offsets of the chain
    /// of loads that reaches it from the `vmctx` parameter. It does not narrow `shared`,
    /// `protected`, `polled` or `meters`.
    pub path: Vec<i32>,
    /// No load gives less, read as unsigned.
    pub min: u64,
    /// No load gives more, read as unsigned.
    pub max: u64,
    /// The unsigned value at an address never decreases while the function runs.
    pub never_decreases: bool,
    /// A load cannot fault wherever its address can be computed.
    pub always_readable: bool,
    /// Other threads write it, so each load that stays gives a new unknown, even a `readonly` one.
    pub shared: bool,
    /// A guest chooses its contents, and must not reach past it on a mispredicted path. With
    /// such a region, what an address is made of changes only by data flow, in every function.
    pub protected: bool,
    /// The code waits for it to change, so each load stays where it is.
    pub polled: bool,
    /// It counts the work done, as fuel does. Nothing leaves a loop of a function that accesses it.
    pub meters: bool,
}

impl RegionContract {
    /// No promise yet about the region with this description.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            prefix: false,
            path: Vec::new(),
            min: 0,
            max: u64::MAX,
            never_decreases: false,
            always_readable: false,
            shared: false,
            protected: false,
            polled: false,
            meters: false,
        }
    }

    /// Whether this is about a region with this description.
    pub fn covers(&self, description: &str) -> bool {
        match self.prefix {
            true => description.starts_with(&self.name),
            false => description == self.name,
        }
    }

    /// Sets [`path`](Self::path).
    #[must_use]
    pub fn at_path(mut self, offsets: impl Into<Vec<i32>>) -> Self {
        self.path = offsets.into();
        self
    }

    limit_setters!();
    setters!(never_decreases always_readable prefix shared protected polled meters);
}
