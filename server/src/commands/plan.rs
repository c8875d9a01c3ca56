//! `gpir plan`: what a database will need, worked out by the code that would serve it.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use gpir_shared::layout::Layout;
use indicatif::HumanCount;
use serde::Serialize;

use super::build::record_size;
use super::comparison::{Both, row};
use crate::backend::Processor;
use crate::engine;
use crate::protocol::{Encoding, Figures};

/// The search for enough devices ends here.
const MAX_DEVICES: u16 = 4096;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Size of the records. For a database by key, `gpir info` gives their number and size
    #[arg(long)]
    size: ByteSize,
    /// Size of one record
    #[arg(long, value_name = "BYTES", default_value = "16KiB", value_parser = record_size)]
    record_size: usize,
    /// What each device is
    #[arg(long, value_enum, default_value_t)]
    backend: Processor,
    /// Free memory of one device: of a GPU, or of a machine besides its key cache
    #[arg(long, value_name = "SIZE", alias = "memory")]
    device_memory: Option<ByteSize>,
    /// Split the database over so many devices [default: the fewest that do]
    #[arg(long, value_name = "COUNT", conflicts_with = "device_memory")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_DEVICES.into()))]
    devices: Option<u16>,
    /// Most queries answered together
    #[arg(long, value_name = "N", default_value_t = engine::DEFAULT_BATCH)]
    #[arg(value_parser = engine::batch_size())]
    batch: usize,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// What `--json` prints. Later releases may add fields.
#[derive(Serialize)]
struct Plan {
    records: usize,
    record_bytes: usize,
    batch: usize,
    #[serde(flatten)]
    onion: Split,
    /// `None` if no count of such devices will do.
    one_shot: Option<Split>,
    suits: &'static str,
}

/// One protocol on so many devices.
#[derive(Serialize)]
struct Split {
    #[serde(flatten)]
    figures: Figures,
    devices: usize,
    columns_per_device: usize,
    database_bytes_per_device: u64,
    memory_bytes_per_device: u64,
    exchanged_bytes_per_batch: u64,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let layout = Layout::indexed(args.record_size, args.size.as_u64())?;
    let both = Both::of(&layout)?;
    let (suits, why) = both.verdict();
    let plan = Plan {
        records: layout.records(),
        record_bytes: layout.record_bytes(),
        batch: args.batch,
        onion: split(&args, both.onion)?,
        one_shot: split(&args, both.one_shot).ok(),
        suits: suits.name(),
    };
    if args.json {
        writeln!(io::stdout(), "{}", serde_json::to_string(&plan)?)?;
    } else {
        plan.print(&why)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn split(args: &Args, encoding: Encoding) -> Result<Split> {
    let needs = |devices| encoding.needs(args.backend, devices, args.batch);
    let mut devices = args.devices.map_or(1, usize::from);
    if let Some(free) = args.device_memory {
        let needed = |devices| ByteSize(needs(devices).memory.total());
        let most = needs(1).most_devices.min(MAX_DEVICES.into());
        let least = needed(most);
        ensure!(
            least <= free,
            "{free} is too little: even with {most} devices each needs {least}. A smaller --batch \
             needs less"
        );
        devices = (1..=most).find(|&devices| needed(devices) <= free).context("no split fits")?;
    }
    let needs = needs(devices);
    Ok(Split {
        figures: encoding.figures(),
        devices,
        columns_per_device: needs.columns,
        database_bytes_per_device: needs.memory.database,
        memory_bytes_per_device: needs.memory.total(),
        exchanged_bytes_per_batch: needs.exchanged,
    })
}

impl Plan {
    fn print(&self, why: &str) -> io::Result<()> {
        let out = &mut io::stdout().lock();
        let (records, each) = (HumanCount(self.records as u64), ByteSize(self.record_bytes as u64));
        writeln!(out, "records  {records} of {each}")?;
        writeln!(out, "{:9}{}", "", row(["onion", "one-shot"], ""))?;
        let mut line = |label: &str, cell: &dyn Fn(&Split, &str) -> String, note: &str| {
            let one_shot =
                self.one_shot.as_ref().map_or("does not fit".into(), |split| cell(split, "bands"));
            writeln!(out, "{label:<9}{}", row([&cell(&self.onion, "columns"), &one_shot], note))
        };
        let (count, size) = (|n: usize| HumanCount(n as u64), |n: usize| ByteSize(n as u64));
        line(
            "layout",
            &|s, unit| {
                format!("{} rows × {} {unit}", count(s.figures.rows), count(s.figures.columns))
            },
            "",
        )?;
        line(
            "devices",
            &|s, unit| format!("{}, with up to {} {unit}", s.devices, count(s.columns_per_device)),
            "",
        )?;
        line("memory", &|s, _| ByteSize(s.memory_bytes_per_device).to_string(), "on each")?;
        line(
            "",
            &|s, _| ByteSize(s.database_bytes_per_device).to_string(),
            "of it for the database",
        )?;
        line(
            "lookup",
            &|s, _| {
                format!(
                    "{} up, {} down",
                    size(s.figures.query_bytes),
                    size(s.figures.response_bytes)
                )
            },
            "",
        )?;
        line("keys", &|s, _| size(s.figures.key_bytes).to_string(), "once for each client")?;
        let batch = format!("between ranks, for a batch of {}", self.batch);
        line("exchange", &|s, _| ByteSize(s.exchanged_bytes_per_batch).to_string(), &batch)?;
        line(
            "failure",
            &|s, _| format!("2^{:.0}", s.figures.log2_failure.ceil()),
            "per answer, at most",
        )?;
        writeln!(out, "suits    {}: {why}", self.suits)
    }
}
