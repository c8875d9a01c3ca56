//! A database of files, as a folder.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use gpir_shared::layout::entry::Entry;

use super::rows::read;
use crate::import;
use crate::store::{Error, Snapshot, show_key};

pub(super) fn write(snapshot: &Snapshot, folder: &Path) -> Result<()> {
    // A damaged database is found out before anything is written.
    read(snapshot, "checking", |_| Ok(()))?;
    let existed = folder.exists();
    fs::create_dir_all(folder).with_context(|| folder.display().to_string())?;
    ensure!(folder.read_dir()?.next().is_none(), "{} is not empty", folder.display());
    let write = |Entry { key, value }: Entry<'_>| {
        let name = str::from_utf8(key)?;
        import::check_path(name)?;
        let path = folder.join(name);
        let written = fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| File::create_new(&path)?.write_all(value));
        anyhow::Ok(written.map_err(|error| Error::io(&path, error))?)
    };
    let schema = snapshot.database().layout().schema();
    let written = read(snapshot, "writing", |record| {
        let mut entries = snapshot.entries(record)?.into_iter();
        entries.try_for_each(|entry| write(entry).with_context(|| show_key(schema, entry.key)))
    });
    // Some of the files could be taken for all of them. The folder was empty, so all is ours.
    written.inspect_err(|_| {
        for path in folder.read_dir().into_iter().flatten().flatten().map(|found| found.path()) {
            let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        }
        let _ = (!existed).then(|| fs::remove_dir(folder));
    })
}
