//! `gpir delete`.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Context;
use gpir_shared::wire::admin::{self, Delete};

use super::remote::{self, Remote};

#[derive(clap::Args)]
#[command(after_help = "The admin token comes from GPIR_ADMIN_TOKEN.")]
pub(crate) struct Args {
    #[command(flatten)]
    remote: Remote,
    /// The keys to remove. Unlike a lookup, this shows them to the server
    #[arg(value_name = "KEY", required_unless_present = "stdin", conflicts_with = "stdin")]
    keys: Vec<String>,
    /// Read a key per line from standard input
    #[arg(long)]
    stdin: bool,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<ExitCode> {
    if args.stdin {
        let text = String::from_utf8(remote::read_stdin()?).context("the keys are not UTF-8")?;
        let lines = text.trim_start_matches('\u{feff}').lines();
        args.keys = lines.filter(|line| !line.is_empty()).map(String::from).collect();
    }
    let mut route = String::from(admin::DELETE);
    if args.dry_run {
        args.remote.require("--dry-run")?;
        route += "?dry_run=true";
    }
    let body = serde_json::to_vec(&Delete { keys: args.keys })?;
    let report = args.remote.update(&route, remote::JSON, &body)?;
    remote::print(["delete", "deleted"], &report)?;
    let missing = report.updated.missing;
    if missing > 0 {
        writeln!(io::stderr(), "not found: {missing} of the keys")?;
    }
    Ok(ExitCode::from(u8::from(missing > 0)))
}
