//! Makes a function as small as it can be while something stays true of it.

use crate::callees::Callees;
use crate::origin::instructions;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{
    Block, BlockArg, Function, Inst, InstBuilder, Opcode, TrapCode, Value,
};
use cranelift_codegen::traversals::Dfs;
use cranelift_codegen::{settings, verify_function};
use std::collections::BTreeSet;

/// One simplification. It need not keep the function's meaning, or even leave it valid.
#[derive(Clone, Copy)]
enum Edit {
    Remove(Inst),
    /// An instruction gives way to another value, or to a constant.
    Alias(Inst, Value),
    Constant(Inst, i64),
    /// A branch always takes this one of its edges.
    Jump(Inst, usize),
    /// A block's last instruction becomes a trap.
    End(Inst),
    /// A parameter gives way to a value.
    Parameter(Value, Value),
    /// A block is appended to the one that jumps to it.
    Absorb(Block),
}

/// Shrinks the first function and then its callees, and leaves out those that are no longer called.
pub(super) fn shrink_file(
    mut functions: Vec<Function>,
    mut interesting: impl FnMut(&[Function]) -> bool,
) -> Vec<Function> {
    for place in 0..functions.len() {
        let Some(function) = functions.get(place).cloned() else {
            break;
        };
        let mut candidates = functions.clone();
        functions[place] = shrink(function, |candidate| {
            candidates[place] = candidate.clone();
            interesting(&candidates)
        });
        let called = Callees::from_iter(&functions).reached_from(&functions[0]);
        let is_needed = |function: &&Function| {
            function.name == functions[0].name
                || called.iter().any(|callee| callee.name == function.name)
        };
        let needed = Vec::from_iter(functions.iter().filter(is_needed).cloned());
        if needed.len() < functions.len() && interesting(&needed) {
            functions = needed;
        }
    }
    functions
}

/// Applies edits for as long as one of them gives a valid function that is `interesting`.
fn shrink(mut function: Function, mut interesting: impl FnMut(&Function) -> bool) -> Function {
    let flags = settings::Flags::new(settings::builder());
    let mut attempt = |function: &mut Function, edit: Option<Edit>| {
        let mut candidate = function.clone();
        if let Some(edit) = edit {
            apply(&mut candidate, edit);
        }
        clean(&mut candidate);
        let is_better = verify_function(&candidate, &flags).is_ok() && interesting(&candidate);
        if is_better {
            *function = candidate;
        }
        is_better
    };
    attempt(&mut function, None);
    loop {
        let (mut next, mut progress) = (0, false);
        while let Some(&edit) = edits(&function).get(next) {
            let is_better = attempt(&mut function, Some(edit));
            progress |= is_better;
            next += usize::from(!is_better);
        }
        if !progress {
            return function;
        }
    }
}

/// Every edit removes something, so shrinking ends.
fn edits(function: &Function) -> Vec<Edit> {
    let (dfg, layout) = (&function.dfg, &function.layout);
    let entry = layout.entry_block();
    let parameters = entry.map_or(&[][..], |entry| dfg.block_params(entry));
    let like = |value, others: &[Value]| {
        Vec::from_iter(
            others
                .iter()
                .map(|&other| dfg.resolve_aliases(other))
                .filter(|&other| other != value && dfg.value_type(other) == dfg.value_type(value)),
        )
    };
    let graph = ControlFlowGraph::with_function(function);
    let (mut cuts, mut rest) = (Vec::new(), Vec::new());
    for inst in instructions(function) {
        let data = &dfg.insts[inst];
        let edges = data.branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        if edges.len() > 1 {
            cuts.extend((0..edges.len()).map(|edge| Edit::Jump(inst, edge)));
        }
        for edge in edges {
            let params = dfg.block_params(edge.block(&dfg.value_lists));
            for (&param, arg) in params.iter().zip(edge.args(&dfg.value_lists)) {
                let choices = like(param, arg.as_value().as_slice());
                rest.extend(
                    choices
                        .into_iter()
                        .map(|value| Edit::Parameter(param, value)),
                );
            }
        }
        match (data.opcode(), dfg.inst_results(inst)) {
            (Opcode::Trap | Opcode::Iconst, _) => {}
            (opcode, _) if opcode.is_terminator() => cuts.push(Edit::End(inst)),
            (_, []) => cuts.push(Edit::Remove(inst)),
            (_, &[result]) => {
                if dfg.value_type(result).is_int() && dfg.value_type(result).bits() <= 64 {
                    rest.extend([0, 1].map(|number| Edit::Constant(inst, number)));
                }
                let choices = like(result, &[dfg.inst_args(inst), parameters].concat());
                rest.extend(choices.into_iter().map(|value| Edit::Alias(inst, value)));
            }
            _ => {}
        }
    }
    for block in layout.blocks().filter(|&block| Some(block) != entry) {
        for &param in dfg.block_params(block) {
            rest.extend(
                like(param, parameters)
                    .into_iter()
                    .map(|value| Edit::Parameter(param, value)),
            );
        }
        if let [from] = &Vec::from_iter(graph.pred_iter(block))[..]
            && dfg.insts[from.inst].opcode() == Opcode::Jump
            && dfg.block_params(block).is_empty()
            && from.block != block
        {
            cuts.push(Edit::Absorb(block));
        }
    }
    cuts.into_iter()
        .rev()
        .chain(rest.into_iter().rev())
        .collect()
}

