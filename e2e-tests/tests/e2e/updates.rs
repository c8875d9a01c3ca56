//! `gpir put`, `gpir delete` and reloads, on a server that goes on answering.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;

use gpir_client::{Client, Value};
use gpir_shared::wire::admin;
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Outcome, Server, gpir, run, wait_for};

pub(crate) fn put(server: &Server, folder: &Path, contents: &str) -> Outcome {
    server.run("put", &[write(folder, "update.csv", contents).to_str().unwrap()])
}

fn serve_table(folder: &TempDir, keys: usize) -> Server {
    Server::start(&build(folder.path(), "t.csv", numbered(0..keys, "old").as_bytes(), &[]), &[])
}

/// Runs each step while two clients keep making lookups, and lets them make some after each.
pub(crate) fn under_load(
    server: &Server,
    look_up: impl Fn(&mut Client) + Sync,
    steps: &[&dyn Fn()],
) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (stopped, lookups) = (AtomicBool::new(false), AtomicUsize::new(0));
    thread::scope(|scope| {
        let _stop = Stop(&stopped);
        for _ in 0..2 {
            scope.spawn(|| {
                let (mut client, _stop) = (server.client(), Stop(&stopped));
                while !stopped.load(Relaxed) {
                    look_up(&mut client);
                    lookups.fetch_add(1, Relaxed);
                }
            });
        }
        for step in [&(|| ()) as &dyn Fn()].iter().chain(steps) {
            step();
            let goal = lookups.load(Relaxed) + 3;
            let done = || lookups.load(Relaxed) >= goal || stopped.load(Relaxed);
            wait_for("more lookups", || done().then_some(()));
        }
    });
}

#[test]
fn one_key_changes_one_record_and_lasts() {
    let folder = TempDir::new().unwrap();
    let mut server = serve_table(&folder, 5000);
    let mut client = server.client();
    let changed = put(&server, folder.path(), "KEY;Value\r\nkey7;new\r\n").succeeds();
    assert_eq!(changed.text(), "put 1 key: version 2, 1 record encoded\n");
    let deleted = server.run("delete", &["key8", "never there"]);
    assert_eq!((deleted.code, deleted.text()), (1, "deleted 1 key: version 3, 1 record encoded\n"));
    for _ in 0..2 {
        let found = ["key7", "key8", "key9"].map(|key| cell(&mut client, key));
        assert_eq!(found, [Some("new".into()), None, Some("old-9".into())]);
        assert_eq!(server.status()["database"]["entries"], 4999);
        server.restart();
    }
}

#[test]
fn a_call_is_all_or_nothing_and_needs_the_token() {
    let folder = TempDir::new().unwrap();
    let server = serve_table(&folder, 10);
    put(&server, folder.path(), "key,value\nkey1,new\nkey2,\"new\n").fails_with("line 3");
    put(&server, folder.path(), "name,value\nkey1,new\n").fails_with("no column \"key\"");
    let mut delete = gpir();
    delete.args(["delete", "--server", server.url(), "key1"]);
    run(delete.env("GPIR_ADMIN_TOKEN", "another")).fails_with("token is missing or wrong");
    run(delete.env_remove("GPIR_ADMIN_TOKEN")).fails_with("set GPIR_ADMIN_TOKEN");
    assert_eq!(cell(&mut server.client(), "key1").unwrap(), "old-1");
    assert_eq!(server.status()["database"]["version"], 1);
}

