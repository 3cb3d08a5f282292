//! An interrupt leaves each output old or new, and nothing else.

use crate::sandbox::{BINARY, Run, Sandbox, identity};
use std::os::unix::process::ExitStatusExt;
use std::{fs, process::Child};

const FILES: usize = 12;

/// Much to write, and little to read or to optimize.
fn content() -> String {
    identity("f") + &format!("; run: {}\n", "x".repeat(1 << 10)).repeat(1 << 10)
}

fn send(sandbox: &Sandbox, signal: &str, child: &Child) {
    let script = format!("kill -s {signal} {}", child.id());
    Run::of(sandbox.program("sh").args(["-c", &script])).quietly();
}

/// Starts a run on several threads. Its last input is a pipe, so it cannot end by itself.
fn start(sandbox: &Sandbox, signals: &str) -> Child {
    _ = fs::remove_dir_all(sandbox.path("out"));
    fs::create_dir_all(sandbox.path("out/in")).unwrap();
    let mut command = sandbox.program("env");
    command.args([signals, BINARY, "in", "pipe", "-o", "out", "-j", "4"]);
    command.spawn().unwrap()
}

fn inputs() -> Sandbox {
    let add = |sandbox: Sandbox, number| sandbox.with(&format!("in/{number}.clif"), content());
    let sandbox = (0..FILES).fold(Sandbox::new(), add);
    Run::of(sandbox.program("mkfifo").arg("pipe")).quietly();
    sandbox
}

/// Waits for a temporary file. It is false if all were gone before one was seen.
fn catch_writing(sandbox: &Sandbox, child: &mut Child) -> bool {
    loop {
        assert_eq!(child.try_wait().unwrap(), None);
        let names = sandbox.list("out/in");
        if names.iter().any(|name| !name.ends_with(".clif")) {
            return true;
        }
        if names.len() == FILES {
            return false;
        }
    }
}

#[test]
fn an_interrupt_leaves_no_temporary_file() {
    let sandbox = inputs();
    let whole = sandbox.run("in/0.clif").quietly();
    for (signal, number) in [("HUP", 1), ("INT", 2), ("QUIT", 3), ("TERM", 15)] {
        let mut was_cut_short = false;
        // Whether the signal arrives during a write is a matter of luck, so there are several tries.
        for _ in 0..200 {
            let mut child = start(&sandbox, "--default-signal");
            let was_writing = catch_writing(&sandbox, &mut child);
            send(&sandbox, signal, &child);
            assert_eq!(child.wait().unwrap().signal(), Some(number));
            let names = sandbox.list("out/in");
            for name in &names {
                assert!(name.ends_with(".clif"), "{name} after SIG{signal}");
                assert!(sandbox.read(&format!("out/in/{name}")) == whole);
            }
            was_cut_short = was_writing && names.len() < FILES;
            if was_cut_short {
                break;
            }
        }
        assert!(was_cut_short);
    }
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let sandbox = inputs();
    let mut child = start(&sandbox, "--ignore-signal=HUP");
    catch_writing(&sandbox, &mut child);
    send(&sandbox, "HUP", &child);
    let feed = ["60", "cp", "in/0.clif", "pipe"];
    Run::of(sandbox.program("timeout").args(feed)).quietly();
    assert!(child.wait().unwrap().success());
    assert_eq!(sandbox.list("out/in").len(), FILES);
}
