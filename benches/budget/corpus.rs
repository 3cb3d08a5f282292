//! The functions of a folder of CLIF, read before any clock starts.

use clif_opt::text::ClifFile;
use clif_opt_testsuite::filetest;
use cranelift_codegen::ir::Function;
use std::{error::Error, path::Path};

pub struct Corpus {
    pub functions: Vec<Function>,
    pub instructions: u64,
}

impl Corpus {
    /// Reads one in `every` of the files.
    pub fn read(folder: &Path, every: usize) -> Result<Self, Box<dyn Error>> {
        let mut functions = Vec::new();
        for path in filetest::find(folder)?.iter().step_by(every) {
            let file = ClifFile::read(path).map_err(|error| error.to_string())?;
            functions.extend(file.functions().iter().map(|it| it.function.clone()));
        }
        if functions.is_empty() {
            return Err(format!("{} holds no CLIF function", folder.display()).into());
        }
        let instructions = functions.iter().map(size).sum();
        Ok(Self {
            functions,
            instructions,
        })
    }
}

pub fn size(function: &Function) -> u64 {
    let layout = &function.layout;
    layout
        .blocks()
        .flat_map(|it| layout.block_insts(it))
        .count() as u64
}
