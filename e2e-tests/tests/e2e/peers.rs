//! Two servers on one file.

use gpir_shared::wire::{self, Manifest, admin};
use tempfile::TempDir;

use crate::harness::data::*;
use crate::harness::{Server, wait_for};
use crate::updates::put;

fn comes_to_serve(server: &Server, key: &str, value: &str) {
    let mut client = server.client();
    wait_for(value, || cell(&mut client, key).filter(|found| found == value));
}

#[test]
fn each_follows_the_updates_of_the_other() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..2000, "old").as_bytes(), &[]);
    let [mut first, second] = [(); 2].map(|()| Server::start(&database, &[]));
    let epoch =
        || Manifest::from_bytes(&second.request(wire::MANIFEST, None).body).unwrap().epoch();
    let before = epoch();
    put(&first, folder.path(), &numbered(1..2, "new")).succeeds();
    comes_to_serve(&second, "key1", "new-1");
    assert_eq!(epoch(), before);

    // Neither has had time to notice, and neither loses what the other wrote.
    for (n, server) in [&second, &first, &second, &first].into_iter().enumerate() {
        put(server, folder.path(), &numbered(10 + n..11 + n, "new")).succeeds();
    }
    put(&first, folder.path(), &numbered(2000..6000, "new")).succeeds();
    first.kill();
    comes_to_serve(&second, "key5999", "new-5999");
    assert_eq!(export(&database).matches(",new-").count(), 4005);
}

#[test]
fn a_rebuilt_file_waits_until_one_of_them_reloads_it() {
    let folder = TempDir::new().unwrap();
    let database = build(folder.path(), "t.csv", numbered(0..10, "old").as_bytes(), &[]);
    let servers = [(); 2].map(|()| Server::start(&database, &[]));
    build(folder.path(), "t.csv", numbered(0..10, "new").as_bytes(), &[]);
    for server in &servers {
        wait_for("a warning", || server.log().contains("waits for a reload").then_some(()));
        assert_eq!(cell(&mut server.client(), "key1").unwrap(), "old-1");
    }
    servers[0].request(admin::RELOAD, Some(b"")).expect(200, "");
    comes_to_serve(&servers[1], "key1", "new-1");
}
