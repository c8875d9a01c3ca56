//! What `gpir get` does for a long list, a wary user and a terminal.

use std::process::Command;

use tempfile::TempDir;

use crate::harness::data::{build, build_raw, numbered};
use crate::harness::{Server, binary, cannot_run, run};

#[test]
fn many_keys_share_a_batch_in_either_protocol() {
    let folder = TempDir::new().unwrap();
    let (database, bytes) = build_raw(folder.path(), 8);
    let flags = ["--protocol", "onion,one-shot", "--batch", "8", "--batch-wait-ms", "10000"];
    let server = Server::start(&database, &flags);
    for protocol in ["onion", "one-shot"] {
        let asked = format!("--protocol {protocol} --index 0 1 2 3 4 5 6 7");
        assert!(server.run("get", &Vec::from_iter(asked.split(' '))).succeeds().stdout == bytes);
    }
    let metrics = String::from_utf8(server.request("/metrics", None).body).unwrap();
    let batches = metrics.lines().filter(|line| line.starts_with("gpir_batch_size_count"));
    let batches = batches.map(|line| line.rsplit(' ').next().unwrap().parse::<u32>().unwrap());
    assert_eq!(batches.sum::<u32>(), 2);
}

#[test]
fn a_manifest_can_be_pinned_and_limited() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..3, "v").as_bytes(), &[]);
    let (server, other) = (Server::start(&database, &[]), Server::start(&database, &[]));
    let shown = server.run("get", &["--show-manifest-hash"]).succeeds();
    let pinned = ["key1", "--manifest-hash", shown.text().trim()];
    assert_eq!(server.run("get", &pinned).succeeds().text(), "key: key1\nvalue: v-1\n");
    other.run("get", &pinned).fails_with("not the pinned one");
    server.run("get", &["key1", "--manifest-hash", "12"]).fails_with("64 hexadecimal digits");
    server.run("get", &["key1", "--max-manifest", "20"]).fails_with("limit of 20 bytes");
}

#[test]
fn control_characters_reach_a_pipe_but_not_a_terminal() {
    if Command::new("script").arg("--version").output().is_err() {
        return cannot_run("`script` of util-linux is not on PATH");
    }
    let (folder, cell) = (TempDir::new().unwrap(), "\x1b[2Jcleared\u{9b}\x7f");
    let table = format!("id,no\x07te\n3,{cell}\n");
    let table = Server::start(&build(folder.path(), "t.csv", table.as_bytes(), &[]), &[]);
    let raw = build(folder.path(), "r.bin", cell.as_bytes(), &["--record-size", "99"]);
    let raw = Server::start(&raw, &[]);
    assert!(table.run("get", &["3"]).succeeds().text().contains(cell));

    for (server, asked) in [(&table, "3 '\x1b'"), (&table, "3 --json"), (&raw, "--index 0")] {
        let command = format!("\"$GPIR\" get --server {} {asked}", server.url());
        let mut script = Command::new("script");
        script.args(["-qc", &command, "/dev/null"]).env("GPIR", binary());
        let shown = run(&mut script).text().replace("\r\n", " ");
        assert!(
            shown.contains(r"[2Jcleared\u{9b}") && !shown.contains(char::is_control),
            "{shown:?}"
        );
    }
}
