//! Measurements of the whole server. None is about one client.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use gpir_kernels::Phases;
use gpir_shared::wire::Protocol;
use gpir_shared::wire::admin::{Sample, Status};
use parking_lot::Mutex;
use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::history::History;

type Label<V> = [(&'static str, V); 1];

pub(crate) struct Metrics {
    started: Instant,
    history: Mutex<History>,
    latency: Histogram,
    batch_size: Histogram,
    phase_seconds: Family<Label<&'static str>, Counter<f64, AtomicU64>>,
    responses: Family<Label<u16>, Counter>,
    answered: Family<Label<&'static str>, Counter>,
    refused: AtomicU64,
}

impl Metrics {
    pub(super) fn new() -> Self {
        Self {
            started: Instant::now(),
            history: Mutex::default(),
            latency: Histogram::new(exponential_buckets(0.002, 2.0, 17)),
            batch_size: Histogram::new(exponential_buckets(1.0, 2.0, 9)),
            phase_seconds: Family::default(),
            responses: Family::default(),
            answered: Family::default(),
            refused: AtomicU64::new(0),
        }
    }

    pub(super) fn queue_depth(&self, depth: usize) {
        self.history.lock().queue_depth(self.uptime(), depth);
    }

    pub(super) fn batch(&self, protocol: Protocol, latencies: &[Duration], phases: Phases) {
        self.history.lock().batch(self.uptime(), latencies, phases);
        latencies.iter().for_each(|time| self.latency.observe(time.as_secs_f64()));
        self.answered
            .get_or_create(&[("protocol", protocol.name())])
            .inc_by(latencies.len() as u64);
        self.batch_size.observe(latencies.len() as f64);
        let Phases { expand, rowsel, coltor } = phases;
        for (phase, time) in [("expand", expand), ("rowsel", rowsel), ("coltor", coltor)] {
            self.phase_seconds.get_or_create(&[("phase", phase)]).inc_by(time.as_secs_f64());
        }
    }

    pub(crate) fn response(&self, status: u16) {
        self.responses.get_or_create(&[("status", status)]).inc();
        if matches!(status, 408 | 413 | 429 | 503) {
            self.refused.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub(super) fn uptime(&self) -> u64 {
        self.started.elapsed().as_secs()
    }

    pub(super) fn answered(&self) -> u64 {
        Protocol::ALL.iter().map(|&protocol| self.answered_in(protocol)).sum()
    }

    pub(super) fn answered_in(&self, protocol: Protocol) -> u64 {
        self.answered.get(&[("protocol", protocol.name())]).map_or(0, |count| count.get())
    }

    pub(super) fn refused(&self) -> u64 {
        self.refused.load(Ordering::Relaxed)
    }

    pub(super) fn history(&self) -> Vec<Sample> {
        self.history.lock().samples(self.uptime())
    }

    /// These measurements and the present `status`, as OpenMetrics text.
    pub(crate) fn render(&self, status: &Status) -> Result<String, std::fmt::Error> {
        let mut all = Registry::with_prefix("gpir");
        all.register("query_seconds", "Time from queue to answer", self.latency.clone());
        all.register("batch_size", "Queries in a batch", self.batch_size.clone());
        all.register("phase_seconds", "Time spent in each phase", self.phase_seconds.clone());
        all.register(
            "protocol_queries",
            "Queries answered in each protocol",
            self.answered.clone(),
        );
        all.register("responses", "HTTP responses", self.responses.clone());
        let (database, keys) = (&status.database, &status.key_cache);
        for (name, help, count) in [
            ("queries", "Queries answered", status.answered),
            ("refused", "Requests refused by a limit", status.refused),
            (
                "exchanged_bytes",
                "Queries and partial answers between ranks",
                status.exchanged_bytes,
            ),
            ("key_cache_evictions", "Keys evicted to make room", keys.evictions),
        ] {
            all.register(name, help, ConstCounter::new(count));
        }
        for (name, help, value) in [
            ("uptime_seconds", "Time since the start", status.uptime_seconds as f64),
            ("queue_depth", "Queries waiting", status.queue_depth as f64),
            ("key_cache_clients", "Sets of keys held", keys.clients as f64),
            ("key_cache_bytes", "Memory that they take", keys.bytes as f64),
            ("database_version", "Version of the data", database.version as f64),
            ("database_entries", "Keys or indices in the database", database.entries as f64),
            ("database_fill", "Share of the records' bytes in use", database.fill),
        ] {
            all.register(name, help, ConstGauge::new(value));
        }
        let mut out = String::new();
        text::encode(&mut out, &all)?;
        Ok(out)
    }
}
