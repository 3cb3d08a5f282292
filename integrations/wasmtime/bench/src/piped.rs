//! Runs a command as a filter.

use std::io::Write;
use std::process::{Command, Stdio};
use wasmtime::{Result, ensure, error::Context};

/// What `command` prints when it is given `input`.
pub fn piped(command: &mut Command, input: &[u8]) -> Result<String> {
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let name = command.get_program().display();
    let mut child = child.with_context(|| format!("cannot run {name}"))?;
    let mut stdin = child.stdin.take().expect("piped");
    let output = std::thread::scope(|scope| {
        // If this fails, so has the command.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output()
    })?;
    ensure!(output.status.success(), "{name}: {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}
