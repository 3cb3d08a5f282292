//! Guesses which parameters and which loaded values are pointers, and what they point at.
//!
//! A wrong guess costs coverage and nothing else: the original then faults or is skipped.

use super::Promise;
use crate::origin::opcode_of;
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{
    ArgumentPurpose, Block, BlockArg, Function, Inst, InstructionData, Opcode, Type, Value, types,
};
use cranelift_codegen::traversals::Dfs;
use std::collections::{BTreeMap, BTreeSet};

/// Wasmtime's region for a linear memory's base. The length is the next word.
const HEAP_BASE_REGION: &str = "VMMemoryDefinition+0x0";
/// Longer chains of loads are not followed, and larger offsets count as variable.
const MAX_DEPTH: usize = 6;
const MAX_OFFSET: u64 = 1 << 20;
/// How often the search for the parameters that keep their offset is repeated.
const GUESSES: usize = 5;

/// A parameter, or a field of what another node points at.
#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// The node that it is loaded through, and the offset if that is constant.
    pub source: Option<(usize, Option<u64>)>,
    pub size: u32,
    pub readonly: bool,
    pub promise: Option<Promise>,
    /// If it is the base of a Wasm memory, what is known of the length.
    pub heap: Option<Promise>,
    /// Whether that memory is read as `readonly`, so that callees must leave its contents alone.
    pub is_constant_heap: bool,
    pub is_pointer: bool,
    /// How many bytes the accesses at constant offsets reach.
    pub extent: u64,
    /// Whether it is also accessed at variable offsets.
    pub indexed: bool,
    /// The alias region of an access through it.
    pub region: Option<u32>,
    depth: usize,
    /// The offsets that lead to it from `vmctx`.
    path: Option<Vec<i32>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Origin {
    node: usize,
    offset: Option<i64>,
}

/// The data that a function expects. The first nodes are its parameters.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub(super) params: Vec<Type>,
    pub(super) nodes: Vec<Node>,
    pub(super) constants: Vec<u64>,
    pub(super) pointer: Type,
}

impl Shape {
    /// A block parameter is first taken to keep the offset that it starts with, as a `vmctx` that
    /// is passed round a loop does. Those that turn out to move are left out of the next guess.
    pub fn of(function: &Function, contract: &Contract) -> Self {
        let mut moving = BTreeSet::new();
        for _ in 0..GUESSES {
            let (shape, found) = Self::survey(function, contract, Some(&moving));
            if found.is_empty() {
                return shape;
            }
            moving.extend(found);
        }
        Self::survey(function, contract, None).0
    }

    fn survey(
        function: &Function,
        contract: &Contract,
        moving: Option<&BTreeSet<Value>>,
    ) -> (Self, Vec<Value>) {
        let params = &function.signature.params;
        let nodes = params.iter().map(|param| Node {
            path: (param.purpose == ArgumentPurpose::VMContext).then(Vec::new),
            ..Node::default()
        });
        let mut survey = Survey {
            function,
            contract,
            shape: Self {
                params: params.iter().map(|param| param.value_type).collect(),
                nodes: nodes.collect(),
                constants: Vec::new(),
                pointer: types::I64,
            },
            origins: SecondaryMap::new(),
            fields: BTreeMap::new(),
            merges: Vec::new(),
            moving,
            wrong_guesses: Vec::new(),
        };
        survey.run();
        (survey.shape, survey.wrong_guesses)
    }
}

struct Survey<'a> {
    function: &'a Function,
    contract: &'a Contract,
    shape: Shape,
    origins: SecondaryMap<Value, Option<Origin>>,
    fields: BTreeMap<(usize, Option<u64>), usize>,
    /// Pairs of nodes that flow into one value. If the first is a pointer, so is the second.
    merges: Vec<(usize, usize)>,
    /// The block parameters whose offset varies. `None` stands for all.
    moving: Option<&'a BTreeSet<Value>>,
    wrong_guesses: Vec<Value>,
}

