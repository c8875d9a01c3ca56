//! Clients on slow lines, while the data keeps growing.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use gpir_client::Client;
use gpir_shared::wire::{self, Protocol, admin};
use tempfile::TempDir;

use crate::harness::Server;
use crate::harness::data::*;

/// A way to a server that counts queries, and can be as slow as slow 4G.
#[derive(Default)]
struct Line {
    slow: AtomicBool,
    queries: AtomicUsize,
}

impl Line {
    fn to(server: &Server) -> (Arc<Self>, String) {
        let (line, listener) = (Arc::<Self>::default(), TcpListener::bind("127.0.0.1:0").unwrap());
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (shared, address) = (Arc::clone(&line), server.address().to_owned());
        thread::spawn(move || {
            for near in listener.incoming().map(Result::unwrap) {
                let far = TcpStream::connect(&address).unwrap();
                for (from, to, bits_a_second) in [(&near, &far, 750e3), (&far, &near, 1600e3)] {
                    let [from, to] = [from, to].map(|stream| stream.try_clone().unwrap());
                    let line = Arc::clone(&shared);
                    thread::spawn(move || line.carry(from, to, bits_a_second));
                }
            }
        });
        (line, url)
    }

    fn carry(&self, mut from: TcpStream, mut to: TcpStream, bits_a_second: f64) {
        let mut buffer = [0; 16 << 10];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let starts = |text: &str| buffer[..count].starts_with(text.as_bytes());
            let asks =
                [wire::QUERY, wire::one_shot::QUERY].map(|path| starts(&format!("POST {path} ")));
            self.queries.fetch_add(asks.contains(&true).into(), Relaxed);
            if self.slow.load(Relaxed) {
                let latency =
                    if ["GET ", "POST ", "HTTP/"].into_iter().any(starts) { 0.075 } else { 0.0 };
                sleep(Duration::from_secs_f64(latency + 8.0 * count as f64 / bits_a_second));
            }
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    }
}

#[test]
fn steady_inserts_cost_a_slow_lookup_three_queries_at_most() {
    const KEYS: usize = 9000;
    const PUTS: usize = 16;
    let (folder, label) = (TempDir::new().unwrap(), "x".repeat(1000));
    let database = build(folder.path(), "t.csv", numbered(0..KEYS, &label).as_bytes(), &[]);
    let server = Server::start(&database, &["--protocol", "onion,one-shot"]);
    let (last_key, done) = (AtomicUsize::new(KEYS - 1), AtomicUsize::new(0));
    let clients = [Protocol::Onion, Protocol::OneShot].map(|protocol| {
        let (line, url) = Line::to(&server);
        let mut client = Client::connect(&url).unwrap();
        client.set_protocol(protocol);
        cell(&mut client, "key0").unwrap();
        line.slow.store(true, Relaxed);
        (line, client)
    });
    let (server, label, last_key, done) = (&server, &label, &last_key, &done);
    thread::scope(|scope| {
        for (line, mut client) in clients {
            scope.spawn(move || {
                while done.load(Relaxed) < PUTS {
                    let (n, before) = (last_key.load(Relaxed), line.queries.load(Relaxed));
                    assert_eq!(cell(&mut client, &format!("key{n}")), Some(format!("{label}-{n}")));
                    let queries = line.queries.load(Relaxed) - before;
                    assert!((1..=3).contains(&queries), "{queries} queries");
                }
            });
        }
        for first in (KEYS..).step_by(40).take(PUTS) {
            scope.spawn(move || {
                let rows = numbered(first..first + 40, label);
                let put =
                    server.request(&format!("{}?name=p.csv", admin::PUT), Some(rows.as_bytes()));
                done.fetch_add(1, Relaxed);
                put.expect(200, "");
                last_key.fetch_max(first + 39, Relaxed);
            });
            sleep(Duration::from_millis(500));
        }
    });
}

#[test]
fn a_run_of_appends_leaves_clients_time_to_ask() {
    let folder = TempDir::new().unwrap();
    let server = Server::start(&build(folder.path(), "r", b"aa", &["--record-size", "2"]), &[]);
    let append = |index| {
        let route = format!("{}?name=item&index={index}", admin::PUT);
        server.request(&route, Some(b"bb")).expect(200, "\"new_layout\":true");
    };
    append(1);
    let started = Instant::now();
    append(2);
    server.request(wire::MANIFEST, None).expect(200, "");
    append(3);
    assert!(started.elapsed() >= Duration::from_secs(5));
}
