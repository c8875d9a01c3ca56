//! A 1 GiB database behind HTTP: its start, its throughput, overload, and two ranks.

use std::fs::File;
use std::path::Path;
use std::time::Instant;

use gpir_client::Protocol;
use rustix::process::Pid;
use serde_json::Value;

use crate::harness::Server;
use crate::harness::data::build_raw;
use crate::measure::{GIB, TURNS, bench, number, peak_memory, scratch};
use crate::scorecard::Scorecard;

const RECORDS: usize = 1 << 16;

/// The time of 32 lookups in one call, over that of 32 calls. Both have their keys uploaded.
fn together_over_singly(server: &Server) -> f64 {
    let (mut client, indices) = (server.client(), Vec::from_iter((0..32).map(|i| i * 2001)));
    let (mut together, mut singly) = (f64::INFINITY, f64::INFINITY);
    client.get_index(0).unwrap();
    for _ in 0..TURNS {
        let start = Instant::now();
        let each: Vec<_> = indices.iter().map(|&index| client.get_index(index).unwrap()).collect();
        singly = singly.min(start.elapsed().as_secs_f64());
        let start = Instant::now();
        let all = client.get_many_indices(&indices).into_iter().map(|found| found.open().unwrap());
        assert!(all.eq(each));
        together = together.min(start.elapsed().as_secs_f64());
    }
    println!("32 lookups: {together:.2} s in one call, {singly:.2} s one by one");
    together / singly
}

/// Has so many clients ask, and compare each answer with the raw file. A wrong one is an error.
fn load(server: &Server, database: &Path, clients: usize) -> Value {
    let source = database.with_extension("bin");
    let flags = ["--json", "--seconds", "30", "--clients", &clients.to_string(), "--source"];
    let flags = [&flags[..], &[source.to_str().unwrap()]].concat();
    let result = server.run("bench", &flags).succeeds().json().remove(0);
    println!("{result}");
    result
}

fn rate(result: &Value) -> f64 {
    number(result, "/queries_per_second")
}

pub(crate) fn run(card: &mut Scorecard, protocol: Protocol) {
    let folder = scratch();
    let database = build_raw(folder.path(), RECORDS).0;
    let (mut reading, mut starting) = (f64::INFINITY, f64::INFINITY);
    let (mut pipeline, mut http) = (0f64, 0f64);
    for _ in 0..TURNS {
        pipeline = pipeline.max(rate(
            &bench(&format!("--protocol {protocol} --backend cpu --size 1GiB --batch 32"))[0],
        ));
        let start = Instant::now();
        blake3::Hasher::new().update_reader(File::open(&database).unwrap()).unwrap();
        reading = reading.min(start.elapsed().as_secs_f64());
        let start = Instant::now();
        let server = Server::start(&database, &["--protocol", protocol.name()]);
        starting = starting.min(start.elapsed().as_secs_f64());
        http = http.max(rate(&load(&server, &database, 64)));
    }
    println!("reading and hashing: {reading:.2} s; pipeline: {pipeline:.2}/s; HTTP: {http:.2}/s");
    // One-shot's start is held to its peer's, in the CPU benchmark.
    if protocol == Protocol::Onion {
        card.at_most("seconds until 1 GiB is served", starting, (5.0 * reading).max(10.0));
    }
    card.at_least("throughput of 64 clients over the pipeline's", http / pipeline, 0.85);

    // One address may fill half of the queue, so this server holds 32 of these clients.
    let server = Server::start(&database, &["--protocol", protocol.name(), "--max-queue", "64"]);
    let held = load(&server, &database, 32);
    let memory = |server: &Server| {
        peak_memory(server.id()).unwrap() - number(&server.status(), "/key_cache/bytes")
    };
    let before = memory(&server);
    let flooded = load(&server, &database, 320);
    assert!(number(&flooded, "/refused") > 0.0, "the server was not overloaded");
    card.at_least(
        "throughput at ten times the load over that at once",
        rate(&flooded) / rate(&held),
        0.7,
    );
    card.at_most("GiB that it adds besides cached keys", (memory(&server) - before) / GIB, 0.5);
    card.at_most("time of 32 keys in one call over one by one", together_over_singly(&server), 0.8);
}

pub(crate) fn run_cluster(card: &mut Scorecard, protocol: Protocol) {
    let folder = scratch();
    let database = build_raw(folder.path(), RECORDS).0;
    let (mut rates, mut columns) = ([0f64; 2], [0f64; 2]);
    for (at, ranks) in [1, 2].into_iter().enumerate().cycle().take(2 * TURNS) {
        // The wait fills the first batch too.
        let server = Server::cluster(
            &database,
            ranks,
            &["--protocol", protocol.name(), "--batch-wait-ms", "500"],
        )
        .unwrap();
        let devices = server.status()["devices"].as_array().unwrap().clone();
        columns[at] = devices.iter().map(|rank| number(rank, "/columns")).fold(0.0, f64::max);
        rates[at] = rates[at].max(rate(&load(&server, &database, 64)));
        let peak = |rank: Pid| peak_memory(rank.as_raw_pid() as u32).unwrap() / GIB;
        println!(
            "peak GiB of each rank: {:.2?}",
            Vec::from_iter(server.children().into_iter().map(peak))
        );
    }
    println!("queries a second on one rank and on two: {rates:.2?}");
    // OnionPIRv2's is a floor: each rank repeats ExpandQuery, which keeps it at about 1.45.
    let target = if protocol == Protocol::Onion { 1.35 } else { 1.6 };
    card.at_least("two ranks' throughput over one's", rates[1] / rates[0], target);
    card.at_most("a rank's share of the columns", columns[1] / columns[0], 0.5);
}
