//! Which function a call reaches.
//!
//! CLIF has no linker. A declaration is taken to mean a definition if it has its name and its
//! signature, is `colocated` and is not `patchable`. Only a colocated symbol is sure not to be
//! replaced by another when the program is loaded.

use super::Summary;
use cranelift_codegen::ir::{ExternalName, FuncRef, Function, Signature, UserFuncName};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

fn declared_name(caller: &Function, callee: FuncRef) -> Option<UserFuncName> {
    match &caller.dfg.ext_funcs[callee].name {
        ExternalName::User(name) => {
            let name = caller.params.user_named_funcs().get(*name)?;
            Some(UserFuncName::User(name.clone()))
        }
        ExternalName::TestCase(name) => Some(UserFuncName::Testcase(name.clone())),
        _ => None,
    }
}

/// The reader fills the gaps between the numbers of declarations with ones that have none. A very wide
/// one counts as none, since many declarations can share it, and each would have to compare it.
pub(crate) fn declared_signature(caller: &Function, callee: FuncRef) -> Option<&Signature> {
    const WIDEST: usize = 256;
    let signature = (caller.dfg.signatures).get(caller.dfg.ext_funcs[callee].signature)?;
    (signature.params.len() + signature.returns.len() <= WIDEST).then_some(signature)
}

/// The name of the definition that a call of `callee` is sure to run.
pub(super) fn bound_name(caller: &Function, callee: FuncRef) -> Option<UserFuncName> {
    let declaration = &caller.dfg.ext_funcs[callee];
    if !declaration.colocated || declaration.patchable {
        return None;
    }
    declared_name(caller, callee)
}

/// The calls among a set of functions.
#[derive(Debug)]
pub struct Linkage<'f> {
    /// With no entry for a name that several have.
    definitions: HashMap<&'f UserFuncName, (usize, &'f Signature)>,
}

impl<'f> Linkage<'f> {
    /// Leaves out each name that may not be the one by which the function is called.
    pub fn new(functions: &[&'f Function]) -> Self {
        let (mut definitions, mut doubtful) = (HashMap::new(), Vec::new());
        for (at, function) in functions.iter().enumerate() {
            let definition = (at, &function.signature);
            // A function that was never given a name has the default.
            if definitions.insert(&function.name, definition).is_some()
                || function.layout.entry_block().is_none()
                || functions.len() == 1 && function.name == UserFuncName::default()
            {
                doubtful.push(&function.name);
            }
        }
        // A front end may number its definitions in one way and its imports in another.
        let mut confused = HashSet::new();
        for caller in functions {
            for callee in caller.dfg.ext_funcs.keys() {
                if let Some(name @ UserFuncName::User(_)) = declared_name(caller, callee)
                    && let Some(&(_, signature)) = definitions.get(&name)
                    && Some(signature) != declared_signature(caller, callee)
                {
                    confused.extend(name.get_user().map(|name| name.namespace));
                }
            }
        }
        doubtful
            .iter()
            .for_each(|name| _ = definitions.remove(name));
        definitions.retain(|name, _| {
            (name.get_user()).is_none_or(|name| !confused.contains(&name.namespace))
        });
        Self { definitions }
    }

    /// The place in the set of the function that `caller` means by `callee`.
    pub fn resolve(&self, caller: &Function, callee: FuncRef) -> Option<usize> {
        let &(at, signature) = self.definitions.get(&bound_name(caller, callee)?)?;
        (signature == declared_signature(caller, callee)?).then_some(at)
    }

    /// The places of the functions that a call can be resolved to.
    pub(super) fn defined(&self) -> Vec<usize> {
        self.definitions.values().map(|&(at, _)| at).collect()
    }
}

/// The summaries of some functions, by name. A clone shares them until it is changed.
///
/// A call gets one if its callee is declared `colocated` and not `patchable`, with that name and
/// that signature.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summaries(Arc<HashMap<UserFuncName, (Signature, Summary)>>);

impl Summaries {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Promises `summary` of the function with this name and signature, in the place of an earlier one.
    pub fn insert(&mut self, name: UserFuncName, signature: Signature, summary: Summary) {
        Arc::make_mut(&mut self.0).insert(name, (signature, summary));
    }

    /// Takes back the summary of the function with this name, as when that is defined anew.
    pub fn remove(&mut self, name: &UserFuncName) -> Option<Summary> {
        Some(Arc::make_mut(&mut self.0).remove(name)?.1)
    }

    /// The summary of the function with this name.
    pub fn get(&self, name: &UserFuncName) -> Option<&Summary> {
        Some(&self.0.get(name)?.1)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The summary of the function that `caller` means by `callee`.
    pub(crate) fn of_callee(&self, caller: &Function, callee: FuncRef) -> Option<&Summary> {
        if self.is_empty() {
            return None;
        }
        let (signature, summary) = self.0.get(&bound_name(caller, callee)?)?;
        (signature == declared_signature(caller, callee)?).then_some(summary)
    }
}
