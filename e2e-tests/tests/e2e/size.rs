//! Builds and exports that outgrow their memory, their disk or the operator's patience.

use std::fs;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Outcome, binary, gpir, run, wait_for};

/// Runs a line of shell in a folder, with `gpir` for the binary.
fn shell(folder: &Path, line: &str) -> Outcome {
    let script = format!("gpir() {{ \"$0\" \"$@\"; }}; {line}");
    run(Command::new("bash").arg("-c").arg(script).arg(binary()).current_dir(folder))
}

fn names(folder: &Path) -> Vec<String> {
    let found = folder.read_dir().unwrap().map(|file| file.unwrap().file_name().into_string());
    let mut names: Vec<_> = found.map(Result::unwrap).collect();
    names.sort();
    names
}

#[test]
fn sorting_on_disk_gives_the_same_database_and_the_same_export() {
    let (folder, mut rng) = (TempDir::new().unwrap(), fastrand::Rng::with_seed(1));
    let mut rows: Vec<_> = (0..30_000).map(|n| (format!("key{}", rng.u32(..9000)), n)).collect();
    let table = |rows: &[(String, u32)]| -> String {
        let lines = rows.iter().map(|(key, n)| format!("{key},{n:0100}\n"));
        ["key,value\n".into()].into_iter().chain(lines).collect()
    };
    let input = table(&rows);
    let [small, large] = [("small.csv", "1MiB"), ("large.csv", "1GiB")]
        .map(|(name, memory)| build(folder.path(), name, input.as_bytes(), &["--memory", memory]));
    assert!(fs::read(&small).unwrap() == fs::read(large).unwrap());
    rows.sort();
    let exported = run(gpir().arg("export").arg(&small).args(["--memory", "1MiB"])).succeeds();
    assert!(exported.text() == table(&rows));
    assert_eq!(names(folder.path()).len(), 4);
}

#[test]
fn a_limit_is_kept_to_or_named_and_leaves_nothing_behind() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..40_000, "v").as_bytes(), &[]);
    let before = fs::read(&database).unwrap();
    write(folder.path(), "old.csv", "kept");
    let endless = "(echo key,value; seq -f '%.0f,value' inf)";
    let cases = [
        (format!("ulimit -f 2000; {endless} | gpir build - -o t.gpir --memory 1MiB"), "too large"),
        (format!("ulimit -d 16000; {endless} | gpir build - -o t.gpir"), "out of memory"),
        ("ulimit -f 2000; gpir build - -o t.gpir --record-size 99 </dev/zero".into(), "ulimit -f"),
        ("ulimit -f 100; gpir export t.gpir -o old.csv".into(), "too large"),
        ("ulimit -f 100; gpir export t.gpir -o new.xlsx".into(), "too large"),
        ("ulimit -f 100; gpir backup t.gpir -o copy.gpir".into(), "too large"),
        ("gpir export t.gpir >/dev/full".into(), "the disk is full"),
    ];
    for (line, cause) in cases {
        shell(folder.path(), &line).fails_with(cause);
        assert_eq!(names(folder.path()), ["old.csv", "t.csv", "t.gpir"], "{line}");
    }
    assert!(fs::read(&database).unwrap() == before);
    assert_eq!(fs::read(folder.path().join("old.csv")).unwrap(), b"kept");

    // 150 MB of files, where the process may hold 100.
    (0..150).for_each(|n| drop(write(folder.path(), &format!("files/{n}"), vec![0; 1_000_000])));
    shell(folder.path(), "ulimit -d 100000; gpir build files -o t.gpir").succeeds();
    assert_eq!(info(&database)["entries"], 150);
}

#[test]
fn an_interrupted_build_leaves_nothing_behind() {
    let folder = TempDir::new().unwrap();
    let mut builder = gpir();
    builder.args(["build", "-", "--record-size", "100", "-o"]).arg(folder.path().join("t.gpir"));
    let mut builder = builder.stdin(Stdio::piped()).spawn().unwrap();
    let mut input = builder.stdin.take().unwrap();
    input.write_all(&random_bytes(1 << 20)).unwrap();
    wait_for("the build to start", || names(folder.path()).pop());
    kill_process(Pid::from_child(&builder), Signal::TERM).unwrap();
    assert_eq!(builder.wait().unwrap().signal(), Some(Signal::TERM.as_raw()));
    assert!(names(folder.path()).is_empty());
}
