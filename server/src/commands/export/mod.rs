//! `gpir export`.

mod delimited;
mod folder;
mod format;
mod json;
mod output;
mod rows;
mod sheet;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use gpir_shared::layout::Kind;
use gpir_shared::layout::entry::{self, Entry};

use super::budget::Budget;
use crate::abrupt;
use crate::import::{self, Progress, quote};
use crate::store::{self, Scratch, Snapshot};
use format::Format;
use output::{Compression, Output};
use rows::{Entries, hex};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database file
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// The file to write, compressed if it is named .gz, .zst or .bz2; or for a database of files,
    /// a new folder [default: standard output]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// The format [default: as the output's name says, or else as it was built]
    #[arg(long)]
    format: Option<Format>,
    /// In CSV and TSV, put ' before each cell that a spreadsheet would run as a formula
    #[arg(long)]
    defuse: bool,
    #[command(flatten)]
    budget: Budget,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    abrupt::arm();
    let snapshot = Snapshot::open(&args.database)?;
    let path = args.output.as_deref().filter(|&path| path != Path::new("-"));
    let apart = path.is_none_or(|path| !store::related(&args.database, path));
    ensure!(apart, "the output would replace the database");
    let database = snapshot.database().clone();
    let format = Format::choose(args.format, path, &database)?;
    let written = match (format, database.layout().kind()) {
        (Some(format), _) => keyed(snapshot, path, format, &args),
        (None, Kind::Raw) => raw(&snapshot, path),
        (None, _) => {
            folder::write(&snapshot, path.context("files go into a folder: pass -o FOLDER")?)
                .map(|()| None)
        }
    };
    match written {
        // A reader such as `head` has all that it wants.
        Err(error) if is_broken_pipe(&error) => {}
        written => {
            let lost = written.context("cannot export")?;
            import::note(&format::way_back(format, path, &database, lost));
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// What an export could not keep, if anything.
type Lost = Option<&'static str>;

fn raw(snapshot: &Snapshot, path: Option<&Path>) -> Result<Lost> {
    // A damaged database is found out before anything is written.
    rows::read(snapshot, "checking", |_| Ok(()))?;
    // A build unpacks no other raw file, so under another name the records are packed already.
    let gzip = path.and_then(Compression::of_name).filter(|&named| named == Compression::Gzip);
    let mut out = Output::create(path, gzip, false)?;
    rows::read(snapshot, "writing", |record| Ok(out.write_all(record)?))?;
    out.finish().map(|()| None)
}

/// Writes a table or a list in the order of its keys.
fn keyed(snapshot: Snapshot, path: Option<&Path>, format: Format, args: &Args) -> Result<Lost> {
    let mut out =
        Output::create(path, path.and_then(Compression::of_name), format != Format::Xlsx)?;
    let beside = out.place().unwrap_or(&args.database).to_owned();
    let database = snapshot.database().clone();
    let progress =
        (!out.is_terminal()).then_some(|| Progress::new("writing", Some(database.used_bytes())));
    let entries = Entries::gather(snapshot, &Scratch::beside(&beside, args.budget.memory))?;
    let entries = entries.watched(progress.map(|start| start()));
    let lost = match format {
        Format::Csv => delimited::write(entries, b',', args.defuse, &mut out)?,
        Format::Tsv => delimited::write(entries, b'\t', args.defuse, &mut out)?,
        Format::Xlsx => sheet::write(entries, &beside, &mut out)?,
        Format::Json => json::whole(entries, &mut out).map(|()| None)?,
        Format::Jsonl => json::lines(entries, &mut out)?,
        Format::Sha1 | Format::Ntlm => hashes(entries, &mut out).map(|()| None)?,
        Format::List => list(entries, &mut out).map(|()| None)?,
    };
    out.finish().map(|()| lost)
}

fn hashes(entries: Entries, out: &mut impl Write) -> Result<()> {
    entries.for_each(|Entry { key, value }| {
        Ok(writeln!(out, "{}:{}", hex(key), entry::count(value)?)?)
    })
}

fn list(entries: Entries, out: &mut impl Write) -> Result<()> {
    entries.for_each(|entry| {
        let key = str::from_utf8(entry.key)?;
        let fits = !key.contains(['\r', '\n', '\0', '\u{1A}']);
        ensure!(fits, "the key {} cannot stand on a line: pass --format json", quote(key));
        Ok(writeln!(out, "{key}")?)
    })
}
