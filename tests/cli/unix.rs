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

#[test]
fn an_open_descriptor_is_written_where_it_stands() {
    let sandbox = Sandbox::new().with("in.clif", identity("f"));
    // Through links of our own, so that a faulty command would replace those and nothing in /dev.
    symlink("/dev/stdout", sandbox.path("stdout")).unwrap();
    symlink("/dev/stderr", sandbox.path("stderr")).unwrap();
    symlink("/dev/fd", sandbox.path("folder")).unwrap();
    for arguments in [
        "/dev/fd/1 >> log",
        "stdout >> log",
        "/dev/fd/7 7>> log",
        "/proc/self/fd/7 7>> log",
        "/proc/thread-self/fd/7 7>> log",
        "stderr 2>> log",
        "folder/../fd/7 7>> log",
    ] {
        let run = sandbox.run_after("echo old > log", &format!("in.clif -o {arguments}"));
        assert_eq!(run.quietly(), "");
        let expected = format!("old\n{}", identity("f"));
        assert_eq!(sandbox.read("log"), expected, "{arguments}");
    }
    // Without `>>`, the position is all that keeps a later write off ours.
    let shared = r#"{ echo old >&3 && "$0" in.clif -o /dev/fd/3 && echo new >&3; } 3> log"#;
    sandbox.run_after(shared, "in.clif").quietly();
    assert_eq!(sandbox.read("log"), format!("old\n{}new\n", identity("f")));
}

#[test]
fn a_descriptor_that_cannot_be_written_is_an_error() {
    let sandbox = Sandbox::new().with("in.clif", SUM);
    let run = sandbox.run_after(":", "in.clif -o /dev/fd/3 3>&-");
    run.says(2, "/dev/fd/3, which is not open");
    let run = sandbox.run_after(":", "-o /dev/fd/0 < in.clif");
    run.says(1, "/dev/fd/0: cannot write");
    assert_eq!(sandbox.read("in.clif"), SUM);
}

#[test]
fn a_report_can_go_to_a_stream() {
    let sandbox = Sandbox::new().with("in.clif", SUM).with("log", "old\n");
    let run = sandbox.run_after(":", "in.clif -o out --report /dev/fd/1 >> log");
    run.quietly();
    let run = sandbox.run_after(
        "mkfifo pipe && { timeout 60 cat pipe & }",
        "in.clif -o out --report pipe",
    );
    let page = run.quietly();
    assert!(page.contains("%sum"));
    assert!(sandbox.read("log") == format!("old\n{page}"));
}

#[test]
fn a_stream_in_an_output_folder_is_left_alone() {
    let sandbox = Sandbox::new().with("in/a.clif", SUM).with("log", "old");
    for make in ["mkfifo", "ln -sf /dev/fd/1"] {
        let setup = format!("mkdir -p out && {make} out/a.clif");
        let run = sandbox.run_after(&setup, "in -o out >> log");
        run.says(1, "out/a.clif: cannot write: it is not a regular file");
        assert_eq!(sandbox.read("log"), "old");
    }
}

#[test]
fn a_dangling_link_stays_and_its_target_is_made() {
    let sandbox = Sandbox::new().with("in/a.clif", identity("a"));
    let links = [
        ("in/file", "next"),
        ("in/next", "../made/a"),
        ("folder", "mirror"),
        ("report", "made/page"),
        ("loop", "loop"),
    ];
    for (link, target) in links {
        symlink(target, sandbox.path(link)).unwrap();
    }
    sandbox.run("in/a.clif -o in/file").quietly();
    sandbox.run("in -o folder --report report").quietly();
    sandbox.run("in/a.clif -o loop").says(1, "form a loop");
    assert_eq!(sandbox.read("made/a"), identity("a"));
    assert_eq!(sandbox.read("mirror/a.clif"), identity("a"));
    assert!(sandbox.read("made/page").contains("%a"));
    assert!(
        links
            .iter()
            .all(|(link, _)| sandbox.path(link).is_symlink())
    );
}
