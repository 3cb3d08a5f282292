//! Guesses which values are pointers and what they point at, by unfolding the survey's graph into
//! a tree of the data that a function expects.
//!
//! A wrong guess costs coverage and nothing else: the original then faults or is skipped.

use super::offset::Offset;
use super::survey::{Access, Graph, HEAP_BASE_REGION, Root, Uses};
use super::{Promise, is_always_readable};
use crate::world::symbol;
use clif_opt_ir_adapter::{Bounds, Contract, FieldContract, Summary};
use cranelift_codegen::ir::{ArgumentPurpose, Function, Type};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// Longer chains of loads are not followed, and larger offsets count as variable.
const MAX_DEPTH: usize = 6;
const MAX_OFFSET: u64 = 1 << 20;
/// A structure with several links to its own kind would unfold without measure.
const MAX_NODES: usize = 4096;
/// With so many nodes, only what lies near a root is unfolded further, as a large context does.
const MANY_NODES: usize = 128;
const NEAR_A_ROOT: usize = 1;
/// How many vertices may be visited, as the same ones can be for each node.
const MAX_VISITS: usize = 1 << 22;
/// Wider than any access.
const ACCESS_BYTES: u64 = 16;

/// A value from outside: a root, or a field of what another node points at.
#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    pub size: u32,
    pub readonly: bool,
    pub promise: Option<Promise>,
    pub uses: Uses,
    /// If it is the base of a Wasm memory, what is known of the length.
    pub heap: Option<Promise>,
    /// Whether that memory is read as `readonly`, so that callees must leave its contents alone.
    pub is_constant_heap: bool,
    pub is_pointer: bool,
    /// Whether it points at something whose fields were not followed.
    pub is_cut_off: bool,
    /// How many bytes the accesses at constant offsets reach, upwards and downwards.
    pub extent: u64,
    pub underhang: u64,
    /// Whether it is also accessed at variable offsets.
    pub is_indexed: bool,
    /// Whether the contract says so of a field, so that it cannot be nil.
    pub is_always_readable: bool,
    /// The alias region of an access through it.
    pub region: Option<String>,
    /// The one that it is loaded from.
    pub home: Option<String>,
    /// The nodes that are loaded through it, and from where.
    pub fields: Vec<(Offset, usize)>,
    depth: usize,
    /// The parameter and the offsets that lead to it.
    path: Option<(usize, Vec<i32>)>,
}

/// The data that a function expects.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub(super) params: Vec<Type>,
    /// What the first nodes stand for. The parameters come first.
    pub(super) roots: Vec<Root>,
    pub(super) nodes: Vec<Node>,
    pub(super) constants: Vec<u64>,
    pub(super) pointer: Type,
    /// What the contract says of the parameters, and of callees by name.
    pub(super) bounds: Vec<Bounds>,
    pub(super) summaries: Arc<BTreeMap<String, Summary>>,
    /// Whether opponents will run, which need to know where each pointer leads.
    pub(super) is_sandboxed: bool,
}

impl Shape {
    pub fn of(function: &Function, callees: &[Function], contract: &Contract) -> Self {
        let (graph, params) = (Graph::of(function, callees), &function.signature.params);
        let mut unfolding = Unfolding {
            graph: &graph,
            contract,
            context: params
                .iter()
                .position(|param| param.purpose == ArgumentPurpose::VMContext),
            promised: contract
                .functions_for(function)
                .flat_map(|own| &own.fields)
                .collect(),
            nodes: Vec::new(),
            pending: VecDeque::new(),
            visits: 0,
            has_structure: contract.structure_for(function).is_some(),
        };
        for (root, &vertex) in &graph.roots {
            let node = Node {
                path: match *root {
                    Root::Parameter(place) => Some((place, Vec::new())),
                    _ => None,
                },
                ..Node::default()
            };
            unfolding.add(node, vec![vertex]);
        }
        while let Some((node, vertices)) = unfolding.pending.pop_front() {
            unfolding.describe(node, vertices);
        }
        let mut summaries = BTreeMap::new();
        for caller in callees.iter().chain([function]) {
            for (callee, data) in &caller.dfg.ext_funcs {
                let summary = contract.summary_for(caller, callee);
                summaries
                    .extend(summary.map(|summary| (symbol(caller, &data.name), summary.clone())));
            }
        }
        let bounds = contract
            .functions_for(function)
            .flat_map(|own| &own.parameters);
        let mut clauses = contract.regions().iter();
        Self {
            bounds: bounds.copied().collect(),
            summaries: summaries.into(),
            params: params.iter().map(|param| param.value_type).collect(),
            roots: graph.roots.keys().cloned().collect(),
            nodes: unfolding.nodes,
            pointer: graph.pointer,
            constants: graph.constants,
            is_sandboxed: contract.shares_all_memory()
                || clauses.any(|clause| clause.shared || clause.protected),
        }
    }

    /// Whether what `node` points at holds nothing but numbers that may be anything.
    pub(super) fn is_plain(&self, node: usize) -> bool {
        self.fields(node)
            .all(|field| !field.is_pointer && !field.readonly && field.promise.is_none())
    }

    pub(super) fn fields(&self, node: usize) -> impl Iterator<Item = &Node> {
        let fields = self.nodes[node].fields.iter();
        fields.map(|&(_, field)| &self.nodes[field])
    }
}

struct Unfolding<'u> {
    graph: &'u Graph<'u>,
    contract: &'u Contract,
    /// The place of `vmctx` among the parameters, and the promises about fields of any.
    context: Option<usize>,
    promised: Vec<&'u FieldContract>,
    nodes: Vec<Node>,
    /// The nodes that are yet to be described, each with the vertices that it is.
    pending: VecDeque<(usize, Vec<usize>)>,
    visits: usize,
    /// Whether the contract describes a linked structure, which then takes the place of ours.
    has_structure: bool,
}

