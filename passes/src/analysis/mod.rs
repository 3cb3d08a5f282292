//! The abstract interpreter, its facts, and the questions that passes put to them. Nothing here
//! changes a body.
//!
//! | Question | Asked of |
//! | --- | --- |
//! | Does this condition hold here? What does this address hold? | [`Facts`] |
//! | Which available value equals this one? | [`Values`] |
//! | Which checks are still open, and how often does each run? | [`OpenChecks`] |
//! | What must hold at an earlier point for this check to pass? | [`precondition`] |
//! | Which checks pass if that test does? | [`Cover`] |
//! | Which guard makes sure that this one passes? | [`guards`] |
//! | Which way does an iteration usually go, and what does it read again? | [`usual`] |
//! | What is this value computed from? | [`Sources`] |

mod checks;
mod cover;
mod exits;
mod facts;
mod frequency;
mod grounds;
pub(crate) mod guards;
mod induction;
mod interpreter;
mod outline;
mod plan;
pub(crate) mod precondition;
mod setup;
mod slice;
mod sources;
pub(crate) mod stacks;
mod states;
mod tables;
pub(crate) mod usual;
mod values;

pub(crate) use checks::{OpenCheck, OpenChecks};
pub(crate) use cover::{Cover, Covered, Derivation};
pub(crate) use exits::proved_exits;
pub(crate) use facts::{Facts, Verdict, loaded_from};
pub(crate) use frequency::Frequencies;
pub(crate) use grounds::{Grounds, Stand};
pub(crate) use outline::Outline;
pub(crate) use setup::{Method, Paths, Reuse, Setup};
pub(crate) use sources::{Incoming, Sources, without_offset};
pub(crate) use states::StateId;
pub(crate) use tables::reads_back_a_table;
pub(crate) use values::{Point, Values};
