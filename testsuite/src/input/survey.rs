//! Notes how a function and its callees use each value that comes from outside.
//!
//! The result is a graph. A vertex stands for a parameter, a loaded field, a symbol or a merge of
//! them. A value *flows* into another vertex when it is passed to a block or a callee, or stored,
//! and whatever is done with that vertex may then be done with it.

use super::offset::Offset;
use crate::callees;
use crate::origin::{access_size, address_of};
use crate::trace::NULL_PAGE;
use crate::world::{CallSite, Routine, direct_callee, symbol};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AliasRegionData, Block, BlockArg, FuncRef, Function, GlobalValueData, Inst, InstructionData,
    Opcode, Type, Value, types,
};
use cranelift_codegen::traversals::Dfs;
use std::collections::BTreeMap;
use std::ops::{BitOrAssign, Range};

/// Wasmtime's region for a linear memory's base. The length is the next word.
pub(super) const HEAP_BASE_REGION: &str = "VMMemoryDefinition+0x0";
/// A constant in here is more likely the address of something on the host than an offset.
const HOST_ADDRESSES: Range<i64> = 1 << 33..1 << 47;

/// Where a value comes from, if no load gives it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Root {
    Parameter(usize),
    /// The address of a symbol, or of a thread's own copy of one.
    Symbol(String),
    /// An address that the code has as a constant.
    Absolute(u64),
    /// The address of a stack slot, which a callee may fill.
    Slot(usize),
    /// This result of the callee with this name.
    Result(String, usize),
}

/// What is done with a value.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Uses {
    /// It decides something by being zero or not, as a flag or a pointer that may be nil does.
    pub is_tested: bool,
    /// An access through it may trap, which is how some front ends test for nil.
    pub may_fault: bool,
    /// It is compared with a variable, as a length is.
    pub is_compared: bool,
    /// It is put back less a constant, as fuel is.
    pub is_counted_down: bool,
    /// It is ordered against a constant.
    pub is_limited: bool,
    /// It multiplies an index, as the size of an element does.
    pub is_scale: bool,
}

impl BitOrAssign for Uses {
    fn bitor_assign(&mut self, other: Self) {
        self.is_tested |= other.is_tested;
        self.may_fault |= other.may_fault;
        self.is_compared |= other.is_compared;
        self.is_counted_down |= other.is_counted_down;
        self.is_limited |= other.is_limited;
        self.is_scale |= other.is_scale;
    }
}

/// The loads and stores at one offset from a vertex.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    /// The vertex for what lies there.
    pub field: usize,
    /// The size of the first load, or zero if there is none.
    pub size: u32,
    pub readonly: bool,
    pub region: Option<&'a AliasRegionData>,
}

#[derive(Default)]
pub(super) struct Vertex<'a> {
    pub uses: Uses,
    /// The vertices that may be this one plus an offset.
    pub flows: Vec<(usize, Offset)>,
    pub accesses: BTreeMap<Offset, Access<'a>>,
    /// What a Wasm memory holds is never a host pointer.
    is_heap: bool,
}

pub(super) struct Graph<'a> {
    pub vertices: Vec<Vertex<'a>>,
    pub roots: BTreeMap<Root, usize>,
    pub constants: Vec<u64>,
    pub pointer: Type,
}

impl<'a> Graph<'a> {
    pub fn of(function: &'a Function, callees: &'a [Function]) -> Self {
        let mut graph = Self {
            vertices: Vec::new(),
            roots: BTreeMap::new(),
            constants: Vec::new(),
            pointer: types::I64,
        };
        let functions = Vec::from_iter(callees.iter().chain([function]));
        let mut interfaces = Vec::new();
        for Function { stencil, .. } in &functions {
            let [params, returns] = [&stencil.signature.params, &stencil.signature.returns]
                .map(|list| Vec::from_iter(list.iter().map(|_| graph.add())));
            interfaces.push(Interface { params, returns });
        }
        let own = interfaces[callees.len()].params.iter().enumerate();
        (graph.roots).extend(own.map(|(place, &vertex)| (Root::Parameter(place), vertex)));
        for (place, function) in functions.into_iter().enumerate() {
            let slots =
                Vec::from_iter((0..function.sized_stack_slots.len()).map(|slot| {
                    match place == callees.len() {
                        true => graph.root(Root::Slot(slot)),
                        false => graph.add(),
                    }
                }));
            Survey {
                graph: &mut graph,
                function,
                callees,
                interfaces: &interfaces,
                own: &interfaces[place],
                slots,
                origins: SecondaryMap::new(),
            }
            .run();
        }
        graph.constants.sort_unstable();
        graph.constants.dedup();
        graph
    }

    fn add(&mut self) -> usize {
        self.vertices.push(Vertex::default());
        self.vertices.len() - 1
    }

