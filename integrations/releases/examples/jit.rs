//! A JIT on Cranelift 0.116 that has clif-opt remove its checks, and runs the result.
//!
//! ```text
//! for i in 0..digits.len() { total += WEIGHTS[digits[i] & 3] }
//! report(total)
//! ```

use clif_opt::{Options, optimize_text, text::ReadOptions};
use cranelift_codegen::ir::{
    AbiParam, FuncRef, Function, GlobalValue, InstBuilder, MemFlags, TrapCode, Value,
    condcodes::IntCC::UnsignedLessThan,
    types::{I8, I64},
};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{DataDescription, Linkage, Module, default_libcall_names};
use std::error::Error;

const WEIGHTS: [u8; 4] = [1, 10, 100, 200];

/// This is all that clif-opt asks of a front end. It gives the number of checks removed.
fn optimize(function: &mut Function, triple: &str) -> Result<u64, Box<dyn Error>> {
    let names = function.params.user_named_funcs().values();
    let reading = ReadOptions::new()
        .release(cranelift_codegen::VERSION.parse()?)
        .target(triple.parse()?)
        .external_names(names.map(|name| (name.namespace, name.index)));
    let result = optimize_text(&function.to_string(), &reading, &Options::new())?;
    match result.unchanged.first() {
        Some(unchanged) => eprintln!("{} is not optimized: {}", function.name, unchanged.reason),
        None => *function = cranelift_reader::parse_functions(&result.text)?.remove(0),
    }
    Ok(result.stats.checks_removed)
}

/// `bytes[index]`
fn element(builder: &mut FunctionBuilder, [bytes, length]: [Value; 2], index: Value) -> Value {
    let in_bounds = builder.ins().icmp(UnsignedLessThan, index, length);
    builder.ins().trapz(in_bounds, TrapCode::HEAP_OUT_OF_BOUNDS);
    let address = builder.ins().iadd(bytes, index);
    let byte = builder.ins().load(I8, MemFlags::trusted(), address, 0);
    builder.ins().uextend(I64, byte)
}

fn build(function: &mut Function, weights: GlobalValue, report: FuncRef) {
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(function, &mut context);
    let [entry, head, body, exit] = [(); 4].map(|()| builder.create_block());
    let [i, total] = [(); 2].map(|()| builder.append_block_param(head, I64));

    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let digits = [0, 1].map(|index| builder.block_params(entry)[index]);
    let table = builder.ins().global_value(I64, weights);
    let [zero, four] = [0, 4].map(|number| builder.ins().iconst(I64, number));
    builder.ins().jump(head, &[zero, zero]);

    builder.switch_to_block(head);
    let is_inside = builder.ins().icmp(UnsignedLessThan, i, digits[1]);
    builder.ins().brif(is_inside, body, &[], exit, &[]);

    builder.switch_to_block(body);
    let digit = element(&mut builder, digits, i);
    let digit = builder.ins().band_imm(digit, 3);
    let weight = element(&mut builder, [table, four], digit);
    let next = [
        builder.ins().iadd_imm(i, 1),
        builder.ins().iadd(total, weight),
    ];
    builder.ins().jump(head, &next);

    builder.switch_to_block(exit);
    let call = builder.ins().call(report, &[total]);
    let reported = builder.inst_results(call)[0];
    builder.ins().return_(&[reported]);
    builder.seal_all_blocks();
    builder.finalize();
}

extern "C" fn report(total: i64) -> i64 {
    println!("the weights add up to {total}");
    -total
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut jit = JITBuilder::with_flags(&[("opt_level", "speed")], default_libcall_names())?;
    jit.symbol("report", report as *const u8);
    let mut module = JITModule::new(jit);
    let mut context = module.make_context();
    let function = &mut context.func;

    let mut data = DataDescription::new();
    data.define(WEIGHTS.into());
    let weights = module.declare_anonymous_data(false, false)?;
    module.define_data(weights, &data)?;
    function.signature.params = vec![AbiParam::new(I64)];
    function.signature.returns = vec![AbiParam::new(I64)];
    let callee = module.declare_function("report", Linkage::Import, &function.signature)?;
    function.signature.params.push(AbiParam::new(I64));
    let weights = module.declare_data_in_func(weights, function);
    let callee = module.declare_func_in_func(callee, function);
    build(function, weights, callee);

    let removed = optimize(function, &module.isa().triple().to_string())?;
    println!("{function}\n{removed} checks removed");
    assert_eq!(removed, 2);
    assert!(!function.to_string().contains("trapz"));

    let id = module.declare_anonymous_function(&function.signature)?;
    module.define_function(id, &mut context)?;
    module.finalize_definitions()?;
    #[expect(unsafe_code)]
    // SAFETY: the function has this signature, and is given a whole slice to read.
    let weigh: extern "C" fn(*const u8, usize) -> i64 =
        unsafe { std::mem::transmute(module.get_finalized_function(id)) };
    let digits = [0, 1, 2, 7, 5];
    assert_eq!(weigh(digits.as_ptr(), digits.len()), -321);
    Ok(())
}
