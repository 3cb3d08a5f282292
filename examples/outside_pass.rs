//! A pass of your own that joins the schedule: it drops a clamp that cannot change its value.
//!
//! It implements the trait of the built-in passes, and shares their analysis and their Editor. So it
//! gains from every domain and contract, and need not know what the sandbox depends on.

use clif_opt::domains::Comparison;
use clif_opt::transform::{Editor, Inst, Transform};
use clif_opt::{Contract, Optimizer, Options, text::ClifFile};
use cranelift_codegen::ir::Opcode;

#[derive(Clone)]
struct Unclamp;

impl Transform for Unclamp {
    fn visit(&mut self, editor: &mut Editor<'_, '_>, inst: Inst) {
        if editor.opcode(inst) != Some(Opcode::Umin) {
            return;
        }
        let &[value, limit] = editor.operands(inst) else {
            return;
        };
        if editor.proves(inst, value, Comparison::ULE, limit) {
            editor.replace_result(inst, value);
        }
    }
}

/// Behind the branch, neither clamp changes anything. But on a mispredicted path, only the second
/// keeps the load inside its table.
const CLAMPS: &str = "
function %clamps(i64, i64, i64, i64) -> i8 {
block0(v0: i64, v1: i64, v2: i64, v3: i64):
    v4 = icmp ult v1, v2
    v5 = icmp ult v3, v2
    v6 = band v4, v5
    brif v6, block1, block2

block1:
    v7 = umin v1, v2
    v8 = umin v3, v2
    v9 = iadd v0, v8
    v10 = load.i8 v9
    trapz v7, user2
    return v10

block2:
    trap user1
}";

fn clamps_left(options: Options) -> Result<usize, Box<dyn std::error::Error>> {
    let mut file = ClifFile::parse("clamps.clif", CLAMPS.as_bytes())?;
    Optimizer::new(options).optimize(&mut file.functions_mut()[0].function)?;
    println!("{file}");
    Ok(file.to_string().matches("umin").count())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::new().with_pass("unclamp", Unclamp);
    assert_eq!(clamps_left(Options::new())?, 2);
    assert_eq!(clamps_left(options.clone())?, 0);
    // In a sandbox, the Editor refuses the edit that would let a misled processor out.
    assert_eq!(clamps_left(options.contract(Contract::wasmtime(0)))?, 1);
    Ok(())
}
