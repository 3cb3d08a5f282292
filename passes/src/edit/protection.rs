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
//! We do not try to tell which part of a computation protects, nor which access it protects. What
//! the function hands on may become an address too, here or in other code: an argument, a result,
//! or a value that it stores anywhere but in untrusted memory. So every address and every such
//! value is *protected*, with all that it is computed from, and a protected value gives way only
//! to one that is computed in the same way from the same values.
//!
//! On every path of the graph they are then what they were in the input, given what the loads of
//! untrusted memory return. Those may return anything as it is, so any value of their size may
//! stand for one. The facts are still used to remove checks, which never stopped this opponent.
//!
//! A stage whose facts come from data flow alone protects nothing. Only there can a
//! [guard](super::guards) go.

use super::fences::Fences;
use crate::analysis::{Incoming, Outline, Sources};
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Flow, Mutability};
use clif_opt_ir_adapter::body::{AccessClass, Body, Def, Impact, Inst, Kind, Value};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Free,
    /// A selection between null and an address that is protected. That is a check, and may be
    /// compiled as a branch, so it can be decided but not replaced.
    NullCheck,
    Protected,
}

pub(super) struct Protection<'a> {
    /// By value. It is empty if nothing is protected.
    levels: &'a mut [Level],
    pub(super) fences: Fences<'a>,
    incoming: Incoming<'a>,
}

impl<'a> Protection<'a> {
    pub(super) fn none(incoming: Incoming<'a>) -> Self {
        Self {
            levels: &mut [],
            fences: Fences::default(),
            incoming,
        }
    }

    /// A guard shows as well as a contract that the function is meant to withstand this opponent.
    pub(super) fn new(
        arena: &'a Bump,
        body: &Body<'_>,
        flow: &Flow<'_>,
        outline: Outline<'_>,
        incoming: Incoming<'a>,
    ) -> Self {
        if !body.is_sandboxed() && !body.has_guards() {
            return Self::none(incoming);
        }
        let mut walk = Walk {
            sources: Sources::new(arena, body, incoming),
            levels: filled(arena, body.value_count(), Level::Free),
        };
        for &inst in outline.effects {
            walk.add_operands(body, inst);
        }
        walk.sources.close(body);
        for (level, &is_source) in walk.levels.iter_mut().zip(&*walk.sources.members) {
            *level = if is_source { Level::Protected } else { *level };
        }
        Self {
            levels: walk.levels,
            fences: Fences::new(arena, body, flow, outline),
            incoming,
        }
    }

    #[inline]
    fn level(&self, value: Value) -> Level {
        self.levels
            .get(value.index())
            .copied()
            .unwrap_or(Level::Free)
    }

    #[inline]
    pub(super) fn contains(&self, value: Value) -> bool {
        self.level(value) != Level::Free
    }

    /// Whether a fact from a branch may pick the side of the selection that gives `value`.
    pub(super) fn may_be_decided(&self, value: Value) -> bool {
        self.level(value) != Level::Protected
    }

    /// Protects `heir` as `value` is.
    #[inline]
    pub(super) fn inherit(&mut self, value: Value, heir: Value) {
        let inherited = self.level(value);
        if let Some(level) = self.levels.get_mut(heir.index()) {
            *level = inherited.max(*level);
        }
    }

    /// Whether a store of this class must stay even where it changes nothing, since on a wrong path
    /// it may.
    pub(super) fn needs_store(&self, class: &AccessClass) -> bool {
        !self.levels.is_empty() && !class.is_untrusted
    }

    /// Whether any equal value may stand for the result of `load`, once it is made as narrow. Only
    /// an integer can be.
    #[inline]
    pub(super) fn is_free(&self, body: &Body<'_>, load: Inst, class: &AccessClass) -> bool {
        let result = body.results(load)[0];
        let ty = body.ty(result);
        let is_as_narrow = ty.width().is_some() || ty.bytes() == u32::from(class.bytes());
        !self.contains(result) || class.is_untrusted && is_as_narrow
    }

    /// Whether `equal`, which is available there, may take the place of `value`.
    #[inline]
    pub(super) fn allows(&self, body: &Body<'_>, value: Value, equal: Value) -> bool {
        !self.contains(value) || self.is_computed_alike(body, value, equal)
    }

    fn is_computed_alike(&self, body: &Body<'_>, value: Value, equal: Value) -> bool {
        let equal = body.resolve(equal);
        match (body.def(value), body.def(equal)) {
            (Def::Param(block), _) => {
                let is_same = |arg| [value, equal].contains(&body.resolve(arg));
                let mut args = self.incoming.arguments(body, block, value);
                block != body.entry() && args.all(|arg| arg.is_some_and(is_same))
            }
            (Def::Result(inst), Def::Result(earlier)) => {
                let place = |inst, value| {
                    body.results(inst)
                        .iter()
                        .position(|&result| result == value)
                };
                (body.results(inst).len() == 1 || place(inst, value) == place(earlier, equal))
                    && self.repeats(body, inst, earlier)
            }
            _ => false,
        }
    }

    /// Whether `inst` does just what `earlier` has done, on every path of the graph.
    #[inline(always)]
    fn repeats(&self, body: &Body<'_>, inst: Inst, earlier: Inst) -> bool {
        let (kind, ours, theirs) = (body.kind(inst), body.args(inst), body.args(earlier));
        kind == body.kind(earlier)
            && ours.len() == theirs.len()
            && ours
                .iter()
                .zip(theirs)
                .all(|(&a, &b)| body.resolve(a) == body.resolve(b))
            && match kind {
                Kind::Load(place) => self.is_unchanged(body.class(place.class), earlier, inst),
                // The kind does not say which instruction it is.
                Kind::Unknown { .. } => false,
                _ => kind.is_computation(),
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
    levels: &'a mut [Level],
}

impl Walk<'_> {
    #[inline]
    fn add_operands(&mut self, body: &Body<'_>, inst: Inst) {
        let args = body.args(inst);
        let handed_on = match body.kind(inst) {
            Kind::Guard => body.results(inst),
            Kind::Load(place) => return self.add_address(body, args[0], place.offset),
            Kind::Store(place) => {
                self.add_address(body, args[1], place.offset);
                match body.class(place.class).is_untrusted {
                    true => return,
                    false => &args[..1],
                }
            }
            Kind::Unknown { impact, .. } if impact != Impact::None => args,
            Kind::Return | Kind::Leave => args,
            _ => return,
        };
        self.sources.add(body, handed_on);
    }

    #[inline(always)]
    fn add_address(&mut self, body: &Body<'_>, address: Value, offset: i32) {
        // Further from null the access may complete, and then the selection is a clamp.
        let is_near =
            || u32::try_from(offset).is_ok_and(|offset| offset < body.null_guard().max(1));
        match body.def(address) {
            Def::Result(inst)
                if matches!(body.kind(inst), Kind::Select)
                    && body.may_give_null(inst)
                    // This one is cheapest as it is, with all that it is computed from.
                    && !body.is_fused_check(inst)
                    && is_near() =>
            {
                self.levels[address.index()] = Level::NullCheck;
                self.sources.add(body, &body.args(inst)[1..]);
            }
            _ => self.sources.add(body, &[address]),
        }
    }
}