impl Survey<'_> {
    fn run(&mut self) {
        let function = self.function;
        let Some(entry) = function.layout.entry_block() else {
            return;
        };
        for (node, &param) in function.dfg.block_params(entry).iter().enumerate() {
            let offset = Some(0);
            self.origins[param] = Some(Origin { node, offset });
        }
        let blocks: Vec<Block> = Dfs::new().post_order_iter(function).collect();
        for &block in blocks.iter().rev() {
            for inst in function.layout.block_insts(block) {
                self.visit(inst);
            }
        }
        for &(first, second) in &self.merges {
            let nodes = &mut self.shape.nodes;
            if nodes[first].is_pointer && !nodes[second].is_pointer {
                nodes[second].is_pointer = true;
                nodes[second].indexed = true;
                nodes[second].region = nodes[first].region;
            }
        }
        self.shape.constants.sort_unstable();
        self.shape.constants.dedup();
    }

    fn origin(&self, value: Value) -> Option<Origin> {
        self.origins[self.function.dfg.resolve_aliases(value)]
    }

    fn constant(&self, value: Value) -> Option<i64> {
        let dfg = &self.function.dfg;
        match dfg.insts[dfg.value_def(value).inst()?] {
            InstructionData::UnaryImm { imm, .. } => Some(imm.bits()),
            _ => None,
        }
    }

    fn merge(&mut self, into: Value, from: Value) {
        let Some(Origin { node, .. }) = self.origin(from) else {
            return;
        };
        match self.origins[into] {
            Some(first) => self.merges.push((first.node, node)),
            None => self.origins[into] = Some(Origin { node, offset: None }),
        }
    }

    fn pass(&mut self, param: Value, arg: Value) {
        let is_steady = self.moving.is_some_and(|moving| !moving.contains(&param));
        match (self.origins[param], self.origin(arg)) {
            (None, origin) if is_steady => self.origins[param] = origin,
            (Some(known), origin) if known.offset.is_some() && origin != Some(known) => {
                self.wrong_guesses.push(param)
            }
            _ => self.merge(param, arg),
        }
    }

    fn visit(&mut self, inst: Inst) {
        let dfg = &self.function.dfg;
        let data = &dfg.insts[inst];
        for call in data.branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
            let params = dfg.block_params(call.block(&dfg.value_lists));
            for (&param, arg) in params.iter().zip(call.args(&dfg.value_lists)) {
                if let BlockArg::Value(arg) = arg {
                    self.pass(param, arg);
                }
            }
        }
        match (data.opcode(), dfg.inst_args(inst), dfg.inst_results(inst)) {
            (Opcode::Iconst, _, &[result]) => {
                let constant = self.constant(result).map(|bits| bits as u64);
                self.shape.constants.extend(constant);
            }
            (Opcode::Iadd, &[left, right], &[sum]) => {
                // Front ends write the base first, so the left operand wins a tie.
                let (base, addend) = match self.origin(left) {
                    None if opcode_of(self.function, left) != Some(Opcode::StackAddr) => {
                        (self.origin(right), left)
                    }
                    origin => (origin, right),
                };
                self.origins[sum] = base.map(|Origin { node, offset }| Origin {
                    node,
                    offset: offset.and_then(|offset| offset.checked_add(self.constant(addend)?)),
                });
            }
            (Opcode::Isub, &[left, _], &[difference]) => self.merge(difference, left),
            // Clearing tag bits keeps a pointer a pointer.
            (Opcode::Band, &[left, right], &[result])
                if self.constant(right).is_some_and(|mask| mask < 0) =>
            {
                self.origins[result] = self.origin(left);
            }
            (Opcode::Select | Opcode::SelectSpectreGuard, &[_, first, second], &[result]) => {
                self.merge(result, first);
                self.merge(result, second);
            }
            _ => self.visit_access(inst),
        }
    }

    fn visit_access(&mut self, inst: Inst) {
        let dfg = &self.function.dfg;
        let data = &dfg.insts[inst];
        let (Some(address), Some(flags)) = (address_of(self.function, inst), data.memflags())
        else {
            return;
        };
        // If addresses have two widths, memory must lie where the narrower reaches.
        if dfg.value_type(address).bits() < self.shape.pointer.bits() {
            self.shape.pointer = dfg.value_type(address);
        }
        let Some(origin) = self.origin(address) else {
            return;
        };
        let flags = dfg.mem_flags[flags];
        let region = flags
            .alias_region()
            .map(|region| &dfg.alias_regions[region]);
        let immediate = data.load_store_offset().unwrap_or(0);
        let offset = (origin.offset)
            .and_then(|offset| u64::try_from(offset.checked_add(immediate.into())?).ok())
            .filter(|&offset| offset < MAX_OFFSET);

        let holder = &mut self.shape.nodes[origin.node];
        holder.is_pointer = true;
        holder.is_constant_heap |= holder.heap.is_some() && flags.readonly();
        holder.indexed |= offset.is_none();
        holder.extent = holder.extent.max(offset.unwrap_or(0) + 16);
        holder.region = region.map(|region| region.user_id).or(holder.region);
        let &[result] = dfg.inst_results(inst) else {
            return;
        };
        let size = dfg.value_type(result).bytes().min(8);
        // What a Wasm memory holds is never a host pointer, and a dynamic vector has no size.
        if holder.heap.is_some() || holder.depth == MAX_DEPTH || size == 0 {
            return;
        }
        let path = holder.path.clone().zip(offset).map(|(mut path, offset)| {
            path.push(offset as i32);
            path
        });
        let name = region.map(|region| &*region.description);
        let field = Node {
            source: Some((origin.node, offset)),
            size,
            promise: name
                .and_then(|name| Promise::find(self.contract, name, path.as_deref(), size)),
            depth: holder.depth + 1,
            heap: (name == Some(HEAP_BASE_REGION)).then(|| self.heap_length(path.clone(), size)),
            path,
            ..Node::default()
        };
        let nodes = &mut self.shape.nodes;
        let node = *self.fields.entry((origin.node, offset)).or_insert_with(|| {
            nodes.push(field);
            nodes.len() - 1
        });
        nodes[node].readonly |= flags.readonly();
        if matches!(data.opcode(), Opcode::Load | Opcode::AtomicLoad) {
            let offset = Some(0);
            self.origins[result] = Some(Origin { node, offset });
        }
    }

    /// What the contract says of the length that follows the base at `path`.
    fn heap_length(&self, mut path: Option<Vec<i32>>, size: u32) -> Promise {
        if let Some(last) = path.as_mut().and_then(|path| path.last_mut()) {
            *last += size as i32;
        }
        let region = format!("VMMemoryDefinition+{size:#x}");
        Promise::find(self.contract, &region, path.as_deref(), size).unwrap_or(Promise::none(size))
    }
}

/// The address operand of a load, a store or an atomic.
pub(crate) fn address_of(function: &Function, inst: Inst) -> Option<Value> {
    let data = &function.dfg.insts[inst];
    let opcode = data.opcode();
    data.memflags()?;
    let position = match (opcode.can_load(), opcode.can_store()) {
        (true, _) => 0,
        (false, true) => 1,
        (false, false) => return None,
    };
    function.dfg.inst_args(inst).get(position).copied()
}
