//! A function as the passes see it: SSA form in the domains' vocabulary, cheap to edit.
//!
//! A body is read from a `Function` once and written back once, however many stages of analysis
//! lie between. Whatever it does not model stays in the `Function`, and each instruction
//! remembers which one there it stands for.

mod accesses;
mod calls;
mod contents;
mod edit;
mod evidence;
mod exits;
mod failure;
mod formula;
mod input;
mod kind;
mod labels;
mod lowering;
mod opcodes;
mod pointers;
mod read;
mod regions;
mod slots;
mod structure;
mod summarize;
mod symbolic;
mod wide;
mod write;

pub use crate::summary::expression::{Operation, Step};
pub use accesses::{AccessClass, ClassId};
pub use calls::{Call, Evaluation, FALSE_FACT_TRAP};
pub use contents::Transfer;
pub use evidence::Written;
pub use failure::{Check, Failure};
pub use formula::Formula;
pub use kind::{Impact, Kind, Place, TrapCode, Type};

use crate::Bounds;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, Edge, Flow, NodeId};
use cranelift_codegen::ir;
use std::cell::Cell;
use std::fmt;

/// A basic block. Those of the input keep their numbers.
pub type Block = NodeId;

/// An SSA value. Those of the input keep their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);

impl Value {
    /// The number, for indexing.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

/// An instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Inst(u32);

impl Inst {
    /// The number, for indexing.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl From<ir::Type> for Type {
    fn from(ty: ir::Type) -> Self {
        Self(ty)
    }
}

/// Where a value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Def {
    /// It is a result of the instruction.
    Result(Inst),
    /// It is a parameter of the block.
    Param(Block),
    /// It exists only as an argument on an edge of a `try_call`.
    Outcome(Outcome),
}

/// A result or an exception payload of a `try_call`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome(ir::BlockArg);

#[derive(Clone)]
struct ValueData {
    ty: Type,
    def: Def,
    /// What uses of this value now mean. It is the value itself unless that was replaced.
    forward: Cell<Value>,
}

#[inline]
fn resolve(values: &[ValueData], mut value: Value) -> Value {
    loop {
        let forward = &values[value.index()].forward;
        if forward.get() == value {
            return value;
        }
        // Halving the path keeps a long chain of replacements from being walked for each use.
        value = values[forward.get().index()].forward.get();
        forward.set(value);
    }
}

/// What an instruction stands for in the `Function`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Original(ir::Inst),
    CopyOf(ir::Inst),
    /// It is built from its kind, and takes the source location of this one.
    Near(ir::Inst),
}

#[derive(Clone, Copy)]
struct InstData {
    kind: Kind,
    /// Where its arguments start among the operands, where its results do, and where those end.
    operands: [u32; 3],
    previous: Inst,
    next: Inst,
    origin: Origin,
    /// That of the input's instruction, unless it is built from its kind.
    opcode: Option<ir::Opcode>,
    /// These two repeat the kind, for the walks that ask nothing else.
    is_pure: bool,
    is_terminator: bool,
    is_removed: bool,
    purpose: failure::Purpose,
}

/// Where an edge goes, and what it passes.
#[derive(Clone)]
pub struct Target<'a> {
    /// The block.
    pub block: Block,
    /// A value for each of its parameters.
    pub args: ArenaVec<'a, Value>,
}

#[derive(Clone)]
struct BlockData<'a> {
    params: ArenaVec<'a, Value>,
    targets: ArenaVec<'a, Target<'a>>,
    /// A dummy that closes the ring of the block's instructions.
    sentinel: Inst,
    /// The next in the layout.
    next: Option<Block>,
    is_cold: bool,
    is_live: bool,
}

