//! What a function may write, which pointers it only borrows, and whether it returns.
//!
//! All three are read off the graph, with no fact about which edges are taken. So they also hold of
//! a misled processor.

use super::pointers::{Base, Pointers, Root};
use super::{Body, Def, Impact, Inst, Kind, Value, symbolic};
use crate::summary::{MOST_FOLLOWED, is_address};
use crate::{Length, Returns, Summary, Write};
use cranelift_codegen::ir::{AbiParam, ArgumentPurpose, Function};
use std::collections::HashSet;

/// With more writes than this, those through one argument are taken together.
const WRITES_OF_AN_ARGUMENT: usize = 6;

/// Only so many writes of other kinds are listed.
const MOST_LISTED: usize = 32;

struct Writes<'w, 'a> {
    body: &'w Body<'a>,
    pointers: Pointers<'a>,
    /// By parameter, what is written through it.
    through: Vec<Vec<(i64, Length)>>,
    others: Vec<Write>,
    /// The roots of the writes at no fixed offset.
    loose: Vec<Root>,
}

impl Writes<'_, '_> {
    fn add(&mut self, write: &Write) {
        let write = match self.others.len() < MOST_LISTED {
            true => write,
            false => &Write::Escaped,
        };
        if !self.others.contains(write) {
            self.others.push(write.clone());
        }
    }

    fn add_at(&mut self, address: Value, offset: i64, length: Length) {
        let (body, entry) = (self.body, self.body.entry);
        let Some(root) = self.pointers.root(address) else {
            return self.add(&Write::Escaped);
        };
        let (base, start) = body.split_address(address);
        let is_fixed = match base {
            Base::Value(base) => body.def(base) == Def::Param(entry),
            Base::Slot { .. } => true,
        };
        let write = match i32::try_from(start + i128::from(offset)) {
            Ok(start) if is_fixed && length != Length::Object => (start.into(), length),
            _ => {
                self.loose.push(root);
                (0, Length::Object)
            }
        };
        match root {
            Root::Slot(_) => {}
            Root::Parameter(at) if let Some(all) = self.through.get_mut(at as usize) => {
                all.push(write)
            }
            Root::Parameter(_) => self.add(&Write::Escaped),
        }
    }

    fn add_call(&mut self, call: Inst, summary: &Summary) {
        let (body, args) = (self.body, self.body.args(call));
        let Some(writes) = &summary.writes else {
            for &argument in &summary.borrows {
                self.add_at(args[argument as usize], 0, Length::Object);
            }
            return self.add(&Write::Escaped);
        };
        for write in writes {
            let &Write::Through {
                argument,
                offset,
                mut length,
            } = write
            else {
                self.add(write);
                continue;
            };
            if let Length::Argument(at) = length {
                let size = args[at as usize];
                let mut followed = body.params(body.entry).iter().take(MOST_FOLLOWED);
                let own = followed.position(|&own| own == size);
                length = match (body.constant(size), own) {
                    (Some(bytes), _) => Length::Bytes(bytes & body.ty(size).term_width().mask()),
                    (_, Some(own)) => Length::Argument(own as u32),
                    _ => Length::Object,
                };
            }
            self.add_at(args[argument as usize], offset, length);
        }
    }

    fn finish(self, function: &Function) -> Vec<Write> {
        let mut all = Vec::new();
        for (argument, writes) in (0..).zip(self.through) {
            if !writes.is_empty() && !is_address(&function.signature.params, argument) {
                return vec![Write::Escaped];
            }
            let through = |(offset, length)| Write::through(argument, offset, length);
            all.extend(joined(writes).into_iter().map(through));
        }
        all.extend(self.others);
        all
    }
}

