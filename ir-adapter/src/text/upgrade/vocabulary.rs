//! The words that Cranelift has dropped, and what became of each.

use clif_opt_domains::Sign;
use cranelift_codegen::ir::TrapCode;

/// What an instruction with an immediate does, as one with two values.
#[derive(Clone, Copy, Debug)]
pub struct ImmediateForm {
    pub opcode: &'static str,
    /// How an `i128` operation widened its 64-bit immediate.
    pub extension: Sign,
    /// Which operand the immediate is.
    pub position: usize,
}

pub fn immediate_form(word: &str) -> Option<ImmediateForm> {
    let name = word.strip_suffix("_imm")?;
    let find = |opcodes: &[&'static str]| opcodes.iter().copied().find(|&opcode| opcode == name);
    let signed = ["iadd", "imul", "sdiv", "srem", "icmp"];
    let unsigned = [
        "udiv", "urem", "band", "bor", "bxor", "ishl", "ushr", "sshr", "rotl", "rotr",
    ];
    let (opcode, extension, position) = match (find(&signed), find(&unsigned)) {
        (Some(opcode), _) => (opcode, Sign::Signed, 1),
        (_, Some(opcode)) => (opcode, Sign::Unsigned, 1),
        _ if name == "irsub" => ("isub", Sign::Signed, 0),
        _ => return None,
    };
    Some(ImmediateForm {
        opcode,
        extension,
        position,
    })
}

pub fn new_name(opcode: &str) -> Option<&'static str> {
    Some(match opcode {
        "fallthrough" => "jump",
        "fallthrough_return" => "return",
        "imax" => "smax",
        "imin" => "smin",
        "x86_blendv" => "blendv",
        _ => return None,
    })
}

/// The memory flags that named the three fixed alias regions. A region's position here is its
/// identifier, so that it is the same in every function.
pub const REGIONS: [&str; 3] = ["heap", "table", "vmctx"];

/// Trap codes that now belong to the embedder, and the user codes that keep them apart.
pub const TRAP_CODES: [(&str, &str); 10] = [
    ("user0", "user240"),
    ("unreachable", "user241"),
    ("heap_misaligned", "user242"),
    ("table_oob", "user243"),
    ("icall_null", "user244"),
    ("bad_sig", "user245"),
    ("interrupt", "user246"),
    ("null_reference", "user247"),
    ("null_i31ref", "user248"),
    ("user65535", "user249"),
];

pub const PROOF_CARRYING_CODE: &str =
    "proof-carrying code ended with Cranelift 0.130; make the CLIF without it";

/// Why a word of old CLIF cannot be upgraded.
pub fn obstacle(word: &str) -> Option<&'static str> {
    let stem = word.trim_end_matches(|c: char| c.is_ascii_digit());
    let numbered = if stem == word { "" } else { stem };
    Some(match (word, numbered) {
        ("heap_addr" | "table_addr", _) | (_, "heap" | "table") => {
            "heaps and tables are gone, and their checks depended on settings of the compiler"
        }
        ("b1" | "b8" | "b16" | "b32" | "b64" | "b128", _)
        | ("bconst" | "bint" | "bextend" | "breduce", _)
        | (_, "b8x" | "b16x" | "b32x" | "b64x") => {
            "boolean types are gone; a comparison now gives an i8"
        }
        ("r32" | "r64" | "null" | "is_null" | "is_invalid", _) => {
            "reference types are gone; use integers and stack maps"
        }
        ("iflags" | "fflags" | "ifcmp" | "ifcmp_imm" | "ifcmp_sp" | "ffcmp" | "brff", _)
        | ("trueif" | "trueff" | "trapif" | "trapff" | "selectif", _)
        | ("selectif_spectre_guard" | "iadd_ifcin" | "iadd_ifcout" | "iadd_ifcarry", _)
        | ("isub_ifbin" | "isub_ifbout" | "isub_ifborrow", _) => {
            "processor flags are no longer values; use icmp, fcmp or the overflow instructions"
        }
        ("iadd_cin" | "iadd_cout" | "iadd_carry" | "isub_bin" | "isub_bout" | "isub_borrow", _) => {
            "it did not say whether its carry was signed; use the overflow instructions"
        }
        ("patchable_call", _) => "only Cranelift 0.127 had it",
        ("resumable_trap" | "resumable_trapnz", _) => "a trap can no longer resume",
        ("wasmtime_system_v" | "wasmtime_fastcall" | "wasmtime_apple_aarch64", _) => {
            "no calling convention returns values in the same way any more"
        }
        ("copy" | "const_addr", _)
        | ("raw_bitcast" | "vselect" | "vconcat" | "vsplit" | "fmin_pseudo" | "fmax_pseudo", _)
        | ("fcvt_low_from_sint" | "widening_pairwise_dot_product_s", _) => {
            "the instruction is gone"
        }
        (_, "user")
            if word.parse::<TrapCode>().is_err()
                && !TRAP_CODES.iter().any(|&(old, _)| old == word) =>
        {
            "user trap codes now go from 1 to 250"
        }
        (_, "mt") => PROOF_CARRYING_CODE,
        _ if word.ends_with("_complex") => "the instruction is gone; add the addresses with iadd",
        _ => return None,
    })
}
