//! Runs a function as machine code, compiled by Cranelift at `opt_level=speed`.
//!
//! Arithmetic, branches, traps, loads and stores are the real thing. Only calls out of the
//! function are redirected, to the same [`World`](crate::world::World) as the interpreter's.

#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
mod process;
mod redirect;

#[cfg(not(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
)))]
mod process {
    use crate::input::Input;
    use crate::trace::Trace;

    pub(super) fn callee_address() -> u64 {
        0
    }

    pub(super) fn run(_: &super::Native, _: &[&Input]) -> Result<Vec<Trace>, String> {
        Err("native runs need Linux on x86-64 or AArch64".to_owned())
    }
}

use crate::input::Input;
use crate::trace::{Outcome, Trace, is_representable};
use crate::world::{CallSite, World};
use clif_opt_ir_adapter::panics;
use cranelift_codegen::Context;
use cranelift_codegen::ir::{Function, TrapCode, Type};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};
use redirect::{Redirect, Setting};
use std::collections::BTreeMap;
use std::error::Error;
use std::sync::OnceLock;

/// Areas are copied word by word at every call, so larger ones are left to the interpreter.
const MAX_AREA_BYTES: u64 = 1 << 22;

/// Whether the memory that `input` starts with is small enough for a native run.
pub(crate) fn can_map(input: &Input) -> bool {
    (input.memory.areas.iter()).all(|area| area.len <= MAX_AREA_BYTES)
}

/// This machine, with the settings that the most functions compile under.
pub fn host_isa() -> Result<OwnedTargetIsa, String> {
    static ISA: OnceLock<Result<OwnedTargetIsa, String>> = OnceLock::new();
    let build = || -> Result<OwnedTargetIsa, Box<dyn Error>> {
        let mut flags = settings::builder();
        flags.set("opt_level", "speed")?;
        flags.enable("enable_llvm_abi_extensions")?;
        flags.enable("enable_multi_ret_implicit_sret")?;
        flags.enable("preserve_frame_pointers")?;
        Ok(cranelift_native::builder()?.finish(settings::Flags::new(flags))?)
    };
    let isa = ISA.get_or_init(|| build().map_err(|error| error.to_string()));
    isa.clone()
}

/// Frees the code when it is dropped, which a bare `JITModule` does not.
struct Code(Option<JITModule>);

impl Drop for Code {
    #[expect(unsafe_code)]
    fn drop(&mut self) {
        if let Some(module) = self.0.take() {
            // SAFETY: the code only ever runs in child processes, which have their own copy.
            unsafe { module.free_memory() }
        }
    }
}

/// A compiled function, ready to run on many inputs.
pub(crate) struct Native {
    _code: Code,
    /// Takes a buffer of 16-byte cells that holds the arguments, and leaves the results in it.
    entry: *const u8,
    returns: Vec<Type>,
    traps: BTreeMap<u64, TrapCode>,
    sites: Vec<(CallSite, Vec<Type>)>,
    /// The function whose stack slots live in the world, if any do.
    slot_owner: Option<Function>,
}

impl Native {
    /// Compiles a function with `callees`. The world plays any other. The function's stack slots and
    /// the symbols are put where the interpreter has them for `input`, so that their addresses can
    /// be compared.
    pub fn alone(function: &Function, callees: &[Function], input: &Input) -> Result<Self, String> {
        if callees
            .iter()
            .any(|callee| !callee.sized_stack_slots.is_empty())
        {
            return Err("a callee has stack slots".to_owned());
        }
        let mut world = World::new(input);
        let first = world.push_slots(function).map_err(|end| end.to_string())?;
        let slots = world.memory.areas[first..].iter();
        let setting = Setting {
            slots: slots.map(|area| area.start).collect(),
            input,
            callees,
        };
        let functions = Vec::from_iter([function].into_iter().chain(callees));
        let mut native = Self::guarded(&functions, Some(&setting))?;
        native.slot_owner = Some(function.clone());
        Ok(native)
    }

