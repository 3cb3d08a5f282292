//! What is left after Cranelift's mid-end, with and without clif-opt in front of it.

use crate::{Result, Setup, row};
use clif_opt::Optimizer;
use cranelift_codegen::Context;
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode};

const FIGURES: [&str; 5] = [
    "Checks",
    "Checks outside cold blocks, with the tests that lead to those",
    "Loads",
    "Loads outside cold blocks",
    "Instructions",
];

pub fn report(setup: &Setup) -> Result {
    let mut optimizer = Optimizer::new(setup.options.clone());
    let (mut stock, mut ours) = ([0; FIGURES.len()], [0; FIGURES.len()]);
    for function in &setup.corpus.functions {
        let mut output = function.clone();
        optimizer.optimize(&mut output)?;
        for (function, counts) in [(function.clone(), &mut stock), (output, &mut ours)] {
            let mut context = Context::for_function(function);
            context.optimize(&*setup.isa, &mut Default::default())?;
            count(&context.func, counts);
        }
    }
    for ((figure, stock), ours) in FIGURES.into_iter().zip(stock).zip(ours) {
        let change = 100.0 * (ours as f64 - stock as f64) / stock.max(1) as f64;
        row(figure, format!("{stock} to {ours} {change:+.1}%"));
    }
    Ok(())
}

fn count(function: &Function, counts: &mut [u64; FIGURES.len()]) {
    let (layout, live) = (&function.layout, live_instructions(function));
    for block in layout {
        let is_warm = !layout.is_cold(block);
        for inst in layout.block_insts(block).filter(|&it| live.contains(it)) {
            let opcode = function.dfg.insts[inst].opcode();
            let branches_to = |is_wanted: fn(&Function, Block) -> bool| {
                opcode == Opcode::Brif
                    && successors(function, inst).any(|it| is_wanted(function, it))
            };
            let is_check = branches_to(is_failure)
                || matches!(
                    opcode,
                    Opcode::Trapz
                        | Opcode::Trapnz
                        | Opcode::UaddOverflowTrap
                        | Opcode::SelectSpectreGuard
                );
            let is_load = opcode.can_load();
            let applies = [
                is_check,
                is_warm && (is_check || branches_to(is_fallback)),
                is_load,
                is_warm && is_load,
                true,
            ];
            for (count, applies) in counts.iter_mut().zip(applies) {
                *count += u64::from(applies);
            }
        }
    }
}

fn successors(function: &Function, inst: Inst) -> impl Iterator<Item = Block> {
    let dfg = &function.dfg;
    let calls = dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
    calls.iter().map(|call| call.block(&dfg.value_lists))
}

fn is_failure(function: &Function, block: Block) -> bool {
    let last = function.layout.last_inst(block);
    function.layout.is_cold(block)
        && last.is_some_and(|it| function.dfg.insts[it].opcode() == Opcode::Trap)
}

/// Wasmtime's own cold blocks call the runtime and then jump or trap.
fn is_fallback(function: &Function, block: Block) -> bool {
    let effects = function
        .layout
        .block_insts(block)
        .filter(|&it| has_effect(function, it));
    let opcodes = effects.map(|inst| function.dfg.insts[inst].opcode());
    function.layout.is_cold(block) && !opcodes.eq([Opcode::Call, Opcode::Jump])
}

fn has_effect(function: &Function, inst: Inst) -> bool {
    let data = &function.dfg.insts[inst];
    let (opcode, flags) = (data.opcode(), data.memflags());
    opcode.is_call()
        || opcode.is_terminator()
        || opcode.can_trap()
        || opcode.can_store()
        || opcode.other_side_effects()
        || opcode.can_load() && flags.is_some_and(|it| !function.dfg.mem_flags[it].notrap())
}

/// The mid-end keeps unused loads, for lowering to drop.
fn live_instructions(function: &Function) -> EntitySet<Inst> {
    let (dfg, layout) = (&function.dfg, &function.layout);
    let insts = layout.blocks().flat_map(|block| layout.block_insts(block));
    let mut pending: Vec<_> = insts.filter(|&inst| has_effect(function, inst)).collect();
    let mut live = EntitySet::new();
    while let Some(inst) = pending.pop() {
        if live.insert(inst) {
            pending.extend(
                dfg.inst_values(inst)
                    .filter_map(|it| dfg.value_def(it).inst()),
            );
        }
    }
    live
}
