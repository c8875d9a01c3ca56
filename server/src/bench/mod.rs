//! `gpir bench`: real lookups, timed and checked.

mod load;
mod report;
mod workload;

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::ensure;
use bytesize::ByteSize;
use gpir_kernels::cpu::Rates;
use gpir_shared::layout::Layout;
use gpir_shared::params::PLAINTEXT_BYTES;
use gpir_shared::scheme::Mask;
use gpir_shared::wire::Protocol;

use crate::backend;
use crate::protocol::{Encoding, Rank};
use report::Report;
use workload::Workload;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Size of the database, which is made of random 16 KiB records
    #[arg(long, default_value = "1GiB", conflicts_with = "server")]
    size: ByteSize,
    /// Queries in a batch. A list, such as 1,8,32, gives a result for each
    #[arg(long, value_name = "LIST", default_value = "32", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024), conflicts_with = "server")]
    batch: Vec<u16>,
    /// Batches to time, after one that warms up. The median is reported
    #[arg(long, value_name = "COUNT", default_value = "5", conflicts_with = "server")]
    rounds: NonZeroUsize,
    /// onion or one-shot [default: onion, or the first that --server offers]
    #[arg(long, value_name = "NAME")]
    protocol: Option<Protocol>,
    /// Make every client new, so that a batch's time includes bringing its keys to the GPUs
    #[arg(long, conflicts_with = "server")]
    new_clients: bool,
    /// Print a line of JSON for each result
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    backend: backend::Options,
    #[command(flatten)]
    tuning: backend::Tuning,

    /// Load a running server instead, with many clients
    #[arg(long, value_name = "URL", help_heading = "Against a server")]
    #[arg(conflicts_with_all = ["backend_options", "Tuning"])]
    server: Option<String>,
    /// Clients, each with its own secrets and one lookup at a time
    #[arg(long, value_name = "COUNT", default_value = "64", requires = "server")]
    #[arg(help_heading = "Against a server")]
    clients: NonZeroUsize,
    /// How long they ask
    #[arg(long, default_value = "20", requires = "server", help_heading = "Against a server")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// The raw file that the database was built from, to compare every answer with
    #[arg(long, value_name = "FILE", requires = "server", help_heading = "Against a server")]
    source: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    if let Some(server) = &args.server {
        let duration = Duration::from_secs(args.seconds.into());
        let (clients, source) = (args.clients.get(), args.source.as_deref());
        return load::run(server, args.protocol, clients, duration, source, args.json);
    }
    ensure!(args.size.as_u64() > 0, "--size must be at least one byte");
    let records = args.size.as_u64().div_ceil(PLAINTEXT_BYTES as u64);
    let layout = Layout::indexed(PLAINTEXT_BYTES, args.size.as_u64())?;
    let mask = Mask::new(std::array::from_fn(|_| fastrand::u8(..)));
    let encoding = Encoding::new(args.protocol.unwrap_or(Protocol::Onion), &layout, mask)?;
    let largest = args.batch.iter().copied().max().map_or(1, usize::from);
    let options = args.backend.tuned(args.tuning);
    let pipeline = encoding.open(&options, Rank::ALONE, largest)?;

    // Before loading, so that the buffer which this reads is gone when the database comes.
    let on_cpu = pipeline.survey(1).devices.iter().all(|device| device.name.starts_with("CPU"));
    let rates = on_cpu.then(|| Rates::measure(&options.cpu())).transpose()?;

    writeln!(io::stderr(), "encoding {records} records and setting up {largest} clients")?;
    let workload = Workload::new(encoding, records, largest, args.new_clients)?;
    workload.load(&*pipeline)?;
    for batch in args.batch.into_iter().map(usize::from) {
        let rounds = (0..=args.rounds.get()).map(|_| workload.round(&*pipeline, batch));
        let mut rounds = rounds.collect::<anyhow::Result<Vec<_>>>()?;
        let verified = rounds.len() * batch;
        let timed = &mut rounds[1..];
        timed.sort_by_key(|round| round.total);
        let report = Report::new(
            encoding,
            pipeline.survey(batch),
            records,
            batch,
            &timed[timed.len() / 2],
            verified,
            rates,
        );
        let text = if args.json { serde_json::to_string(&report)? } else { report.to_string() };
        writeln!(io::stdout(), "{text}")?;
    }
    Ok(ExitCode::SUCCESS)
}
