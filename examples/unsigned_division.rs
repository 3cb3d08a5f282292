//! A pass of your own: a signed division of values that cannot be negative becomes an unsigned one,
//! which is cheaper.
//!
//! It matches no pattern. It asks the analysis, so it gains from every domain and contract.

use clif_opt::domains::Comparison;
use clif_opt::{Error, Optimizer, text::ClifFile};
use cranelift_codegen::ir::{Function, InstructionData, Opcode};

/// Returns how many instructions it changed.
fn use_unsigned_division(
    optimizer: &mut Optimizer,
    function: &mut Function,
) -> Result<usize, Error> {
    let Some(analysis) = optimizer.analyze(function)? else {
        return Ok(0);
    };
    let (layout, mut changed) = (&function.layout, 0);
    let insts = Vec::from_iter(layout.blocks().flat_map(|block| layout.block_insts(block)));
    for inst in insts {
        let InstructionData::Binary { opcode, args } = &mut function.dfg.insts[inst] else {
            continue;
        };
        let unsigned = match opcode {
            Opcode::Sdiv => Opcode::Udiv,
            Opcode::Srem => Opcode::Urem,
            _ => continue,
        };
        // No value changes, so the analysis stays true while the function is edited.
        if let Some(state) = analysis.before(inst)
            && args
                .iter()
                .all(|&arg| state.proves(0, Comparison::SLE, arg))
        {
            *opcode = unsigned;
            changed += 1;
        }
    }
    Ok(changed)
}

/// Adds up `i / 10 + x % 10` for each `i` from 0 to `n`.
const TENTHS: &str = "
function %tenths(i32, i32) -> i32 {
block0(v0: i32, v1: i32):
    v2 = iconst.i32 0
    jump block1(v2, v2)

block1(v3: i32, v4: i32):
    v5 = iconst.i32 10
    v6 = sdiv v3, v5
    v7 = srem v1, v5
    v8 = iadd v6, v7
    v9 = iadd v4, v8
    v10 = iconst.i32 1
    v11 = iadd v3, v10
    v12 = icmp slt v3, v0
    brif v12, block1(v11, v9), block2

block2:
    return v9
}";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut file = ClifFile::parse("tenths.clif", TENTHS.as_bytes())?;
    let function = &mut file.functions_mut()[0].function;
    let changed = use_unsigned_division(&mut Optimizer::default(), function)?;
    print!("{file}");
    assert_eq!(changed, 1);
    assert!(file.to_string().contains("v6 = udiv") && file.to_string().contains("v7 = srem"));
    Ok(())
}
