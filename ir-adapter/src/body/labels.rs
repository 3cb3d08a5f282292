//! Keeps value labels, which tell a debugger where a source variable lives.

use super::{Body, Value};
use cranelift_codegen::ir::ValueLabelAssignments::{Alias, Starts};
use cranelift_codegen::ir::{self, Function, ValueLabelStart};

/// A chain of label aliases is followed this far.
const ALIAS_STEPS: usize = 16;

/// Gives each label to the values that replace or copy the one that had it.
pub(super) fn carry_over(
    body: &Body<'_>,
    function: &mut Function,
    written: impl Fn(Value) -> Option<ir::Value>,
) {
    let Some(old) = function.dfg.values_labels.clone() else {
        return;
    };
    let starts_of = |mut value| {
        let mut since = None;
        for _ in 0..ALIAS_STEPS {
            match old.get(&value)? {
                Alias {
                    from,
                    value: source,
                } => (since, value) = (since.or(Some(*from)), *source),
                Starts(starts) => {
                    let dated = starts.iter().map(|start| ValueLabelStart {
                        from: since.unwrap_or(start.from),
                        label: start.label,
                    });
                    return Some(dated.collect::<Vec<_>>());
                }
            }
        }
        None
    };
    let mut labels = std::collections::BTreeMap::<Value, Vec<ValueLabelStart>>::new();
    for &value in old.keys() {
        let real = Value(function.dfg.resolve_aliases(value).as_u32());
        let starts = starts_of(value).unwrap_or_default();
        labels.entry(real).or_default().extend(starts);
    }
    for &(copy, source) in &body.copies {
        if let Some(starts) = labels.get(&source).cloned() {
            labels.insert(copy, starts);
        }
    }
    let Some(new) = &mut function.dfg.values_labels else {
        return;
    };
    new.clear();
    for (value, starts) in labels {
        if let Some(value) = written(body.resolve(value))
            && let Starts(all) = new.entry(value).or_insert(Starts(Vec::new()))
        {
            all.extend(starts);
        }
    }
}
