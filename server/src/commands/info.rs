//! `gpir info`, and the summary that `gpir build` ends with too.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use bytesize::ByteSize;
use gpir_shared::layout::entry::Entry;
use gpir_shared::layout::{Kind, Schema, row};
use gpir_shared::params::PLAINTEXT_BYTES;
use gpir_shared::scheme::{Answer, Shape};
use indicatif::HumanCount;
use serde::Serialize;

use super::comparison::{self, Both};
use crate::import::{Progress, quote};
use crate::protocol::{Encoding, Figures};
use crate::store::{Database, FORMAT, Snapshot};

/// How many of the largest values are named.
const NAMED: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The database file. All of it is read and checked
    #[arg(value_name = "DB")]
    database: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let snapshot = Snapshot::open(&args.database)?;
    let (database, mut sizes) = (snapshot.database().clone(), Sizes::default());
    let schema = database.layout().schema();
    let mut progress = Progress::new("checking", Some(database.used_bytes()));
    snapshot.read(|_, record| {
        progress.advance(record.len());
        if schema.kind() != Kind::Raw {
            snapshot.entries(record)?.into_iter().for_each(|entry| sizes.add(schema, entry));
        }
        anyhow::Ok(())
    })?;
    drop((snapshot, progress));
    let summary = Summary::new(&database, &args.database, &sizes)?;
    if args.json {
        writeln!(io::stdout(), "{}", serde_json::to_string(&summary)?)?;
    } else {
        summary.print()?;
    }
    Ok(ExitCode::SUCCESS)
}

/// A tally of entries.
#[derive(Default)]
pub(super) struct Sizes {
    rows: u64,
    /// How many entries need each number of planes, from two up.
    wide: BTreeMap<usize, u64>,
    /// The largest of those, each with the planes that it needs.
    largest: Vec<(usize, Large)>,
}

#[derive(Clone, Serialize)]
struct Large {
    key: String,
    bytes: u64,
}

impl Sizes {
    pub(super) fn add(&mut self, schema: &Schema, entry: Entry<'_>) {
        if schema.kind() == Kind::Table {
            self.rows +=
                1 + entry.value.iter().filter(|&&byte| byte == row::NEXT_ROW).count() as u64;
        }
        if let planes @ 2.. = entry.size().div_ceil(PLAINTEXT_BYTES) {
            *self.wide.entry(planes).or_default() += 1;
            let key = String::from_utf8_lossy(entry.key).into();
            self.largest.push((planes, Large { key, bytes: entry.value.len() as u64 }));
            self.largest.sort_by_key(|(planes, large)| Reverse((*planes, large.bytes)));
            self.largest.truncate(NAMED);
        }
    }

    /// The fewest planes that would do for all but a few of the entries, and how many those are.
    fn without_a_few(&self, entries: u64) -> Option<(usize, u64)> {
        let few = (entries / 100).max(NAMED as u64).min(entries / 2);
        let wider = |planes: usize| self.wide.range(planes + 1..).map(|(_, count)| count).sum();
        let widths = [1].into_iter().chain(self.wide.keys().copied());
        widths.map(|planes| (planes, wider(planes))).find(|(_, count)| (1..=few).contains(count))
    }
}

/// What `--json` prints. Later releases may add fields.
#[derive(Serialize)]
pub(super) struct Summary<'a> {
    format: u32,
    version: u64,
    kind: &'static str,
    columns: &'a [String],
    /// The key's column, or the first of `key_columns`.
    key: Option<&'a str>,
    key_columns: Vec<&'a str>,
    /// What a password is hashed with.
    hash: Option<&'static str>,
    ignore_case: bool,
    entries: u64,
    rows: Option<u64>,
    item_bytes: Option<usize>,
    records: usize,
    record_bytes: usize,
    fill: f64,
    directory_bytes: usize,
    file_bytes: u64,
    #[serde(flatten)]
    onion: Costs,
    one_shot: Costs,
    suits: &'static str,
    large_values: Vec<Large>,
    #[serde(skip)]
    why: String,
    #[serde(skip)]
    advice: String,
}

/// What one protocol takes.
#[derive(Serialize)]
struct Costs {
    memory_bytes: u64,
    query_bytes: usize,
    response_bytes: usize,
    key_bytes: usize,
}

impl Costs {
    fn new(encoding: Encoding) -> Self {
        let Figures { query_bytes, response_bytes, key_bytes, .. } = encoding.figures();
        Self { memory_bytes: comparison::memory(encoding), query_bytes, response_bytes, key_bytes }
    }
}

