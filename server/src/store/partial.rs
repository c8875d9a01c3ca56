//! A file that is written beside its final name, and renamed once it is whole.

use std::fs::{self, File, Metadata, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr};

use super::error::Error;
use crate::abrupt::Unfinished;
use crate::import;

pub(super) const SUFFIX: &str = ".partial";

const ACL: &str = "system.posix_acl_access";
const MAX_ATTRIBUTE_BYTES: usize = 64 << 10;

/// The right to write `TARGET.partial`. Dropping it removes that file, and leaves `TARGET` alone.
pub(crate) struct Partial {
    target: PathBuf,
    path: PathBuf,
    file: File,
    /// The owner and mode to take if there is no file to replace.
    model: Option<Metadata>,
    unfinished: Option<Unfinished>,
}

impl Partial {
    /// Takes over whatever a killed command left behind, but not the file of one that is running.
    pub(crate) fn claim(target: &Path, model: Option<Metadata>) -> Result<Self> {
        let claim = || {
            let target = resolve(target)?;
            ensure!(!target.exists() || target.is_file(), "it is not a regular file");
            let path = beside(&target, SUFFIX);
            // Root may be writing in a folder where others can leave links.
            let mut options = File::options();
            options.write(true).create(true).truncate(false).custom_flags(libc::O_NOFOLLOW);
            let file = options.open(&path)?;
            ensure!(file.metadata()?.nlink() <= 1, "{} is a link", path.display());
            match file.try_lock() {
                Ok(()) if is_at(&file, &path) => file.set_len(0)?,
                Ok(()) | Err(TryLockError::WouldBlock) => bail!("another build is writing it"),
                Err(TryLockError::Error(error)) => return Err(error.into()),
            }
            let unfinished = Some(Unfinished::new(&path));
            let partial = Self { target, path, file, model, unfinished };
            // From the start, so that no more people can read it, and its owner can take it over.
            partial.inherit(0o600)?;
            Ok(partial)
        };
        claim().with_context(|| format!("cannot write {}", target.display()))
    }

    pub(crate) fn target(&self) -> &Path {
        &self.target
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    /// Takes the owner, mode and ACL of what it replaces, and says what it could not take.
    fn inherit(&self, more_mode: u32) -> io::Result<Option<&'static str>> {
        let replaced = self.target.metadata().ok();
        let Some(old) = replaced.as_ref().or(self.model.as_ref()) else { return Ok(None) };
        let (owned, mut mode) = (give(&self.file, old), old.mode() | more_mode);
        let mut lost = (!owned).then_some("now belongs to you: only root can keep its owner");
        if replaced.is_some() && copy_acl(&self.target, &self.file).is_err() {
            // These bits were the most that the ACL gave anyone, not the group's own rights.
            mode &= !0o070;
            lost = Some("has lost its ACL and its group's rights: the ACL cannot be copied here");
        }
        let set = self.file.set_permissions(Permissions::from_mode(mode));
        // Some file systems have no modes.
        if replaced.is_some() { set.map(|()| lost) } else { Ok(None) }
    }

    /// Puts the file in its place, for good. What `guard` gives is held over the rename.
    pub(crate) fn publish<T>(
        mut self,
        guard: impl FnOnce() -> Result<T, Error>,
    ) -> Result<(), Error> {
        let failed = |error| Error::io(&self.target, error);
        if let Some(lost) = self.inherit(0).map_err(failed)? {
            import::note(&format!("{} {lost}", self.target.display()));
        }
        self.file.sync_all().map_err(failed)?;
        let _guard = guard()?;
        self.unfinished = None;
        // If someone has removed this file, the name may now be that of another's unfinished one.
        if !is_at(&self.file, &self.path) {
            return Err(Error::Io(self.path.clone(), "it was removed while being written".into()));
        }
        fs::rename(&self.path, &self.target)
            .and_then(|()| sync_folder(&self.target))
            .map_err(failed)
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        // Once this file is renamed, the name may be another command's.
        if is_at(&self.file, &self.path) {
            // What cannot be removed now is taken over by the next.
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Gives a file the owner and group of another, or at least the group. Says whether it did both.
pub(crate) fn give(file: &File, like: &Metadata) -> bool {
    let both = fchown(file, Some(like.uid()), Some(like.gid()));
    both.inspect_err(|_| drop(fchown(file, None, Some(like.gid())))).is_ok()
}

/// Fails where the ACL names a user that this process's namespace lacks.
fn copy_acl(from: &Path, to: &File) -> rustix::io::Result<()> {
    let mut acl = vec![0; MAX_ATTRIBUTE_BYTES];
    match getxattr(from, ACL, &mut acl[..]) {
        Ok(bytes) => fsetxattr(to, ACL, &acl[..bytes], XattrFlags::empty()),
        // It has none, but the folder may have given the new file one.
        Err(_) => fremovexattr(to, ACL).or(Ok(())),
    }
}

/// The canonical path of a file that need not exist yet.
pub(super) fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|error| {
        let path = std::path::absolute(path)?;
        let (folder, name) = path.parent().zip(path.file_name()).ok_or(error)?;
        Ok(folder.canonicalize()?.join(name))
    })
}

pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Waits until the name of a file, or its absence, is on disk.
pub(super) fn sync_folder(file: &Path) -> io::Result<()> {
    File::open(file.parent().unwrap_or(file))?.sync_all()
}

pub(super) fn is_at(file: &File, path: &Path) -> bool {
    let identity = |about: Metadata| (about.dev(), about.ino());
    let (one, other) = (file.metadata().map(identity), path.symlink_metadata().map(identity));
    matches!((one, other), (Ok(one), Ok(other)) if one == other)
}
