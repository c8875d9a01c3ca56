//! `gpir build`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use gpir_shared::layout::{Layout, MAX_VALUE_BYTES};

use super::budget::Budget;
use super::info::{Sizes, Summary};
use crate::import::{self, Imported, Importer, Input, Progress, ReadOptions, Sink};
use crate::store::{Database, Draft, Packed, Pile, Room};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Tables (CSV, TSV, JSON, .xlsx, .ods), lists of keys or of passwords' hashes, folders,
    /// archives, a raw file, or - for standard input. A file may be compressed
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// The database file to write. One that exists is replaced once the new one is whole
    #[arg(short, long, value_name = "DB")]
    output: PathBuf,
    #[command(flatten)]
    options: ReadOptions,
    /// Let the keys of a table or a list match in any letter case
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
    let output = args.output.canonicalize().ok();
    let replaced = |input: &PathBuf| output.is_some() && input.canonicalize().ok() == output;
    ensure!(!args.inputs.iter().any(replaced), "the output would replace the input");
    ensure!(args.record_size.is_none() || args.inputs.len() == 1, "--record-size cuts one file");
    crate::abrupt::arm();
    let draft = Draft::claim(&args.output)?;
    let source = match &args.inputs[..] {
        [input] => import::show_path(input),
        inputs => format!("{} inputs", inputs.len()),
    };
    let mut sizes = Sizes::default();
    let database = match args.record_size {
        Some(item_bytes) => indexed(draft, &args.inputs[0], item_bytes),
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
    let imported = pile.feed(|sink| read(&draft, args, sink))?;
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
    importer.paths(&args.inputs, &args.options, |path| draft.owns(path))?;
    Ok(importer.finish())
}
