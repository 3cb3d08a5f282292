//! Gathers something about each function while Wasmtime compiles it.

use crate::output;
use clif_opt::proof::Proof;
use clif_opt::render::{Source, Standing};
use clif_opt::text::{ClifFile, ClifFunction};
use clif_opt::{Error, Optimizer};
use clif_opt_wasmtime::{ClifOpt, FunctionInfo, Hook};
use cranelift_codegen::{Context, ir::Function};
use std::collections::{BTreeMap, HashMap};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex, PoisonError};
use std::{mem, path::Path};
use wasmtime::{Result, bail, error::Context as _, format_err};

/// The parts of `wasm[0]::function[7]::name`. Only a component has more modules than one.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Symbol {
    module: u32,
    index: u32,
    /// Wasmtime leaves only printable ASCII in it. It is empty if the module gives none.
    name: String,
}

impl Symbol {
    fn parse(symbol: &str) -> Option<Self> {
        let (module, rest) = symbol.strip_prefix("wasm[")?.split_once("]::function[")?;
        let (index, name) = rest.split_once(']')?;
        Some(Self {
            module: module.parse().ok()?,
            index: index.parse().ok()?,
            name: name.strip_prefix("::").unwrap_or(name).to_owned(),
        })
    }

    fn is(&self, wanted: &str) -> bool {
        self.name == wanted || wanted.parse() == Ok(self.index)
    }

    /// The file that `clif` writes it to.
    pub fn file_name(&self) -> String {
        match self.module {
            0 => format!("f{}.clif", self.index),
            module => format!("m{module}-f{}.clif", self.index),
        }
    }

    fn title(&self) -> String {
        match (self.name.as_str(), self.module) {
            ("", 0) => format!("function {}", self.index),
            ("", module) => format!("function {} of module {module}", self.index),
            (name, _) => name.to_owned(),
        }
    }
}

/// A function's CLIF, under a comment that names it.
pub fn listing(function: &Function, info: &FunctionInfo<'_>) -> String {
    // The name comes from the module, and must not end the comment.
    format!(";; {}\n{}", info.symbol.escape_debug(), function.display())
}

type Visit<T> = dyn Fn(&mut Context, &FunctionInfo<'_>, &Symbol) -> Result<T> + Send + Sync;

/// A hook that keeps what it learns of the wanted functions, and leaves the others alone.
pub struct Gatherer<T> {
    wanted: Option<String>,
    visit: Box<Visit<T>>,
    results: Mutex<BTreeMap<Symbol, T>>,
}

impl<T> Gatherer<T> {
    /// `wanted` is an index or a name. With none, every function is wanted.
    pub fn new(
        wanted: Option<String>,
        visit: impl Fn(&mut Context, &FunctionInfo<'_>, &Symbol) -> Result<T> + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            wanted,
            visit: Box::new(visit),
            results: Mutex::default(),
        })
    }

    /// The results, once the file at `path` is compiled.
    pub fn take(&self, path: &Path) -> Result<BTreeMap<Symbol, T>> {
        let results = mem::take(&mut *self.results.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(wanted) = &self.wanted
            && results.is_empty()
        {
            bail!("{} defines no function `{wanted}`", path.display());
        }
        Ok(results)
    }
}

impl<T: Send> Hook for Gatherer<T> {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        let symbol = Symbol::parse(info.symbol).ok_or(format!("{} has no index", info.symbol))?;
        if self.wanted.as_ref().is_none_or(|wanted| symbol.is(wanted)) {
            let result = (self.visit)(context, info, &symbol);
            let result = result.map_err(|error| format!("{}: {error:#}", info.symbol))?;
            let mut results = self.results.lock().unwrap_or_else(PoisonError::into_inner);
            results.insert(symbol, result);
        }
        Ok(())
    }
}

/// Has `clif_opt` optimize each function of the file at `path` as ever, and gathers what `study`
/// says of it as it was. A function that `study` fails on gets a warning and no result.
pub fn studying<T>(
    path: &Path,
    wanted: Option<String>,
    clif_opt: &ClifOpt,
    study: impl Fn(&mut Optimizer, &Source<'_>) -> Result<T, Error> + Send + Sync + 'static,
) -> Arc<Gatherer<Option<T>>> {
    let (wasm, clif_opt) = (path.display().to_string(), clif_opt.clone());
    Gatherer::new(wanted, move |context, info, symbol| {
        let input = context.func.clone();
        let proof = (clif_opt.apply(&mut context.func, info)).map_err(wasmtime::Error::msg)?;
        let attempt = || -> Result<T> {
            let function = reread(&input, info, symbol)?;
            let proof = proof.map(|proof| renumber(proof, &input, &function.function));
            let source = Source {
                function: &function,
                name: symbol.title(),
                file: &symbol.file_name(),
                wasm: Some(&wasm),
                standing: match clif_opt.proves() {
                    true => Standing::Asked(proof.as_ref()),
                    false => Standing::Unasked,
                },
            };
            let mut optimizer = clif_opt.optimizer_for(&input, info);
            Ok(study(&mut optimizer, &source)?)
        };
        let result = panic::catch_unwind(AssertUnwindSafe(attempt))
            .unwrap_or_else(|_| Err(format_err!("clif-opt panicked")));
        if let Err(error) = &result {
            output::message(format_args!(
                "warning: cannot explain {}: {error:#}",
                symbol.title()
            ));
        }
        Ok(result.ok())
    })
}

/// Makes a proof about `input` one about `reread`, whose instructions have the same order but other numbers.
fn renumber(mut proof: Proof, input: &Function, reread: &Function) -> Proof {
    let in_order = |function: &Function| {
        let layout = &function.layout;
        Vec::from_iter(layout.blocks().flat_map(|block| layout.block_insts(block)))
    };
    let twins: HashMap<_, _> = in_order(input).into_iter().zip(in_order(reread)).collect();
    let obligations = proof.obligations.iter_mut().map(|own| &mut own.inst);
    for inst in obligations.chain(&mut proof.held_back) {
        *inst = *twins.get(inst).unwrap_or(inst);
    }
    proof
}

/// Explanations point at lines, so they need the function as it is read from its listing.
fn reread(function: &Function, info: &FunctionInfo<'_>, symbol: &Symbol) -> Result<ClifFunction> {
    let file = ClifFile::parse(&symbol.file_name(), listing(function, info).as_bytes())?;
    file.functions()
        .first()
        .cloned()
        .context("its CLIF is empty")
}
