//! What the embedder says of a function's surroundings. All of it is trusted.

use cranelift_codegen::ir::{Endianness, FuncRef};

/// A contract, as far as it bears on one function.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Promises {
    /// Where several are about one load, all of them hold.
    pub loads: Vec<LoadPromise>,
    /// The regions that others write at any time. A load with no region may be of one, unless it is `readonly`.
    pub shared: Vec<RegionName>,
    /// Others write all memory at any time.
    pub shares_all_memory: bool,
    /// The regions whose contents a guest chooses. Each access of one must lie in an [`Area`](crate::Area).
    pub protected: Vec<RegionName>,
    /// The ranges of the function's parameters.
    pub parameters: Vec<Range>,
    /// What its direct calls do. Any other call may do anything.
    pub calls: Vec<CallPromise>,
    /// An access with a trap code never completes within so many bytes of address zero.
    pub null_guard: u32,
    /// The target may compile a selection with a branch.
    pub has_branching_selections: bool,
    /// The target's byte order.
    pub byte_order: Option<Endianness>,
    /// More is known than these promises say. The solver's values may then be impossible, so nothing is refuted.
    pub are_incomplete: bool,
}

/// Names alias regions by their description.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegionName {
    /// The description is this.
    Exact(String),
    /// The description starts with this.
    Prefix(String),
}

impl RegionName {
    pub(crate) fn text(&self) -> &str {
        let (Self::Exact(text) | Self::Prefix(text)) = self;
        text
    }

    pub(crate) fn covers(&self, description: &str) -> bool {
        match self {
            Self::Exact(name) => description == name,
            Self::Prefix(name) => description.starts_with(name),
        }
    }
}

pub(crate) fn is_among(description: Option<&str>, names: &[RegionName]) -> bool {
    description.is_some_and(|description| names.iter().any(|name| name.covers(description)))
}

/// What holds of some plain integer loads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoadPromise {
    /// Only of those in this region.
    pub region: Option<RegionName>,
    /// Only of those that this parameter leads to, by a chain of loads at these offsets.
    pub path: Option<(usize, Vec<i32>)>,
    /// Only of those of this size.
    pub bytes: Option<u32>,
    /// None gives less.
    pub min: u64,
    /// None gives more.
    pub max: u64,
    /// The value at an address never decreases.
    pub never_decreases: bool,
    /// The value at an address never changes.
    pub is_constant: bool,
}

impl Default for LoadPromise {
    fn default() -> Self {
        Self {
            region: None,
            path: None,
            bytes: None,
            min: 0,
            max: u64::MAX,
            never_decreases: false,
            is_constant: false,
        }
    }
}

/// The range of a parameter or a result. It is read as signed if `min` is negative.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Range {
    /// Which one, from zero.
    pub index: usize,
    /// It is no less.
    pub min: i128,
    /// It is no more.
    pub max: i128,
}

/// What each direct call of one function does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CallPromise {
    /// The function, as the caller declares it.
    pub callee: FuncRef,
    /// All that it may write.
    pub writes: Vec<Write>,
    /// No call comes back.
    pub never_returns: bool,
    /// The ranges of its results.
    pub results: Vec<Range>,
}

impl CallPromise {
    /// What is true of any function.
    pub fn new(callee: FuncRef) -> Self {
        Self {
            callee,
            writes: vec![Write::AllBut(Vec::new())],
            never_returns: false,
            results: Vec::new(),
        }
    }
}

/// Some memory that a call may write.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Write {
    /// From the address in the argument with this index, plus an offset, so many bytes.
    Bytes(usize, i64, u64),
    /// The same, for as many bytes as another argument says.
    Counted(usize, i64, usize),
    /// Anything in the region with this description.
    Region(String),
    /// Anything outside the regions with these descriptions.
    AllBut(Vec<String>),
}

/// Where a guest's accesses must lie, and what else its code may touch.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sandbox {
    /// Its kinds of memory and of table.
    pub areas: Vec<Area>,
    /// The other regions whose contents a guest chooses, such as its globals. They hold no pointer into the context.
    pub guest_values: Vec<RegionName>,
    /// The regions that are read through a reference which the guest holds, and cannot compute with.
    pub referenced: Vec<RegionName>,
    /// An access faults at address zero, and not on the page from there, as in an interpreter that tests for null.
    pub only_null_faults: bool,
}

/// One kind of memory or table. Each of them has a base address in the context, and its length in the next word.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Area {
    /// The regions of its contents.
    pub contents: Vec<RegionName>,
    /// The regions of the loads of its base.
    pub bases: Vec<RegionName>,
    /// The regions of the loads of its length.
    pub lengths: Vec<RegionName>,
    /// It is a table: its length counts elements, each the size of an access and at most a word.
    pub is_table: bool,
    /// For a memory, so many bytes are its own whatever its length. Those beyond the length fault. For a table
    /// whose base is `readonly`, this is its length, which is nowhere in the context.
    pub reservation: u64,
    /// So many bytes fault behind the length and the reservation.
    pub guard: u64,
    /// Its accesses must also hold on a processor that takes any branch either way, and stops at no trap.
    pub mispredict: bool,
}

impl Sandbox {
    /// The length that a table of fixed size is held to, unless a better one is given.
    pub const FIXED_TABLE: u64 = 1 << 20;

    /// Wasmtime's. The arguments are its settings `memory_reservation` and `memory_guard_size`. The areas are
    /// its linear memories, its tables and the heap of its collector, in that order.
    ///
    /// Wasmtime does not keep a misled processor inside a GC array, so `mispredict` leaves that heap out.
    pub fn wasmtime(reservation: u64, guard: u64, mispredict: bool) -> Self {
        let names = |names: &[&str]| {
            let name = |name: &&str| match name.strip_suffix('*') {
                Some(prefix) => RegionName::Prefix(prefix.to_owned()),
                None => RegionName::Exact((*name).to_owned()),
            };
            Vec::from_iter(names.iter().map(name))
        };
        // The second of two lengths is that of a 32-bit target.
        let memories = Area {
            contents: names(&["PublicMemory", "DefinedMemory(*", "heap"]),
            bases: names(&["VMMemoryDefinition+0x0"]),
            lengths: names(&["VMMemoryDefinition+0x8", "VMMemoryDefinition+0x4"]),
            is_table: false,
            reservation,
            guard,
            mispredict,
        };
        let tables = Area {
            contents: names(&["PublicTable", "DefinedTable(*", "table"]),
            bases: names(&["VMTableDefinition+0x0"]),
            lengths: names(&["VMTableDefinition+0x8", "VMTableDefinition+0x4"]),
            is_table: true,
            reservation: Self::FIXED_TABLE,
            guard: 0,
            mispredict,
        };
        let collected = Area {
            contents: names(&["GcHeap"]),
            bases: names(&["VMStoreContext+0x20"]),
            lengths: names(&["VMStoreContext+0x28"]),
            mispredict: false,
            ..memories.clone()
        };
        Self {
            areas: vec![memories, tables, collected],
            guest_values: names(&["PublicGlobal", "DefinedGlobal(*", "Stack(*"]),
            referenced: names(&["VMFuncRef+*"]),
            only_null_faults: false,
        }
    }
}
