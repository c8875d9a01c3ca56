//! Files that come together: in a folder, an archive or an update. The first few decide whether
//! all are stored as they are, or read as data.

use std::io::{self, Cursor, Read};

use anyhow::{Context, Result, ensure};
use gpir_shared::layout::{Kind, MAX_VALUE_BYTES};

use super::unpack::glimpse;
use super::{Input, Upload, unpacked_name};
use crate::import::comments::Comments;
use crate::import::{Format, Importer, ReadOptions, hashes, quote};

pub(super) const SAMPLE_FILES: usize = 64;
const SAMPLE_BYTES: usize = 16 << 20;
/// How many more other files than ranges a folder of ranges may hold.
const SPARE_FILES: usize = 8;

/// What comes with data, by how its name starts or ends.
const PAPERS: [&str; 7] =
    ["readme", "license", "licence", "copying", "copyright", "notice", "changelog"];
const CHECKS: [&str; 5] = ["sums", ".md5", ".sha256", ".sig", ".asc"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Folder,
    Archive,
    Uploads,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Plan {
    Files,
    /// A list of passwords, in a file for each range of hashes.
    Ranges,
    Data,
}

pub(super) struct Batch<'b, 'a> {
    importer: &'b mut Importer<'a>,
    options: &'b ReadOptions,
    origin: Origin,
    depth: usize,
    plan: Option<Plan>,
    /// The files that wait for the plan.
    held: Vec<Upload>,
    rows_before: u64,
}

impl<'b, 'a> Batch<'b, 'a> {
    pub(super) fn new(
        importer: &'b mut Importer<'a>,
        options: &'b ReadOptions,
        origin: Origin,
        depth: usize,
    ) -> Self {
        let files = options.format == Some(Format::Files) || importer.kind() == Some(Kind::Files);
        let (plan, rows_before) = (files.then_some(Plan::Files), importer.found.rows);
        Self { importer, options, origin, depth, plan, held: Vec::new(), rows_before }
    }

    pub(super) fn take(&mut self, name: &str, mut reader: impl Read) -> Result<()> {
        // macOS adds these to the archives that it makes.
        let fork = name.starts_with("__MACOSX/") || file_name(name).starts_with("._");
        if fork && self.origin == Origin::Archive {
            return Ok(());
        }
        let mut bytes = Vec::new();
        let read = reader.by_ref().take(MAX_VALUE_BYTES as u64 + 1).read_to_end(&mut bytes);
        let large = read.with_context(|| quote(name))? > MAX_VALUE_BYTES;
        self.held.push(Upload { name: name.into(), bytes });
        let held_bytes: usize = self.held.iter().map(|file| file.bytes.len()).sum();
        let enough = large || self.held.len() == SAMPLE_FILES || held_bytes > SAMPLE_BYTES;
        if self.plan.is_some() || enough { self.release(&mut reader) } else { Ok(()) }
    }

    pub(super) fn leave_out(&mut self, name: &str, why: &str) {
        self.importer.report.note(format_args!("left out {}: {why}", quote(name)));
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.release(&mut io::empty())?;
        let read = self.importer.found.rows > self.rows_before || self.origin == Origin::Uploads;
        ensure!(read, "it holds no data");
        Ok(())
    }

    /// Imports the files that are held. The last goes on in `rest`.
    fn release(&mut self, rest: &mut dyn Read) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        let plan = match self.plan {
            Some(plan) => plan,
            None => self.decide(&held),
        };
        self.plan = Some(plan);
        let Some(last) = held.pop() else { return Ok(()) };
        held.into_iter().try_for_each(|file| self.import(plan, file, &mut io::empty()))?;
        self.import(plan, last, rest)
    }

    fn decide(&mut self, files: &[Upload]) -> Plan {
        let named = files.iter().filter(|file| hashes::range_prefix(&file.name).is_some());
        let others = files.len() - named.clone().count();
        let kind = self.importer.kind();
        if matches!(kind, None | Some(Kind::Passwords))
            && others <= named.clone().count() + SPARE_FILES
            && named.into_iter().any(|file| self.looks(file, hashes::is_range))
        {
            return Plan::Ranges;
        }
        if kind.is_some() || self.options.describes_data() || self.origin == Origin::Uploads {
            return Plan::Data;
        }
        if self.origin == Origin::Folder {
            return Plan::Files;
        }
        let data: Vec<_> = files.iter().filter(|file| !is_paper(&file.name)).collect();
        if data.len() == 1
            || !data.is_empty() && data.iter().all(|file| is_table(&file.name) || self.lists(file))
        {
            return Plan::Data;
        }
        if !files.is_empty() {
            let note = "its files are stored as they are; to read them, pass --key or --format";
            self.importer.report.note(note);
        }
        Plan::Files
    }

    fn looks(&self, file: &Upload, like: impl Fn(&str, &str, &Comments<'_>) -> bool) -> bool {
        let start = glimpse(&file.bytes);
        like(&file.name, &start, &Comments::of(&start, self.options))
    }

    /// Whether a file lists the hashes of passwords.
    fn lists(&self, file: &Upload) -> bool {
        self.looks(file, |name, start, comments| hashes::is_list(name, start, comments, false))
    }

    fn import(&mut self, plan: Plan, file: Upload, rest: &mut dyn Read) -> Result<()> {
        let name = file.name.clone();
        let unread = match plan {
            Plan::Files => {
                let stored = self.importer.stored(&name, Cursor::new(file.bytes).chain(rest));
                return stored.with_context(|| quote(&name));
            }
            Plan::Ranges if hashes::range_prefix(&name).is_some() && !is_paper(&name) => None,
            Plan::Ranges if !self.lists(&file) => Some("it is not a range of hashes"),
            _ => is_paper(&name).then_some("its name says that it is not data"),
        };
        if let Some(why) = unread {
            self.leave_out(&name, why);
            return Ok(());
        }
        let mut input = Input::stream(&name, Cursor::new(file.bytes).chain(rest), self.depth);
        if self.origin != Origin::Archive {
            input = input.metered(&self.importer.meter);
        }
        let outer = self.importer.report.source.replace(name.clone());
        let read = self.importer.unpack(input, self.options).with_context(|| quote(&name));
        self.importer.report.source = outer;
        match plan == Plan::Data && self.origin == Origin::Archive {
            true => read.context("its files were read as data (--format files would store them)"),
            false => read,
        }
    }
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn is_table(path: &str) -> bool {
    let sheet = |extension| unpacked_name(path).ends_with(extension);
    Format::of_name(path).is_some() || sheet(".xlsx") || sheet(".ods")
}

fn is_paper(path: &str) -> bool {
    let name = file_name(path).to_ascii_lowercase();
    let about = PAPERS.iter().any(|paper| name.split(['.', '-', '_']).next() == Some(paper));
    let hidden = path.split('/').any(|part| part.starts_with('.') && !part.ends_with('.'));
    let checks = CHECKS.iter().any(|end| name.ends_with(end));
    name.starts_with("._") || (about || checks || hidden) && !is_table(path)
}
