//! `clif-opt explain`: why each check and load went or stayed.

use crate::messages::Stop;
use crate::survey::SurveyArguments;
use clap::Args;
use clif_opt::render::{ExplainOptions, Printer, Source};

pub const EXAMPLES: &str = "\
Examples:
  clif-opt explain in.clif
  clif-opt explain dump/ --function u0:7 --only kept,checks --embedder wasmtime
  clif-opt explain in.clif --json

`<` and `<=` are unsigned, `<s` and `<=s` signed. `mem64[a]` is the 64 bits at the address a.";

#[derive(Debug, Args)]
pub struct ExplainArguments {
    #[command(flatten)]
    options: ExplainOptions,

    #[command(flatten)]
    survey: SurveyArguments,
}

pub fn run(arguments: &ExplainArguments) -> Result<(), Stop> {
    let options = &arguments.options;
    let mut printer = Printer::new(anstream::stdout(), options);
    arguments.survey.run(
        |optimizer, file, function| options.explain(optimizer, &Source::new(file, function)),
        |surveyed| match surveyed {
            Some((_, results)) => results.iter().try_for_each(|result| printer.print(result)),
            None => printer.finish(),
        },
    )
}
