use super::*;

const WASM: Profile = Profile {
    size: 1000,
    checks: 60,
    branch_checks: 0,
    loads: 200,
    guarded_accesses: 0,
    has_flat_memory: true,
    has_loop: true,
    has_branching_merge: true,
    has_guards: false,
    has_private_slots: false,
    has_trapping_constants: false,
    has_promises: true,
    is_sandboxed: true,
    has_structure: false,
};
const ARRAY_LOOP: Profile = Profile {
    size: 40,
    checks: 2,
    loads: 0,
    has_branching_merge: false,
    has_flat_memory: false,
    has_promises: false,
    is_sandboxed: false,
    ..WASM
};

/// The schedule for a command line of a preset, passes and a domain, with `-` for the preset's.
fn planned(line: &str, profile: Profile) -> String {
    let [preset, passes, domain] = line.split(' ').collect::<Vec<_>>()[..] else {
        panic!("{line} has three words");
    };
    let preset: Preset = preset.parse().unwrap();
    let request = Request {
        preset,
        passes: passes.parse().unwrap_or(preset.passes()),
        domain: domain.parse().unwrap_or(preset.domain()),
        ..Request::default()
    };
    let mut lines = Vec::new();
    for (number, attempt) in (1..).zip(schedule(&request, &profile)) {
        lines.extend(
            attempt
                .stages
                .iter()
                .map(|stage| format!("{number} {stage}")),
        );
        lines.extend(
            attempt
                .refinement
                .iter()
                .map(|stage| format!("{number} or refine: {stage}")),
        );
    }
    lines.join("\n")
}

#[test]
fn the_table() {
    let guarded = Profile {
        has_guards: true,
        ..WASM
    };
    let mostly_guarded = Profile {
        guarded_accesses: 50,
        ..guarded
    };
    let collected = Profile {
        has_trapping_constants: true,
        ..WASM
    };
    let unchecked = Profile { checks: 0, ..WASM };
    let promised = Profile {
        has_promises: true,
        ..ARRAY_LOOP
    };
    let sliced = Profile {
        loads: 4,
        has_branching_merge: true,
        ..ARRAY_LOOP
    };
    let slotted = Profile {
        has_private_slots: true,
        ..ARRAY_LOOP
    };
    let linked = Profile {
        has_structure: true,
        ..ARRAY_LOOP
    };
    let table: &[(&str, Profile, &[&str])] = &[
        ("default none -", WASM, &[]),
        ("jit - -", unchecked, &[]),
        (
            "jit - -",
            WASM,
            &["1 gvn,loads,bounds,fold on fast, minimal effort"],
        ),
        (
            "jit - -",
            promised,
            &["1 gvn,loads,bounds,fold on fast, standard effort"],
        ),
        (
            "default - -",
            WASM,
            &[
                "1 gvn,loads,bounds,fold,version,merge on fast, low effort",
                "1 cache on fields",
            ],
        ),
        (
            "default - -",
            sliced,
            &[
                "1 gvn on unused code",
                "1 gvn,loads,bounds,fold,thread on fast, standard effort, if there is something to restructure",
                "1 specialize on usual iterations",
                "1 gvn,loads,bounds,fold,version,merge on fast, standard effort",
            ],
        ),
        (
            "default bounds -",
            Profile {
                size: 1000,
                branch_checks: 9,
                ..sliced
            },
            &["1 bounds on fast, medium effort"],
        ),
        (
            "default thread -",
            Profile {
                size: 1000,
                ..sliced
            },
            &["1 thread on fast, minimal effort, if there is something to restructure"],
        ),
        (
            "default merge,bounds range",
            ARRAY_LOOP,
            &["1 bounds,merge on range, standard effort"],
        ),
        (
            "default loads -",
            slotted,
            &[
                "1 loads on private slots",
                "1 loads on fast, standard effort",
            ],
        ),
        (
            "default - -",
            guarded,
            &[
                "1 gvn,loads,bounds,fold,version,merge on fast, low effort",
                "1 gvn,loads,bounds,fold,merge on fast, low effort, data flow only, if a guard may go",
                "1 cache on fields",
            ],
        ),
        (
            "default - -",
            mostly_guarded,
            &[
                "1 gvn,loads,bounds,fold on fast, minimal effort",
                "1 gvn,loads,bounds,fold,version,merge on fast, low effort, data flow only",
                "1 cache on fields",
            ],
        ),
        (
            "jit - -",
            mostly_guarded,
            &[
                "1 gvn,loads,bounds,fold on fast, minimal effort",
                "1 gvn,loads,bounds,fold on fast, minimal effort, data flow only, if a guard may go",
            ],
        ),
        (
            "default loads,version -",
            collected,
            &[
                "1 version on first iterations",
                "1 loads,version on fast, low effort",
            ],
        ),
        (
            "default - -",
            promised,
            &[
                "1 gvn,loads,bounds,fold,version,merge on fast, standard effort",
                "1 cache on fields",
                "1 or refine: gvn,loads,bounds,fold on fast, standard effort",
                "1 or refine: cache on fields",
                "2 gvn,loads,bounds,fold,version,merge on fast, standard effort, without promises",
            ],
        ),
        (
            "default bounds quantified",
            linked,
            &[
                "1 bounds on linked, high effort",
                "1 bounds on arrays, high effort",
            ],
        ),
        (
            "aot - -",
            WASM,
            &[
                "1 gvn,loads,bounds,fold,version,merge on fast, low effort",
                "1 bounds,fold on arrays, high effort, if a table is read back",
                "1 gvn,loads,bounds,fold on relational, high effort, open questions only",
                "1 cache on fields",
            ],
        ),
        (
            "aot - -",
            ARRAY_LOOP,
            &[
                "1 bounds,fold on arrays, high effort, if a table is read back",
                "1 bounds,fold on relational, high effort, open questions only",
                "1 gvn,loads,bounds,fold,version,merge on fast, standard effort",
                "1 gvn,loads,bounds,fold on relational, high effort, open questions only",
                "1 or refine: bounds,fold on arrays, high effort, if a table is read back",
                "1 or refine: gvn,loads,bounds,fold on relational, high effort, open questions only",
                "2 gvn,loads,bounds,fold,version,merge on fast, standard effort",
            ],
        ),
    ];
    for &(line, profile, stages) in table {
        assert_eq!(
            planned(line, profile),
            stages.join("\n"),
            "{line}: {profile:?}"
        );
    }
}

#[test]
fn aot_is_the_precise_domain() {
    for profile in [WASM, ARRAY_LOOP] {
        assert_eq!(
            planned("aot - -", profile),
            planned("default - precise", profile)
        );
    }
}
