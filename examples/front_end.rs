//! A front end that checks every index, and lets clif-opt take out the checks that it can.
//!
//! ```text
//! fn sum_of_steps(values: &[i64]) -> i64 {
//!     let mut total = 0;
//!     for i in 1..values.len() {
//!         total += (values[i] - values[i - 1]).abs();
//!     }
//!     total
//! }
//! ```

use clif_opt::{Optimizer, Options};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AbiParam, Function, InstBuilder, MemFlagsData, TrapCode, Value, types::I64,
};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use std::error::Error;

/// `values[index]`
fn element(builder: &mut FunctionBuilder, [data, length]: [Value; 2], index: Value) -> Value {
    let in_bounds = builder.ins().icmp(IntCC::UnsignedLessThan, index, length);
    builder.ins().trapz(in_bounds, TrapCode::HEAP_OUT_OF_BOUNDS);
    let offset = builder.ins().ishl_imm_u(index, 3);
    let address = builder.ins().iadd(data, offset);
    builder.ins().load(I64, MemFlagsData::trusted(), address, 0)
}

fn build(function: &mut Function, target: TargetFrontendConfig) {
    let pointer = target.pointer_type();
    function.signature.params = vec![AbiParam::new(pointer); 2];
    function.signature.returns = vec![AbiParam::new(I64)];
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(function, &mut context);
    let [entry, head, body, exit] = [(); 4].map(|()| builder.create_block());
    let (i, total) = (builder.declare_var(pointer), builder.declare_var(I64));

    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let values = [0, 1].map(|index| builder.block_params(entry)[index]);
    let (one, zero) = (
        builder.ins().iconst(pointer, 1),
        builder.ins().iconst(I64, 0),
    );
    builder.def_var(i, one);
    builder.def_var(total, zero);
    builder.ins().jump(head, &[]);

    builder.switch_to_block(head);
    let index = builder.use_var(i);
    let is_inside = builder
        .ins()
        .icmp(IntCC::UnsignedLessThan, index, values[1]);
    builder.ins().brif(is_inside, body, &[], exit, &[]);

    builder.switch_to_block(body);
    let before = builder.ins().isub(index, one);
    let (this, last) = (
        element(&mut builder, values, index),
        element(&mut builder, values, before),
    );
    let step = builder.ins().isub(this, last);
    let (step, sum) = (builder.ins().iabs(step), builder.use_var(total));
    let (sum, next) = (
        builder.ins().iadd(sum, step),
        builder.ins().iadd(index, one),
    );
    builder.def_var(total, sum);
    builder.def_var(i, next);
    builder.ins().jump(head, &[]);

    builder.switch_to_block(exit);
    let result = builder.use_var(total);
    builder.ins().return_(&[result]);
    builder.seal_all_blocks();
    builder.finalize(target);
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut module = JITModule::new(JITBuilder::with_flags(
        &[("opt_level", "speed")],
        default_libcall_names(),
    )?);
    let mut context = module.make_context();
    build(&mut context.func, module.target_config());

    // This is all that clif-opt asks of a front end. Keep the optimizer for the next function.
    let mut optimizer = Optimizer::new(Options::new());
    let stats = optimizer.optimize(&mut context.func)?;
    println!(
        "{}\nremoved {} of {} checks",
        context.func, stats.checks_removed, stats.checks
    );
    assert_eq!((stats.checks, stats.checks_removed), (2, 2));

    let id = module.declare_anonymous_function(&context.func.signature)?;
    module.define_function(id, &mut context)?;
    module.finalize_definitions()?;
    let values = [3, 10, 4, 4, 9];
    #[expect(unsafe_code)]
    // SAFETY: the function has this signature, and reads only the slice that it is given.
    let total = unsafe {
        let code = module.get_finalized_function(id);
        std::mem::transmute::<*const u8, extern "C" fn(*const i64, usize) -> i64>(code)(
            values.as_ptr(),
            values.len(),
        )
    };
    println!("the steps of {values:?} add up to {total}");
    assert_eq!(total, 18);
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
