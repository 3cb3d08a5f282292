//! What a contract's linked structure means for one function: its nodes, its calls to the
//! allocator, and its returns.

use super::{Body, Inst, Value};
use crate::Contract;
use crate::layout::insts;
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
        let (promise, dfg) = (contract.structure_for(function), &function.dfg);
        let promise = promise.filter(|promise| promise.fits(function))?;
        let mut regions = (dfg.alias_regions.iter())
            .filter(|(_, region)| Some(&*region.description) == promise.region.as_deref());
        let region = match (regions.next(), regions.next()) {
            (Some((only, _)), None) => Region::Named(only.as_u32()),
            _ => Region::Any,
        };
        let role = |inst: ir::Inst| match dfg.insts[inst] {
            data @ InstructionData::Call { func_ref, .. } if data.opcode() == Opcode::Call => {
                let callee = dfg.ext_funcs[func_ref].name.display(Some(&function.params));
                match Some(callee.to_string()) {
                    callee if callee == promise.allocate => Some(Role::Allocate),
                    callee => (callee == promise.free).then_some(Role::Free),
                }
            }
            data => (data.opcode() == Opcode::Return).then_some(Role::Return),
        };
        let roles = insts(function).filter_map(|inst| Some((inst, role(inst)?)));
        let mut roles = ArenaVec::from_iter_in(roles, arena);
        roles.sort_unstable_by_key(|&(inst, _)| inst);
        Some(Self {
            nodes: Nodes::new(&promise.specification, Format::Integer(order), region),
            roles: roles.into_bump_slice(),
        })
    }
}

impl<'a> Body<'a> {
    /// The linked structure that the contract promises to this function.
    pub fn nodes(&self) -> Option<Nodes<'a>> {
        self.promised.map(|promised| promised.nodes)
    }

    fn role(&self, inst: Inst) -> Option<Role> {
        let (roles, original) = (self.promised?.roles, self.original(inst)?);
        let place = roles.binary_search_by_key(&original, |&(inst, _)| inst);
        Some(roles[place.ok()?].1)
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
