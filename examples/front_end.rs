//! A front end that checks every index, and lets clif-opt take out the checks that it can.
//!
//! ```text
//! for i in 1..values.len() { total += (values[i] - values[i - 1]).abs() }
//! ```

use clif_opt::{Optimizer, Options};
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, MemFlagsData, TrapCode, Value};
use cranelift_codegen::ir::{condcodes::IntCC::UnsignedLessThan, types::I64};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

/// `values[index]`
fn element(builder: &mut FunctionBuilder, [data, length]: [Value; 2], index: Value) -> Value {
    let in_bounds = builder.ins().icmp(UnsignedLessThan, index, length);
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
    let [i, total] = [pointer, I64].map(|ty| builder.append_block_param(head, ty));

    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let values = [0, 1].map(|index| builder.block_params(entry)[index]);
    let one = builder.ins().iconst(pointer, 1);
    let zero = builder.ins().iconst(I64, 0);
    builder.ins().jump(head, &[one.into(), zero.into()]);

    builder.switch_to_block(head);
    let is_inside = builder.ins().icmp(UnsignedLessThan, i, values[1]);
    builder.ins().brif(is_inside, body, &[], exit, &[]);

    builder.switch_to_block(body);
    let before = builder.ins().isub(i, one);
    let [this, last] = [i, before].map(|index| element(&mut builder, values, index));
    let step = builder.ins().isub(this, last);
    let size = builder.ins().iabs(step);
    let next = [(i, one), (total, size)].map(|(a, b)| builder.ins().iadd(a, b).into());
    builder.ins().jump(head, &next);

    builder.switch_to_block(exit);
    builder.ins().return_(&[total]);
    builder.seal_all_blocks();
    builder.finalize(target);
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let jit = JITBuilder::with_flags(&[("opt_level", "speed")], default_libcall_names())?;
    let mut module = JITModule::new(jit);
    let mut context = module.make_context();
    build(&mut context.func, module.target_config());

    // This is all that clif-opt asks of a front end. Keep the optimizer for the next function.
    let mut optimizer = Optimizer::new(Options::new());
    let stats = optimizer.optimize(&mut context.func)?;
    println!("{}\n{} checks removed", context.func, stats.checks_removed);
    assert_eq!((stats.checks, stats.checks_removed), (2, 2));

    let id = module.declare_anonymous_function(&context.func.signature)?;
    module.define_function(id, &mut context)?;
    module.finalize_definitions()?;
    #[expect(unsafe_code)]
    // SAFETY: the function has this signature, and is given a whole slice to read.
    let sum_of_steps: extern "C" fn(*const i64, usize) -> i64 =
        unsafe { std::mem::transmute(module.get_finalized_function(id)) };
    let values = [3, 10, 4, 4, 9];
    let total = sum_of_steps(values.as_ptr(), values.len());
    println!("the steps of {values:?} add up to {total}");
    assert_eq!(total, 18);
    Ok(())
}
