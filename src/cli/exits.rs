//! Warns of each exit condition of a linked structure that is not proved.

use crate::{
    messages::Message,
    worker::{Worker, study_functions},
};
use clif_opt::text::{ClifFile, ClifFunction};

/// `promised` names the functions that have a structure.
pub fn unproved(team: &mut [Worker<'_>], file: &ClifFile, promised: &[String]) -> Vec<Message> {
    let is_promised = |entry: &&ClifFunction| promised.contains(&entry.function.name.to_string());
    let functions = Vec::from_iter(file.functions().iter().filter(is_promised));
    let (warnings, failures) = study_functions(team, file, &functions, None, |optimizer, at| {
        let (line, function) = (functions[at].line(), &functions[at].function);
        let place = format!("{}:{line}: {}", file.name(), function.name);
        // If the function cannot be analysed, optimizing it reports that.
        let conditions = optimizer.exit_conditions(function).unwrap_or_default();
        let open = conditions.iter().filter(|exit| !exit.is_proved);
        Ok(Vec::from_iter(open.map(|exit| {
            Message::warning(format!(
                "{place} is not proved to leave `{}` true",
                exit.text
            ))
        })))
    });
    warnings.into_iter().flatten().chain(failures).collect()
}
