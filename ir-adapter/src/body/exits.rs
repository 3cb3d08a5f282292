//! Finds the checks that only their use shows to be such: branches to a failure exit, and selections
//! of an address.
//!
//! ```text
//! brif (icmp ult i, length), block1, block2
//! block2:  call panic(i, length)
//!          return -1
//! ```
//!
//! Few front ends end a failed check with a trap, and few mark it cold. So each side of a branch is
//! followed to where it leaves the function, and the graver [`Ending`] is the failure. That is a guess.
//! It steers effort and statistics, and no edit rests on it.

use super::failure::Purpose;
use super::{Block, Body, Def, Inst, Kind, Target, Value};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Flow, LoopId};
use smallvec::SmallVec;

/// A side that has not left the function after this many blocks is the usual way on.
const BLOCKS_OF_AN_EXIT: u32 = 6;

/// No more parameters and results than this are followed along an exit.
const VALUES_OF_AN_EXIT: usize = 8;

/// A selection is a check only if one of so many instructions after it goes through it.
const DISTANCE_OF_AN_ACCESS: usize = 24;

/// How much a way out of the function looks like a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Ending {
    Normal,
    /// It returns a positive constant, or nothing after a call.
    Doubtful,
    /// It returns a negative constant, or hands over to another function.
    Error,
    /// It traps, or is marked cold.
    Fatal,
}

/// What has happened on the way so far.
#[derive(Clone, Default)]
struct Way {
    has_called: bool,
    /// The parameters passed, with their arguments.
    bound: SmallVec<[(Value, Value); VALUES_OF_AN_EXIT]>,
    blocks: SmallVec<[Block; BLOCKS_OF_AN_EXIT as usize]>,
}

impl Way {
    fn value(&self, value: Value) -> Value {
        let bound = self.bound.iter().find(|pair| pair.0 == value);
        bound.map_or(value, |pair| pair.1)
    }
}

struct Exits<'e, 'a> {
    body: &'e Body<'a>,
    /// By block, its last call.
    calls: &'e [Option<Inst>],
}

impl Exits<'_, '_> {
    /// The least grave of the endings that `target` leads to.
    fn ending(&self, target: &Target<'_>, mut way: Way, room: &mut u32) -> Ending {
        let (body, block) = (self.body, target.block);
        let Some(rest) = room.checked_sub(1) else {
            return Ending::Normal;
        };
        *room = rest;
        for (&param, &arg) in body.params(block).iter().zip(&target.args) {
            if way.bound.len() == VALUES_OF_AN_EXIT {
                break;
            }
            way.bound.push((param, way.value(arg)));
        }
        way.has_called |= self.calls[block.index()].is_some();
        way.blocks.push(block);
        let last = body.terminator(block);
        match (body.kind(last), body.targets(block)) {
            (Kind::Trap(_), _) => Ending::Fatal,
            (_, []) if body.is_cold(way.blocks[0]) => Ending::Fatal,
            (Kind::Return, _) => self.returning(body.args(last), &way),
            (_, []) => Ending::Error,
            (kind, targets) => {
                way.has_called |= kind == Kind::Leave;
                let mut least = Ending::Fatal;
                for target in targets {
                    least = least.min(self.ending(target, way.clone(), room));
                    if least == Ending::Normal {
                        break;
                    }
                }
                least
            }
        }
    }

    fn returning(&self, results: &[Value], way: &Way) -> Ending {
        let body = self.body;
        let is_own_call = |inst| {
            let mut calls = way.blocks.iter().map(|block| self.calls[block.index()]);
            calls.any(|call| call == Some(inst))
        };
        let of_result = |&result: &Value| {
            let result = way.value(result);
            let number =
                (body.constant(result)).map(|bits| body.ty(result).term_width().signed(bits));
            match (number, body.def(result)) {
                (Some(_), _) if way.has_called => Ending::Error,
                (Some(..=-1), _) => Ending::Error,
                (Some(1..), _) => Ending::Doubtful,
                (None, Def::Result(inst)) if is_own_call(inst) => Ending::Error,
                _ => Ending::Normal,
            }
        };
        match results.iter().take(VALUES_OF_AN_EXIT).map(of_result).max() {
            Some(ending) => ending,
            None if way.has_called => Ending::Doubtful,
            None => Ending::Normal,
        }
    }
}

