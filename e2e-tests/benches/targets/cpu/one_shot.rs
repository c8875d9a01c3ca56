//! The one-shot protocol beside `ipir-sp`, the fastest peer, with OnionPIRv2 in the same turns.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use gpir_client::Protocol;

use super::chart;
use super::results::*;
use crate::harness::data::build_raw;
use crate::harness::{Server, root, run as run_command};
use crate::measure::{TURNS, median, number, scratch};
use crate::scorecard::Scorecard;

/// In MiB.
const SIZES: [u32; 5] = [10, 64, 256, 1024, 4096];
const ONION_BATCHES: [u32; 3] = [1, 4, 32];

/// The best of each time that `gpir bench` does not take, in seconds.
struct Times {
    peer_query: f64,
    peer_set_up: f64,
    first_answer: f64,
    put: f64,
}

impl Times {
    /// `ipir-sp` on 65,536 records of 16 KiB, with one thread.
    fn peer(&mut self) {
        let mut peer = Command::new(std::env::var_os("IPIR_BIN").expect("use `scripts/bench cpu`"));
        peer.args("65536 8192 16 2 5 1 0 29".split(' '));
        peer.env("BENCH_THREADS", "1").env("RAYON_NUM_THREADS", "1");
        let lines = run_command(&mut peer).succeeds().json();
        let of_kind = |kind| lines.iter().filter(move |line| line["kind"] == kind);
        let ms = median(of_kind("sample").map(|line| number(line, "/server_ms")).collect());
        let (set_up, sample) =
            (of_kind("setup").next().unwrap(), of_kind("sample").next().unwrap());
        println!("ipir-sp: {ms:.1} ms, {set_up}, {sample}");
        self.peer_query = self.peer_query.min(ms / 1e3);
        self.peer_set_up = self.peer_set_up.min(number(set_up, "/offline_s"));
    }

    fn served(&mut self, database: &Path) {
        let serve =
            |threads| Server::start(database, &["--protocol", "one-shot", "--threads", threads]);
        let start = Instant::now();
        let server = serve("1");
        assert!(server.client().get_index(0).unwrap().is_some());
        self.first_answer = self.first_answer.min(start.elapsed().as_secs_f64());
        drop(server);

        // A whole new record, so that every band is packed again.
        let (server, record) =
            (serve("2"), Vec::from_iter((0..16 << 10).map(|_| fastrand::u8(..))));
        let start = Instant::now();
        server.request("/v1/admin/put?name=record&index=7", Some(&record)).expect(200, "");
        self.put = self.put.min(start.elapsed().as_secs_f64());
    }
}

pub(super) fn run(card: &mut Scorecard) {
    let [mut results, mut onion] = [Protocol::OneShot, Protocol::Onion].map(Results::new);
    let never = f64::INFINITY;
    let mut times =
        Times { peer_query: never, peer_set_up: never, first_answer: never, put: never };
    let folder = scratch();
    let database = build_raw(folder.path(), 1 << 16).0;
    for _ in 0..TURNS {
        times.peer();
        results.measure(ONE_THREAD, 1024, &BATCHES);
        results.measure(TWO_THREADS, 1024, &[1, 32]);
        results.measure(AVX2, 1024, &[1, 32]);
        results.measure(ONE_THREAD, 4096, &[1, 32]);
        onion.measure(ONE_THREAD, 1024, &ONION_BATCHES);
        for &size in &SIZES[..3] {
            results.measure(ONE_THREAD, size, &[1]);
            onion.measure(ONE_THREAD, size, &[1]);
        }
        times.served(&database);
    }
    results.print();
    onion.print();
    score(card, &results, &times);

    let by_batch = |results: &Results, batches: &[u32]| -> Vec<_> {
        batches.iter().map(|&batch| (batch.into(), results.ms(ONE_THREAD, 1024, batch))).collect()
    };
    let by_size = |results: &Results, sizes: &[u32]| -> Vec<_> {
        sizes.iter().map(|&size| (size.into(), results.ms(ONE_THREAD, size, 1))).collect()
    };
    let batches = [by_batch(&results, &BATCHES), by_batch(&onion, &ONION_BATCHES)];
    let sizes = [by_size(&results, &SIZES), by_size(&onion, &SIZES[..4])];
    let path = root().join("target/performance.svg");
    chart::draw(&path, &batches, &sizes, times.peer_query * 1e3).unwrap();
    println!("the chart is {}", path.display());
}

fn score(card: &mut Scorecard, results: &Results, times: &Times) {
    let Times { peer_query, peer_set_up, first_answer, put } = *times;
    println!(
        "set-up: {peer_set_up:.1} s for ipir-sp, {first_answer:.1} s for us; a put: {put:.2} s"
    );
    let ms = |size, batch| results.ms(ONE_THREAD, size, batch);
    card.at_least("speed over ipir-sp's, one query", 1e3 * peer_query / ms(1024, 1), 1.4);
    card.at_least("speed over ipir-sp's, batch 32", 1e3 * peer_query / ms(1024, 32), 2.6);
    card.at_least("the product over the read rate, batch 1", results.share(1, READ), 0.85);
    card.at_least(
        "the product over the byte-product rate, batch 32",
        results.share(32, MULTIPLY),
        0.85,
    );
    card.at_most("slowest of batches 2 to 64 over batch 1", results.slowest_batch(), 1.0);
    let two = results.ms(TWO_THREADS, 1024, 32);
    card.at_least("two threads' speed over one's, batch 32", ms(1024, 32) / two, 1.8);
    for batch in [1, 32] {
        let (one, avx2) = (ms(1024, batch), results.ms(AVX2, 1024, batch));
        card.at_most(&format!("AVX2's time over AVX-512's, batch {batch}"), avx2 / one, 2.5);
        card.at_most(
            &format!("4 GiB's time over 1 GiB's, batch {batch}"),
            ms(4096, batch) / one,
            4.2,
        );
    }
    let traffic = results.get(1024, 1, "/query_bytes") + results.get(1024, 1, "/response_bytes");
    card.at_most("KiB of traffic for a lookup", traffic / 1024.0, 352.0);
    for (gib, most) in [(1, 2.0), (4, 6.5)] {
        card.at_most(&format!("peak GiB at {gib} GiB, batch 32"), results.peak_gib(gib), most);
    }
    card.at_most(
        "from file to first answer, over ipir-sp's set-up",
        first_answer / peer_set_up,
        0.5,
    );
    card.at_most("a put on two threads, over a lone query", 1e3 * put / ms(1024, 1), 40.0);
}
