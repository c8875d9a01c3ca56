//! `gpir put`.

use std::path::PathBuf;
use std::process::ExitCode;

use gpir_shared::wire::admin;

use super::remote::{self, Remote};
use crate::http::bundle;
use crate::import::{self, ReadOptions, Upload};

#[derive(clap::Args)]
#[command(after_help = "The admin token comes from GPIR_ADMIN_TOKEN.")]
pub(crate) struct Args {
    #[command(flatten)]
    remote: Remote,
    /// Files or folders as for `gpir build`, or - for standard input
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// In a database of raw records, the first index to write
    #[arg(long, value_name = "N")]
    index: Option<u64>,
    /// Refuse rows whose columns differ from the database's
    #[arg(long)]
    strict: bool,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    options: ReadOptions,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut uploads = Vec::new();
    for input in &args.inputs {
        match input.to_str() {
            Some("-") => uploads.push(Upload { name: "-".into(), bytes: remote::read_stdin()? }),
            _ => uploads.extend(import::uploads(input)?),
        }
    }
    let body = bundle::pack(uploads.iter().map(|file| (&*file.name, &*file.bytes)))?;
    let mut route = format!("{}?{}", admin::PUT, args.options.to_query()?);
    route.extend(args.index.map(|index| format!("&index={index}")));
    if args.dry_run || args.strict {
        args.remote.require(if args.dry_run { "--dry-run" } else { "--strict" })?;
        route += &format!("&dry_run={}&strict={}", args.dry_run, args.strict);
    }
    remote::print(["put", "put"], &args.remote.update(&route, bundle::CONTENT_TYPE, &body)?)?;
    Ok(ExitCode::SUCCESS)
}
