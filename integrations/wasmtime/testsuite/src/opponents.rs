//! Has a racing thread and a misled processor run what clif-opt makes of a module's functions.

use clif_opt::{Contract, RegionContract};
use clif_opt_testsuite::{Callees, Validator};
use clif_opt_wasmtime::{ClifOpt, FunctionInfo, Hook, contract_of, engine_with_hook, summaries_of};
use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{ExternalName, Function, InstBuilder, Signature, UserFuncName, types};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use wasmtime::{Config, Engine, Result, bail};

/// An engine that refuses a module if only the optimized CLIF of a function leaves the sandbox.
pub struct Opponents {
    engine: Engine,
    judge: Arc<Judge>,
    /// The subject, if it is ours.
    clif_opt: Option<ClifOpt>,
}

struct Judge {
    subject: Box<dyn Hook>,
    inputs: u32,
    /// The size of the reservation, if no memory can outgrow it.
    longest: Option<u64>,
    runs: AtomicU64,
}

impl Opponents {
    /// Tries `clif_opt` with `config`, on so many inputs for each function.
    pub fn new(clif_opt: ClifOpt, config: &Config, inputs: u32) -> Result<Self> {
        let mut opponents = Self::against(clif_opt.clone(), config, inputs)?;
        opponents.clif_opt = Some(clif_opt);
        Ok(opponents)
    }

    /// Tries another hook in its place.
    pub fn against(subject: impl Hook + 'static, config: &Config, inputs: u32) -> Result<Self> {
        let stock = Engine::new(config)?;
        let judge = Arc::new(Judge {
            longest: (!stock.get_memory_may_move()).then(|| stock.get_memory_reservation()),
            subject: Box::new(subject),
            inputs,
            runs: AtomicU64::new(0),
        });
        let engine = engine_with_hook(config, judge.clone())?;
        Ok(Self {
            engine,
            judge,
            clif_opt: None,
        })
    }

    /// Compiles `wasm`. The error describes an escape, or a function that clif-opt failed on.
    pub fn check(&self, wasm: &[u8]) -> Result<()> {
        self.engine.precompile_module(wasm)?;
        // Such a function is left as it was, so the opponents have judged nothing of ours.
        if let Some(failure) = self.clif_opt.as_ref().and_then(ClifOpt::first_failure) {
            bail!("clif-opt failed on {failure}");
        }
        Ok(())
    }

    /// How often an opponent has run a function so far.
    pub fn runs(&self) -> u64 {
        self.judge.runs.load(Relaxed)
    }
}

impl Judge {
    /// The module's contract, and that memories end within a fixed reservation. Otherwise an input
    /// could have a memory so long that an access beyond the reservation lands in it.
    ///
    /// The guard region needs no mention. Wasmtime has built its size into the original's checks,
    /// and the result may go no further than those let the original go.
    fn contract(&self, function: &Function, info: &FunctionInfo<'_>) -> Contract {
        let mut contract = contract_of(function, info);
        for memory in info.memories {
            if let (Some(longest), Some(region)) = (self.longest, memory.length_region) {
                let lengths = RegionContract::new(&*function.dfg.alias_regions[region].description);
                contract = contract.with_region(lengths.at_most(longest));
            }
        }
        contract
    }
}

/// Stand-ins for the callees that cannot grow a memory. The validator's own would.
fn sealed_callees(function: &Function, info: &FunctionInfo<'_>) -> Vec<Function> {
    let (summaries, dfg) = (summaries_of(function, info), &function.dfg);
    let mut all = Vec::new();
    for declaration in dfg.ext_funcs.values() {
        if let ExternalName::User(name) = declaration.name
            && let name = UserFuncName::User(function.params.user_named_funcs()[name].clone())
            && summaries.get(&name).is_some()
        {
            all.push(returning_zeros(
                name,
                &dfg.signatures[declaration.signature],
            ));
        }
    }
    // A function `u0:0` that is alone is taken to have no name.
    let nothing = Signature::new(function.signature.call_conv);
    all.push(returning_zeros(UserFuncName::testcase("other"), &nothing));
    all
}

fn returning_zeros(name: UserFuncName, signature: &Signature) -> Function {
    let mut function = Function::with_name_signature(name, signature.clone());
    let block = function.dfg.make_block();
    for parameter in &signature.params {
        function.dfg.append_block_param(block, parameter.value_type);
    }
    let vector = function.dfg.constants.insert(vec![0; 16].into());
    let mut cursor = FuncCursor::new(&mut function);
    cursor.insert_block(block);
    let zeros = signature
        .returns
        .iter()
        .map(|result| match result.value_type {
            types::F32 => cursor.ins().f32const(0.0),
            types::F64 => cursor.ins().f64const(0.0),
            ty if ty.is_vector() => cursor.ins().vconst(ty, vector),
            ty => cursor.ins().iconst(ty, 0),
        });
    let zeros = Vec::from_iter(zeros);
    cursor.ins().return_(&zeros);
    function
}

impl Hook for Judge {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        let before = context.func.clone();
        self.subject.before_compile(context, info)?;
        let mut validator = Validator::default();
        validator.contract = self.contract(&before, info);
        (validator.inputs, validator.native_inputs) = (self.inputs, 0);
        let sealed = sealed_callees(&before, info);
        let callees = Callees::from_iter(&sealed);
        let verdict = validator.compare_with_callees(&before, &callees, &context.func, &callees);
        let verdict = verdict.map_err(|error| error.to_string())?;
        self.runs.fetch_add(verdict.opposed, Relaxed);
        match verdict.difference {
            Some(difference) => Err(format!("{}: {difference}\n{}", info.symbol, context.func)),
            None => Ok(()),
        }
    }
}
