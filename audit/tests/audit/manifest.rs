//! The audit shares no code with what it checks.

#[test]
fn it_depends_on_no_other_crate_of_the_project() {
    let lines = include_str!("../../Cargo.toml").lines();
    let tables = lines.skip_while(|line| !line.contains("dependencies"));
    let entries = Vec::from_iter(tables.filter(|line| !line.starts_with('#')));
    assert!(entries.contains(&"cranelift-codegen.workspace = true"));
    for entry in entries {
        let is_ours = ["clif-opt", "clif_opt", "path"]
            .iter()
            .any(|word| entry.contains(word));
        assert!(!is_ours, "{entry}");
    }
}