    fn root(&mut self, root: Root) -> usize {
        if let Some(&vertex) = self.roots.get(&root) {
            return vertex;
        }
        let vertex = self.add();
        self.roots.insert(root, vertex);
        vertex
    }
}

/// The vertices for a function's parameters and results, which all its calls share.
struct Interface {
    params: Vec<usize>,
    returns: Vec<usize>,
}

/// That a value is a vertex plus an offset.
#[derive(Clone, Copy)]
struct Origin {
    vertex: usize,
    offset: Offset,
    /// Whether its width has changed on the way, so that it is no pointer.
    is_number: bool,
}

impl Origin {
    fn at(vertex: usize) -> Self {
        Self {
            vertex,
            offset: Offset::ZERO,
            is_number: false,
        }
    }

    fn plus(self, offset: Offset) -> Self {
        let offset = self.offset.plus(offset);
        Self { offset, ..self }
    }
}

struct Survey<'s, 'a> {
    graph: &'s mut Graph<'a>,
    function: &'a Function,
    callees: &'a [Function],
    interfaces: &'s [Interface],
    own: &'s Interface,
    slots: Vec<usize>,
    origins: SecondaryMap<Value, Option<Origin>>,
}

impl Survey<'_, '_> {
    fn run(&mut self) {
        let function = self.function;
        let Some(entry) = function.layout.entry_block() else {
            return;
        };
        let params = function.dfg.block_params(entry);
        for (&param, &vertex) in params.iter().zip(&self.own.params) {
            self.origins[param] = Some(Origin::at(vertex));
        }
        let blocks: Vec<Block> = Dfs::new().post_order_iter(function).collect();
        for &block in blocks.iter().rev() {
            for inst in function.layout.block_insts(block) {
                self.visit(inst);
            }
        }
    }

    fn origin(&self, value: Value) -> Option<Origin> {
        self.origins[self.function.dfg.resolve_aliases(value)]
    }

    fn definition(&self, value: Value) -> Option<(Opcode, &[Value])> {
        let dfg = &self.function.dfg;
        let inst = dfg.value_def(value).inst()?;
        Some((dfg.insts[inst].opcode(), dfg.inst_args(inst)))
    }

    /// The value of a constant, with its sign.
    fn constant(&self, value: Value) -> Option<i64> {
        let dfg = &self.function.dfg;
        let InstructionData::UnaryImm { imm, .. } = dfg.insts[dfg.value_def(value).inst()?] else {
            return None;
        };
        let unused = 64u32.saturating_sub(dfg.value_type(value).bits());
        Some(imm.bits() << unused >> unused)
    }

    fn note(&mut self, value: Value, change: impl FnOnce(&mut Uses)) {
        if let Some(origin) = self.origin(value) {
            change(&mut self.graph.vertices[origin.vertex].uses);
        }
    }

    fn flow(&mut self, from: Option<Origin>, into: usize) {
        if let Some(Origin { vertex, offset, .. }) = from {
            self.graph.vertices[vertex].flows.push((into, offset));
        }
    }

    fn merge(&mut self, into: Value, from: Option<Origin>) {
        let Some(Origin { is_number, .. }) = from else {
            return;
        };
        let merged = *self.origins[into].get_or_insert_with(|| Origin {
            is_number,
            ..Origin::at(self.graph.add())
        });
        self.flow(from, merged.vertex);
    }

