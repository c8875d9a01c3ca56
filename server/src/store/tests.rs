//! A database under random updates, against a plain map.

use std::collections::BTreeMap;
use std::fs;

use gpir_shared::layout::Value;

use super::*;

fn upload(rows: &BTreeMap<String, String>) -> Upload {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["key", "value"]).unwrap();
    rows.iter().for_each(|row| writer.serialize(row).unwrap());
    Upload { name: "rows.csv".into(), bytes: writer.into_inner().unwrap() }
}

fn build(path: &Path, rows: &BTreeMap<String, String>) -> Database {
    let mut pile = Pile::new(&Scratch::beside(path, Some(Scratch::LEAST_BYTES)));
    let mut sink = |entry: Entry<'_>| pile.add(entry);
    let mut importer = Importer::new(false, &mut sink).unwrap();
    importer.uploads(&[upload(rows)], &Default::default()).unwrap();
    let imported = importer.finish();
    let sorted = pile.sort(&imported.schema, |_| ()).unwrap();
    let packed = Packed::new(sorted, &imported.schema, Room::Built).unwrap();
    Draft::claim(path).unwrap().keyed(&packed, imported).unwrap()
}

fn records(database: &Database) -> Vec<Vec<u8>> {
    let mut records = Vec::new();
    let take = |_, record: &[u8]| {
        records.push(record.to_vec());
        anyhow::Ok(())
    };
    Snapshot::of(database).unwrap().read(take).unwrap();
    records
}

/// Checks that the records hold just these rows, each where a client would look for it.
fn check(database: &Database, expected: &BTreeMap<String, String>) {
    let (layout, mut found) = (database.layout(), BTreeMap::new());
    let take = |number, record: &[u8]| {
        for Entry { key, value } in gpir_shared::layout::entry::entries(record)? {
            let Value::Rows { mut rows, .. } = layout.schema().value(key, value)? else { panic!() };
            let key = String::from_utf8(key.into())?;
            assert_eq!(layout.locate_key(&key)?.record(), number);
            assert_eq!(found.insert(key, rows.remove(0).remove(1).unwrap()), None);
        }
        anyhow::Ok(())
    };
    Snapshot::latest(database).unwrap().read(take).unwrap();
    assert!(found == *expected && database.entries() == expected.len() as u64);
}

#[test]
fn any_run_of_updates_leaves_what_a_map_would_hold() {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(3));
    let rows = |rng: &mut fastrand::Rng, count, longest| -> BTreeMap<String, String> {
        let mut row = |_| {
            let letter = rng.choice(["a", "\"", ",", "\n", ";é", "\t"]).unwrap();
            (format!("k{}", rng.u32(..1500)), letter.repeat(rng.usize(..longest)))
        };
        (0..count).map(&mut row).collect()
    };
    let mut expected = rows(&mut rng, 400, 1000);
    let mut database = build(&folder.path().join("t.gpir"), &expected);
    // How often the layout stayed, neighbours shared, and all was packed anew.
    let mut ways = [0; 3];
    for round in 1..=60 {
        let puts = rows(&mut rng, 1 + round % 15, if round % 25 == 0 { 40_000 } else { 2000 });
        let deletes: Vec<_> = rows(&mut rng, 6, 1).into_keys().collect();
        expected.retain(|key, _| !deletes.contains(key));
        expected.extend(puts.clone());

        let changes = Changes { uploads: vec![upload(&puts)], deletes, ..Changes::default() };
        if round % 20 != 0 {
            database.pace = Pace::default();
        }
        let staged = database.stage(&changes).unwrap();
        let moved = staged.database().layout() != database.layout();
        ways[if staged.changed().is_some() { moved.into() } else { 2 }] += 1;
        let mut patched = staged.changed().map(|_| records(&database));
        for record in staged.changed().unwrap_or_default() {
            let held = &mut patched.as_mut().unwrap()[record.number];
            assert_eq!(std::mem::replace(held, record.new.into()), record.old);
        }
        database = staged.commit().unwrap();
        assert!(patched.is_none_or(|patched| patched == records(&database)));
        check(&database, &expected);
    }
    assert!(ways.iter().all(|&count| count > 0), "{ways:?}");
}

#[test]
fn steady_inserts_seldom_change_the_layout() {
    let folder = tempfile::tempdir().unwrap();
    let rows = |keys: std::ops::Range<usize>| -> BTreeMap<_, _> {
        keys.map(|n| (format!("k{n}"), "x".repeat(1000))).collect()
    };
    let (mut database, mut changes) =
        (build(&folder.path().join("t.gpir"), &rows(0..9000)), vec![]);
    for put in 0..120 {
        let uploads = vec![upload(&rows(9000 + 40 * put..9040 + 40 * put))];
        let staged = database.stage(&Changes { uploads, ..Changes::default() }).unwrap();
        changes.extend((staged.database().layout() != database.layout()).then_some(put));
        database = staged.commit().unwrap();
    }
    // The first two show the pace.
    let calm = changes[1..].windows(2).all(|pair| pair[1] - pair[0] >= 20);
    assert!(calm && changes.len() <= 5 && database.fill() > 0.45, "{changes:?}");
    check(&database, &rows(0..13_800));
}

