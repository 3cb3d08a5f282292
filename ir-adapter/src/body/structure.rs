//! What a contract's linked structure means for one function: its nodes, its calls to the
//! allocator, and its returns.

use super::{Body, Inst, Value};
use crate::Contract;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::quantified::{Allocation, Nodes};
use clif_opt_domains::{Bump, ByteOrder, Format, Region, Term, Width};
use cranelift_codegen::ir::{self, Function, InstructionData, Opcode};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Allocate,
    Free,
    Return,
}

#[derive(Clone, Copy)]
pub(super) struct Promised<'a> {
    nodes: Nodes<'a>,
    /// In order of instruction.
    roles: &'a [(ir::Inst, Role)],
}

impl<'a> Promised<'a> {
    pub(super) fn find(
        arena: &'a Bump,
        function: &Function,
        contract: &'a Contract,
        order: Option<ByteOrder>,
    ) -> Option<Self> {
        let (promise, dfg) = (
            contract
                .structure_for(function)
                .filter(|it| it.fits(function))?,
            &function.dfg,
        );
        let mut regions = dfg
            .alias_regions
            .iter()
            .filter(|it| Some(&*it.1.description) == promise.region.as_deref());
        let region = match (regions.next(), regions.next()) {
            (Some((only, _)), None) => Region::Named(only.as_u32()),
            _ => Region::Any,
        };
        let role = |inst: ir::Inst| match dfg.insts[inst] {
            InstructionData::Call {
                opcode: Opcode::Call,
                func_ref,
                ..
            } => {
                let callee = Some(
                    dfg.ext_funcs[func_ref]
                        .name
                        .display(Some(&function.params))
                        .to_string(),
                );
                (callee == promise.allocate)
                    .then_some(Role::Allocate)
                    .or((callee == promise.free).then_some(Role::Free))
            }
            data => (data.opcode() == Opcode::Return).then_some(Role::Return),
        };
        let insts = function
            .layout
            .blocks()
            .flat_map(|block| function.layout.block_insts(block));
        let mut roles =
            ArenaVec::from_iter_in(insts.filter_map(|inst| Some((inst, role(inst)?))), arena);
        roles.sort_unstable_by_key(|it| it.0);
        Some(Self {
            nodes: Nodes::new(&promise.specification, Format::Integer(order), region),
            roles: roles.into_bump_slice(),
        })
    }
}

impl<'a> Body<'a> {
    /// The linked structure that the contract promises to this function.
    pub fn nodes(&self) -> Option<Nodes<'a>> {
        self.promised.map(|it| it.nodes)
    }

    fn role(&self, inst: Inst) -> Option<Role> {
        let (roles, original) = (self.promised?.roles, self.original(inst)?);
        roles
            .binary_search_by_key(&original, |it| it.0)
            .ok()
            .map(|at| roles[at].1)
    }

    /// What `inst` does, if it calls the allocator of the [nodes](Self::nodes).
    pub fn allocation(&self, inst: Inst, term: impl Fn(Value) -> Term) -> Option<Allocation> {
        let pointer =
            |value: &Value| (self.ty(*value).width() == Some(Width::W64)).then(|| term(*value));
        match self.role(inst)? {
            Role::Allocate => pointer(self.results(inst).first()?).map(Allocation::New),
            Role::Free => pointer(self.args(inst).last()?).map(Allocation::Free),
            Role::Return => None,
        }
    }

    /// Whether `inst` is a plain return from a function that has [nodes](Self::nodes).
    pub fn returns_nodes(&self, inst: Inst) -> bool {
        self.role(inst) == Some(Role::Return)
    }
}
