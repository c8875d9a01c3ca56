//! What one client, and all of them together, may take from the server.

mod fit;
mod gate;
mod pace;
mod peer;
mod rate;

use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::RangedU64ValueParser;
use gpir_shared::scheme::EvalKeys;
use ipnet::IpNet;

pub(crate) use fit::Costs;
pub(crate) use gate::{Full, Gate, Pass};
pub(crate) use pace::Pace;
pub(crate) use peer::Peer;
pub(crate) use rate::Rate;

/// The request line and headers.
pub(crate) const MAX_HEADER_BYTES: usize = 16 << 10;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Limits")]
#[group(skip)]
pub(crate) struct Limits {
    /// Most open connections. One address gets up to half
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = count())]
    pub(crate) max_connections: usize,
    /// Most waiting queries. One address gets up to half
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = count())]
    pub(crate) max_queue: usize,
    /// Key uploads being read or unpacked at once.
    #[arg(skip = 64usize)]
    pub(crate) max_uploads: usize,
    /// One-shot queries being read at once. Each grows with the database, up to 1.8 MiB.
    #[arg(skip = 1024usize)]
    pub(crate) max_questions: usize,
    /// Requests per second from one address, or 0 for no limit
    #[arg(long, value_name = "N", default_value_t = 500)]
    pub(crate) rate_limit: u32,
    /// Most memory for clients' evaluation keys
    #[arg(long, value_name = "SIZE", default_value = "2GiB", value_parser = key_cache)]
    pub(crate) key_cache: ByteSize,
    /// Largest body of an admin request
    #[arg(long, value_name = "SIZE", default_value = "64MiB")]
    pub(crate) max_update: ByteSize,
    /// Time to send a request's headers, which also ends an idle connection
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub(crate) header_timeout: Duration,
    /// How far a request's body may fall behind 4 KiB a second, and how long a response may stall
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    pub(crate) body_timeout: Duration,
    /// A reverse proxy whose X-Forwarded-For names the client: an address or a network
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',', value_parser = network)]
    pub(crate) trusted_proxy: Vec<IpNet>,
}

fn count() -> RangedU64ValueParser<usize> {
    (1..=1_000_000).into()
}

fn key_cache(text: &str) -> Result<ByteSize, String> {
    let (size, least) = (text.parse()?, ByteSize(EvalKeys::MEMORY as u64));
    if size < least { Err(format!("one client's keys take {least}")) } else { Ok(size) }
}

pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, from 0.001 to 86400")
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let address = || text.parse::<std::net::IpAddr>().map(IpNet::from);
    text.parse().or_else(|_| address()).or(Err("expected an IP address, or one with /PREFIX"))
}
