//! The three meanings that `readonly` has had, for a load without `can_move`.
//!
//! | Releases | The memory does not change | The load |
//! | --- | --- | --- |
//! | To 0.118 | while the function runs | may move anywhere, if it is a plain `load notrap` |
//! | 0.119 to 0.137 | while the function runs | stays behind what guards it |
//! | From 0.138 | once the load has run | stays behind what guards it |
//!
//! The optimizer knows the second. It does not use the first, since a front end that never turns on
//! Cranelift's mid-end need not have kept to it, and [writing](super::hoisting) allows for it. A load of the
//! third kind lends its `readonly` until it is written again.

use super::{Dialect, hoisting::is_pinned_and_pure};
use crate::flags::without_either;
use crate::layout::insts;
use crate::text::{error::Fault, function::ClifFunction, release::since};
use cranelift_codegen::ir::{Function, Inst, InstructionData, MemFlagsData};
use std::collections::HashSet;

/// Gives the `readonly` loads of a file's functions the meaning that they have to their release.
pub fn settle_readonly(
    functions: &mut [ClifFunction],
    warnings: &mut Vec<Fault>,
) -> Result<(), Fault> {
    let Some(release) = functions.first().map(|first| first.dialect.release) else {
        return Ok(());
    };
    if release.is_some_and(|own| own < since::CAN_MOVE) && !functions.iter().any(knows_can_move) {
        for ClifFunction {
            function, dialect, ..
        } in functions
        {
            if insts(function).any(|inst| is_pinned_and_pure(function, inst)) {
                dialect.original = Some(Box::new(function.clone()));
            }
        }
        return Ok(());
    }
    let shows = |sign: fn(&Dialect) -> bool| functions.iter().any(|entry| sign(&entry.dialect));
    let is_from_the_load = match release {
        Some(own) if own >= since::READONLY_FROM_THE_LOAD => true,
        Some(own) if own >= since::NAMELESS_REGIONS => shows(Dialect::has_newer_words),
        Some(_) => shows(Dialect::is_newer),
        None => shows(Dialect::is_newer) || is_written_too(functions, warnings),
    };
    if is_from_the_load {
        functions.iter_mut().try_for_each(lend_readonly)?;
    }
    Ok(())
}

/// Whether it shows that its release has that flag.
fn knows_can_move(entry: &ClifFunction) -> bool {
    let (function, dfg) = (&entry.function, &entry.function.dfg);
    let mut flags = insts(function).filter_map(|inst| dfg.insts[inst].memflags_data(dfg));
    entry.dialect.loses_regions(function)
        || entry.dialect.unsupported(function).is_some()
        || flags.any(MemFlagsData::can_move)
}

/// Whether a function stores just where it loads `readonly`, which only the newest meaning allows.
fn is_written_too(functions: &[ClifFunction], warnings: &mut Vec<Fault>) -> bool {
    for entry in functions {
        let (function, dfg) = (&entry.function, &entry.function.dfg);
        let place = |inst| match dfg.insts[inst] {
            InstructionData::Load { arg, offset, .. }
            | InstructionData::Store {
                args: [_, arg],
                offset,
                ..
            } => Some((dfg.resolve_aliases(arg), offset)),
            _ => None,
        };
        let read: HashSet<_> = pinned_loads(function).filter_map(place).collect();
        if read.is_empty() {
            continue;
        }
        let mut stores = insts(function).filter(|&inst| dfg.insts[inst].opcode().can_store());
        if let Some(store) = stores.find(|&store| place(store).is_some_and(|at| read.contains(&at)))
        {
            let text = format!(
                "this stores to memory that is loaded `readonly`, so that flag is read as Cranelift {} means it",
                since::READONLY_FROM_THE_LOAD
            );
            warnings.push(Fault::at(entry.line_of_inst(store), text));
            return true;
        }
    }
    false
}

/// The `readonly` loads without `can_move`.
fn pinned_loads(function: &Function) -> impl Iterator<Item = Inst> {
    insts(function).filter(|&inst| {
        let data = &function.dfg.insts[inst];
        let flags = data.memflags_data(&function.dfg);
        data.opcode().can_load() && flags.is_some_and(|flags| flags.readonly() && !flags.can_move())
    })
}

fn lend_readonly(entry: &mut ClifFunction) -> Result<(), Fault> {
    for load in Vec::from_iter(pinned_loads(&entry.function)) {
        take_readonly(entry, load)?;
        // To an older release the flag would promise more than it did.
        if !entry.dialect.is_before(since::READONLY_FROM_THE_LOAD)
            && let Some(block) = entry.function.layout.inst_block(load)
        {
            entry.dialect.lent_readonly.insert(load, block);
        }
    }
    Ok(())
}

fn take_readonly(entry: &mut ClifFunction, load: Inst) -> Result<(), Fault> {
    let (line, dfg) = (entry.line_of_inst(load), &mut entry.function.dfg);
    if let Some(flags) = dfg.insts[load].memflags_mut() {
        let changed = dfg.mem_flags.insert(without_either(dfg.mem_flags[*flags]));
        *flags = changed.map_err(|_| Fault::at(line, "there are too many sets of memory flags"))?;
    }
    Ok(())
}

impl Dialect {
    /// Whether `load` gets back the `readonly` that it has lent. One that has left its block may run where
    /// the original does not, before a write.
    pub(super) fn regains_readonly(&self, function: &Function, load: Inst) -> bool {
        let home = self.lent_readonly.get(&load).copied();
        home.is_some() && home == function.layout.inst_block(load)
    }
}
