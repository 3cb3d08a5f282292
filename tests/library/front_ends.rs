//! What is left in the innermost loops of the shapes that front ends emit.

use clif_opt::domains::{Bump, Flow, NodeId};
use clif_opt::text::ClifFile;
use clif_opt::{ByteOrder, Optimizer, Options};
use cranelift_codegen::ir::{Block, Function, Opcode};

const FILETESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/testsuite/filetests");
const GOAL: &str = "; In its innermost loops: ";

/// The branches and the loads in the innermost loops of what is not cold, or in all of that if it has none.
fn hot_counts(function: &Function) -> [usize; 2] {
    let (layout, arena) = (&function.layout, Bump::new());
    let block = |node: NodeId| Block::from_u32(node.0);
    let entry = NodeId(layout.entry_block().unwrap().as_u32());
    let flow = Flow::new(&arena, function.dfg.num_blocks(), entry, |node| {
        let warm = function
            .block_successors(block(node))
            .filter(|&to| !layout.is_cold(to));
        warm.map(|to| NodeId(to.as_u32()))
    });
    let is_innermost = |id| flow.loops().iter().all(|shape| shape.parent != Some(id));
    let hot = (flow.order().iter()).filter(|&&node| {
        flow.loops().is_empty() || flow.innermost_loop(node).is_some_and(is_innermost)
    });
    let insts = hot.flat_map(|&node| layout.block_insts(block(node)));
    let opcodes = Vec::from_iter(insts.map(|inst| function.dfg.insts[inst].opcode()));
    let branches = opcodes
        .iter()
        .filter(|opcode| matches!(opcode, Opcode::Brif | Opcode::Trapz | Opcode::Trapnz));
    [
        branches.count(),
        opcodes.iter().filter(|opcode| opcode.can_load()).count(),
    ]
}

fn optimized(functions: &[Function]) -> Vec<Function> {
    let mut optimizer = Optimizer::new(Options::new().byte_order(Some(ByteOrder::Little)));
    let mut results = functions.to_vec();
    optimizer.optimize_all(&mut results).unwrap();
    results
}

#[test]
fn a_loop_keeps_just_what_it_must() {
    let table = [
        ("aliasing", "%fill", [1, 0]),
        ("aliasing", "%burn", [2, 0]),
        ("aliasing", "%half_of_the_length", [1, 1]),
        ("aliasing", "%clear_list", [1, 2]),
        ("dry-run", "%behind_a_check", [1, 0]),
        ("dry-run", "%in_one_arm", [2, 1]),
        ("dry-run", "%behind_a_store_that_may_trap", [1, 1]),
        ("dry-run", "%may_trap_behind_a_store", [1, 1]),
        ("dry-run", "%polls", [2, 1]),
        ("dry-run", "%safepoint", [2, 1]),
        ("dry-run", "%barrier", [2, 1]),
        ("exits", "%any_exit", [1, 0]),
        ("exits", "%not_found", [2, 0]),
        ("exits", "%fuel_stays", [2, 0]),
        ("exits", "%joined", [1, 0]),
    ];
    for (stem, name, counts) in table {
        let file = ClifFile::read(format!("{FILETESTS}/restructure/{stem}.clif")).unwrap();
        let mut all = file.functions().iter().map(|source| &source.function);
        let function = all
            .find(|function| function.name.to_string() == name)
            .unwrap();
        let result = &optimized(std::slice::from_ref(function))[0];
        assert_eq!(hot_counts(result), counts, "{result}");
    }
}

#[test]
fn each_meets_its_goal_and_none_did_before() {
    let mut seen = 0;
    for entry in std::fs::read_dir(format!("{FILETESTS}/front-ends")).unwrap() {
        let path = entry.unwrap().path();
        let text = std::fs::read_to_string(&path).unwrap();
        let goal = text
            .lines()
            .find_map(|line| line.strip_prefix(GOAL))
            .unwrap();
        let numbers = goal.split([' ', ',']).filter_map(|word| word.parse().ok());
        let most: Vec<usize> = numbers.collect();
        let is_met = |function| {
            hot_counts(function)
                .iter()
                .zip(&most)
                .all(|(count, most)| count <= most)
        };
        let file = ClifFile::read(&path).unwrap();
        let before = Vec::from_iter(
            file.functions()
                .iter()
                .map(|source| source.function.clone()),
        );
        let after = optimized(&before);
        let [before, after] = [&before, &after].map(|all| all.last().unwrap());
        assert!(
            !is_met(before) && is_met(after),
            "{}\n{after}",
            path.display()
        );
        seen += 1;
    }
    assert_eq!(seen, 21);
}
