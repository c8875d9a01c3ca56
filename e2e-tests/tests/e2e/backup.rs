//! `gpir backup` and `gpir restore`, under updates and after crashes.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use rustix::fs::{XattrFlags, getxattr, setxattr};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Outcome, Server, TOKEN, cannot_run, gpir, run, wait_for};
use crate::size::shell;

const KEYS: usize = 1000;

fn copy(command: &str, source: &Path, target: &Path) -> Outcome {
    run(gpir().arg(command).arg(source).arg("-o").arg(target))
}

/// Gives every key the label of the next version, over and over, until `meanwhile` is done with the
/// server. Gives the last version that was acknowledged.
fn under_updates(server: &mut Server, meanwhile: impl FnOnce(&Server)) -> usize {
    let version = server.status()["database"]["version"].as_u64().unwrap() as usize;
    let (url, version) = (server.url().to_owned(), AtomicUsize::new(version));
    let put = || {
        let rows = numbered(0..KEYS, &format!("v{:04}", version.load(Relaxed) + 1));
        let request = ureq::post(format!("{url}/v1/admin/put?name=all.csv"));
        request.header("authorization", format!("Bearer {TOKEN}")).send(rows)
    };
    struct Kill<'a>(&'a mut Server);
    impl Drop for Kill<'_> {
        fn drop(&mut self) {
            self.0.kill();
        }
    }
    thread::scope(|scope| {
        let server = Kill(server);
        scope.spawn(|| {
            loop {
                match put() {
                    Ok(_) => version.fetch_add(1, Relaxed),
                    Err(ureq::Error::StatusCode(status)) => panic!("an update got {status}"),
                    Err(_) => break,
                };
            }
        });
        meanwhile(server.0);
    });
    version.into_inner()
}

/// The version of a file, once it is seen to hold that version's rows alone.
fn version(database: &Path) -> usize {
    let version = info(database)["version"].as_u64().unwrap() as usize;
    assert_eq!(export(database).matches(&format!(",v{version:04}-")).count(), KEYS);
    version
}

fn serve(folder: &TempDir) -> (Server, std::path::PathBuf) {
    let database = build(folder.path(), "t.csv", numbered(0..KEYS, "v0001").as_bytes(), &[]);
    (Server::start(&database, &[]), database)
}

#[test]
fn a_backup_under_steady_updates_holds_one_version() {
    let folder = TempDir::new().unwrap();
    let ((mut server, database), backup) = (serve(&folder), folder.path().join("backup.gpir"));
    under_updates(&mut server, |_| {
        let mut versions = std::collections::BTreeSet::new();
        wait_for("backups of ten versions", || {
            copy("backup", &database, &backup).succeeds();
            versions.insert(version(&backup));
            (versions.len() == 10).then_some(())
        });
    });
}

#[test]
fn the_journal_of_a_crash_never_reaches_another_file() {
    let folder = TempDir::new().unwrap();
    let (mut server, database) = serve(&folder);
    let [backup, journal] = ["backup.gpir", "t.gpir-journal"].map(|name| folder.path().join(name));
    copy("backup", &database, &backup).succeeds();
    let acknowledged = under_updates(&mut server, |server| {
        let process = Pid::from_raw(server.id() as i32).unwrap();
        wait_for("some updates", || {
            (server.status()["database"]["version"].as_u64()? > 3).then_some(())
        });
        // A journal gets its mark just before the database is written to.
        let hot = || fs::read(&journal).is_ok_and(|bytes| bytes.first() == Some(&0xD9));
        wait_for("the middle of an update", || {
            (0..5000).any(|_| hot()).then_some(())?;
            kill_process(process, Signal::STOP).unwrap();
            thread::sleep(std::time::Duration::from_millis(50));
            hot().then_some(()).or_else(|| kill_process(process, Signal::CONT).ok().and(None))
        });
    });
    let crashed = [&database, &journal].map(|path| (path, fs::read(path).unwrap()));
    assert!([acknowledged, acknowledged + 1].contains(&version(&database)));

    let moved = folder.path().join("moved");
    let ways: [&dyn Fn(); 4] = [
        &|| drop(copy("restore", &backup, &database).succeeds()),
        &|| drop(build_from(&folder.path().join("t.csv"), &database, &[]).succeeds()),
        &|| fs::copy(&backup, &database).map(drop).unwrap(),
        &|| fs::copy(&backup, &moved).and_then(|_| fs::rename(&moved, &database)).unwrap(),
    ];
    for put_back in ways {
        crashed.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
        put_back();
        assert_eq!(version(&database), 1);
        assert!(fs::read(&database).unwrap() == fs::read(&backup).unwrap() && !journal.exists());
    }
}