fn apply(function: &mut Function, edit: Edit) {
    match edit {
        Edit::Remove(inst) => function.layout.remove_inst(inst),
        Edit::Alias(inst, value) => {
            let result = function.dfg.first_result(inst);
            function.dfg.clear_results(inst);
            function.dfg.change_to_alias(result, value);
            function.layout.remove_inst(inst);
        }
        Edit::Constant(inst, number) => {
            let ty = function.dfg.value_type(function.dfg.first_result(inst));
            function.replace(inst).iconst(ty, number);
        }
        Edit::Jump(inst, index) => {
            let dfg = &function.dfg;
            let edge =
                dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables)[index];
            let block = edge.block(&dfg.value_lists);
            let args: Vec<BlockArg> = edge.args(&dfg.value_lists).collect();
            function.replace(inst).jump(block, &args);
        }
        Edit::End(inst) => _ = function.replace(inst).trap(TrapCode::unwrap_user(8)),
        Edit::Parameter(param, value) => remove_parameter(function, param, value),
        Edit::Absorb(block) => {
            let graph = ControlFlowGraph::with_function(function);
            for from in graph.pred_iter(block) {
                function.layout.remove_inst(from.inst);
                while let Some(inst) = function.layout.first_inst(block) {
                    function.layout.remove_inst(inst);
                    function.layout.append_inst(inst, from.block);
                }
            }
            function.layout.remove_block(block);
        }
    }
}

fn remove_parameter(function: &mut Function, param: Value, value: Value) {
    let definition = function.dfg.value_def(param);
    let (block, position) = (definition.unwrap_block(), definition.num());
    for inst in Vec::from_iter(instructions(function)) {
        let dfg = &mut function.stencil.dfg;
        for edge in
            dfg.insts[inst].branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables)
        {
            if edge.block(&dfg.value_lists) == block {
                edge.remove(position, &mut dfg.value_lists);
            }
        }
    }
    function.dfg.remove_block_param(param);
    function.dfg.change_to_alias(param, value);
}

/// Removes unreachable blocks, aliases, and unused instructions that have no effect.
fn clean(function: &mut Function) {
    let reachable = BTreeSet::from_iter(Dfs::new().pre_order_iter(function));
    for block in Vec::from_iter(
        function
            .layout
            .blocks()
            .filter(|block| !reachable.contains(block)),
    ) {
        while let Some(inst) = function.layout.first_inst(block) {
            function.layout.remove_inst(inst);
        }
        function.layout.remove_block(block);
    }
    function.dfg.resolve_all_aliases();
    loop {
        let dfg = &function.dfg;
        let used =
            BTreeSet::from_iter(instructions(function).flat_map(|inst| dfg.inst_values(inst)));
        let dead = Vec::from_iter(instructions(function).filter(|&inst| {
            let (opcode, results) = (dfg.insts[inst].opcode(), dfg.inst_results(inst));
            let has_effect =
                results.is_empty() || opcode.can_trap() || opcode.can_load() || opcode.is_call();
            !has_effect && !results.iter().any(|result| used.contains(result))
        }));
        if dead.is_empty() {
            return;
        }
        dead.into_iter()
            .for_each(|inst| function.layout.remove_inst(inst));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::{Promises, Style};

    #[test]
    fn a_function_shrinks_to_what_is_interesting() {
        let divides = |function: &Function| {
            instructions(function).any(|inst| function.dfg.insts[inst].opcode() == Opcode::Srem)
        };
        let functions = (0..).flat_map(|seed| Style::General.functions(seed, Promises::NONE, 9));
        for function in functions
            .filter(|function| divides(function) && instructions(function).count() > 60)
            .take(5)
        {
            let shrunk = shrink(function, divides);
            assert!(
                divides(&shrunk) && instructions(&shrunk).count() <= 5,
                "{shrunk}"
            );
        }
    }
}