/// One name for all the offsets that lead to the same fields.
fn canonical(offset: Offset) -> Offset {
    match offset.stride {
        0 if offset.first.unsigned_abs() < MAX_OFFSET => offset,
        stride @ 8..MAX_OFFSET => Offset {
            first: offset.first.rem_euclid(stride as i64),
            stride,
        },
        _ => Offset::ANY,
    }
}

impl Unfolding<'_> {
    fn add(&mut self, node: Node, vertices: Vec<usize>) -> usize {
        self.pending.push_back((self.nodes.len(), vertices));
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// All that `vertices` flow into, each with how far it may then lie from them.
    fn views(&mut self, mut pending: Vec<usize>) -> BTreeMap<usize, Offset> {
        let mut views = BTreeMap::from_iter(pending.iter().map(|&start| (start, Offset::ZERO)));
        while let Some(vertex) = pending.pop().filter(|_| self.visits < MAX_VISITS) {
            for &(next, step) in &self.graph.vertices[vertex].flows {
                self.visits += 1;
                let (old, offset) = (views.get(&next).copied(), views[&vertex].plus(step));
                let new = old.map_or(offset, |old| old.join(offset));
                if old != Some(new) {
                    views.insert(next, new);
                    pending.push(next);
                }
            }
        }
        views
    }

    fn describe(&mut self, index: usize, vertices: Vec<usize>) {
        let mut fields = BTreeMap::<Offset, Vec<Access>>::new();
        let views = self.views(vertices);
        let behind = self.fields_behind(self.nodes[index].path.as_ref());
        let leads_to_readable = behind
            .iter()
            .any(|(field, rest)| field.always_readable && !rest.is_empty());
        let is_crowded = self.nodes.len() >= MANY_NODES || self.has_structure;
        let node = &mut self.nodes[index];
        node.is_always_readable = leads_to_readable;
        for (vertex, distance) in views {
            let vertex = &self.graph.vertices[vertex];
            node.uses |= vertex.uses;
            for (&offset, access) in &vertex.accesses {
                self.visits += 1;
                let offset = distance.plus(offset);
                node.note(offset, access);
                node.is_always_readable |= is_always_readable(self.contract, access.region);
                fields.entry(canonical(offset)).or_default().push(*access);
            }
        }
        node.is_cut_off = node.depth == MAX_DEPTH || is_crowded && node.depth > NEAR_A_ROOT;
        if node.heap.is_some() || node.is_cut_off {
            return;
        }
        for (offset, accesses) in fields {
            if self.nodes.len() >= MAX_NODES || self.visits >= MAX_VISITS {
                self.nodes[index].is_cut_off = true;
            } else if let Some(field) = self.field(&self.nodes[index], offset, &accesses) {
                let vertices = accesses.iter().map(|access| access.field).collect();
                let field = self.add(field, vertices);
                self.nodes[index].fields.push((offset, field));
            }
        }
    }

    /// The node for what `accesses` load, unless they only store.
    fn field(&self, holder: &Node, offset: Offset, accesses: &[Access]) -> Option<Node> {
        let Access { size, region, .. } = *accesses.iter().find(|access| access.size > 0)?;
        let name = region.map(|region| &*region.description);
        let path = holder.path.clone().zip(offset.constant());
        let path = path.map(|((root, path), offset)| (root, [path, vec![offset as i32]].concat()));
        let from_context = path
            .clone()
            .filter(|path| Some(path.0) == self.context)
            .map(|path| path.1);
        let mut promise =
            name.and_then(|name| Promise::find(self.contract, name, from_context.as_deref(), size));
        for (field, rest) in self.fields_behind(path.as_ref()) {
            let known = promise.unwrap_or(Promise::none(size));
            promise = match rest {
                [] if u32::from(field.bytes) != size => promise,
                [] => Some(known.and(field)),
                // The promise is about what this leads to at first.
                _ => Some(Promise {
                    is_constant: true,
                    ..known
                }),
            };
        }
        Some(Node {
            size,
            readonly: accesses.iter().any(|access| access.readonly),
            promise,
            home: name.map(str::to_owned),
            depth: holder.depth + 1,
            heap: (name == Some(HEAP_BASE_REGION)).then(|| self.heap_length(from_context, size)),
            path,
            ..Node::default()
        })
    }

    /// The promises about what lies at `path` or is reached from there, each with the rest of its path.
    fn fields_behind(&self, path: Option<&(usize, Vec<i32>)>) -> Vec<(&FieldContract, &[i32])> {
        let behind = self.promised.iter().filter_map(|&field| {
            let (_, path) = path.filter(|path| path.0 == field.parameter as usize)?;
            Some((field, field.path.strip_prefix(&path[..])?))
        });
        behind.collect()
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

impl Node {
    fn note(&mut self, offset: Offset, access: &Access) {
        self.is_pointer = true;
        self.is_constant_heap |= self.heap.is_some() && access.readonly;
        if let Some(region) = access.region {
            self.region = Some(region.description.to_string());
        }
        let first = Some(offset.first).filter(|first| first.unsigned_abs() < MAX_OFFSET);
        let end = first.unwrap_or(0).max(0) as u64 + ACCESS_BYTES;
        self.extent = self.extent.max(end);
        match canonical(offset).constant() {
            Some(first) if first < 0 => {
                let below = first.unsigned_abs().next_multiple_of(ACCESS_BYTES);
                self.underhang = self.underhang.max(below);
            }
            Some(_) => {}
            None => self.is_indexed = true,
        }
    }
}
