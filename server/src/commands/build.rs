//! `gpir build`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use gpir_shared::layout::{Layout, MAX_VALUE_BYTES};

use super::budget::Budget;
use super::info::{Sizes, Summary};
use crate::import::{self, Folder, Imported, Importer, Input, Progress, ReadOptions, Sink};
use crate::store::{Database, Draft, Packed, Pile, Room};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A table (CSV, TSV, JSON), a list of SHA1:count lines, a folder, a raw file, or - for
    /// standard input. A file may be gzipped
    input: PathBuf,
    /// The database file to write. One that exists is replaced once the new one is whole
    #[arg(short, long, value_name = "DB")]
    output: PathBuf,
    #[command(flatten)]
    options: ReadOptions,
    /// Let a table's keys match in any letter case
    #[arg(long)]
    ignore_case: bool,
    /// Cut a raw file into records of this size, to be looked up by index
    #[arg(long, value_name = "BYTES", value_parser = record_size)]
    #[arg(conflicts_with_all = ["ReadOptions", "ignore_case"])]
    record_size: Option<usize>,
    #[command(flatten)]
    budget: Budget,
}

pub(super) fn record_size(text: &str) -> Result<usize, String> {
    let bytes = text.parse::<bytesize::ByteSize>().map(|size| size.as_u64() as usize);
    let allowed = bytes.ok().filter(|bytes| (1..=MAX_VALUE_BYTES).contains(bytes));
    allowed
        .ok_or_else(|| format!("a record has at least 1 byte, and the limit is {MAX_VALUE_BYTES}"))
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let (input, output) = (args.input.canonicalize().ok(), args.output.canonicalize().ok());
    ensure!(input.is_none() || input != output, "the output would replace the input");
    crate::abrupt::arm();
    let draft = Draft::claim(&args.output)?;
    let source = match args.input.to_str() {
        Some("-") => "standard input".into(),
        _ => args.input.display().to_string(),
    };
    let mut sizes = Sizes::default();
    let database = match args.record_size {
        Some(item_bytes) => indexed(draft, &args.input, item_bytes),
        None => keyed(draft, &args, &mut sizes),
    };
    let database = database.with_context(|| format!("cannot build from {source}"))?;
    Summary::new(&database, &args.output, &sizes)?.print()?;
    Ok(ExitCode::SUCCESS)
}

fn indexed(draft: Draft, input: &Path, item_bytes: usize) -> Result<Database> {
    if let Ok(about) = input.metadata() {
        ensure!(!about.is_dir(), "a folder is looked up by path: omit --record-size");
        // What is too large is refused before any of it is read.
        Layout::indexed(item_bytes, about.len().max(1))?;
    }
    let database = draft.indexed(Input::open(input)?.raw(), item_bytes)?;
    if let short @ 1.. = database.used_bytes() % item_bytes as u64 {
        import::note(&format!("the last record has only {short} of {item_bytes} bytes"));
    }
    Ok(database)
}

fn keyed(draft: Draft, args: &Args, sizes: &mut Sizes) -> Result<Database> {
    let mut pile = Pile::new(&draft.scratch(args.budget.memory));
    let imported = read(&draft, args, &mut |entry| pile.add(entry))?;
    imported.notes.iter().for_each(|note| import::note(note));
    imported.warnings.iter().for_each(|warning| import::warn(warning));
    let (schema, bytes) = (&imported.schema, Some(pile.bytes()));
    let mut progress = Progress::new("sorting", bytes);
    let sorted = pile.sort(schema, move |entry| {
        progress.advance(entry.size());
        sizes.add(schema, entry);
    })?;
    let mut progress = Progress::new("packing", bytes);
    let packed =
        Packed::watched(sorted, schema, Room::Built, move |bytes| progress.advance(bytes))?;
    draft.keyed(&packed, imported)
}

fn read(draft: &Draft, args: &Args, sink: Sink<'_>) -> Result<Imported> {
    let mut importer = Importer::new(args.ignore_case, sink)?;
    if args.input != Path::new("-") && args.input.is_dir() {
        let plain = args.options == ReadOptions::default();
        ensure!(plain, "a folder's files are stored as they are, by path: omit the table's flags");
        let folder = Folder::list(&args.input, |path| draft.owns(path))?;
        folder.notes().for_each(|note| import::note(&note));
        for file in folder.files() {
            let file = file?;
            importer.file(&file.name, &file.bytes).with_context(|| import::quote(&file.name))?;
        }
    } else {
        importer.read(Input::open(&args.input)?, &args.options)?;
    }
    Ok(importer.finish())
}
