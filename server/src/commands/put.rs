//! `gpir put`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use gpir_shared::wire::admin;

use super::remote::{Remote, summary};
use crate::http::bundle;
use crate::import::{self, ReadOptions};

#[derive(clap::Args)]
#[command(after_help = "The admin token comes from GPIR_ADMIN_TOKEN.")]
pub(crate) struct Args {
    #[command(flatten)]
    remote: Remote,
    /// A file or folder as for `gpir build`, or - for standard input
    input: PathBuf,
    /// In a database of raw records, the first index to write
    #[arg(long, value_name = "N")]
    index: Option<u64>,
    #[command(flatten)]
    options: ReadOptions,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let uploads = import::uploads(&args.input)?;
    let body = bundle::pack(uploads.iter().map(|file| (&*file.name, &*file.bytes)))?;
    let index = args.index.map(|index| format!("&index={index}")).unwrap_or_default();
    let route = format!("{}?{}{index}", admin::PUT, args.options.to_query()?);
    let updated = args.remote.update(&route, bundle::CONTENT_TYPE, &body)?;
    writeln!(io::stdout(), "{}", summary("put", &updated))?;
    Ok(ExitCode::SUCCESS)
}
