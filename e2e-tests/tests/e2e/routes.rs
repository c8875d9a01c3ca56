//! What each route makes of good and bad requests, and what the server tells of itself.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use gpir_shared::wire::{self, KeyId, Question, admin};
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Asker, Server, TOKEN, gpir, run, wait_for};

const ADMIN: [&str; 4] = [admin::PUT, admin::DELETE, admin::RELOAD, admin::SETTINGS];

fn table(folder: &TempDir) -> std::path::PathBuf {
    build(folder.path(), "t.csv", numbered(0..10, "v").as_bytes(), &[])
}

/// A message cut short, lengthened, or with some bytes out of range.
fn spoil(rng: &mut fastrand::Rng, good: &[u8]) -> Vec<u8> {
    let mut bytes = good.to_vec();
    // Lengths and tags stand near the start.
    let at = rng.usize(..good.len()) >> rng.u32(..16);
    match rng.u8(..5) {
        0 => bytes.truncate(at),
        1 => bytes.resize(good.len() + (1 << rng.u32(..16)), rng.u8(..)),
        2 => bytes[at..good.len().min(at + 9)].fill(0xFF),
        3 => rng.fill(&mut bytes[at..]),
        _ => bytes[at] ^= 1 << rng.u8(..8),
    }
    bytes
}

#[test]
fn no_spoiled_message_harms_the_server() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&table(&folder), &["--rate-limit", "0"]);
    let (asker, mut rng) = (Asker::new(&server, 1), fastrand::Rng::with_seed(5));
    let messages = [
        (wire::KEYS, asker.upload.clone(), 15),
        (wire::QUERY, asker.question(0).to_bytes(), 80),
        ("/v1/admin/put?name=a.csv", b"key,value\nnew,\"1\"\n".into(), 40),
        ("/v1/admin/put?name=a.json", br#"[{"key":"new","value":[1]}]"#.into(), 40),
        (admin::DELETE, br#"{"keys":["new"]}"#.into(), 40),
        (admin::SETTINGS, br#"{"batch":32,"batch_wait_ms":0}"#.into(), 40),
    ];
    for (path, good, rounds) in messages {
        let replies = (0..rounds).map(|_| server.request(path, Some(&spoil(&mut rng, &good))));
        let refusals: Vec<_> = replies.filter(|reply| reply.status >= 300).collect();
        assert!(refusals.len() > rounds / 3, "{path}");
        for refusal in refusals {
            let reason = String::from_utf8(refusal.body).unwrap();
            assert!((400..500).contains(&refusal.status) && reason.len() > 10, "{path}: {reason}");
        }
    }
    for path in [wire::MANIFEST, admin::STATUS, "/metrics", "/healthz"] {
        assert_eq!(server.request(path, Some(&random_bytes(1000))).status, 405, "{path}");
    }
    for query in
        ["", "?name=a&index=-1", "?name=a&index=99999999999999999999", "?name=a&format=%ff"]
    {
        assert_eq!(server.request(&format!("{}{query}", admin::PUT), Some(b"a")).status, 400);
    }
    let bundle = [
        ("authorization", &*format!("Bearer {TOKEN}")),
        ("content-type", "application/x-gpir-files"),
    ];
    server
        .request_with(admin::PUT, Some(b"\x01a\xff\xff\xff\xff\x7f"), &bundle)
        .expect(400, "malformed");
    server.request(admin::RELOAD, Some(&random_bytes(1000))).expect(200, "");
    assert_eq!(server.run("get", &["key3"]).succeeds().text(), "key: key3\nvalue: v-3\n");
    assert!(!server.log().contains("panicked"));
}

#[test]
fn a_question_for_other_keys_or_another_layout_says_so() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&table(&folder), &[]);
    let question = Asker::new(&server, 1).question(0);
    let stranger = Question { keys: KeyId([0; 32]), ..question.clone() };
    server.request(wire::QUERY, Some(&stranger.to_bytes())).expect(410, "upload keys again");
    server.request(admin::RELOAD, Some(b"")).expect(200, "");
    server.request(wire::QUERY, Some(&question.to_bytes())).expect(409, "fetch the manifest");
    server.request(wire::QUERY, Some(&[2])).expect(400, "wire format 2");
    let settings = br#"{"batch":0,"batch_wait_ms":0}"#;
    server.request(admin::SETTINGS, Some(settings)).expect(400, "1 to 256 queries");
    server.request("/v2/manifest", None).expect(404, "no such route");
}