    /// Compiles `functions[entry]` with those of `functions` that it refers to.
    pub fn linked(functions: &[Function], entry: usize) -> Result<Self, String> {
        let mut needed = vec![&functions[entry]];
        let mut next = 0;
        while let Some(&function) = needed.get(next) {
            for callee in function.dfg.ext_funcs.values() {
                let name = crate::world::symbol(function, &callee.name);
                let named = |function: &Function| function.name.to_string() == name;
                if !needed.iter().any(|function| named(function)) {
                    needed.extend(functions.iter().find(|function| named(function)));
                }
            }
            next += 1;
        }
        Self::guarded(&needed, None)
    }

    fn guarded(functions: &[&Function], setting: Option<&Setting>) -> Result<Self, String> {
        let compiled = panics::catch(|| Self::compile(functions, setting));
        let compiled = compiled.unwrap_or_else(|_| Err("it panics".into()));
        compiled.map_err(|error| {
            let error = error.to_string();
            // The rest of the message names values, which would make every reason unique.
            let cause = match error.strip_prefix("Compilation error: ") {
                Some(rest) => rest.split([':', '\n']).next().unwrap_or_default(),
                None => error.lines().next().unwrap_or_default(),
            };
            let cause = cause.to_lowercase();
            format!("Cranelift cannot compile it for this host ({cause})")
        })
    }

    fn compile(functions: &[&Function], setting: Option<&Setting>) -> Result<Self, Box<dyn Error>> {
        let signature = &functions[0].signature;
        let mut interface = signature.params.iter().chain(&signature.returns);
        if !interface.all(|param| is_representable(param.value_type)) {
            return Err("a parameter or result is wider than 128 bits".into());
        }
        let builder = JITBuilder::with_isa(host_isa()?, default_libcall_names());
        let mut code = Code(None);
        let module = code.0.insert(JITModule::new(builder));
        let mut ids: Vec<FuncId> = Vec::new();
        for function in functions {
            ids.push(module.declare_anonymous_function(&function.signature)?);
        }
        let names = functions.iter().map(|function| function.name.to_string());
        let mut redirect = Redirect {
            // In a setting, a function that calls itself is among its own callees, which come later.
            linked: names.zip(ids.iter().copied()).collect(),
            setting,
            host_convention: module.isa().default_call_conv(),
            host_callee: process::callee_address(),
            sites: Vec::new(),
        };
        let mut bodies = Vec::new();
        for function in functions {
            bodies.push(redirect.function(function)?);
        }
        let trampoline = redirect.trampoline(ids[0], signature);
        let entry = module.declare_anonymous_function(&trampoline.signature)?;

        let mut traps = Vec::new();
        for (id, body) in ids.into_iter().zip(bodies).chain([(entry, trampoline)]) {
            let mut context = Context::for_function(body);
            module.define_function(id, &mut context)?;
            let compiled = context.compiled_code().ok_or("no code")?;
            let sites = compiled.buffer.traps().iter();
            traps.extend(sites.map(|trap| (id, trap.offset, trap.code)));
        }
        module.finalize_definitions()?;
        let traps = traps.into_iter().map(|(id, offset, code)| {
            let start = module.get_finalized_function(id).addr() as u64;
            (start + u64::from(offset), code)
        });
        Ok(Self {
            traps: traps.collect(),
            entry: module.get_finalized_function(entry),
            returns: signature.returns.iter().map(|ret| ret.value_type).collect(),
            sites: redirect.sites,
            slot_owner: None,
            _code: code,
        })
    }

    /// Gives a trace for each input. A process is costly, so one runs inputs until it traps.
    pub fn run_if_compiled(code: &Result<Self, String>, inputs: &[&Input]) -> Vec<Trace> {
        let mut traces = Vec::new();
        while traces.len() < inputs.len() {
            let code = code.as_ref().map_err(String::clone);
            match code.and_then(|code| process::run(code, &inputs[traces.len()..])) {
                Ok(more) => traces.extend(more),
                Err(why) => traces.push(Trace::ending(Outcome::Unsupported(why))),
            }
            // Each further run that does not end would cost seconds more.
            if traces.last().is_some_and(Trace::is_unfinished) {
                traces.resize(inputs.len(), Trace::ending(Outcome::OutOfFuel));
            }
        }
        traces
    }
}