#[test]
fn raw_records_files_and_passwords_are_updated_too() {
    let folder = TempDir::new().unwrap();
    let file = |name, bytes: &[u8]| write(folder.path(), name, bytes).display().to_string();

    let server = Server::start(&build(folder.path(), "r", b"aabbcc", &["--record-size", "2"]), &[]);
    let mut client = server.client();
    server.run("put", &[&file("two", b"XXYY"), "--index", "2"]).succeeds();
    server.run("put", &[&file("one", b"ZZ"), "--index", "5"]).fails_with("would leave a gap");
    let found = [1, 2, 3].map(|index| client.get_index(index).unwrap());
    assert_eq!(found, [b"bb", b"XX", b"YY"].map(|bytes| Some(Value::Raw(bytes.into()))));

    let [files, database] = ["files", "files.gpir"].map(|name| folder.path().join(name));
    file("files/a", b"first");
    build_from(&files, &database, &[]).succeeds();
    let server = Server::start(&database, &[]);
    file("files/deep/b", &random_bytes(50_000));
    server.run("put", &[files.to_str().unwrap()]).succeeds();
    assert!(server.run("get", &["deep/b"]).succeeds().stdout == random_bytes(50_000));

    let hash = "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8";
    let server =
        Server::start(&build(folder.path(), "p", format!("{hash}:1").as_bytes(), &[]), &[]);
    server.run("put", &[&file("more", format!("{hash}:9").as_bytes())]).succeeds();
    assert_eq!(server.client().get("password"), Ok(Some(Value::Count(9))));
    server.run("delete", &[hash]).succeeds();
    assert_eq!(server.client().get("password"), Ok(None));
}

#[test]
fn an_answer_is_never_a_mix_of_two_versions() {
    let folder = TempDir::new().unwrap();
    let version = |letter: &str| format!("key,value\nwide,{}\n", letter.repeat(60_000));
    let server = Server::start(&build(folder.path(), "t.csv", version("a").as_bytes(), &[]), &[]);
    let look_up = |client: &mut Client| {
        let value = cell(client, "wide").unwrap();
        assert!(value == value[..1].repeat(60_000));
    };
    let churn = || {
        for letter in ["b", "c"].repeat(10) {
            put(&server, folder.path(), &version(letter)).succeeds();
        }
    };
    under_load(&server, look_up, &[&churn]);
}

#[test]
fn growth_and_reloads_fail_no_lookup() {
    let folder = TempDir::new().unwrap();
    let server = serve_table(&folder, 2000);
    let mut idle = server.client();
    assert_eq!(cell(&mut idle, "key9999"), None);

    let grow = |keys| {
        let grown = put(&server, folder.path(), &numbered(keys, "old")).succeeds();
        assert!(grown.text().ends_with("new layout\n"), "{}", grown.text());
    };
    let reload = || {
        build(folder.path(), "t.csv", numbered(0..30_000, "new").as_bytes(), &[]);
        server.request(admin::RELOAD, Some(b"")).expect(200, "\"entries\":30000");
    };
    let turn = AtomicUsize::new(0);
    let look_up = |client: &mut Client| {
        let n = turn.fetch_add(37, Relaxed) % 2000;
        assert!(cell(client, &format!("key{n}")).unwrap().ends_with(&format!("-{n}")));
    };
    under_load(&server, look_up, &[&|| grow(2000..4000), &|| grow(4000..12_000), &reload]);
    assert_eq!(cell(&mut idle, "key9999").unwrap(), "new-9999");
}

#[test]
fn a_failed_reload_leaves_the_old_data_serving() {
    let folder = TempDir::new().unwrap();
    let server = serve_table(&folder, 2000);
    let database = build(folder.path(), "t.csv", numbered(0..2000, "new").as_bytes(), &[]);
    put(&server, folder.path(), "key,value\nkey1,lost\n").fails_with("reload it first");

    let good = fs::read(&database).unwrap();
    let mut bad = good.clone();
    bad[good.windows(7).position(|text| text == b"new-123").unwrap()] ^= 1;
    for (bytes, cause) in [(&good[..5000], "truncated"), (&bad, "checksum")] {
        fs::write(&database, bytes).unwrap();
        server.request(admin::RELOAD, Some(b"")).expect(500, cause);
        assert_eq!(cell(&mut server.client(), "key1").unwrap(), "old-1");
    }
    fs::write(&database, good).unwrap();
    server.request(admin::RELOAD, Some(b"")).expect(200, "");
    assert_eq!(cell(&mut server.client(), "key1").unwrap(), "new-1");
}
