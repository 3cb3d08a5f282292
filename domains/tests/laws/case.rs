//! A small program, the states that really reach each node, and what is false of them.

use crate::samples::{Tree, Trees};
use clif_opt_domains::{Comparison, Sign, Width};
use fastrand::Rng;
use std::collections::BTreeSet;

/// The program's inputs come first among an expression's leaves, and then a node's parameters.
pub const INPUTS: usize = 3;
pub type State = [u64; 2 * INPUTS];
const MOST_STEPS: usize = 40;

impl Tree {
    fn plus(&self, other: &Self, factor: u64) -> Self {
        Self::Sum(Box::new([self.clone(), other.clone()]), factor)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outline {
    Chain,
    Diamond,
    Loop,
}

impl Outline {
    /// The successors of each node. The first is taken if the node's test holds.
    fn graph(self) -> &'static [&'static [usize]] {
        match self {
            Self::Chain => &[&[1], &[2], &[3], &[4], &[]],
            Self::Diamond => &[&[1], &[2, 3], &[4], &[4], &[5], &[]],
            Self::Loop => &[&[1], &[2, 5], &[3, 4], &[1], &[1], &[]],
        }
    }
}

#[derive(Clone, Debug)]
pub struct Test(pub Comparison, pub Tree, pub Tree);

impl Test {
    fn holds(&self, state: &State) -> bool {
        self.0
            .holds(self.1.width(), self.1.value(state), self.2.value(state))
    }
}

#[derive(Debug)]
pub struct Node {
    /// With one successor, a run that fails it ends.
    pub test: Option<Test>,
    pub successors: &'static [usize],
    pub arguments: Vec<Tree>,
}

/// The truth about one node.
pub struct Truth {
    pub states: Vec<State>,
    /// Expressions, and every value that each takes.
    pub probes: Vec<(Tree, BTreeSet<u64>)>,
    pub sometimes_false: Vec<Test>,
    pub always_true: Vec<Test>,
}

pub struct Case {
    pub outline: Outline,
    pub seed: u64,
    pub width: Width,
    pub nodes: Vec<Node>,
    pub truths: Vec<Truth>,
}

impl Case {
    /// The inputs have the first of `widths`, and take every combination of `numbers`.
    pub fn new(outline: Outline, seed: u64, widths: [Width; 3], numbers: &[u64]) -> Self {
        let mut trees = Trees {
            rng: Rng::with_seed(seed),
            leaves: vec![widths[0]; 2 * INPUTS],
            widths: widths.to_vec(),
            constants: numbers.to_vec(),
            sums: [3, 6, 8][seed as usize % 3],
            made: Vec::new(),
        };
        let graph = outline.graph().iter().enumerate();
        let nodes = Vec::from_iter(
            graph.map(|(index, successors)| node(&mut trees, outline, index, successors)),
        );
        let reached = explore(&nodes, numbers);
        let truths = reached
            .into_iter()
            .map(|states| truth(&mut trees, &nodes, states))
            .collect();
        Self {
            outline,
            seed,
            width: widths[0],
            nodes,
            truths,
        }
    }
}

fn register(trees: &Trees, index: usize) -> Tree {
    Tree::Leaf(trees.leaves[0], INPUTS + index)
}

fn node(trees: &mut Trees, outline: Outline, index: usize, successors: &'static [usize]) -> Node {
    let width = trees.leaves[0];
    let is_arm = outline != Outline::Chain && matches!(successors, [1 | 4]) && index > 0;
    let mut test = (successors.len() > 1 || !is_arm || trees.rng.u8(..4) == 0).then(|| {
        let width = if trees.rng.u8(..4) == 0 {
            trees.widths[trees.rng.usize(1..3)]
        } else {
            width
        };
        let depths = [trees.pick(&[0, 0, 1, 2]), trees.pick(&[0, 0, 1])];
        Test(
            trees.pick(&Comparison::ALL),
            trees.tree(width, depths[0]),
            trees.tree(width, depths[1]),
        )
    });
    if (outline, index) == (Outline::Loop, 1) && trees.rng.u8(..4) > 0 {
        let (counter, limit) = (register(trees, 0), trees.tree(width, 0));
        let comparison = trees.pick(&Comparison::ALL[1..]);
        test = Some(if trees.rng.u8(..3) > 0 {
            Test(comparison, counter, limit)
        } else {
            Test(comparison, limit, counter)
        });
    }
    let is_start = (outline, index) == (Outline::Loop, 0);
    let arguments = (0..INPUTS).map(|index| match trees.rng.u8(..8) {
        0..=3 if is_start => trees.tree(width, 0),
        _ if !is_arm => register(trees, index),
        0..=3 => {
            register(trees, index).plus(&Tree::Const(width, 1), trees.pick(&[1, 1, 2, u64::MAX]))
        }
        4 => register(trees, index),
        _ => trees.tree(width, 2),
    });
    Node {
        test,
        successors,
        arguments: arguments.collect(),
    }
}

fn explore(nodes: &[Node], numbers: &[u64]) -> Vec<Vec<State>> {
    let mut reached = vec![Vec::new(); nodes.len()];
    for choice in 0..numbers.len().pow(INPUTS as u32) {
        let input = |index: usize| {
            numbers[choice / numbers.len().pow((index % INPUTS) as u32) % numbers.len()]
        };
        let (mut at, mut state): (_, State) = (0, std::array::from_fn(input));
        let mut seen = Vec::new();
        while seen.len() < MOST_STEPS && !seen.contains(&(at, state)) {
            seen.push((at, state));
            reached[at].push(state);
            let fails = nodes[at]
                .test
                .as_ref()
                .is_some_and(|test| !test.holds(&state));
            let Some(&next) = nodes[at].successors.get(usize::from(fails)) else {
                break;
            };
            let passed: [u64; INPUTS] =
                std::array::from_fn(|index| nodes[at].arguments[index].value(&state));
            state[INPUTS..].copy_from_slice(&passed);
            at = next;
        }
    }
    reached
}

fn truth(trees: &mut Trees, nodes: &[Node], states: Vec<State>) -> Truth {
    let width = trees.leaves[0];
    let mut probes = Vec::from_iter((0..2 * INPUTS).map(|index| Tree::Leaf(width, index)));
    let tests = nodes.iter().filter_map(|node| node.test.clone());
    probes.extend(tests.flat_map(|Test(_, lhs, rhs)| [lhs, rhs]));
    probes.extend([1, 1, 2].map(|depth| trees.tree(width, depth)));
    let columns = Vec::from_iter(
        probes
            .iter()
            .map(|probe| Vec::from_iter(states.iter().map(|state| probe.value(state)))),
    );

    let (mut sometimes_false, mut always_true) = (Vec::new(), Vec::new());
    for _ in 0..if states.is_empty() { 0 } else { 12 } {
        let (a, b) = (
            trees.rng.usize(..probes.len()),
            trees.rng.usize(..probes.len()),
        );
        let (sign, extension) = (trees.pick(&Sign::BOTH), trees.pick(&Sign::BOTH));
        let w = if trees.rng.u8(..4) == 0 {
            trees.widths[trees.rng.usize(..3)]
        } else {
            probes[a].width()
        };
        let [(lhs, left), (rhs, right)] = [a, b].map(|index| {
            let resize = |&value: &u64| w.wrap(probes[index].width().read(extension, value));
            (
                probes[index].clone().resized(extension, w),
                Vec::from_iter(columns[index].iter().map(resize)),
            )
        });
        let pairs = || left.iter().zip(&right);
        // With this offset, `lhs <= rhs + offset` is as tight as it can be, if nothing wraps.
        let tight = pairs()
            .map(|(&x, &y)| w.read(sign, x) - w.read(sign, y))
            .max()
            .unwrap_or(0);
        for (comparison, offset) in [
            (Comparison::Le(sign), 0),
            (Comparison::Lt(sign), 0),
            (Comparison::Le(sign), tight),
            (Comparison::Lt(sign), tight),
            (Comparison::Le(sign), tight + 1),
            (Comparison::Eq, tight),
            (Comparison::Ne, trees.pick(&[0, tight])),
        ] {
            let (offset, moves_left) = (w.wrap(offset), trees.rng.bool());
            let (from_left, to_right) = if moves_left {
                (offset.wrapping_neg(), 0)
            } else {
                (0, offset)
            };
            let moved = |value: u64, by: u64| value.wrapping_add(by) & w.mask();
            let holds = pairs()
                .all(|(&x, &y)| comparison.holds(w, moved(x, from_left), moved(y, to_right)));
            let one = Tree::Const(w, 1);
            let test = Test(
                comparison,
                lhs.plus(&one, from_left),
                rhs.plus(&one, to_right),
            );
            if holds {
                &mut always_true
            } else {
                &mut sometimes_false
            }
            .push(test);
        }
    }
    let probes = probes
        .into_iter()
        .zip(columns.into_iter().map(BTreeSet::from_iter))
        .collect();
    Truth {
        states,
        probes,
        sometimes_false,
        always_true,
    }
}
