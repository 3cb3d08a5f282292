//! Every rule about ranges and terms, held to concrete evaluation: on all values at small widths,
//! and on values near the points where 32 and 64 bits wrap.

mod overflow;
mod samples;
mod small_ranges;
mod terms;
mod wide_ranges;