#[test]
fn a_database_may_lose_every_key_and_gain_new_ones() {
    let folder = tempfile::tempdir().unwrap();
    let rows = BTreeMap::from([("only".into(), "one".into())]);
    let mut database = build(&folder.path().join("t.gpir"), &rows);
    let delete = Changes { deletes: vec!["only".into()], ..Changes::default() };
    let put = Changes { uploads: vec![upload(&rows)], ..Changes::default() };
    for (changes, expected) in [(delete, BTreeMap::new()), (put, rows)] {
        database = database.stage(&changes).unwrap().commit().unwrap();
        check(&database, &expected);
        assert!(database.examples().iter().eq(expected.keys()));
    }
}

/// The file and its journal as a crash would leave them, in the middle of an update.
fn crash_image(path: &Path) -> (Vec<u8>, Vec<u8>) {
    let connection = rusqlite::Connection::open(path).unwrap();
    let scribble = "UPDATE records SET bytes = randomblob(length(bytes) + 5000)";
    connection.execute_batch(&format!("PRAGMA cache_size = 1; BEGIN; {scribble}")).unwrap();
    (fs::read(path).unwrap(), fs::read(partial::beside(path, journal::SUFFIX)).unwrap())
}

#[test]
fn a_journal_is_applied_to_its_own_file_alone() {
    let folder = tempfile::tempdir().unwrap();
    let [path, journal] = ["t 1?.gpir", "t 1?.gpir-journal"].map(|name| folder.path().join(name));
    let rows = |label: &str, count| -> BTreeMap<_, _> {
        (0..count).map(|n| (format!("k{n}"), label.repeat(500))).collect()
    };
    let version = |database: &Database| (fs::read(&path).unwrap(), records(database));
    let put = |database: &Database, label| put(database, &rows(label, 200));
    let unrelated = version(&build(&path, &rows("x", 900)));
    let mut database = build(&path, &rows("a", 300));
    let earlier = version(&database);
    database = put(&put(&database, "b"), "c");
    let (own, (torn, hot)) = (version(&database), crash_image(&path));
    let later = version(&put(&database, "d"));
    assert!(torn != own.0);

    let open = |file: &[u8]| {
        fs::write(&path, file).and_then(|()| fs::write(&journal, &hot)).unwrap();
        Database::open(&path).map(|database| version(&database))
    };
    // Free pages are not put back as they were.
    assert!(open(&torn).unwrap().1 == own.1 && !journal.exists());
    Snapshot::open(&path).unwrap().check(|_| ()).unwrap();
    for other in [&unrelated, &earlier, &own, &later] {
        assert!(open(&other.0).unwrap() == *other && !journal.exists());
    }
    for damaged in [&earlier.0[..earlier.0.len() - 9], &own.0[..9000], &[b'x'; 400_000]] {
        assert!(open(damaged).is_err() && fs::read(&path).unwrap() == damaged && journal.exists());
    }
    check(&build(&path, &rows("e", 50)), &rows("e", 50));
}

fn one_row(value: &str) -> BTreeMap<String, String> {
    BTreeMap::from([("key".into(), value.into())])
}

fn put(database: &Database, rows: &BTreeMap<String, String>) -> Database {
    let changes = Changes { uploads: vec![upload(rows)], ..Changes::default() };
    database.stage(&changes).unwrap().commit().unwrap()
}

/// Does `work`, and sees that it is still waiting when a lock goes that outlasts a short wait.
fn behind<T: Send>(lock: impl Sized, work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let work = scope.spawn(work);
        std::thread::sleep(std::time::Duration::from_secs(1));
        let waited = !work.is_finished();
        drop(lock);
        assert!(waited);
        work.join().unwrap()
    })
}

#[test]
fn an_update_waits_once_for_a_reader_and_a_finished_build_for_an_update() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.gpir");
    let database = build(&path, &one_row("old"));
    let writer = behind(Snapshot::of(&database).unwrap(), || Writer::update(&database).unwrap());
    check(&behind(writer, || build(&path, &one_row("new"))), &one_row("new"));
}

#[test]
fn a_build_never_publishes_the_unfinished_file_of_another() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.gpir");
    let database = build(&path, &one_row("old"));
    let first = Partial::claim(&path, None).unwrap();
    fs::remove_file(first.path()).unwrap();
    let second = Partial::claim(&path, None).unwrap();
    let refusal = first.publish(|| Ok(())).unwrap_err().to_string();
    assert!(refusal.contains("removed while being written") && second.path().exists());
    check(&database, &one_row("old"));
}

#[test]
fn a_rebuild_right_after_an_update_is_not_taken_for_another_servers_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.gpir");
    build(&path, &one_row("old"));
    let old = Database::open(&path).unwrap();
    let [mut first, mut second] = [(); 2].map(|()| Watch::new(&old));
    let updated = put(&old, &one_row("updated"));
    build(&path, &one_row("rebuilt"));
    assert!(matches!(first.news(&updated), Ok(News::Replaced)));
    assert!(matches!(second.news(&old), Ok(News::Replaced)));
}
