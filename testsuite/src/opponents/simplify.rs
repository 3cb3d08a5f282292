//! What Cranelift's passes make of a function.

use clif_opt_ir_adapter::panics;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::settings::{self, Configurable};

fn flags() -> settings::Flags {
    let mut flags = settings::builder();
    (flags.set("enable_verifier", "false")).expect("Cranelift has this setting");
    settings::Flags::new(flags)
}

/// Trades each parameter that has only one argument for that argument. Every path does as before,
/// and every instruction keeps its number.
pub(super) fn without_constant_parameters(function: &Function) -> Context {
    let flags = flags();
    let mut context = Context::for_function(function.clone());
    context.flowgraph();
    (context.eliminate_unreachable_code(&flags))
        .and_then(|()| context.remove_constant_phis(&flags))
        .expect("only the verifier fails");
    context
}

/// Runs the rest of the mid-end on what [`without_constant_parameters`] gave. That forwards loads and
/// merges what is repeated. There is no result if Cranelift panics.
pub(super) fn after_mid_end(mut context: Context) -> Option<Function> {
    context.func.dfg.resolve_all_aliases();
    let result = panics::catch(|| context.egraph_pass(&flags(), &mut ControlPlane::default()));
    matches!(result, Ok(Ok(()))).then_some(context.func)
}