impl<'a> Summary<'a> {
    pub(super) fn new(database: &'a Database, path: &Path, sizes: &Sizes) -> Result<Self> {
        let (layout, schema) = (database.layout(), database.layout().schema());
        let both = Both::of(layout)?;
        let (suits, why) = both.verdict();
        let (narrower, advice) = match sizes.without_a_few(database.entries()) {
            Some((planes, count)) => {
                let answer = ByteSize(Answer::bytes(Shape::for_records(1, planes)?) as u64);
                let these = match count {
                    1 => "this value".into(),
                    _ => format!("the {} largest values", HumanCount(count)),
                };
                (planes, format!("without {these}, every answer would be {answer}:"))
            }
            None => (1, "the largest values set the size of every answer:".into()),
        };
        let large = sizes.largest.iter().filter(|(planes, _)| *planes > narrower);
        Ok(Self {
            format: FORMAT,
            version: database.version(),
            kind: match schema.kind() {
                Kind::Table => "table",
                Kind::Files => "files",
                Kind::Passwords => "passwords",
                Kind::List => "list",
                _ => "raw",
            },
            columns: schema.columns(),
            key: schema.key_column().map(|column| &*schema.columns()[column]),
            key_columns: schema.key_columns().iter().map(|&at| &*schema.columns()[at]).collect(),
            hash: (schema.kind() == Kind::Passwords).then_some(if schema.is_ntlm() {
                "ntlm"
            } else {
                "sha1"
            }),
            ignore_case: schema.ignores_case(),
            entries: database.entries(),
            rows: (schema.kind() == Kind::Table).then_some(sizes.rows),
            item_bytes: layout.item_bytes(),
            records: layout.records(),
            record_bytes: layout.record_bytes(),
            fill: database.fill(),
            directory_bytes: size_of_val(layout.directory()),
            file_bytes: path.metadata()?.len(),
            onion: Costs::new(both.onion),
            one_shot: Costs::new(both.one_shot),
            suits: suits.name(),
            why,
            large_values: large.map(|(_, large)| large.clone()).collect(),
            advice,
        })
    }

    pub(super) fn print(&self) -> io::Result<()> {
        let mut out = io::stdout().lock();
        let mut line = |label: &str, text: String| writeln!(out, "{label:<9}{text}");
        let size = |bytes: usize| ByteSize(bytes as u64);

        let by = match (self.kind, self.key, self.item_bytes) {
            (_, Some(_), _) => {
                self.key_columns.iter().map(|name| quote(name)).collect::<Vec<_>>().join(",")
            }
            (_, _, Some(bytes)) => format!("index, {} bytes each", HumanCount(bytes as u64)),
            ("files", ..) => "path".into(),
            ("list", ..) => "key".into(),
            _ if self.hash == Some("ntlm") => "the NTLM hash of what is typed".into(),
            ("passwords", ..) => "the SHA-1 of what is typed".into(),
            _ => "member name".into(),
        };
        let case = if self.ignore_case { ", in any letter case" } else { "" };
        line("kind", format!("{}, by {by}{case}", self.kind))?;
        if !self.columns.is_empty() {
            let names: Vec<_> = self.columns.iter().map(|name| quote(name)).collect();
            line("columns", names.join(", "))?;
        }
        let rows = self.rows.filter(|&rows| rows != self.entries);
        let rows = rows.map(|rows| format!(" ({} rows)", HumanCount(rows))).unwrap_or_default();
        line("entries", format!("{}{rows}", HumanCount(self.entries)))?;
        let (records, each) = (HumanCount(self.records as u64), size(self.record_bytes));
        line("fill", format!("{:.1}% of {records} × {each} records", 100.0 * self.fill))?;
        let (file, format, version) = (ByteSize(self.file_bytes), self.format, self.version);
        line("file", format!("{file}, format {format}, version {version}"))?;
        line("once", format!("{} of directory down", size(self.directory_bytes)))?;
        let both = |cell: &dyn Fn(&Costs) -> String, note| {
            comparison::row([&cell(&self.onion), &cell(&self.one_shot)], note)
        };
        line("", comparison::row(["onion", "one-shot"], ""))?;
        line("memory", both(&|costs| ByteSize(costs.memory_bytes).to_string(), "on a CPU"))?;
        let traffic = |costs: &Costs| {
            format!("{} up, {} down", size(costs.query_bytes), size(costs.response_bytes))
        };
        line("lookup", both(&traffic, ""))?;
        line("keys", both(&|costs| size(costs.key_bytes).to_string(), "once for each client"))?;
        line("suits", format!("{}: {}", self.suits, self.why))?;
        if !self.large_values.is_empty() {
            line("large", self.advice.clone())?;
        }
        let mut large = self.large_values.iter();
        large.try_for_each(|large| {
            line("", format!("{} ({})", quote(&large.key), ByteSize(large.bytes)))
        })
    }
}
