//! Functions that repeat a few random blocks many times.
//!
//! Each statement and each branch is a seed that decides all about it, so a small change to a motif
//! is a small change to the function.

use crate::families::text::{COUNT, INDEX, MOST_BLOCKS, ONE, Text, Value, line, value};
use cranelift_codegen::{
    cursor::{Cursor, FuncCursor},
    dominator_tree::DominatorTree,
    flowgraph::ControlFlowGraph,
    ir::{self, Function, InstBuilder, types},
};
use fastrand::Rng;

const MOST_PARTS: usize = 8;
const MOST_PARAMETERS: usize = 3;
/// An operand is one of so many values that were defined last on the way to it.
const RECENT: usize = 6;

const OPCODES: [&str; 8] = [
    "iadd", "iadd", "isub", "imul", "band", "ushr", "umin", "umax",
];
const CONDITIONS: [&str; 6] = ["ult", "uge", "slt", "sgt", "eq", "ne"];

#[derive(Clone)]
pub struct Motif(Vec<Part>);

/// One block of each repetition.
#[derive(Clone)]
struct Part {
    parameters: usize,
    statements: Vec<u64>,
    /// Decides the targets of the branch.
    edges: u64,
    /// Decides its condition and arguments.
    operands: u64,
}

impl Part {
    fn random(rng: &mut Rng) -> Self {
        Self {
            parameters: rng.usize(..=MOST_PARAMETERS),
            statements: (0..rng.u8(..4)).map(|_| rng.u64(..)).collect(),
            edges: rng.u64(..),
            operands: rng.u64(..),
        }
    }
}

impl Motif {
    pub fn random(rng: &mut Rng) -> Self {
        Self((0..rng.u8(1..4)).map(|_| Part::random(rng)).collect())
    }

    pub fn mutate(&mut self, rng: &mut Rng) {
        let (count, at) = (self.0.len(), rng.usize(..self.0.len()));
        let part = &mut self.0[at];
        let statement = rng.usize(..=part.statements.len());
        match rng.u8(..10) {
            0 if count < MOST_PARTS => self.0.insert(at, Part::random(rng)),
            1 if count > 1 => _ = self.0.remove(at),
            2 => part.parameters = rng.usize(..=MOST_PARAMETERS),
            3 | 4 => part.edges = rng.u64(..),
            5 => part.operands = rng.u64(..),
            6 if statement < part.statements.len() => _ = part.statements.remove(statement),
            7 if statement < part.statements.len() => part.statements[statement] = rng.u64(..),
            _ => part.statements.insert(statement, rng.u64(..)),
        }
    }

    /// A function of about `size` instructions, or of fewer if its branches skip repetitions.
    pub fn text(&self, size: usize) -> String {
        const SAMPLE: usize = 16;
        let lines = self.repeated(SAMPLE).lines().count();
        self.repeated((size * SAMPLE / lines).clamp(1, MOST_BLOCKS / self.0.len()))
    }

    /// Block 0 is the entry, and the block after the repetitions returns.
    fn repeated(&self, times: usize) -> String {
        let (width, exit) = (self.0.len(), times * self.0.len() + 1);
        let part = |block: usize| &self.0[(block + width - 1) % width];
        let mut targets = vec![vec![1]];
        targets.extend((1..exit).map(|block| self.targets(part(block), block, exit)));
        targets.push(Vec::new());

        let mut text = Text::wasm();
        let regions = Vec::from_iter((0..=times).map(|_| text.region()));
        let mut scopes = vec![Vec::new(); exit + 1];
        for (block, dominator) in dominance_order(&targets) {
            let mut scope = Scope {
                values: dominator.map_or(vec![ONE, COUNT, INDEX], |above| scopes[above].clone()),
                repetition: block.saturating_sub(1) / width,
                text: &mut text,
            };
            if block > 0 {
                scope.header(block, part(block).parameters);
                for &seed in &part(block).statements {
                    scope.statement(&mut Rng::with_seed(seed), &regions[scope.repetition]);
                }
            }
            let calls = targets[block].iter().map(|&to| (to, part(to).parameters));
            scope.branch(&mut Rng::with_seed(part(block).operands), calls);
            scopes[block] = scope.values[scope.values.len().saturating_sub(RECENT)..].to_vec();
        }
        text.finish()
    }

    /// Most edges stay near, and those that go back make loops. Some go to the first or last block.
    fn targets(&self, part: &Part, block: usize, exit: usize) -> Vec<usize> {
        let (mut rng, width) = (Rng::with_seed(part.edges), self.0.len());
        let mut targets = vec![block + if rng.u8(..4) > 0 { 1 } else { width }];
        match rng.u8(..8) {
            0 | 1 => {}
            2 => targets.push([1, exit][rng.usize(..2)]),
            3..6 => targets.push(block.saturating_sub(rng.usize(..4))),
            _ => targets.push(block + rng.usize(1..6)),
        }
        Vec::from_iter(targets.iter().map(|&target| target.clamp(1, exit)))
    }
}