/// A function's instructions, blocks and values.
#[derive(Clone)]
pub struct Body<'a> {
    arena: &'a Bump,
    values: ArenaVec<'a, ValueData>,
    insts: ArenaVec<'a, InstData>,
    operands: ArenaVec<'a, Value>,
    blocks: ArenaVec<'a, BlockData<'a>>,
    classes: ArenaVec<'a, AccessClass>,
    /// The same as they would be with no promise about any region. It is empty if that is so.
    plain_classes: ArenaVec<'a, AccessClass>,
    /// Each copy of a value of the input, with that value, so that labels can follow.
    copies: ArenaVec<'a, (Value, Value)>,
    callees: calls::Callees<'a>,
    /// By instruction of the input. It is empty if no callee has a summary.
    calls: &'a [Option<&'a Call<'a>>],
    /// By stack slot, whether it [is observed](Self::is_observed).
    observed_slots: &'a [bool],
    parameter_bounds: &'a [Bounds],
    entry: Block,
    input_values: usize,
    input_blocks: usize,
    null_guard: u32,
    context: Option<Value>,
    ignores_promises: bool,
    has_backward_edge: bool,
    promised: Option<structure::Promised<'a>>,
    has_branching_selections: bool,
    is_sandboxed: bool,
    is_metered: bool,
    has_guards: bool,
    is_changed: bool,
    are_loads_pinned: bool,
    /// See [`hold_back`](Self::hold_back).
    held_back: &'a [ir::Inst],
}

impl<'a> Body<'a> {
    /// The block where the function starts.
    #[inline]
    pub fn entry(&self) -> Block {
        self.entry
    }

    /// More than the number of every value.
    #[inline]
    pub fn value_count(&self) -> usize {
        self.values.len()
    }

    /// More than the number of every instruction.
    #[inline]
    pub fn inst_count(&self) -> usize {
        self.insts.len()
    }