#[test]
fn a_damaged_file_is_neither_backed_up_nor_restored() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..KEYS, "v").as_bytes(), &[]);
    let good = fs::read(&database).unwrap();
    let mut bad = good.clone();
    bad[good.windows(5).position(|text| text == b"v-123").unwrap()] ^= 1;
    for (bytes, cause) in [(&bad[..], "bad.gpir is corrupted"), (&good[..5000], "is truncated")] {
        let source = write(folder.path(), "bad.gpir", bytes);
        for command in ["backup", "restore"] {
            copy(command, &source, &database).fails_with(cause);
        }
    }
    for suffix in ["", "-journal", ".token"] {
        let target = folder.path().join(format!("t.gpir{suffix}"));
        copy("backup", &database, &target).fails_with("would replace the input");
    }
    assert!(fs::read(&database).unwrap() == good);
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
}

#[test]
fn what_root_replaces_keeps_its_owner_and_mode() {
    if !geteuid().is_root() {
        return cannot_run("only root can give a file away");
    }
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..5, "v").as_bytes(), &[]);
    let [input, backup, token] =
        ["t.csv", "backup.gpir", "t.gpir.token"].map(|name| folder.path().join(name));
    let about = |path: &Path| path.metadata().map(|it| (it.uid(), it.gid(), it.mode() & 0o777));
    for path in [&database, &input] {
        chown(path, Some(1234), Some(4321)).unwrap();
        fs::set_permissions(path, Permissions::from_mode(0o440)).unwrap();
    }
    build_from(&input, &database, &[]).succeeds();
    copy("backup", &database, &backup).succeeds();
    copy("restore", &backup, &database).succeeds();
    copy("export", &database, &input).succeeds();
    for path in [&database, &backup, &input] {
        assert_eq!(about(path).unwrap(), (1234, 4321, 0o440));
    }
    let mut serve = gpir();
    serve.arg("serve").arg(&database).args(["--backend", "cpu"]).env_remove("GPIR_ADMIN_TOKEN");
    drop(Server::spawn(serve));
    assert_eq!(about(&token).unwrap(), (1234, 4321, 0o600));
}

#[test]
fn a_rebuilt_file_keeps_its_acl() {
    let folder = TempDir::new().unwrap();
    let rebuild = || build(folder.path(), "t.csv", numbered(0..5, "v").as_bytes(), &[]);
    // Version 2, then tags and rights: the owner writes, user 1234 reads, and nobody else may.
    let entries = [[0x6_0001, !0], [0x4_0002, 1234], [0x4, !0], [0x4_0010, !0], [0x20, !0]];
    let acl: Vec<_> =
        [2].iter().chain(entries.as_flattened()).flat_map(|n| u32::to_le_bytes(*n)).collect();
    let name = "system.posix_acl_access";
    if let Err(error) = setxattr(rebuild(), name, &acl, XattrFlags::empty()) {
        return cannot_run(&format!("the file system takes no ACL: {error}"));
    }
    let mut kept = [0; 100];
    let bytes = getxattr(rebuild(), name, &mut kept[..]).unwrap();
    assert_eq!(kept[..bytes], acl);

    // A container does not know that user.
    let contained = |line: &str| shell(folder.path(), &format!("unshare --map-root-user {line}"));
    if contained("true").code != 0 {
        return cannot_run("this user may not make a namespace");
    }
    let said = contained("\"$0\" build t.csv -o t.gpir").succeeds().stderr;
    let mode = folder.path().join("t.gpir").metadata().unwrap().mode();
    assert!(said.contains("has lost its ACL") && mode & 0o777 == 0o600, "{mode:o}: {said}");
}