/// The blocks that can be reached, each with its immediate dominator and after it.
fn dominance_order(targets: &[Vec<usize>]) -> Vec<(usize, Option<usize>)> {
    let mut outline = Function::new();
    let blocks = Vec::from_iter(targets.iter().map(|_| outline.dfg.make_block()));
    let condition = outline.dfg.append_block_param(blocks[0], types::I8);
    let mut cursor = FuncCursor::new(&mut outline);
    for (&block, targets) in blocks.iter().zip(targets) {
        cursor.insert_block(block);
        match targets[..] {
            [] => cursor.ins().return_(&[]),
            [to] => cursor.ins().jump(blocks[to], &[]),
            [yes, no, ..] => cursor
                .ins()
                .brif(condition, blocks[yes], &[], blocks[no], &[]),
        };
    }
    let tree = DominatorTree::with_function(&outline, &ControlFlowGraph::with_function(&outline));
    let number = |block: ir::Block| block.as_u32() as usize;
    let order = tree.cfg_rpo();
    Vec::from_iter(order.map(|&block| (number(block), tree.idom(block).map(number))))
}

/// A block that is being written.
struct Scope<'a> {
    text: &'a mut Text,
    /// The values that it can use, the newest last.
    values: Vec<Value>,
    repetition: usize,
}

impl Scope<'_> {
    fn header(&mut self, block: usize, parameters: usize) {
        let parameters = Vec::from_iter((0..parameters).map(|_| self.text.fresh()));
        let typed = Vec::from_iter(parameters.iter().map(|name| format!("{name}: i32")));
        line!(self.text, "block{block}({}):", typed.join(", "));
        self.values.extend(parameters);
    }

    fn operand(&mut self, rng: &mut Rng) -> Value {
        let back = rng.usize(..RECENT).min(rng.usize(..RECENT));
        match rng.u8(..10) {
            0 => [ONE, COUNT, INDEX][back % 3],
            1 => value!(self.text, "iconst.i32 {}", 1 << (2 * back)),
            2 => value!(self.text, "iconst.i32 {}", self.repetition),
            _ => self.values[self.values.len().saturating_sub(back + 1)],
        }
    }

    fn comparison(&mut self, rng: &mut Rng) -> Value {
        let (left, right) = (self.operand(rng), self.operand(rng));
        let condition = CONDITIONS[rng.usize(..CONDITIONS.len())];
        value!(self.text, "icmp {condition} {left}, {right}")
    }

    /// `region` is this repetition's own.
    fn statement(&mut self, rng: &mut Rng, region: &str) {
        let offset = 4 * (rng.usize(..4) + self.repetition * rng.usize(..2));
        let (region, field) = (["", region][rng.usize(..2)], 16 + offset);
        match rng.u8(..10) {
            0 | 1 => {
                let fails = self.comparison(rng);
                line!(self.text, "trapnz {fails}, heap_oob");
            }
            2 => {
                let index = self.operand(rng);
                self.values.push(self.text.load(index, offset));
            }
            3 => {
                let (stored, index) = (self.operand(rng), self.operand(rng));
                self.text.store(stored, index, offset);
            }
            4 => self
                .values
                .push(value!(self.text, "load.i32 notrap {region} v0+{field}")),
            5 => {
                let stored = self.operand(rng);
                line!(self.text, "store notrap {region} {stored}, v0+{field}");
            }
            _ => {
                let (left, right) = (self.operand(rng), self.operand(rng));
                let opcode = OPCODES[rng.usize(..OPCODES.len())];
                self.values
                    .push(value!(self.text, "{opcode} {left}, {right}"));
            }
        }
    }

    /// Each target comes with the number of its parameters.
    fn branch(&mut self, rng: &mut Rng, targets: impl Iterator<Item = (usize, usize)>) {
        let mut calls = Vec::new();
        for (block, parameters) in targets {
            let arguments = Vec::from_iter((0..parameters).map(|_| self.operand(rng).to_string()));
            calls.push(format!("block{block}({})", arguments.join(", ")));
        }
        match &calls[..] {
            [] => line!(self.text, "return {}", self.values[self.values.len() - 1]),
            [to] => line!(self.text, "jump {to}"),
            [yes, no, ..] => {
                let condition = self.comparison(rng);
                line!(self.text, "brif {condition}, {yes}, {no}");
            }
        }
    }
}
