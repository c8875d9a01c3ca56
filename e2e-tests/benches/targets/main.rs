//! The benchmarks behind docs/performance.md. `scripts/bench` builds what they need and runs one.
//! Each prints its figures beside their targets, and fails if one is missed.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/e2e/browser/chromium.rs"]
mod chromium;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/e2e/harness/mod.rs"]
mod harness;

mod cpu;
mod measure;
mod scale;
mod scorecard;
mod serve;
mod web;

use std::process::ExitCode;

use gpir_client::Protocol;
use scorecard::Scorecard;

fn main() -> ExitCode {
    let card = &mut Scorecard::default();
    let chosen = std::env::args().nth(2).and_then(|name| name.parse().ok());
    let mut for_each_protocol = |run: fn(&mut Scorecard, Protocol)| {
        for &protocol in
            Protocol::ALL.iter().filter(|&&each| chosen.is_none_or(|one: Protocol| one == each))
        {
            card.about(protocol.name());
            run(card, protocol);
        }
    };
    match std::env::args().nth(1).as_deref() {
        Some("cpu") => for_each_protocol(cpu::run),
        Some("serve") => for_each_protocol(serve::run),
        Some("cluster") => for_each_protocol(serve::run_cluster),
        Some("scale") => scale::run(card),
        Some("web") => web::run(card),
        _ => {
            eprintln!("usage: scripts/bench cpu|serve|cluster|scale|web [onion|one-shot]");
            return ExitCode::from(2);
        }
    }
    card.print()
}