#[test]
fn the_first_start_makes_a_token_that_only_a_header_can_carry() {
    let folder = TempDir::new().unwrap();
    let (database, mut serve) = (table(&folder), gpir());
    serve.arg("serve").arg(&database).env_remove("GPIR_ADMIN_TOKEN");
    let mut server = Server::spawn(serve);
    let file = database.with_added_extension("token");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let token = fs::read_to_string(file).unwrap().trim().to_owned();
    assert!(token.len() >= 32 && !server.log().contains(&token));
    server.restart();

    let status = |token: &str| {
        server.request_with(admin::STATUS, None, &[("authorization", &format!("Bearer {token}"))])
    };
    assert_eq!([&token, &token[1..], "", TOKEN].map(|t| status(t).status), [200, 401, 401, 401]);
    for path in ADMIN {
        server
            .request_with(&format!("{path}?token={token}"), Some(b"{}"), &[])
            .expect(401, "token");
    }
}

#[test]
fn other_origins_reach_the_lookup_routes_alone() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&table(&folder), &["--allow-origin", "https://example.org"]);
    let allowed = |path, origin| {
        let reply = server.request_with(path, None, &[("origin", origin)]);
        reply.headers.contains_key("access-control-allow-origin")
    };
    assert!(allowed(wire::MANIFEST, "https://example.org"));
    assert!(!allowed(wire::MANIFEST, "https://example.com"));
    assert!(!allowed(admin::STATUS, "https://example.org"));
}

#[test]
fn lookups_show_in_the_metrics_and_not_in_the_log() {
    let folder = TempDir::new().unwrap();
    let mut server = Server::start(&table(&folder), &[]);
    assert_eq!(server.run("get", &["key1", "key2", "absent"]).code, 1);
    let metrics = String::from_utf8(server.request_with("/metrics", None, &[]).body).unwrap();
    for line in ["gpir_queries_total 3", "gpir_query_seconds_count 3", "gpir_database_entries 10.0"]
    {
        assert!(metrics.lines().any(|other| other == line), "no {line} in {metrics}");
    }
    server.terminate();
    server.wait();
    let log = wait_for("the log", || Some(server.log()).filter(|l| l.contains("stopped")));
    let after = log.lines().skip_while(|line| !line.contains("\"serving\"")).skip(1);
    let events = after.map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let messages: Vec<_> = events.map(|event| event["message"].clone()).collect();
    assert_eq!(messages, ["finishing the accepted requests", "stopped"]);
}

#[test]
fn metrics_are_openmetrics_only_for_a_client_that_asks() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&table(&folder), &[]);
    let prometheus = "application/openmetrics-text;version=1.0.0;q=0.5,text/plain;q=0.3";
    for (accept, format, counter, open) in [
        ("*/*", "text/plain; version=0.0.4", "gpir_queries_total", false),
        (prometheus, "application/openmetrics-text", "gpir_queries", true),
    ] {
        let reply = server.request_with("/metrics", None, &[("accept", accept)]);
        assert!(reply.headers["content-type"].to_str().unwrap().starts_with(format));
        assert_eq!(reply.body.ends_with(b"# EOF\n"), open);
        let reply = reply.expect(200, &format!("# HELP {counter} Queries answered"));
        reply.expect(200, &format!("# TYPE {counter} counter\ngpir_queries_total 0\n"));
    }
}

#[test]
fn a_port_in_use_is_an_error() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&table(&folder), &[]);
    run(gpir().args(["serve", "--listen", server.address()])).fails_with("cannot listen on");
}
