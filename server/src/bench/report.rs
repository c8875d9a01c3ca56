//! One result of `gpir bench`, as text or JSON.

use std::fmt;
use std::time::Duration;

use bytesize::ByteSize;
use gpir_kernels::cpu::Rates;
use gpir_shared::params::{KEPT, N, PLAINTEXT_BYTES};
use serde::Serialize;

use super::workload::Round;
use crate::backend::Processor;
use crate::protocol::{Encoding, Figures, Survey};

#[derive(Serialize)]
pub(super) struct Report {
    protocol: &'static str,
    devices: Vec<String>,
    /// How the pass over the database runs.
    kernel: String,
    size_bytes: u64,
    rows: usize,
    columns: usize,
    batch: usize,
    new_clients: bool,
    ms_per_query: f64,
    queries_per_second: f64,
    /// Milliseconds per query. The one-shot product counts as RowSel.
    phases: Phases,
    query_bytes: usize,
    response_bytes: usize,
    key_bytes: usize,
    verified: usize,
    peak_memory_bytes: Option<u64>,
    /// On a CPU only.
    read_bytes_per_second: Option<Rate>,
    /// Of residues, or in the one-shot protocol of bytes.
    multiply_adds_per_second: Option<Rate>,
    /// Of the first GPU's memory bandwidth on paper, in the last one-shot product.
    bandwidth_share: Option<f64>,
}

#[derive(Serialize)]
struct Phases {
    expand: f64,
    rowsel: f64,
    coltor: f64,
}

#[derive(Serialize)]
struct Rate {
    machine: f64,
    rowsel: f64,
}

/// The most memory that this process has held, where the system tells.
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

impl Report {
    pub(super) fn new(
        encoding: Encoding,
        Survey { devices, plan, bandwidth_share, .. }: Survey,
        records: u64,
        batch: usize,
        round: &Round,
        verified: usize,
        rates: Option<Rates>,
    ) -> Self {
        let Figures { rows, columns, query_bytes, response_bytes, key_bytes, .. } =
            encoding.figures();
        let per_query = |time: Duration| time.as_secs_f64() * 1e3 / batch as f64;
        let rate = |machine: f64, amount: u64| Rate {
            machine,
            rowsel: amount as f64 / round.phases.rowsel.as_secs_f64(),
        };
        let encoded = encoding.needs(Processor::Cpu, 1, batch).memory.database;
        let (peak, products) = match encoding {
            // Each residue of the database meets both halves of a selector.
            Encoding::Onion(grid) => (
                rates.map(|rates| rates.multiply_add),
                grid.shape.capacity() * (2 * KEPT * N) as u64,
            ),
            // Each byte meets the four of a word.
            Encoding::OneShot(_) => (rates.and_then(|rates| rates.byte_product), 4 * encoded),
        };
        let scan = plan.into_iter().find(|stage| matches!(&*stage.stage, "RowSel" | "Product"));
        Self {
            protocol: encoding.protocol().name(),
            kernel: scan.map(|stage| stage.kernel).unwrap_or_default(),
            devices: devices.into_iter().map(|device| device.name).collect(),
            size_bytes: records * PLAINTEXT_BYTES as u64,
            rows,
            columns,
            batch,
            new_clients: round.new_clients,
            bandwidth_share,
            ms_per_query: per_query(round.total),
            queries_per_second: 1e3 / per_query(round.total),
            phases: Phases {
                expand: per_query(round.phases.expand),
                rowsel: per_query(round.phases.rowsel),
                coltor: per_query(round.phases.coltor),
            },
            query_bytes,
            response_bytes,
            key_bytes,
            verified,
            peak_memory_bytes: peak_memory(),
            read_bytes_per_second: rates.map(|rates| rate(rates.read, encoded)),
            multiply_adds_per_second: peak.map(|peak| rate(peak, products * batch as u64)),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rows, columns, batch, phases: Phases { expand, rowsel, coltor }, .. } = self;
        let (size, devices) = (ByteSize(self.size_bytes), self.devices.join(", "));
        let new = if self.new_clients { " of new clients" } else { "" };
        let (unit, scan) =
            if self.key_bytes > 0 { ("records", "RowSel") } else { ("bands", "product") };
        writeln!(
            f,
            "{}, {size} ({rows} x {columns} {unit}), batch {batch}{new}, on {devices}",
            self.protocol
        )?;
        writeln!(
            f,
            "  per query    {:8.2} ms ({:.1} a second)",
            self.ms_per_query, self.queries_per_second
        )?;
        for (phase, ms) in [("ExpandQuery", expand), (scan, rowsel), ("ColTor", coltor)] {
            if *ms > 0.0 {
                writeln!(f, "  {phase:12} {ms:8.2} ms")?;
            }
        }
        writeln!(f, "  {scan} runs as {}", self.kernel)?;
        if let Some(share) = self.bandwidth_share {
            writeln!(f, "  {scan} reaches {:.0}% of the card's memory bandwidth", 100.0 * share)?;
        }
        let rates = [
            ("reads", "GiB", f64::from(1 << 30), &self.read_bytes_per_second),
            ("does", "G multiply-adds", 1e9, &self.multiply_adds_per_second),
        ];
        for (verb, unit, per, rate) in rates {
            let Some(Rate { machine, rowsel }) = rate else { continue };
            let (share, machine, rowsel) = (100.0 * rowsel / machine, machine / per, rowsel / per);
            writeln!(
                f,
                "  {scan} {verb} {rowsel:.1} {unit}/s: {share:.0}% of this machine's {machine:.1}"
            )?;
        }
        let [query, answer, keys] =
            [self.query_bytes, self.response_bytes, self.key_bytes].map(|n| ByteSize(n as u64));
        let keys =
            if self.key_bytes > 0 { format!("keys {keys} once") } else { "no stored keys".into() };
        writeln!(f, "  query {query}, answer {answer}, {keys}")?;
        if let Some(peak) = self.peak_memory_bytes {
            writeln!(f, "  peak memory {}", ByteSize(peak))?;
        }
        write!(f, "  {} answers decrypted, all right", self.verified)
    }
}
