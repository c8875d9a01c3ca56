//! The server under load and abuse.

use std::thread;
use std::time::Duration;

use gpir_shared::scheme::EvalKeys;
use gpir_shared::wire::{self, KeyUpload, Question, admin};
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Asker, Connection, Server, TOKEN, wait_for};

fn serve(flags: &str) -> (Server, TempDir) {
    let (folder, flags) = (TempDir::new().unwrap(), flags.split(' ').collect::<Vec<_>>());
    (Server::start(&build_raw(folder.path(), 3).0, &flags), folder)
}

#[track_caller]
fn wait_for_queue(server: &Server, depth: usize) {
    wait_for("the queue's depth", || (server.status()["queue_depth"] == depth).then_some(()));
}

#[track_caller]
fn assert_holds(response: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| response.contains(part)), "{response:.400}");
}

#[test]
fn a_body_or_a_header_that_is_too_long_is_refused_unread() {
    let (server, _folder) = serve("--max-update 1KiB");
    for (path, limit) in [(wire::QUERY, Question::MAX_BYTES), (wire::KEYS, KeyUpload::MAX_BYTES)] {
        let response = Connection::post(&server, path, limit + 1).response();
        assert_holds(&response, &[" 413 ", &format!("limit of {limit} bytes")]);
    }
    server.request(admin::DELETE, Some(&[b' '; 1025])).expect(413, "limit of 1024 bytes");

    let mut chunked = Connection::open(&server);
    chunked.send(b"POST /v1/query HTTP/1.1\r\nhost: gpir\r\ntransfer-encoding: chunked\r\n\r\n");
    chunked.send(format!("20000\r\n{}", "x".repeat(0x20000)).as_bytes());
    assert_holds(&chunked.response(), &[" 413 "]);
    server.request_with("/healthz", None, &[("padding", &"x".repeat(17 << 10))]).expect(431, "");
}

#[test]
fn a_slow_sender_is_cut_off() {
    let (server, _folder) = serve("--header-timeout 1 --body-timeout 1");
    let [mut head, mut body] =
        [Connection::open(&server), Connection::post(&server, wire::KEYS, 9)];
    head.send(b"GET /healthz HTTP/1.1\r\nhost:");
    body.send(b"half");
    assert_holds(&body.response(), &[" 408 ", "did not arrive"]);
    assert!(!head.response().contains(" 200 "));
}

#[test]
fn a_body_that_keeps_its_pace_may_take_longer_than_the_time_out() {
    let (server, _folder) = serve("--body-timeout 2");
    let upload = Asker::new(&server, 1).upload;
    let mut slow = Connection::post(&server, wire::KEYS, upload.len());
    for piece in upload.chunks(upload.len().div_ceil(30)) {
        thread::sleep(Duration::from_millis(100));
        slow.send(piece);
    }
    assert_holds(&slow.response(), &[" 204 "]);
}

#[test]
fn one_address_gets_half_of_the_connections() {
    let (server, _folder) = serve("--max-connections 8 --header-timeout 600");
    let held = [(); 4].map(|()| Connection::open(&server));
    assert_holds(&Connection::open(&server).response(), &[" 503 ", "retry-after: 1"]);
    drop(held);
    wait_for("a place", || (server.request("/healthz", None).status == 200).then_some(()));
}

#[test]
fn a_full_queue_refuses_at_once_and_a_client_that_leaves_frees_its_place() {
    let (server, _folder) = serve("--max-queue 4 --batch-wait-ms 10000");
    let asker = Asker::new(&server, 1);
    let [first, _second] = [(); 2].map(|()| asker.begin(&server));
    wait_for_queue(&server, 2);
    let refusal = asker.begin(&server).response();
    assert_holds(&refusal, &[" 429 ", "retry-after: ", "too many waiting queries"]);

    drop(first);
    wait_for_queue(&server, 1);
    let third = asker.begin(&server);
    wait_for_queue(&server, 2);
    server.request(admin::SETTINGS, Some(br#"{"batch":2,"batch_wait_ms":0}"#)).expect(200, "");
    assert_holds(&third.response(), &[" 200 "]);
    assert_eq!([&server.status()["answered"], &server.status()["refused"]], [2, 1]);
}

#[test]
fn the_rate_limit_follows_a_trusted_proxy_and_no_other() {
    for (flags, believed) in [("", false), (" --trusted-proxy 127.0.0.1", true)] {
        let (server, _folder) = serve(&format!("--rate-limit 1{flags}"));
        let from =
            |address| server.request_with(wire::MANIFEST, None, &[("x-forwarded-for", address)]);
        let refused = |address| (0..20).map(|_| from(address)).find(|reply| reply.status != 200);
        let refusal = refused("192.0.2.1").unwrap().expect(429, "too many requests");
        assert!(refusal.headers.contains_key("retry-after"));
        let others = ["192.0.2.2", "192.0.2.3", "192.0.2.4"].map(|address| from(address).status);
        assert_eq!(others == [200; 3], believed);
    }
}

#[test]
fn clients_back_off_and_all_get_their_answers() {
    let (server, folder) = serve("--max-queue 2 --batch-wait-ms 300");
    let bytes = std::fs::read(folder.path().join("raw.bin")).unwrap();
    thread::scope(|scope| {
        for (index, record) in bytes.chunks(bytes.len() / 3).enumerate() {
            let (server, index) = (&server, index.to_string());
            scope.spawn(move || {
                let found = server.run("get", &["--index", &index, &index]).succeeds();
                assert!(found.stdout == record.repeat(2));
            });
        }
    });
    assert_ne!(server.status()["refused"], 0);
}

#[test]
fn a_flood_of_uploads_displaces_only_its_own_keys() {
    let limit = 3 * EvalKeys::MEMORY;
    let (server, _folder) = serve(&format!("--key-cache {limit} --trusted-proxy 127.0.0.1"));
    let asker = Asker::new(&server, 1);
    for n in 0..6 {
        let upload = KeyUpload(EvalKeys::new([n; 32], |_, a| a.clone())).to_bytes();
        let flooder = [("x-forwarded-for", "192.0.2.9")];
        server.request_with(wire::KEYS, Some(&upload), &flooder).expect(204, "");
    }
    let cache = &server.status()["key_cache"];
    assert_eq!([&cache["bytes"], &cache["evictions"]], [limit, 4]);
    asker.ask(&server, 0);
}

#[test]
fn sigterm_finishes_the_accepted_queries() {
    let (mut server, _folder) = serve("--batch-wait-ms 3000");
    let asker = Asker::new(&server, 1);
    let accepted = [(); 3].map(|()| asker.begin(&server));
    wait_for_queue(&server, 3);
    server.terminate();
    accepted.into_iter().for_each(|query| assert_holds(&query.response(), &[" 200 "]));
    assert!(server.wait().success());
}

#[test]
fn sigterm_does_not_wait_for_clients_that_stall() {
    let (mut server, _folder) = serve("--header-timeout 600 --body-timeout 600");
    let [mut head, mut update] = [(); 2].map(|()| Connection::open(&server));
    head.send(b"GET /healthz HTTP/1.1\r\nhost:");
    let headers = format!("host: gpir\r\nauthorization: Bearer {TOKEN}\r\ncontent-length: 9");
    update.send(format!("POST {} HTTP/1.1\r\n{headers}\r\n\r\nhalf", admin::DELETE).as_bytes());
    let mut upload = Connection::post(&server, wire::KEYS, 9);
    upload.send(b"half");
    server.status();
    server.terminate();
    assert!(server.wait().success());
}