impl Body<'_> {
    /// Finds the selections that are checks, and the code that nothing reaches. With `by_any_exit`, a
    /// branch is a check if one side looks like a failure, and not just if its block ends in a trap.
    pub fn find_checks(&mut self, by_any_exit: bool) {
        self.find_null_checks();
        if by_any_exit {
            self.find_failure_exits();
        }
        self.mark_unreachable();
    }

    /// The instructions are still numbered in the order of the layout.
    fn find_null_checks(&mut self) {
        let count = self.insts.len() as u32;
        let all = self.insts.iter().zip((0..).map(Inst));
        let selections = all.filter(|(data, _)| matches!(data.kind, Kind::Select));
        for selection in ArenaVec::from_iter_in(selections.map(|(_, inst)| inst), self.arena) {
            let mut later = (selection.0 + 1..count)
                .take(DISTANCE_OF_AN_ACCESS)
                .map(Inst);
            let goes_through = |inst| {
                self.pointer_of(inst)
                    .is_some_and(|pointer| pointer.0 == selection)
            };
            if self.may_give_null(selection) && later.any(goes_through) {
                self.insts[selection.index()].purpose = Purpose::NullCheck;
            }
        }
    }

    fn mark_unreachable(&mut self) {
        let is_reached = filled(self.arena, self.block_count(), false);
        let mut work = ArenaVec::from_iter_in([self.entry], self.arena);
        is_reached[self.entry.index()] = true;
        while let Some(block) = work.pop() {
            for target in self.targets(block) {
                if !std::mem::replace(&mut is_reached[target.block.index()], true) {
                    work.push(target.block);
                }
            }
        }
        let lost = self.insts_of(self.blocks().filter(|block| !is_reached[block.index()]));
        for (_, inst) in ArenaVec::from_iter_in(lost, self.arena) {
            self.insts[inst.index()].purpose = Purpose::Unreachable;
        }
    }

    fn find_failure_exits(&mut self) {
        let calls = filled(self.arena, self.block_count(), None);
        for (block, inst) in self.insts_of(self.blocks()) {
            if self.opcode(inst).is_some_and(|opcode| opcode.is_call()) {
                calls[block.index()] = Some(inst);
            }
        }
        // By block, how its branch fails, and whether it does so on a flag that is set.
        let failures = filled(self.arena, self.block_count(), (Ending::Normal, false));
        let exits = Exits { body: self, calls };
        for block in self.blocks() {
            let last = self.terminator(block);
            let (Kind::Branch, [yes, no]) = (self.kind(last), self.targets(block)) else {
                continue;
            };
            let [yes, no] = [yes, no]
                .map(|side| exits.ending(side, Way::default(), &mut { BLOCKS_OF_AN_EXIT }));
            if let Some(check) = self.check(block, last) {
                failures[block.index()] = (Ending::Fatal, check.fails_if_set);
            } else if yes != no {
                failures[block.index()] = (yes.max(no), yes > no);
            }
        }
        if self.has_backward_edge {
            spare_the_ends_of_loops(self, &self.flow(self.arena), failures);
        }
        for block in ArenaVec::from_iter_in(self.blocks(), self.arena) {
            let ((ending, fails_if_set), last) = (failures[block.index()], self.terminator(block));
            if ending != Ending::Normal && self.check(block, last).is_none() {
                self.insts[last.index()].purpose = Purpose::Check { fails_if_set };
            }
        }
    }
}

/// A loop is meant to end. If each of its exits looks like a failure, the least grave is none.
fn spare_the_ends_of_loops(body: &Body<'_>, flow: &Flow<'_>, failures: &mut [(Ending, bool)]) {
    let mildest: &mut [Option<Block>] = filled(body.arena, flow.loops().len(), None);
    for &block in flow.order() {
        let leaves =
            |id: &LoopId| (flow.successors(block).iter()).any(|&to| !flow.contains(*id, to));
        if let Some(id) = flow.innermost_loop(block).filter(leaves)
            && mildest[id.index()]
                .is_none_or(|old| failures[block.index()].0 < failures[old.index()].0)
        {
            mildest[id.index()] = Some(block);
        }
    }
    for block in mildest.iter().flatten() {
        if failures[block.index()].0 != Ending::Fatal {
            failures[block.index()].0 = Ending::Normal;
        }
    }
}
