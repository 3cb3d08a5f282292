//! The worked examples of the papers, on 64-bit integers that wrap.

mod chang_leino;
mod gange;
mod notation;