    /// More than the number of every block.
    #[inline]
    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    /// The ranges that the contract promises of the function's parameters.
    pub fn parameter_bounds(&self) -> &'a [Bounds] {
        self.parameter_bounds
    }

    /// The `vmctx` parameter.
    pub fn context(&self) -> Option<Value> {
        self.context
    }

    /// Whether an edge of the input leads to a block that is no later in the layout, as one of
    /// every loop does.
    pub fn has_backward_edge(&self) -> bool {
        self.has_backward_edge
    }

    /// The contract's [null guard](crate::Contract::with_null_guard).
    #[inline]
    pub fn null_guard(&self) -> u32 {
        self.null_guard
    }

    /// The control-flow graph as it is now.
    pub fn flow<'f>(&self, arena: &'f Bump) -> Flow<'f> {
        Flow::new(arena, self.blocks.len(), self.entry, |block| {
            self.targets(block).iter().map(|target| target.block)
        })
    }

    /// The blocks, in layout order.
    pub fn blocks(&self) -> impl Iterator<Item = Block> + '_ {
        std::iter::successors(Some(self.entry), |block| self.blocks[block.index()].next)
            .filter(|block| self.blocks[block.index()].is_live)
    }

    /// Whether the input had `block`.
    #[inline]
    pub fn is_from_input(&self, block: Block) -> bool {
        block.index() < self.input_blocks
    }

    /// Whether `block` is marked as rarely run.
    #[inline]
    pub fn is_cold(&self, block: Block) -> bool {
        self.blocks[block.index()].is_cold
    }

    /// The parameters of `block`.
    #[inline]
    pub fn params(&self, block: Block) -> &[Value] {
        &self.blocks[block.index()].params
    }

    /// The edges out of `block`. A [`Kind::Switch`] has its default first.
    #[inline]
    pub fn targets(&self, block: Block) -> &[Target<'a>] {
        &self.blocks[block.index()].targets
    }

    /// Where `edge` goes.
    #[inline]
    pub fn target(&self, edge: Edge) -> &Target<'a> {
        &self.targets(edge.from)[edge.index as usize]
    }

    #[inline]
    fn sentinel(&self, block: Block) -> Inst {
        self.blocks[block.index()].sentinel
    }

    /// The instructions of `block`.
    #[inline]
    pub fn insts(&self, block: Block) -> impl Iterator<Item = Inst> + '_ {
        let (end, all) = (self.sentinel(block), &self.insts[..]);
        let mut current = end;
        std::iter::from_fn(move || {
            current = Some(all[current.index()].next).filter(|&next| next != end)?;
            Some(current)
        })
    }

    /// The instructions of `blocks`, each with its block.
    #[inline]
    pub fn insts_of(
        &self,
        blocks: impl IntoIterator<Item = Block>,
    ) -> impl Iterator<Item = (Block, Inst)> {
        let located = |block| self.insts(block).map(move |inst| (block, inst));
        blocks.into_iter().flat_map(located)
    }

    /// The first instruction of `block`.
    #[inline]
    pub fn first(&self, block: Block) -> Inst {
        self.insts[self.sentinel(block).index()].next
    }

    /// The last instruction of `block`.
    #[inline]
    pub fn terminator(&self, block: Block) -> Inst {
        self.insts[self.sentinel(block).index()].previous
    }

    /// The instruction after `inst`, unless it is a terminator. A removed instruction still knows it.
    #[inline]
    pub fn next(&self, inst: Inst) -> Option<Inst> {
        let data = &self.insts[inst.index()];
        (!data.is_terminator).then_some(data.next)
    }

    /// The instruction before `inst` in `block`, unless it is the first.
    #[inline]
    pub fn previous(&self, block: Block, inst: Inst) -> Option<Inst> {
        let previous = self.insts[inst.index()].previous;
        (previous != self.sentinel(block)).then_some(previous)
    }

    /// What `inst` does.
    #[inline]
    pub fn kind(&self, inst: Inst) -> Kind {
        self.insts[inst.index()].kind
    }

    /// Whether `inst` [only computes](Kind::is_pure) its results.
    #[inline]
    pub fn is_pure(&self, inst: Inst) -> bool {
        self.insts[inst.index()].is_pure
    }

    /// The operands of `inst`, without those passed on edges.
    #[inline]
    pub fn args(&self, inst: Inst) -> &[Value] {
        let [start, end, _] = self.insts[inst.index()].operands;
        &self.operands[start as usize..end as usize]
    }

    /// The results of `inst`.
    #[inline]
    pub fn results(&self, inst: Inst) -> &[Value] {
        let [_, start, end] = self.insts[inst.index()].operands;
        &self.operands[start as usize..end as usize]
    }

    /// The instruction of the input that `inst` is, if it is neither new nor a copy.
    #[inline]
    pub fn original(&self, inst: Inst) -> Option<ir::Inst> {
        match self.insts[inst.index()].origin {
            Origin::Original(original) => Some(original),
            Origin::CopyOf(_) | Origin::Near(_) => None,
        }
    }

    /// The opcode of `inst`, if it is an instruction of the input or a copy of one.
    pub fn opcode(&self, inst: Inst) -> Option<ir::Opcode> {
        self.insts[inst.index()].opcode
    }

    /// Whether `inst` has been taken out of its block.
    #[inline]
    pub fn is_removed(&self, inst: Inst) -> bool {
        self.insts[inst.index()].is_removed
    }

    /// Whether it has been edited since it was read.
    pub fn is_changed(&self) -> bool {
        self.is_changed
    }

    /// Whether the input had a Spectre guard.
    pub fn has_guards(&self) -> bool {
        self.has_guards
    }

    /// Whether the contract protects any region.
    pub fn is_sandboxed(&self) -> bool {
        self.is_sandboxed
    }

    /// Whether it accesses a region that [meters](field@crate::RegionContract::meters) its work.
    pub fn is_metered(&self) -> bool {
        self.is_metered
    }

    /// The type of `value`.
    #[inline]
    pub fn ty(&self, value: Value) -> Type {
        self.values[value.index()].ty
    }

    /// Where `value` comes from.
    #[inline]
    pub fn def(&self, value: Value) -> Def {
        self.values[value.index()].def
    }

    /// The value that has taken the place of `value`, or else itself.
    #[inline]
    pub fn resolve(&self, value: Value) -> Value {
        resolve(&self.values, value)
    }

    /// The value of `value`, if an instruction makes it as a constant.
    #[inline]
    pub fn constant(&self, value: Value) -> Option<u64> {
        match self.def(self.resolve(value)) {
            Def::Result(inst) if let Kind::Pure(Formula::Const(bits)) = self.kind(inst) => {
                Some(bits)
            }
            _ => None,
        }
    }

    /// The class of `inst`, if it is a load.
    #[inline]
    pub fn class_of_load(&self, inst: Inst) -> Option<&AccessClass> {
        match self.kind(inst) {
            Kind::Load(place) => Some(self.class(place.class)),
            _ => None,
        }
    }

    /// What a load or a store has in common with others.
    #[inline]
    pub fn class(&self, id: ClassId) -> &AccessClass {
        &self.classes[id.index()]
    }
}
