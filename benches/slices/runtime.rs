//! What the compiled code finds in memory, and the function that it calls when a check fails.

/// What a function returns when it has stored its result.
pub const DONE: i32 = 0;
pub const OUT_OF_RANGE: i32 = 1;
pub const OUT_OF_FUEL: i32 = 2;

/// The most variables that a function may have.
pub const FRAME: usize = 16;

/// A slice is the address of one of these, or nil if it is empty.
#[repr(C)]
pub struct Header {
    pub data: usize,
    pub len: i64,
}

#[derive(Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Context {
    pub fuel: u32,
    /// The place at which the function has left early.
    pub place: u32,
    pub result: i64,
    /// The index and the length of a failed check.
    pub fault: [i64; 2],
    /// The variables, for an interpreter to go on with.
    pub frame: [i64; FRAME],
}

pub extern "C" fn out_of_range(context: &mut Context, index: i64, len: i64) -> i32 {
    context.fault = [index, len];
    OUT_OF_RANGE
}

/// The slices that a kernel is given.
#[derive(Clone, PartialEq, Eq)]
pub struct Heap {
    pub arrays: [Vec<i64>; 3],
    /// If this is set, each array is cut into a slice of slices that are this long.
    pub row_len: Option<usize>,
}

impl Heap {
    /// Makes the headers, and calls `run` with the three slices.
    pub fn with_slices<T>(&mut self, run: impl FnOnce([usize; 3]) -> T) -> T {
        let mut headers = Vec::new();
        let mut slice = |elements: &mut [i64]| {
            if elements.is_empty() {
                return 0;
            }
            let header = Box::new(Header {
                data: elements.as_mut_ptr().expose_provenance(),
                len: elements.len() as i64,
            });
            headers.push(header);
            std::ptr::from_ref(&*headers[headers.len() - 1]).expose_provenance()
        };
        let mut tables = [const { Vec::new() }; 3];
        let slices = std::array::from_fn(|at| {
            let Some(len) = self.row_len else {
                return slice(&mut self.arrays[at]);
            };
            tables[at].extend(self.arrays[at].chunks_mut(len).map(|row| slice(row) as i64));
            slice(&mut tables[at])
        });
        run(slices)
    }
}
