//! A contract in the words of the audit, which shares no code with this crate. A proof trusts this translation.

use super::{Contract, RegionContract};
use crate::summary::{
    Bounds, Length, Returns, Summaries, Summary, Write, declared_signature, libcalls,
};
use clif_opt_audit::{self as audit, CallPromise, LoadPromise, Promises, Range, RegionName};
use clif_opt_domains::ByteOrder;
use cranelift_codegen::ir::{ArgumentPurpose, Endianness, ExternalName, FuncRef, Function};

impl Contract {
    /// What this promises `function`, with what `summaries` say of its callees.
    #[doc(hidden)]
    pub fn promises(
        &self,
        function: &Function,
        summaries: &Summaries,
        order: Option<ByteOrder>,
    ) -> Promises {
        let mut promises = Promises::default();
        let context = function
            .signature
            .special_param_index(ArgumentPurpose::VMContext);
        for region in &self.regions {
            if region.shared || region.polled {
                promises.shared.push(name_of(region));
            }
            if region.protected {
                promises.protected.push(name_of(region));
            }
            let mut load = LoadPromise::default();
            (load.region, load.min, load.max) = (Some(name_of(region)), region.min, region.max);
            load.never_decreases = region.never_decreases;
            load.path = context
                .filter(|_| !region.path.is_empty())
                .zip(Some(region.path.clone()));
            if load.path.is_some() || region.path.is_empty() {
                promises.loads.push(load);
            }
        }
        for own in self.functions_for(function) {
            promises
                .parameters
                .extend(own.parameters.iter().map(range_of));
            for field in &own.fields {
                let mut load = LoadPromise::default();
                load.path = Some((field.parameter as usize, field.path.clone()));
                (load.bytes, load.min, load.max) = (Some(field.bytes.into()), field.min, field.max);
                (load.never_decreases, load.is_constant) = (field.never_decreases, field.constant);
                promises.loads.push(load);
            }
        }
        for (callee, declaration) in &function.dfg.ext_funcs {
            let built_in = match declaration.name {
                ExternalName::LibCall(name) if !declaration.patchable => {
                    declared_signature(function, callee)
                        .and_then(|signature| Some(libcalls::summary_of(name, signature)?.0))
                }
                _ => None,
            };
            let stated = self.summary_for(function, callee);
            if let Some(summary) = summaries
                .of_callee(function, callee)
                .or(stated)
                .or(built_in)
            {
                promises.calls.push(call_of(callee, summary));
                promises.are_incomplete |= summary.has_expression() || !summary.borrows.is_empty();
            }
        }
        promises.shares_all_memory = self.shares_all_memory;
        promises.null_guard = self.null_guard;
        promises.has_branching_selections = self.has_branching_selections;
        promises.byte_order = order.map(|order| match order {
            ByteOrder::Little => Endianness::Little,
            ByteOrder::Big => Endianness::Big,
        });
        promises.are_incomplete |= self.structure_for(function).is_some();
        promises
    }
}

impl Summaries {
    /// Whether `function` declares a callee that has one of them.
    #[doc(hidden)]
    pub fn bear_on(&self, function: &Function) -> bool {
        (function.dfg.ext_funcs.keys()).any(|callee| self.of_callee(function, callee).is_some())
    }
}

fn name_of(region: &RegionContract) -> RegionName {
    match region.prefix {
        true => RegionName::Prefix(region.name.clone()),
        false => RegionName::Exact(region.name.clone()),
    }
}

fn range_of(bounds: &Bounds) -> Range {
    let mut range = Range::default();
    (range.index, range.min, range.max) = (bounds.index as usize, bounds.min, bounds.max);
    range
}

fn call_of(callee: FuncRef, summary: &Summary) -> CallPromise {
    let write_of = |write: &Write| match *write {
        Write::Through {
            argument,
            offset,
            length: Length::Bytes(bytes),
        } => audit::Write::Bytes(argument as usize, offset, bytes),
        Write::Through {
            argument,
            offset,
            length: Length::Argument(count),
        } => audit::Write::Counted(argument as usize, offset, count as usize),
        Write::Region(ref name) => audit::Write::Region(name.clone()),
        Write::AllBut(ref names) => audit::Write::AllBut(names.clone()),
        Write::Through { .. } | Write::Escaped => audit::Write::AllBut(Vec::new()),
    };
    let mut call = CallPromise::new(callee);
    if let Some(writes) = &summary.writes {
        call.writes = writes.iter().map(write_of).collect();
    }
    call.never_returns = summary.returns == Returns::Never;
    call.results = summary.results.iter().map(range_of).collect();
    call
}