    fn visit(&mut self, inst: Inst) {
        let dfg = &self.function.dfg;
        let data = &dfg.insts[inst];
        let returned = match data.opcode().is_call() {
            true => self.visit_call(inst),
            false => Vec::new(),
        };
        for call in data.branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
            let params = dfg.block_params(call.block(&dfg.value_lists));
            for (&param, arg) in params.iter().zip(call.args(&dfg.value_lists)) {
                let origin = match arg {
                    BlockArg::Value(arg) => self.origin(arg),
                    BlockArg::TryCallRet(place) => returned.get(place as usize).copied(),
                    BlockArg::TryCallExn(_) => None,
                };
                self.merge(param, origin);
            }
        }
        match *dfg.inst_results(inst) {
            _ if address_of(self.function, inst).is_some() => self.visit_access(inst),
            [result] if !data.opcode().is_call() => self.visit_value(inst, result),
            _ => {}
        }
        match (data.opcode(), dfg.inst_args(inst)) {
            (Opcode::Brif | Opcode::Trapz | Opcode::Trapnz | Opcode::Select, &[flag, ..]) => {
                self.note(flag, |uses| uses.is_tested = true)
            }
            (Opcode::Return, results) => {
                for (&result, &vertex) in results.iter().zip(&self.own.returns) {
                    self.flow(self.origin(result), vertex);
                }
            }
            _ => {}
        }
    }

    fn visit_value(&mut self, inst: Inst, result: Value) {
        let dfg = &self.function.dfg;
        self.origins[result] = match (dfg.insts[inst], dfg.inst_args(inst)) {
            (InstructionData::UnaryImm { imm, .. }, _) => {
                self.graph.constants.push(imm.bits() as u64);
                let is_address = HOST_ADDRESSES.contains(&imm.bits());
                is_address.then(|| self.absolute(imm.bits() as u64))
            }
            (InstructionData::UnaryGlobalValue { global_value, .. }, _) => {
                let data = &self.function.global_values[global_value];
                let GlobalValueData::Symbol { name, offset, .. } = data else {
                    return;
                };
                let vertex = self.graph.root(Root::Symbol(symbol(self.function, name)));
                Some(Origin::at(vertex).plus(Offset::exactly(offset.bits())))
            }
            (InstructionData::FuncAddr { func_ref, .. }, _) => {
                let name = symbol(self.function, &dfg.ext_funcs[func_ref].name);
                Some(Origin::at(self.graph.root(Root::Symbol(name))))
            }
            (
                InstructionData::StackAddr {
                    stack_slot, offset, ..
                },
                _,
            ) => {
                let slot = Origin::at(self.slots[stack_slot.as_u32() as usize]);
                Some(slot.plus(Offset::exactly(offset.into())))
            }
            (InstructionData::IntCompare { cond, .. }, &[left, right]) => {
                self.note_comparison(cond, left, right);
                return self.note_comparison(cond, right, left);
            }
            (data, args) => match (data.opcode(), args) {
                (Opcode::Iadd, &[left, right]) => self.sum(left, right),
                (Opcode::Isub, &[left, right]) => {
                    let step = Offset::ZERO.minus(self.addend(right));
                    self.origin(left).map(|origin| origin.plus(step))
                }
                // Clearing tag bits keeps a pointer a pointer.
                (Opcode::Band, &[left, right])
                    if self.constant(right).is_some_and(i64::is_negative) =>
                {
                    self.origin(left)
                }
                (Opcode::Uextend | Opcode::Sextend | Opcode::Ireduce, &[arg]) => {
                    let is_number = true;
                    (self.origin(arg)).map(|origin| Origin {
                        is_number,
                        ..origin
                    })
                }
                (Opcode::Select | Opcode::SelectSpectreGuard, &[_, first, second])
                | (Opcode::Umin | Opcode::Smin, &[first, second]) => {
                    self.merge(result, self.origin(first));
                    return self.merge(result, self.origin(second));
                }
                _ => None,
            },
        };
    }

    fn absolute(&mut self, address: u64) -> Origin {
        Origin::at(self.graph.root(Root::Absolute(address)))
    }

    fn note_comparison(&mut self, cond: IntCC, value: Value, other: Value) {
        let is_equality = matches!(cond, IntCC::Equal | IntCC::NotEqual);
        match self.constant(other) {
            Some(0) if is_equality => self.note(value, |uses| uses.is_tested = true),
            Some(_) => self.note(value, |uses| uses.is_limited |= !is_equality),
            None => self.note(value, |uses| uses.is_compared = true),
        }
    }

    /// How far adding `value` can move an address.
    fn addend(&self, value: Value) -> Offset {
        if let Some(constant) = self.constant(value) {
            return Offset::exactly(constant);
        }
        let stride = match self.definition(value) {
            Some((Opcode::Ishl, &[_, amount])) => {
                self.constant(amount).map(|bits| 1 << (bits & 63))
            }
            Some((Opcode::Imul, &[a, b])) => self.constant(b).or(self.constant(a)),
            _ => None,
        };
        Offset::multiple_of(stride.map_or(1, i64::unsigned_abs))
    }

    fn sum(&mut self, left: Value, right: Value) -> Option<Origin> {
        // Front ends write the base first, so the left operand wins a tie.
        let rank = |value| match self.origin(value) {
            None => 0,
            Some(origin) if origin.is_number => 1,
            Some(origin) if self.graph.vertices[origin.vertex].is_heap => 4,
            Some(_) => 2 + u8::from(self.constant(value).is_some()),
        };
        let (base, addend) = match rank(left) >= rank(right) {
            true => (left, right),
            false => (right, left),
        };
        let origin = self.origin(base)?;
        if let Some((Opcode::Imul, &[_, scale])) = self.definition(addend) {
            self.note(scale, |uses| uses.is_scale = true);
        }
        Some(origin.plus(self.addend(addend)))
    }

    /// If addresses have two widths, memory must lie where the narrower reaches.
    fn note_width(&mut self, address: Value) {
        let ty = self.function.dfg.value_type(address);
        if ty.bits() < self.graph.pointer.bits() {
            self.graph.pointer = ty;
        }
    }

    /// The origin of a value that is sure to be an address. Even a low constant is one then.
    fn address(&mut self, value: Value) -> Option<Origin> {
        if let Some(origin) = self.origin(value) {
            return Some(origin).filter(|origin| !origin.is_number);
        }
        let (base, offset) = match self.definition(value)? {
            (Opcode::Iadd, &[a, b]) if self.constant(a).is_some() => (a, self.addend(b)),
            (Opcode::Iadd, &[a, b]) => (b, self.addend(a)),
            _ => (value, Offset::ZERO),
        };
        let bits = self.function.dfg.value_type(value).bits();
        let base = self.constant(base)? as u64 & crate::trace::mask(bits);
        (base >= NULL_PAGE).then(|| self.absolute(base).plus(offset))
    }

    /// Gives the origins of the results.
    fn visit_call(&mut self, inst: Inst) -> Vec<Origin> {
        let dfg = &self.function.dfg;
        let (args, callee) = (dfg.inst_args(inst), direct_callee(&dfg.insts[inst]));
        let linked = |callee: FuncRef| callees::position(self.function, callee, self.callees);
        let site = CallSite::of(self.function, inst);
        let mut results = Vec::new();
        if let Some(place) = callee.and_then(linked) {
            let interface = &self.interfaces[place];
            for (&arg, &vertex) in args.iter().zip(&interface.params) {
                self.flow(self.origin(arg), vertex);
            }
            results.extend(interface.returns.iter().map(|&vertex| Origin::at(vertex)));
        } else if let Some(routine) = site.routine {
            results.extend(self.visit_routine(routine, args));
        } else {
            for place in 0..site.returns.len() {
                let root = Root::Result(site.callee.clone(), place);
                results.push(Origin::at(self.graph.root(root)));
            }
        }
        for (&result, &origin) in dfg.inst_results(inst).iter().zip(&results) {
            self.origins[result] = Some(origin);
        }
        results
    }

    fn visit_routine(&mut self, routine: Routine, args: &[Value]) -> Option<Origin> {
        self.note_width(args[0]);
        let first = self.address(args[0]);
        let second = self.address(args[1]).filter(|_| routine != Routine::Set);
        for origin in first.into_iter().chain(second) {
            self.access(origin.plus(Offset::ANY));
        }
        let target = first.filter(|_| routine != Routine::Compare)?;
        // What is done with the copy says what the source should hold.
        let source = second.map(|source| source.plus(Offset::ZERO.minus(target.offset)));
        self.flow(source, target.vertex);
        Some(target)
    }
}

