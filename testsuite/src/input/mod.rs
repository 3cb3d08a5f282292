//! Makes arguments and memory that fit a function and honour a contract.

mod build;
pub(crate) mod numbers;
mod offset;
mod overlap;
mod promise;
mod shape;
mod structure;
mod survey;

pub(crate) use promise::{Promise, is_always_readable};
pub(crate) use shape::Shape;
pub(crate) use structure::{Allocator, Structures};

use crate::interpret::Touch;
use crate::memory::{Memory, Place};
use crate::trace::{Bits, list};
use crate::world::symbol_address;
use clif_opt_ir_adapter::Summary;
use cranelift_codegen::ir::{Endianness, Type};
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

/// What callees may do to a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CellRole {
    /// Nothing: it holds a pointer or is read as `readonly`.
    Fixed,
    /// Put one of these there.
    Either([u64; 2]),
    /// What the contract allows.
    Promised(Promise),
    /// Move the area that it points at.
    HeapBase(usize),
    /// Resize the area that it measures, as the contract allows.
    HeapLength(Promise, usize),
}

/// A location that must not be filled with noise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cell {
    pub place: Place,
    pub size: u32,
    pub role: CellRole,
}

/// Bytes that the function loads, and the alias region that it names for them.
#[derive(Clone, Debug)]
pub(crate) struct Extent {
    pub place: Place,
    pub size: u32,
    pub region: Option<String>,
}

/// All that decides a run.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub args: Vec<Bits>,
    pub memory: Memory,
    pub cells: Vec<Cell>,
    /// Decides what callees do.
    pub seed: u64,
    /// The callees that a contract names for a linked structure.
    pub allocator: Allocator,
    /// The addresses of the symbols that have memory.
    pub symbols: BTreeMap<String, u64>,
    /// What callees most often return, by their name and the place of the result.
    pub results: BTreeMap<(String, usize), u64>,
    /// Stack slots that should hold pointers, each with what a callee fills it from.
    pub fillings: Vec<(usize, Place)>,
    /// What the contract says of callees, by name, and if it says anything, where each region is.
    pub summaries: Arc<BTreeMap<String, Summary>>,
    pub extents: Vec<Extent>,
}

impl Input {
    /// Arguments and no memory.
    pub fn plain(args: Vec<Bits>, pointer: Type, order: Endianness) -> Self {
        Self {
            args,
            memory: Memory::new(pointer, order),
            cells: Vec::new(),
            seed: 0,
            allocator: Allocator::default(),
            symbols: BTreeMap::new(),
            results: BTreeMap::new(),
            fillings: Vec::new(),
            summaries: Arc::default(),
            extents: Vec::new(),
        }
    }

    /// `probe` runs the function on a draft, and tells what it accesses.
    pub fn generate(
        shape: &Shape,
        order: Endianness,
        seed: u64,
        probe: impl Fn(&Self) -> Vec<Touch>,
    ) -> Self {
        build::Builder::new(shape, order, seed).finish(probe)
    }

    pub fn address_of_symbol(&self, name: &str) -> u64 {
        let with_memory = self.symbols.get(name).copied();
        with_memory.unwrap_or_else(|| symbol_address(name))
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_WORDS: usize = 12;
        write!(f, "arguments: ({})", list(&self.args))?;
        for (name, address) in &self.symbols {
            write!(f, "\n{name} is at {address:#x}")?;
        }
        for area in &self.memory.areas {
            write!(f, "\n{} bytes at {:#x}:", area.len, area.start)?;
            // The words that were chosen say more than the noise in front of them.
            let first = area.first_written().unwrap_or(0);
            if first > 0 {
                write!(f, " ... from +{:#x}:", first * 8)?;
            }
            let mut words = first..area.len.div_ceil(8);
            for index in words.by_ref().take(SHOWN_WORDS) {
                write!(f, " {:#x}", area.word(index))?;
            }
            if !words.is_empty() {
                write!(f, " ...")?;
            }
        }
        Ok(())
    }
}
