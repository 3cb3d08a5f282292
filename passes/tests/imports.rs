//! Imports inside `src` point one way.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may import only those after it.
const ORDER: &[&str] = &[
    "explain",
    "inspect",
    "trace",
    "proof",
    "optimizer",
    "options",
    "runner",
    "schedule",
    "pass",
    "edit",
    "analysis",
    "policy",
    "choices",
    "stats",
    "error",
];

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The paths that the code of a file names outside itself, from the crate's root.
fn imports(module: &[&str], text: &str) -> Vec<Vec<String>> {
    let code = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    let is_in_path = |letter: char| letter.is_alphanumeric() || "_:".contains(letter);
    let mut all = Vec::new();
    for path in code.flat_map(|line| line.split(|letter| !is_in_path(letter))) {
        let segments = Vec::from_iter(path.split("::"));
        let levels = segments
            .iter()
            .take_while(|&&segment| segment == "super")
            .count();
        let absolute = match segments[..] {
            ["crate", _, ..] => segments[1..].to_vec(),
            ["super", _, ..] => [&module[..module.len() - levels], &segments[levels..]].concat(),
            _ => continue,
        };
        all.push(absolute.into_iter().map(String::from).collect());
    }
    all
}

/// Why a file of `module` may not import `path`, if it may not.
fn objection(module: &[&str], path: &[String]) -> Option<&'static str> {
    let rank = |name: &str| ORDER.iter().position(|&known| known == name);
    let is_pass = |name: &String| name.parse::<clif_opt_passes::Pass>().is_ok();
    match (rank(module[0]), rank(&path[0])) {
        (None, _) => Some("its module has no place in the order"),
        (_, None) => Some("it goes through the crate's root"),
        (Some(own), Some(other)) if other < own => Some("it points backwards"),
        _ => match (module, path) {
            (["pass", own, ..], [top, other, ..])
                if top == "pass" && is_pass(other) && other != own =>
            {
                Some("passes do not import each other")
            }
            _ => None,
        },
    }
}

#[test]
fn imports_point_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut count = 0;
    for file in files(&root) {
        let name = file.strip_prefix(&root).unwrap().with_extension("");
        let module = Vec::from_iter(
            name.iter()
                .map(|part| part.to_str().unwrap())
                .filter(|&part| part != "mod"),
        );
        for path in imports(&module, &fs::read_to_string(&file).unwrap()) {
            count += 1;
            if let Some(objection) = objection(&module, &path) {
                panic!(
                    "{} imports {}, but {objection}",
                    file.display(),
                    path.join("::")
                );
            }
        }
    }
    assert!(count > 100, "only {count} imports were found");
}

#[test]
fn each_pass_has_the_file_of_its_name_and_there_is_no_other() {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src/pass")).unwrap();
    let stem = |entry: std::io::Result<fs::DirEntry>| {
        entry.unwrap().path().file_stem().unwrap().to_owned()
    };
    let mut found = Vec::from_iter(folder.map(stem));
    let mut names = Vec::from_iter(clif_opt_passes::Pass::ALL.iter().map(|pass| pass.name()));
    names.push("mod");
    found.sort();
    names.sort_unstable();
    assert_eq!(found, names);
}
