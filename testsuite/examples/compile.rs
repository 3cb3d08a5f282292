//! Compiles CLIF files with Cranelift, to show that its back end takes them.

use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_testsuite::{filetest, host_isa};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use std::env;
use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let (isa, mut functions, mut bytes) = (host_isa()?, 0, 0);
    for argument in env::args_os().skip(1) {
        for path in filetest::find(argument.as_ref())? {
            for source in ClifFile::read(&path)
                .map_err(|error| error.to_string())?
                .functions()
            {
                let mut context = Context::for_function(source.function.clone());
                let code = context.compile(&*isa, &mut ControlPlane::default());
                let code = code.map_err(|error| {
                    format!("{}:{}: {}", path.display(), source.line(), error.inner)
                })?;
                functions += 1;
                bytes += code.code_buffer().len();
            }
        }
    }
    if functions == 0 {
        return Err("expected CLIF files, or folders of them".into());
    }
    println!("compiled {functions} functions to {bytes} bytes");
    Ok(())
}
