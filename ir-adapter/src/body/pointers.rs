//! Which values point into a stack slot or to what a parameter does, and where such a pointer gets
//! out of sight.
//!
//! A pointer is followed through additions and subtractions only. Any other use that could pass it
//! on is an *escape*, after which any pointer may be a copy of it.

use super::calls::Callees;
use super::{Block, Body, Def, Formula, Inst, Kind, Value};
use clif_opt_domains::Op;
use clif_opt_domains::collections::filled;

/// How many additions of constants are followed from an address back to its base.
const ADDITIONS: usize = 8;

/// What a pointer is derived from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Root {
    Slot(u32),
    /// A parameter of the function.
    Parameter(u32),
}

/// What an address is a constant away from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Base {
    Slot { id: u32, size: u32 },
    Value(Value),
}

/// By value, its root.
#[derive(Clone, Copy, Default)]
pub(super) struct Pointers<'a>(&'a [Option<Root>]);

impl<'a> Pointers<'a> {
    /// Follows the addresses of slots and, if asked, the function's parameters.
    pub(super) fn new(body: &Body<'a>, callees: &Callees<'_>, with_parameters: bool) -> Self {
        let roots: &mut [Option<Root>] = filled(body.arena, body.value_count(), None);
        for (at, parameter) in (0..).zip(body.params(body.entry)) {
            roots[parameter.index()] = with_parameters.then_some(Root::Parameter(at));
        }
        // A pointer that is derived above its source in the layout gets no root, so its source escapes.
        for (_, inst) in body.insts_of(body.blocks()) {
            let of = |at: usize| roots[body.args(inst)[at].index()];
            let root = match body.kind(inst) {
                Kind::Pure(Formula::Slot { id, .. }) => Some(Root::Slot(id)),
                Kind::Pure(Formula::Add) => of(0).xor(of(1)),
                Kind::Pure(Formula::Sub) => of(0).filter(|_| of(1).is_none()),
                Kind::Unknown { .. } if let Some(at) = callees.returned_argument(body, inst) => {
                    of(at)
                }
                _ => continue,
            };
            roots[body.results(inst)[0].index()] = root;
        }
        Self(roots)
    }

    pub(super) fn root(&self, value: Value) -> Option<Root> {
        *self.0.get(value.index())?
    }

    /// Shows `escape` each root, and the pointer by which it escapes at `inst` of `block`, or on an edge that it takes.
    pub(super) fn escapes(
        &self,
        body: &Body<'_>,
        callees: &Callees<'_>,
        (block, inst): (Block, Inst),
        mut escape: impl FnMut(Root, Value),
    ) {
        let (args, root) = (body.args(inst), |value: &Value| self.root(*value));
        let mut escape = |value: &Value| {
            root(value)
                .into_iter()
                .for_each(|root| escape(root, *value))
        };
        if body.next(inst).is_none() {
            let passed = body.targets(block).iter().flat_map(|target| &target.args);
            passed.for_each(&mut escape);
        }
        let roots = args.iter().filter_map(root);
        if roots.clone().next().is_none() {
            return;
        }
        let is_null = |value: &Value| body.constant(*value) == Some(0);
        match body.kind(inst) {
            Kind::Load(_) | Kind::Branch | Kind::TrapIf { .. } => {}
            Kind::Store(_) if body.is_ghost(inst) => {}
            Kind::Store(_) => escape(&args[0]),
            Kind::Pure(Formula::Add | Formula::Sub)
                if roots.clone().eq(root(&body.results(inst)[0])) => {}
            // A test for null, or of two places in one object, tells nothing of where that is.
            Kind::Pure(Formula::Op(Op::Compare(_)) | Formula::Reversed(_))
                if args.iter().any(is_null) || root(&args[0]) == root(&args[1]) => {}
            _ => {
                for (at, arg) in args.iter().enumerate() {
                    if root(arg).is_some() && !self.is_lent(body, callees, inst, at) {
                        escape(arg);
                    }
                }
            }
        }
    }

    /// Whether `inst` is a call that borrows its argument `at`, and gives it back in no way that is
    /// not followed.
    fn is_lent(&self, body: &Body<'_>, callees: &Callees<'_>, inst: Inst, at: usize) -> bool {
        let Some(summary) = callees.summary(body, inst) else {
            return false;
        };
        let is_followed = || {
            callees.returned_argument(body, inst) == Some(at)
                && self.root(body.results(inst)[0]) == self.root(body.args(inst)[at])
        };
        let mut sources = summary.sources.iter();
        let is_returned = sources.any(|own| own.argument as usize == at && own.path.is_empty());
        // No ghost can follow a terminator.
        summary.borrows.contains(&(at as u32))
            && (!is_returned || is_followed())
            && (body.next(inst).is_some() || summary.writes_nothing())
    }
}

impl Body<'_> {
    /// `address` as a base and a constant.
    pub(super) fn split_address(&self, address: Value) -> (Base, i128) {
        let (base, distance) = self.without_additions(address);
        match self.def(base) {
            Def::Result(inst)
                if let Kind::Pure(Formula::Slot { id, size, offset }) = self.kind(inst) =>
            {
                (Base::Slot { id, size }, distance + i128::from(offset))
            }
            _ => (Base::Value(base), distance),
        }
    }

    /// The value to which constants are added to make `address`, and their sum.
    pub(super) fn without_additions(&self, mut address: Value) -> (Value, i128) {
        let mut distance = 0;
        for _ in 0..ADDITIONS {
            let Def::Result(inst) = self.def(self.resolve(address)) else {
                break;
            };
            match (self.kind(inst), self.args(inst)) {
                (Kind::Pure(Formula::Add), &[a, b])
                    if let Some(step) = self.constant(b).or(self.constant(a)) =>
                {
                    address = if self.constant(b).is_some() { a } else { b };
                    distance += i128::from(self.ty(address).term_width().signed(step));
                }
                _ => break,
            }
        }
        (self.resolve(address), distance)
    }
}
