//! The rule against a misled processor: what an address is made of changes only by data flow.
//!
//! Such a processor takes any edge and stops at no trap, so a fact from a branch may be false on
//! its path. Only the computation of an address then keeps it in the sandbox: a guard, a mask, a
//! constant, or the zero extension that guard pages rely on.
//!
//! ```text
//! v3 = uextend v2
//! brif (icmp eq v1, v3), block1, block2
//! block1:  load (iadd base, v3)                 v3 equals v1 here, but v1 has 64 bits
//! ```
//!
//! We do not try to tell which part of a computation protects. All of it is *protected*, back to
//! the function's parameters, the results of calls and the loads of untrusted memory, and a
//! protected value gives way only to one that is computed in the same way from the same values.
//! So on every path of the graph each access has the address that it had in the input, given what
//! those loads return. They may return anything as it is, so any value of their size may stand for
//! one. The facts are still used to remove checks, which never stopped this opponent.
//!
//! A round whose facts come from data flow alone protects nothing. Only there can a guard go.

use super::fences::Fences;
use super::sources::{Places, Sources, is_computation};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Flow, Mutability, Region};
use clif_opt_ir_adapter::body::{AccessClass, Body, Def, Impact, Inst, Kind, Value};

pub(super) struct Protection<'a> {
    /// By value. It is empty if nothing is protected.
    members: &'a mut [bool],
    /// By value, whether it is a selection between null and an address that is protected. That is
    /// a check, and may be compiled as a branch, so it can be decided but not replaced.
    null_checks: &'a mut [bool],
    /// By [`Part`], whether a protected value may come from its stores.
    is_fed_by: [bool; 3],
    fences: Fences<'a>,
    places: Places<'a>,
}

/// A part of memory. No store feeds a load from another part.
#[derive(Clone, Copy)]
enum Part {
    Private,
    Trusted,
    Untrusted,
}

impl Part {
    /// Those that an access may be in.
    fn of(class: &AccessClass) -> &'static [Self] {
        match class.region() {
            Region::Private(_) => &[Self::Private],
            Region::Any => &[Self::Trusted, Self::Untrusted],
            _ if class.is_untrusted => &[Self::Untrusted],
            _ => &[Self::Trusted],
        }
    }
}

impl<'a> Protection<'a> {
    pub(super) fn none(places: Places<'a>) -> Self {
        Self {
            members: &mut [],
            null_checks: &mut [],
            is_fed_by: [false; 3],
            fences: Fences::default(),
            places,
        }
    }

    pub(super) fn new(
        arena: &'a Bump,
        body: &Body<'_>,
        flow: &Flow<'_>,
        places: Places<'a>,
    ) -> Self {
        if !body.is_sandboxed() && !body.has_guards() {
            return Self::none(places);
        }
        let mut walk = Walk {
            sources: Sources::new(arena, body, places),
            null_checks: filled(arena, body.value_count(), false),
            stores: std::array::from_fn(|_| ArenaVec::new_in(arena)),
            is_fed_by: [false; 3],
        };
        for inst in flow.order().iter().flat_map(|&block| body.insts(block)) {
            walk.add_addresses(body, inst);
        }
        while let Some(origin) = walk.sources.next_origin(body, flow) {
            if let Def::Result(inst) = origin {
                walk.go_through_memory(body, inst);
            }
        }
        Self {
            members: walk.sources.members,
            null_checks: walk.null_checks,
            is_fed_by: walk.is_fed_by,
            fences: Fences::new(arena, body, flow),
            places,
        }
    }

    #[inline]
    pub(super) fn contains(&self, value: Value) -> bool {
        !self.may_be_decided(value) || self.null_checks.get(value.index()) == Some(&true)
    }

    /// Whether a fact from a branch may pick the side of the selection that gives `value`.
    #[inline]
    pub(super) fn may_be_decided(&self, value: Value) -> bool {
        self.members.get(value.index()) != Some(&true)
    }

    /// Protects `heir` as `value` is.
    #[inline]
    pub(super) fn inherit(&mut self, value: Value, heir: Value) {
        if heir.index() < self.members.len() && value.index() < self.members.len() {
            self.members[heir.index()] |= self.members[value.index()];
            self.null_checks[heir.index()] |= self.null_checks[value.index()];
        }
    }

    /// Whether a protected value may be read from a store of this class.
    pub(super) fn needs_stores(&self, class: &AccessClass) -> bool {
        (Part::of(class).iter()).any(|&part| self.is_fed_by[part as usize])
    }

