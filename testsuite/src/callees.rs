//! Finds the functions of a file that a call really enters.

use crate::origin;
use crate::world::{direct_callee, symbol};
use cranelift_codegen::ir::{FuncRef, Function, Signature, UserFuncName};
use std::collections::{BTreeMap, BTreeSet};

/// Whether the two take and return the same types.
pub(crate) fn have_same_types(first: &Signature, second: &Signature) -> bool {
    let types = |signature: &Signature| {
        [&signature.params, &signature.returns]
            .map(|list| Vec::from_iter(list.iter().map(|param| param.value_type)))
    };
    types(first) == types(second)
}

/// The name of `callee`, if a function of the same file with that name is what runs. A linker may
/// put another in place of one that is not `colocated`, and a debugger may patch a call away.
fn local_name(caller: &Function, callee: FuncRef) -> Option<String> {
    let data = &caller.dfg.ext_funcs[callee];
    (data.colocated && !data.patchable).then(|| symbol(caller, &data.name))
}

/// The place among `callees` of the function that `callee` of `caller` refers to.
pub(crate) fn position(caller: &Function, callee: FuncRef, callees: &[Function]) -> Option<usize> {
    if callees.is_empty() {
        return None;
    }
    let name = local_name(caller, callee)?;
    let signature = &caller.dfg.signatures[caller.dfg.ext_funcs[callee].signature];
    callees.iter().position(|candidate| {
        candidate.name.to_string() == name && have_same_types(&candidate.signature, signature)
    })
}

/// The functions of one file, by name.
///
/// A direct call of a `colocated` function runs the one of that name, if there is exactly one and
/// it has the call's types. Any other callee is a stand-in that does its worst.
#[derive(Clone, Debug, Default)]
pub struct Callees<'a> {
    /// A name that several have leads to none.
    by_name: BTreeMap<String, Option<&'a Function>>,
}

impl<'a> FromIterator<&'a Function> for Callees<'a> {
    fn from_iter<I: IntoIterator<Item = &'a Function>>(functions: I) -> Self {
        let mut by_name = BTreeMap::new();
        for function in functions {
            by_name
                .entry(function.name.to_string())
                .and_modify(|entry| *entry = None)
                .or_insert(function.layout.entry_block().map(|_| function));
        }
        // A function that was never given a name has the default.
        if by_name.len() == 1 {
            by_name.remove(&UserFuncName::default().to_string());
        }
        Self { by_name }
    }
}

impl<'a> Callees<'a> {
    /// Those that a run of `function` can enter.
    pub(crate) fn reached_from(&self, function: &Function) -> Vec<&'a Function> {
        let (mut reached, mut seen) = (Vec::new(), BTreeSet::new());
        let mut pending = vec![function];
        while let Some(caller) = pending.pop() {
            for inst in origin::instructions(caller) {
                let callee = direct_callee(&caller.dfg.insts[inst]);
                if let Some(name) = callee.and_then(|callee| local_name(caller, callee))
                    && let Some(&Some(callee)) = self.by_name.get(&name)
                    && seen.insert(name)
                {
                    reached.push(callee);
                    pending.push(callee);
                }
            }
        }
        reached
    }
}
