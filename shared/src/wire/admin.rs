//! The JSON of the admin routes. Later releases may add fields, so readers ignore unknown ones.

use serde::{Deserialize, Serialize};

/// `GET`: a [`Status`].
pub const STATUS: &str = "/v1/admin/status";
/// `POST ?name=FILE[&key=COLUMN]` with a file of entries as the body: an [`Updated`].
pub const PUT: &str = "/v1/admin/put";
/// `POST` a [`Delete`]: an [`Updated`].
pub const DELETE: &str = "/v1/admin/delete";
/// `POST` with no body: a [`Database`].
pub const RELOAD: &str = "/v1/admin/reload";
/// `POST` a [`Settings`]: the same.
pub const SETTINGS: &str = "/v1/admin/settings";

/// All that the dashboard shows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub uptime_seconds: u64,
    /// Queries answered since the start.
    pub answered: u64,
    /// Requests refused by a limit since the start.
    pub refused: u64,
    /// Queries waiting now.
    pub queue_depth: usize,
    pub queue_limit: usize,
    pub settings: Settings,
    pub database: Database,
    pub devices: Vec<Device>,
    pub plan: Vec<Stage>,
    /// Bytes of queries and partial answers that have passed between the ranks of a cluster.
    pub exchanged_bytes: u64,
    pub key_cache: KeyCache,
    /// The last two minutes, a sample per finished second, oldest first.
    pub history: Vec<Sample>,
}

/// A [`Status`] with the fields that later releases have added. Its `devices` and `plan` are those of
/// the first protocol.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Overview {
    #[serde(flatten)]
    pub status: Status,
    /// In the order in which they are offered.
    #[serde(default)]
    pub protocols: Vec<Offered>,
    /// What the database holds: `table`, `list`, `files`, `passwords` or `raw`.
    #[serde(default)]
    pub kind: String,
}

/// One protocol that is being served.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Offered {
    pub name: String,
    /// Queries answered since the start.
    pub answered: u64,
    pub rows: usize,
    /// In the one-shot protocol, bands, as in its devices.
    pub columns: usize,
    pub query_bytes: usize,
    pub response_bytes: usize,
    pub key_bytes: usize,
    pub devices: Vec<Device>,
    pub plan: Vec<Stage>,
}

/// How queries are batched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// Most queries in a batch.
    pub batch: usize,
    /// How long the oldest query waits for its batch to fill.
    pub batch_wait_ms: u64,
}

/// The database being served.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Database {
    pub name: String,
    /// Rises with every update.
    pub version: u64,
    pub entries: u64,
    /// The share of the records' bytes in use, from 0 to 1.
    pub fill: f64,
    pub records: u64,
    pub record_bytes: u64,
    /// D0.
    pub rows: usize,
    /// D1.
    pub columns: usize,
}

/// A CPU or GPU that holds part of the database.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    pub name: String,
    /// The MPI rank that it belongs to, in a cluster.
    pub rank: Option<usize>,
    /// Bytes that the encoded database and its working buffers take there.
    pub memory_used: u64,
    pub memory_total: Option<u64>,
    /// Its shard: the first column, and how many.
    pub first_column: usize,
    pub columns: usize,
}

/// How one stage of the pipeline runs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stage {
    pub stage: String,
    pub kernel: String,
}

/// The clients' evaluation keys held in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyCache {
    pub clients: usize,
    pub bytes: u64,
    pub limit_bytes: u64,
    pub evictions: u64,
}

/// One second of serving.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// Seconds since the start.
    pub second: u64,
    /// Queries answered.
    pub queries: u64,
    /// The most queries that waited at once.
    pub queue_depth: usize,
    /// Absent if no batch finished.
    pub batches: Option<Batches>,
}

/// The batches that finished within one second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Batches {
    pub mean_size: f64,
    /// Latency from joining the queue to being answered.
    pub p50_ms: f64,
    pub p95_ms: f64,
    pub p99_ms: f64,
    /// Time per query in each phase.
    pub expand_ms: f64,
    pub rowsel_ms: f64,
    pub coltor_ms: f64,
}

/// Keys to remove.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Delete {
    pub keys: Vec<String>,
}

/// An update that is durable and being served.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Updated {
    /// The database's version afterwards.
    pub version: u64,
    /// Keys added, replaced or removed.
    pub changed: u64,
    /// Keys to remove that were not there.
    pub missing: u64,
    /// Records encoded again.
    pub records: u64,
    /// Whether the data moved to a new layout.
    pub new_layout: bool,
}
