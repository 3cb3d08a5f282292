//! What Cranelift's first passes make of a function.

use cranelift_codegen::Context;
use cranelift_codegen::ir::Function;
use cranelift_codegen::settings::{self, Configurable};

/// Trades each parameter that has only one argument for that argument. Every path does as before,
/// and every instruction keeps its number.
pub(super) fn without_constant_parameters(function: &Function) -> Context {
    let mut flags = settings::builder();
    (flags.set("enable_verifier", "false")).expect("Cranelift has this setting");
    let flags = settings::Flags::new(flags);
    let mut context = Context::for_function(function.clone());
    context.flowgraph();
    (context.eliminate_unreachable_code(&flags))
        .and_then(|()| context.remove_constant_phis(&flags))
        .expect("only the verifier fails");
    context
}

/// The same, and then without the loads that its alias analysis can forward.
pub(super) fn with_loads_forwarded(function: &Function) -> Function {
    let mut context = without_constant_parameters(function);
    context.replace_redundant_loads().expect("it cannot fail");
    context.func
}
