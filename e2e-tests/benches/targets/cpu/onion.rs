//! OnionPIRv2 beside YPIR's SimplePIR variant.

use std::process::Command;

use gpir_client::Protocol;
use serde_json::Value;

use super::results::*;
use crate::harness::run as run_command;
use crate::measure::{TURNS, median, scratch};
use crate::scorecard::Scorecard;

/// YPIR's median time in milliseconds, on 65,536 records of 16 KiB.
fn peer() -> f64 {
    let folder = scratch();
    let report = folder.path().join("report.json");
    let mut ypir = Command::new(std::env::var_os("YPIR_BIN").expect("use `scripts/bench cpu`"));
    ypir.args(["65536", "131072", "1", "5", "--is-simplepir"]).arg(&report);
    run_command(ypir.env("RAYON_NUM_THREADS", "1")).succeeds();
    let report: Value = serde_json::from_slice(&std::fs::read(report).unwrap()).unwrap();
    let online = &report["online"];
    let ms = median(serde_json::from_value(online["allServerTimesMs"].clone()).unwrap());
    println!("YPIR: {ms} ms, {} B up, {} B down", online["uploadBytes"], online["downloadBytes"]);
    ms
}

pub(super) fn run(card: &mut Scorecard) {
    let (mut results, mut ypir) = (Results::new(Protocol::Onion), f64::INFINITY);
    let others: Vec<_> = BATCHES.into_iter().filter(|batch| ![1, 32].contains(batch)).collect();
    for _ in 0..TURNS {
        ypir = ypir.min(peer());
        for flags in [ONE_THREAD, TWO_THREADS, AVX2] {
            results.measure(flags, 1024, &[1, 32]);
        }
        results.measure(ONE_THREAD, 10, &[1]);
        results.measure(ONE_THREAD, 4096, &[1, 32]);
        results.measure(ONE_THREAD, 1024, &others);
    }
    results.print();
    score(card, &results, ypir);
}

fn score(card: &mut Scorecard, results: &Results, ypir: f64) {
    let ms = |size, batch| results.ms(ONE_THREAD, size, batch);
    card.at_least("speed over YPIR's, one query", ypir / ms(1024, 1), 1.1);
    card.at_least("speed over YPIR's, batch 32", ypir / ms(1024, 32), 1.7);
    // A floor: unpacking the database keeps this kernel at about 0.70.
    card.at_least("RowSel over the read rate, batch 1", results.share(1, READ), 0.65);
    card.at_least("RowSel over the multiply-add rate, batch 32", results.share(32, MULTIPLY), 0.8);
    let phase = |name| results.get(1024, 32, &format!("/phases/{name}"));
    let trees = (phase("expand") + phase("coltor")) / phase("rowsel");
    card.at_most("ExpandQuery + ColTor over RowSel, batch 32", trees, 1.0);

    for (batch, speed_up) in [(1, 1.5), (32, 1.8)] {
        let one = ms(1024, batch);
        let [two, avx2] = [TWO_THREADS, AVX2].map(|flags| results.ms(flags, 1024, batch));
        card.at_least(
            &format!("two threads' speed over one's, batch {batch}"),
            one / two,
            speed_up,
        );
        card.at_most(&format!("AVX2's time over AVX-512's, batch {batch}"), avx2 / one, 2.0);
        card.at_most(
            &format!("4 GiB's time over 1 GiB's, batch {batch}"),
            ms(4096, batch) / one,
            4.0,
        );
    }
    card.at_most("slowest of batches 2 to 64 over batch 1", results.slowest_batch(), 1.0);
    card.at_most("10 MiB's time over 1 GiB's, one query", ms(10, 1) / ms(1024, 1), 0.1);
    for gib in [1, 4] {
        let peak = results.peak_gib(gib);
        card.at_most(&format!("peak GiB at {gib} GiB, batch 32"), peak, f64::from(3 * gib) + 2.5);
    }
}
