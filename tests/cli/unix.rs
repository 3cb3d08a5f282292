//! Full disks, closed pipes, links and permissions.

use crate::sandbox::{Run, SUM, Sandbox, identity};
use std::{
    fs::{self, Permissions},
    io,
    os::unix::fs::{PermissionsExt, symlink},
};

#[test]
fn a_failed_write_leaves_the_old_output() {
    let sandbox = Sandbox::new()
        .with("in.clif", SUM.repeat(50))
        .with("out.clif", "old");
    // A limit on the size of files makes a write fail halfway, as a full disk does.
    let run = sandbox.run_after("trap '' XFSZ && ulimit -f 1", "in.clif -o out.clif");
    run.says(1, "out.clif: cannot write: File too large");
    assert_eq!(sandbox.read("out.clif"), "old");
    assert_eq!(sandbox.list(""), ["in.clif", "out.clif"]);
}

#[test]
fn a_full_device_is_an_error() {
    let sandbox = Sandbox::new().with("in.clif", SUM);
    let run = sandbox.run_after("exec >/dev/full", "in.clif");
    run.says(1, "standard output: cannot write: No space left");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::new().with("a.clif", SUM).with("b.clif", SUM);
    for arguments in [
        "a.clif",
        ". -j 2",
        "a.clif -o out --stats",
        "completions zsh",
        "explain .",
        "explain a.clif --json",
        "analyze .",
    ] {
        let (_, writer) = io::pipe().unwrap();
        Run::of(sandbox.command(arguments).stdout(writer)).quietly();
    }
}

#[test]
fn a_named_pipe_is_written_to_and_not_replaced() {
    let sandbox = Sandbox::new().with("in.clif", identity("f"));
    let run = sandbox.run_after(
        "mkfifo pipe && { timeout 60 cat pipe & }",
        "in.clif -o pipe",
    );
    assert_eq!(run.quietly(), identity("f"));
}

#[test]
fn a_replaced_file_keeps_its_link_and_its_permissions() {
    let sandbox = Sandbox::new()
        .with("in.clif", identity("f"))
        .with("real", "old");
    let mode = |name| {
        fs::metadata(sandbox.path(name))
            .unwrap()
            .permissions()
            .mode()
            & 0o777
    };
    let set_mode = |mode| fs::set_permissions(sandbox.path("real"), Permissions::from_mode(mode));
    symlink("real", sandbox.path("link")).unwrap();
    set_mode(0o444).unwrap();
    sandbox
        .run("in.clif -o link")
        .says(1, "link: cannot write: the file is read-only");
    set_mode(0o640).unwrap();
    sandbox.run("in.clif -o link").quietly();
    assert_eq!((sandbox.read("real"), mode("real")), (identity("f"), 0o640));
    sandbox.run_after("umask 022", "in.clif -o new").quietly();
    assert_eq!(mode("new"), 0o644);
}

#[test]
fn a_folder_that_links_to_itself_is_read_once() {
    let sandbox = Sandbox::new().with("in/a.clif", identity("a"));
    symlink(".", sandbox.path("in/again")).unwrap();
    assert_eq!(sandbox.run("in").quietly(), identity("a"));
}
