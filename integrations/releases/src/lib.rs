//! The readers, verifiers and compilers of other releases of Cranelift, behind one interface.

use clif_opt::text::{ReadOptions, Release};
use std::path::{Path, PathBuf};
use walkdir::WalkDir;

/// One release's own code.
#[derive(Clone, Copy, Debug)]
pub struct Cranelift {
    version: &'static str,
    /// Reads and verifies a text, and gives its functions as the release prints them.
    pub reprint: fn(&str) -> Result<String, String>,
    /// The same after the release has optimized and compiled them for this machine.
    pub compile: fn(&str) -> Result<String, String>,
}

macro_rules! cranelift {
    ($codegen:ident, $reader:ident) => {{
        use $codegen::{
            Context, isa,
            print_errors::pretty_error,
            settings::{self, Configurable},
        };
        fn each(text: &str, compiles: bool) -> Result<String, String> {
            let mut flags = settings::builder();
            for flag in [
                "enable_llvm_abi_extensions",
                "enable_multi_ret_implicit_sret",
                "enable_pinned_reg",
                "preserve_frame_pointers",
            ] {
                flags.enable(flag).map_err(|error| error.to_string())?;
            }
            flags
                .set("opt_level", "speed")
                .map_err(|error| error.to_string())?;
            let host = isa::lookup(target_lexicon::HOST).map_err(|error| error.to_string())?;
            let host = host
                .finish(settings::Flags::new(flags))
                .map_err(|error| error.to_string())?;
            let mut printed = String::new();
            for function in $reader::parse_functions(text).map_err(|error| error.to_string())? {
                let mut context = Context::for_function(function);
                if compiles {
                    let error = context.compile(&*host, &mut Default::default()).err();
                    if let Some(error) = error {
                        return Err(pretty_error(error.func, error.inner));
                    }
                } else {
                    context
                        .verify(&*host)
                        .map_err(|errors| errors.to_string())?;
                }
                printed += &context.func.to_string();
            }
            Ok(printed)
        }
        Cranelift {
            version: $codegen::VERSION,
            reprint: |text| each(text, false),
            compile: |text| each(text, true),
        }
    }};
}

impl Cranelift {
    /// Those that are built in, the oldest first.
    pub fn all() -> Vec<Self> {
        vec![
            cranelift!(cranelift_codegen, cranelift_reader),
            cranelift!(codegen_123, reader_123),
            cranelift!(codegen_127, reader_127),
            cranelift!(codegen_133, reader_133),
            #[cfg(feature = "newer")]
            cranelift!(codegen_137, reader_137),
        ]
    }

    /// Which one it is.
    pub fn release(&self) -> Release {
        self.version.parse().expect("each of them is supported")
    }

    /// Has clif-opt read and write for it.
    pub fn reading(&self) -> ReadOptions {
        ReadOptions::new().release(self.release())
    }
}

/// The `.clif` files at or under `path`, in order.
pub fn clif_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>, walkdir::Error> {
    let mut paths = Vec::new();
    for entry in WalkDir::new(path).sort_by_file_name() {
        paths.push(entry?.into_path());
    }
    paths.retain(|path| {
        path.extension()
            .is_some_and(|extension| extension == "clif")
    });
    Ok(paths)
}