impl<'a> Survey<'_, 'a> {
    fn access(&mut self, Origin { vertex, offset, .. }: Origin) -> &mut Access<'a> {
        let vertices = &mut self.graph.vertices;
        let field = vertices.len();
        if !vertices[vertex].accesses.contains_key(&offset) {
            vertices.push(Vertex::default());
        }
        vertices[vertex].accesses.entry(offset).or_insert(Access {
            field,
            size: 0,
            readonly: false,
            region: None,
        })
    }

    fn visit_access(&mut self, inst: Inst) {
        let (function, dfg) = (self.function, &self.function.dfg);
        let data = &dfg.insts[inst];
        let (Some(address), Some(flags)) = (address_of(function, inst), data.memflags()) else {
            return;
        };
        self.note_width(address);
        let Some(origin) = self.address(address) else {
            return;
        };
        let flags = dfg.mem_flags[flags];
        let region = flags
            .alias_region()
            .map(|region| &dfg.alias_regions[region]);
        let immediate = data.load_store_offset().unwrap_or(0);
        let access = self.access(origin.plus(Offset::exactly(immediate.into())));
        access.region = access.region.or(region);
        access.readonly |= flags.readonly() && data.opcode().can_load();
        if data.opcode().can_load() && access.size == 0 {
            access.size = access_size(function, inst).unwrap_or(0).min(8);
        }
        let field = access.field;
        self.graph.vertices[origin.vertex].uses.may_fault |= !flags.notrap();
        if self.graph.vertices[origin.vertex].is_heap {
            return;
        }
        self.graph.vertices[field].is_heap |=
            region.is_some_and(|region| region.description == HEAP_BASE_REGION);
        match (dfg.inst_results(inst), dfg.inst_args(inst)) {
            (&[result], _) => {
                self.origins[result] = Some(Origin {
                    is_number: !matches!(data.opcode(), Opcode::Load | Opcode::AtomicLoad),
                    ..Origin::at(field)
                })
            }
            (_, &[stored, _]) => match self.origin(stored) {
                Some(Origin { vertex, offset, .. }) if vertex == field => {
                    let is_less = offset.constant().is_some_and(i64::is_negative);
                    self.graph.vertices[field].uses.is_counted_down |= is_less;
                }
                origin => self.flow(origin, field),
            },
            _ => {}
        }
    }
}
