//! `gpir backup` and `gpir restore`: one checked copy, in either direction.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use indicatif::HumanCount;

use crate::{abrupt, store};

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The database file. A server may be updating it
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The copy to write. One that exists is replaced once the new one is checked
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

#[derive(clap::Args)]
#[command(after_help = "A server that is running goes on with the old data until it is reloaded.")]
pub(crate) struct Restore {
    /// A copy that `gpir backup` made, or any other database file
    #[arg(value_name = "FILE")]
    backup: PathBuf,
    /// The database file to replace, once the copy is checked
    #[arg(short, long, value_name = "DB")]
    output: PathBuf,
}

pub(crate) fn backup(args: Backup) -> Result<ExitCode> {
    copy(&args.database, &args.output, "backed up").context("cannot back up")
}

pub(crate) fn restore(args: Restore) -> Result<ExitCode> {
    copy(&args.backup, &args.output, "restored").context("cannot restore")
}

fn copy(source: &Path, target: &Path, done: &str) -> Result<ExitCode> {
    abrupt::arm();
    let copy = store::copy(source, target)?;
    let (version, entries) = (copy.version(), HumanCount(copy.entries()));
    let noun = if entries.0 == 1 { "entry" } else { "entries" };
    writeln!(io::stdout(), "{done} version {version}, {entries} {noun}, to {}", target.display())?;
    Ok(ExitCode::SUCCESS)
}
