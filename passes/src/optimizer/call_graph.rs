//! The order in which a set of functions is summarized.

use clif_opt_ir_adapter::{Function, Linkage};

pub(super) struct CallGraph {
    /// By function, those of the set that it declares.
    callees: Vec<Vec<usize>>,
}

impl CallGraph {
    pub(super) fn new(functions: &[&Function]) -> Self {
        let linkage = Linkage::new(functions);
        let callees_of = |caller: &&Function| {
            let declared = caller.dfg.ext_funcs.keys();
            Vec::from_iter(declared.filter_map(|callee| linkage.resolve(caller, callee)))
        };
        Self {
            callees: functions.iter().map(callees_of).collect(),
        }
    }

    /// Whether the functions of one of the [components](Self::components) may call themselves.
    pub(super) fn is_recursive(&self, component: &[usize]) -> bool {
        !matches!(*component, [only] if !self.callees[only].contains(&only))
    }

    /// The strongly connected components of the functions that are called, each after all that it
    /// calls. This is Gabow's path-based search, with a stack of its own.
    pub(super) fn components(&self) -> Vec<Vec<usize>> {
        const DONE: usize = usize::MAX;
        // By function, its place in `open` while it is there.
        let mut places = vec![None; self.callees.len()];
        let (mut open, mut boundaries, mut components) = (Vec::new(), Vec::new(), Vec::new());
        let called = Vec::from_iter(self.callees.iter().flatten().copied());
        let mut path = vec![(None, called.iter())];
        while let Some((caller, callees)) = path.last_mut() {
            match (callees.next(), *caller) {
                (Some(&callee), _) => match places[callee] {
                    None => {
                        places[callee] = Some(open.len());
                        boundaries.push(open.len());
                        open.push(callee);
                        path.push((Some(callee), self.callees[callee].iter()));
                    }
                    Some(place) => while boundaries.pop_if(|last| *last > place).is_some() {},
                },
                (None, caller) => {
                    path.pop();
                    let place = caller.and_then(|caller: usize| places[caller]);
                    if let Some(start) = boundaries.pop_if(|last| Some(*last) == place) {
                        let component = Vec::from_iter(open.drain(start..).rev());
                        component
                            .iter()
                            .for_each(|&member| places[member] = Some(DONE));
                        components.push(component);
                    }
                }
            }
        }
        components
    }
}
