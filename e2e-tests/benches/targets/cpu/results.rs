//! The best results of `gpir bench` for one protocol.

use std::collections::BTreeMap;

use gpir_client::Protocol;
use serde_json::Value;

use crate::measure::{GIB, bench, number};

/// 5 and 33 are the first sizes of another of OnionPIRv2's kernels, and of its second pass.
pub(super) const BATCHES: [u32; 10] = [1, 2, 3, 4, 5, 8, 16, 32, 33, 64];

pub(super) const ONE_THREAD: &str = "--threads 1";
pub(super) const TWO_THREADS: &str = "--threads 2";
pub(super) const AVX2: &str = "--threads 1 --simd avx2";

pub(super) const READ: &str = "read_bytes_per_second";
pub(super) const MULTIPLY: &str = "multiply_adds_per_second";

/// The fastest result for each choice of flags, size in MiB, and batch.
pub(super) struct Results(Protocol, BTreeMap<(&'static str, u32, u32), Value>);

impl Results {
    pub(super) fn new(protocol: Protocol) -> Self {
        Self(protocol, BTreeMap::new())
    }

    pub(super) fn measure(&mut self, flags: &'static str, size: u32, batches: &[u32]) {
        let list: Vec<_> = batches.iter().map(u32::to_string).collect();
        let list = list.join(",");
        let all = format!(
            "--protocol {} --backend cpu --rounds 3 --size {size}MiB --batch {list} {flags}",
            self.0
        );
        for (&batch, result) in batches.iter().zip(bench(&all)) {
            let best = self.1.entry((flags, size, batch)).or_insert_with(|| result.clone());
            if number(&result, "/ms_per_query") < number(best, "/ms_per_query") {
                *best = result;
            }
        }
    }

    pub(super) fn get(&self, size: u32, batch: u32, pointer: &str) -> f64 {
        number(&self.1[&(ONE_THREAD, size, batch)], pointer)
    }

    pub(super) fn ms(&self, flags: &'static str, size: u32, batch: u32) -> f64 {
        number(&self.1[&(flags, size, batch)], "/ms_per_query")
    }

    /// The scan's share of one of the machine's rates, which is the best among the results kept.
    pub(super) fn share(&self, batch: u32, rate: &str) -> f64 {
        let alike = self.1.iter().filter(|((flags, ..), _)| *flags == ONE_THREAD);
        let machine = alike.map(|(_, result)| number(result, &format!("/{rate}/machine")));
        let machine = machine.fold(0.0, f64::max);
        println!("this machine's {rate}: {machine:.3e}");
        self.get(1024, batch, &format!("/{rate}/rowsel")) / machine
    }

    /// The slowest time per query among batches of 2 and more, over that of a lone query.
    pub(super) fn slowest_batch(&self) -> f64 {
        let ms = |batch| self.ms(ONE_THREAD, 1024, batch);
        BATCHES[1..].iter().map(|&batch| ms(batch)).fold(0.0, f64::max) / ms(1)
    }

    pub(super) fn peak_gib(&self, gib: u32) -> f64 {
        self.get(1024 * gib, 32, "/peak_memory_bytes") / GIB
    }

    pub(super) fn print(&self) {
        println!("{}:", self.0);
        println!("| flags | MiB | batch | ms per query | ExpandQuery | RowSel | ColTor |");
        for ((flags, size, batch), result) in &self.1 {
            let times = ["/ms_per_query", "/phases/expand", "/phases/rowsel", "/phases/coltor"];
            let times = times.map(|pointer| format!("{:.1}", number(result, pointer)));
            println!("| {flags} | {size} | {batch} | {} |", times.join(" | "));
        }
    }
}