/// A short list that covers all of `writes`.
fn joined(mut writes: Vec<(i64, Length)>) -> Vec<(i64, Length)> {
    let end = |(start, length): (i64, Length)| match length {
        Length::Bytes(bytes) => start.checked_add(i32::try_from(bytes).ok()?.into()),
        _ => None,
    };
    let span = |start: i64, end: i64| (start, Length::Bytes(end.abs_diff(start)));
    writes.sort_by_key(|&write| (end(write).is_none(), write.0));
    writes.dedup_by(|later, earlier| match end(*earlier).zip(end(*later)) {
        Some((first, second)) if later.0 <= first => {
            *earlier = span(earlier.0, first.max(second));
            true
        }
        _ => later == earlier,
    });
    let whole = (0, Length::Object);
    if writes.len() <= WRITES_OF_AN_ARGUMENT && !writes.contains(&whole) {
        return writes;
    }
    let last = writes.last().and_then(|&last| end(last));
    vec![last.map_or(whole, |last| span(writes[0].0, last))]
}

impl Body<'_> {
    /// What calls of `function`, which this was read from, do to memory, and whether they return.
    pub fn summarize_effects(&self, function: &Function) -> Summary {
        let followed = self.params(self.entry).len().min(MOST_FOLLOWED);
        let mut writes = Writes {
            body: self,
            pointers: Pointers::new(self, &self.callees, true),
            through: vec![Vec::new(); followed],
            others: Vec::new(),
            loose: Vec::new(),
        };
        let flow = self.flow(self.arena);
        let mut escaped = HashSet::new();
        let mut may_stop = !flow.loops().is_empty() || function.stack_limit.is_some();
        let mut may_return = false;
        for (block, inst) in self.insts_of(flow.order().iter().copied()) {
            (writes.pointers).escapes(self, &self.callees, (block, inst), |root, _| {
                _ = escaped.insert(root)
            });
            let kind = self.kind(inst);
            match kind {
                _ if self.is_ghost(inst) || kind.is_pure() => {}
                Kind::Jump | Kind::Branch | Kind::Switch => {}
                Kind::Return => may_return = true,
                Kind::Load(place) => may_stop |= self.class(place.class).trap.is_some(),
                Kind::Store(place) => {
                    let class = self.class(place.class);
                    may_stop |= class.trap.is_some();
                    let length = Length::Bytes(class.bytes().into());
                    writes.add_at(self.args(inst)[1], place.offset.into(), length);
                }
                _ => {
                    let summary = self.callees.summary(self, inst);
                    let returns = summary.map_or(Returns::Maybe, |summary| summary.returns);
                    let is_tail_call = kind == Kind::Leave && self.targets(block).is_empty();
                    may_stop |= returns != Returns::Always;
                    may_return |= is_tail_call && returns != Returns::Never;
                    match (summary, kind) {
                        (Some(summary), _) => writes.add_call(inst, summary),
                        (
                            _,
                            Kind::Unknown {
                                impact: Impact::Effect,
                                ..
                            },
                        ) => {}
                        (_, Kind::TrapIf { .. } | Kind::Partial(_) | Kind::Trap(_)) => {}
                        _ => writes.add(&Write::Escaped),
                    }
                }
            }
        }
        // An offset that is made from the pointer itself can lead anywhere, as `p + (q - p)` does.
        if writes.loose.iter().any(|root| escaped.contains(root)) {
            writes.add(&Write::Escaped);
        }
        let mut summary =
            Summary::harmless(&function.signature).writing_only(writes.finish(function));
        summary
            .borrows
            .retain(|&at| !escaped.contains(&Root::Parameter(at)));
        summary.returning(match (may_return, may_stop) {
            (false, _) => Returns::Never,
            (true, false) => Returns::Always,
            (true, true) => Returns::Maybe,
        })
    }

    /// Adds its results to `summary` as terms of its arguments and of memory, where they are short ones,
    /// and the conditions under which alone it returns.
    pub fn summarize_results(&self, function: &Function, summary: &mut Summary) {
        // Such a parameter is the address of a copy, and not the one that the caller has passed.
        let is_copied = |own: &AbiParam| matches!(own.purpose, ArgumentPurpose::StructArgument(_));
        if !function.signature.params.iter().any(is_copied) {
            summary.expression = symbolic::execute(self);
        }
    }
}
