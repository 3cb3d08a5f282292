//! Reports that a release wrote. What reads one of them must be able to read today's.

use crate::sandbox::{SUM, Sandbox};
use serde_json::Value;
use std::collections::BTreeSet;

/// Adds the path and the type of each field in `value` that is not null.
fn add_fields(value: &Value, path: &str, fields: &mut BTreeSet<String>) {
    let ty = match value {
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(items) => {
            for item in items {
                add_fields(item, &format!("{path}[]"), fields);
            }
            "array"
        }
        Value::Object(entries) => {
            for (key, entry) in entries {
                add_fields(entry, &format!("{path}.{key}"), fields);
            }
            "object"
        }
    };
    fields.insert(format!("{path}: {ty}"));
}

fn assert_keeps_every_field(stored: &str, arguments: &str) {
    let run = Sandbox::new().with("sum.clif", SUM).run(arguments);
    let [stored, current] = [stored, &run.quietly()].map(|text| {
        let (report, mut fields) = (serde_json::from_str(text).unwrap(), BTreeSet::new());
        add_fields(&report, "", &mut fields);
        (report["version"].clone(), fields)
    });
    assert_eq!(stored.0, current.0);
    let lost = Vec::from_iter(stored.1.difference(&current.1));
    assert!(lost.is_empty(), "{lost:?}");
}

#[test]
fn statistics_keep_the_fields_of_version_1() {
    let stored = include_str!("../inputs/statistics-1.json");
    assert_keeps_every_field(stored, "sum.clif -o out.clif --stats=json");
}

#[test]
fn explanations_keep_the_fields_of_version_1() {
    let stored = include_str!("../inputs/explanation-1.json");
    assert_keeps_every_field(stored, "explain --json sum.clif");
}

#[test]
#[ignore = "needs a solver"]
fn proofs_keep_the_fields_of_version_1() {
    let stored = include_str!("../inputs/proof-1.json");
    assert_keeps_every_field(stored, "prove --json sum.clif");
}
