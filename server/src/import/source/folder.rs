//! A folder, as the paths and bytes of its files.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use walkdir::WalkDir;

use super::input::{Counted, STDIN};
use super::{Batch, Origin, Upload};
use crate::import::{Format, Importer, Progress, ReadOptions, check_size, hashes, quote};

/// Up to this, a folder is sent though a file be too large to store, since it may be a table.
const MAX_UPLOAD_BYTES: u64 = 1 << 30;

pub(super) struct Folder {
    root: PathBuf,
    paths: Vec<Box<str>>,
    bytes: u64,
    /// The first file that is too large to be stored as it is, and its size.
    large: Option<(String, u64)>,
    left_out: Vec<String>,
}

impl Folder {
    /// Lists the files that are not `ignored`.
    pub(super) fn list(root: &Path, ignored: impl Fn(&Path) -> bool) -> Result<Self> {
        let root = root.canonicalize()?;
        let (mut paths, mut bytes, mut large, mut left_out) = (Vec::new(), 0, None, Vec::new());
        for found in WalkDir::new(&root) {
            let found = found?;
            if found.file_type().is_dir() {
                continue;
            }
            let path = found.path().strip_prefix(&root)?;
            let path = path.to_str().with_context(|| format!("the name {path:?} is not UTF-8"))?;
            // A database is public, so a link must not pull in what lies outside the folder.
            match found.path().canonicalize() {
                Ok(target) if ignored(&target) => {}
                Ok(target) if target.starts_with(&root) && target.is_file() => {
                    let size = fs::metadata(target)?.len();
                    large = large.or_else(|| check_size(size).err().map(|_| (quote(path), size)));
                    bytes += size;
                    paths.push(Box::<str>::from(path));
                }
                _ => left_out.push(quote(path)),
            }
        }
        ensure!(!paths.is_empty(), "it holds no files");
        // A folder of ranges has a million files, whose names take far less room than their entries.
        paths.sort_unstable_by(|one, other| one.split('/').cmp(other.split('/')));
        // The first files decide what a folder is, so a hidden folder must not stand before ranges.
        let is_other = |path: &str| hashes::range_prefix(path).is_none();
        if 2 * paths.iter().filter(|path| is_other(path)).count() < paths.len() {
            paths.sort_by_key(|path| is_other(path));
        }
        left_out.sort();
        Ok(Self { root, paths, bytes, large, left_out })
    }

    /// What was left out.
    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        let why = "it is neither a file nor a link to a file in the folder";
        self.left_out.iter().map(move |path| format!("left out {path}: {why}"))
    }

    pub(super) fn read(&self, importer: &mut Importer<'_>, options: &ReadOptions) -> Result<()> {
        self.notes().for_each(|note| importer.report.note(note));
        let as_data = options.describes_data() && options.format != Some(Format::Files)
            || importer.kind().is_some()
            || self.paths.iter().any(|path| hashes::range_prefix(path).is_some());
        if !as_data {
            self.check_sizes()?;
        }
        let mut batch = Batch::new(importer, options, Origin::Folder, 0);
        self.each(|path, file| batch.take(path, file))?;
        batch.finish()
    }

    /// Every file, in memory.
    pub(super) fn uploads(&self) -> Result<Vec<Upload>> {
        if self.bytes > MAX_UPLOAD_BYTES {
            self.check_sizes()?;
        }
        let mut uploads = Vec::new();
        self.each(|path, file| {
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes).with_context(|| quote(path))?;
            uploads.push(Upload { name: path.into(), bytes });
            Ok(())
        })?;
        Ok(uploads)
    }

    /// Refuses a file that no record could hold, before any is read.
    fn check_sizes(&self) -> Result<()> {
        self.large.iter().try_for_each(|(path, size)| check_size(*size).context(path.clone()))
    }

    /// Opens the files one by one, and shows progress.
    fn each(&self, mut take: impl FnMut(&str, &mut dyn Read) -> Result<()>) -> Result<()> {
        let mut progress = Progress::new("reading", Some(self.bytes));
        self.paths.iter().try_for_each(|path| {
            let file = File::open(self.root.join(&**path)).with_context(|| quote(path))?;
            take(path, &mut Counted(file, |bytes| progress.advance(bytes)))
        })
    }
}

/// Checks that a path leads to a file below a folder, so that an export can write it.
pub(crate) fn check_path(path: &str) -> Result<()> {
    ensure!(path != STDIN, "a file needs a name, and `-` stands for standard input");
    let plain = |part: &str| !matches!(part, "" | "." | "..") && !part.contains('\0');
    ensure!(path.split('/').all(plain), "a file's path is relative, with no empty, . or .. part");
    Ok(())
}