    /// Whether `equal`, which is available there, may take the place of `value`.
    #[inline]
    pub(super) fn allows(
        &self,
        body: &Body<'_>,
        flow: &Flow<'_>,
        value: Value,
        equal: Value,
    ) -> bool {
        if !self.contains(value) {
            return true;
        }
        let equal = body.resolve(equal);
        match (body.def(value), body.def(equal)) {
            (Def::Param(block), _) => {
                let is_same = |arg| [value, equal].contains(&body.resolve(arg));
                let mut args = self.places.arguments(body, flow, block, value);
                block != body.entry() && args.all(|arg| arg.is_some_and(is_same))
            }
            (Def::Result(inst), Def::Result(earlier)) => {
                let place = |inst, value| body.results(inst).iter().position(|&it| it == value);
                place(inst, value) == place(earlier, equal) && self.repeats(body, inst, earlier)
            }
            _ => false,
        }
    }

    /// Whether `inst` does just what `earlier` has done, on every path of the graph.
    fn repeats(&self, body: &Body<'_>, inst: Inst, earlier: Inst) -> bool {
        let operands = |inst| body.args(inst).iter().map(|&arg| body.resolve(arg));
        let kind = body.kind(inst);
        kind == body.kind(earlier)
            && operands(inst).eq(operands(earlier))
            && match kind {
                Kind::Load(place) => self.is_unchanged(body.class(place.class), earlier, inst),
                // The kind does not say which instruction it is.
                Kind::Unknown { .. } => false,
                _ => is_computation(kind),
            }
    }

    /// Whether no path of the graph from `earlier` to `later` changes what this class reads.
    pub(super) fn is_unchanged(&self, class: &AccessClass, earlier: Inst, later: Inst) -> bool {
        match class.mutability() {
            Mutability::Constant => true,
            Mutability::Fenced | Mutability::Rising => self.fences.are_absent(earlier, later),
            _ => false,
        }
    }
}

/// Finds what is protected.
struct Walk<'a> {
    sources: Sources<'a>,
    null_checks: &'a mut [bool],
    /// By [`Part`], its stores, until they are added.
    stores: [ArenaVec<'a, Inst>; 3],
    is_fed_by: [bool; 3],
}

impl Walk<'_> {
    /// A guard shows that the function is meant to withstand this opponent, but not which memory is
    /// the sandbox. So there all addresses count, and all pointers that it hands on.
    #[inline]
    fn add_addresses(&mut self, body: &Body<'_>, inst: Inst) {
        let (args, protects_all) = (body.args(inst), body.has_guards());
        let handed_on = match body.kind(inst) {
            Kind::Guard => return self.sources.add(body.results(inst)[0]),
            Kind::Load(place) | Kind::Store(place) => {
                let (class, stored) = (body.class(place.class), &args[..args.len() - 1]);
                if protects_all || class.is_protected {
                    self.add_address(body, args[args.len() - 1]);
                }
                for &part in Part::of(class).iter().filter(|_| !stored.is_empty()) {
                    self.stores[part as usize].push(inst);
                }
                match protects_all && !class.is_untrusted {
                    true => stored,
                    false => return,
                }
            }
            Kind::Return if protects_all => args,
            // Atomics and callees access memory too.
            Kind::Unknown { impact, .. } if impact != Impact::None => args,
            Kind::Leave => args,
            _ => return,
        };
        for &arg in handed_on {
            if body.ty(arg) == body.pointer_type() {
                self.add_address(body, arg);
            }
        }
    }

    #[inline]
    fn add_address(&mut self, body: &Body<'_>, address: Value) {
        match body.def(address) {
            Def::Result(inst) if body.kind(inst) == Kind::Select && body.may_give_null(inst) => {
                self.null_checks[address.index()] = true;
                (body.args(inst)[1..].iter()).for_each(|&side| self.sources.add(side));
            }
            _ => self.sources.add(address),
        }
    }

    /// What a load of trusted memory gives is made of its address, and of what was stored.
    fn go_through_memory(&mut self, body: &Body<'_>, inst: Inst) {
        let Kind::Load(place) = body.kind(inst) else {
            return;
        };
        let class = body.class(place.class);
        if class.is_untrusted {
            return;
        }
        self.add_address(body, body.args(inst)[0]);
        if !class.mutability().is_tracked() {
            return;
        }
        for &part in Part::of(class) {
            self.is_fed_by[part as usize] = true;
            while let Some(store) = self.stores[part as usize].pop() {
                self.sources.add(body.args(store)[0]);
                self.add_address(body, body.args(store)[1]);
            }
        }
    }
}
