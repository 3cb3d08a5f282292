//! Checks that Cranelift's reader gives our output the meaning that the input had.

use clif_opt::text::ClifFile;
use cranelift_codegen::ir::{ExternalName, Function, GlobalValueData};

/// All that a function means, listed without the printer under test.
fn meaning(function: &Function) -> Vec<String> {
    let dfg = &function.dfg;
    let name = |name: &ExternalName| match name {
        ExternalName::User(user) => format!("{:?}", function.params.user_named_funcs().get(*user)),
        other => format!("{other:?}"),
    };
    let mut facts = Vec::new();
    macro_rules! note {
        ($($fact:expr),*) => { facts.push(format!("{:?}", ($($fact,)*))) };
    }
    note!(&function.name, &function.signature, function.stack_limit);
    note!(
        &function.sized_stack_slots,
        &function.dynamic_stack_slots,
        &dfg.signatures
    );
    note!(
        Vec::from_iter(dfg.alias_regions.iter()),
        Vec::from_iter(dfg.constants.iter())
    );
    for ty in dfg.dynamic_types.values() {
        note!(ty.base_vector_ty, ty.dynamic_scale);
    }
    for callee in dfg.ext_funcs.values() {
        note!(
            name(&callee.name),
            callee.signature,
            callee.colocated,
            callee.patchable
        );
    }
    for global in function.global_values.values() {
        match global {
            GlobalValueData::Symbol {
                name: symbol,
                offset,
                colocated,
                tls,
            } => {
                note!(name(symbol), offset, colocated, tls)
            }
            other => note!(other.display(&dfg.mem_flags).to_string()),
        }
    }
    for block in &function.layout {
        let parameters = dfg
            .block_params(block)
            .iter()
            .map(|&v| (v, dfg.value_type(v)));
        note!(
            block,
            function.layout.is_cold(block),
            Vec::from_iter(parameters)
        );
        for inst in function.layout.block_insts(block) {
            let operands = dfg.inst_values(inst).map(|v| dfg.resolve_aliases(v));
            let flags = dfg.insts[inst].memflags().map(|flags| dfg.mem_flags[flags]);
            note!(
                dfg.display_inst(inst).to_string(),
                Vec::from_iter(operands),
                flags
            );
            note!(function.srcloc(inst), function.debug_tags.get(inst));
        }
    }
    facts
}

pub fn assert_output_means_the_same(file: &ClifFile) {
    let output = file.to_string();
    // The reader takes only the targets that it was built for.
    let lines = output.split_inclusive('\n').enumerate();
    let is_target =
        |index, line: &str| index < file.directives().len() && line.starts_with("target");
    let portable: String = lines
        .filter(|&(i, line)| !is_target(i, line))
        .map(|(_, line)| line)
        .collect();
    let read_back = cranelift_reader::parse_functions(&portable);
    let read_back = read_back.unwrap_or_else(|error| panic!("{error} in\n{output}"));
    assert_eq!(read_back.len(), file.functions().len());
    for (ours, theirs) in file.functions().iter().zip(&read_back) {
        let (ours, theirs) = (meaning(&ours.function), meaning(theirs));
        assert_eq!(ours.len(), theirs.len(), "in\n{output}");
        for (ours, theirs) in ours.iter().zip(&theirs) {
            assert_eq!(ours, theirs, "in\n{output}");
        }
    }
}
