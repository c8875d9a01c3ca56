//! Commands that outgrow their memory, their disk or the operator's patience.

use std::fs;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use gpir_shared::wire::{self, admin};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Asker, Outcome, Server, TOKEN, binary, gpir, run, wait_for};

/// Runs a line of shell in a folder, with `gpir` for the binary.
pub(crate) fn shell(folder: &Path, line: &str) -> Outcome {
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

fn capped(cap: &str, database: &Path, batch: &str) -> Command {
    let mut serve = Command::new("bash");
    serve.arg("-c").arg(format!("ulimit {cap}; exec \"$0\" \"$@\"")).arg(binary());
    serve.arg("serve").arg(database).args(["--backend", "cpu", "--threads", "1"]);
    serve.args(["--batch", batch, "--rate-limit", "0"]).env("GPIR_ADMIN_TOKEN", TOKEN);
    serve.env("TOKIO_WORKER_THREADS", "2");
    serve
}

/// Uploads keys that differ in their seed, and would take 450 MB together.
fn flood_with_keys(server: &Server) {
    let mut upload = Asker::new(server, 1).upload;
    for client in 0..80 {
        upload[20] = client;
        server.request(wire::KEYS, Some(&upload)).expect(204, "");
    }
}

#[test]
fn a_server_keeps_within_a_cap_on_memory_or_refuses_to_start() {
    let folder = TempDir::new().unwrap();
    let table = format!("{}wide,{}\n", numbered(0..100, "v"), "x".repeat(60_000));
    let database = build(folder.path(), "t.csv", table.as_bytes(), &[]);
    let serve = |cap: &str| capped(cap, &database, "2");
    run(serve("-d 70000").env("GPIR_LISTEN", "127.0.0.1:0")).fails_with("memory");

    for cap in ["-d 300000", "-v 350000"] {
        let server = Server::spawn(serve(cap));
        assert!(server.log().contains("limits cut to fit the memory"), "{}", server.log());
        flood_with_keys(&server);
        assert!(server.status()["key_cache"]["evictions"].as_u64().unwrap() > 40);

        let settings = br#"{"batch":256,"batch_wait_ms":0}"#;
        server.request(admin::SETTINGS, Some(settings)).expect(400, "more memory");
        let mut huge = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        write!(huge, "key,value\n{}", format!("k,{}\n", "x".repeat(999)).repeat(40_000)).unwrap();
        let put = format!("{}?name=huge.csv.gz", admin::PUT);
        server.request(&put, Some(&huge.finish().unwrap())).expect(507, "smaller parts");
        crate::updates::put(&server, folder.path(), &numbered(2..3, cap)).succeeds();
        assert_eq!(cell(&mut server.client(), "key2").unwrap(), format!("{cap}-2"));
    }
}

#[test]
fn keys_leave_a_database_that_has_grown_room_for_a_full_batch() {
    let folder = TempDir::new().unwrap();
    let server = Server::spawn(capped("-d 500000", &build_raw(folder.path(), 16).0, "16"));
    build_raw(folder.path(), 2400);
    server.request(admin::RELOAD, Some(b"")).expect(200, "");
    flood_with_keys(&server);
    let settings = br#"{"batch":16,"batch_wait_ms":10000}"#;
    server.request(admin::SETTINGS, Some(settings)).expect(200, "");
    let asker = Asker::new(&server, 2);
    std::thread::scope(|scope| {
        for record in 0..16 {
            let (asker, server) = (&asker, &server);
            scope.spawn(move || assert_eq!(asker.ask(server, record).0.timing.batch, 16));
        }
    });
}
