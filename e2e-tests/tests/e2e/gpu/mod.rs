//! The server on the stand-in CUDA driver. No GPU runs here, and nothing is timed.

#[path = "../../../../kernels/tests/stand_in/mod.rs"]
mod stand_in;

mod cluster;
mod memory;
mod start;

use std::fs;
use std::process::Command;

use gpir_shared::wire;
use tempfile::TempDir;

use crate::browser::Browser;
use crate::harness::data::*;
use crate::harness::{Asker, Server, gpir, run, wait_for};
use crate::updates::put;

/// `gpir` on a machine with two stand-in devices, a table in `t.gpir`, and some libraries `missing`.
fn on_gpus(folder: &TempDir, missing: &[&str], arguments: &str) -> Command {
    build(folder.path(), "t.csv", numbered(0..40_000, "v").as_bytes(), &[]);
    let mut command = gpir();
    equip(&mut command, folder, missing).current_dir(folder).args(arguments.split(' '));
    command
}

fn equip<'a>(command: &'a mut Command, folder: &TempDir, missing: &[&str]) -> &'a mut Command {
    command.envs(stand_in::variables(missing)).env("STAND_IN_DEVICES", "2");
    command.env("STAND_IN_ORDERS", folder.path().join("orders"))
}

fn answers_in_both_protocols(server: &Server, key: &str, value: &str) {
    for protocol in ["onion", "one-shot"] {
        let found = server.run("get", &["--protocol", protocol, key]).succeeds();
        assert!(found.text().contains(value), "{protocol}: {}", found.text());
    }
}

#[test]
fn one_server_offers_both_protocols_from_its_gpus() {
    let folder = TempDir::new().unwrap();
    let serve = "serve t.gpir --protocol onion,one-shot --backend cuda --batch 1";
    write(folder.path(), "orders", "miscount 1");
    let server = Server::spawn(on_gpus(&folder, &[], serve));
    assert!(server.log().contains("GPU 1), the tensor cores' product differs"), "{}", server.log());
    assert!(server.status()["protocols"][1]["plan"].to_string().contains("tensor cores"));
    put(&server, folder.path(), &numbered(0..1, "w")).succeeds();
    answers_in_both_protocols(&server, "key0", "w-0");
}

#[test]
fn keys_reach_the_gpu_when_they_are_uploaded() {
    let folder = TempDir::new().unwrap();
    let server = Server::spawn(on_gpus(&folder, &[], "serve t.gpir --devices 0 --batch 1"));
    write(folder.path(), "orders", "tell all");
    let uploads = || server.log().matches("gpir-keys uploads").count();
    let asker = Asker::new(&server, 1);
    wait_for("the keys", || (uploads() == 1).then_some(()));
    asker.ask(&server, 0);
    assert_eq!(uploads(), 1);
}

#[test]
fn a_browser_looks_up_and_sees_an_update_on_two_devices() {
    let (Some(browser), folder) = (Browser::start(), TempDir::new().unwrap()) else { return };
    let serve = "serve t.gpir --backend cuda --devices 0,1 --strategy all-gather --batch 2";
    let server = Server::spawn(on_gpus(&folder, &[], serve));
    let devices = server.status()["devices"].as_array().unwrap().clone();
    assert!(devices.len() == 2 && devices.iter().all(|device| device["columns"] != 0));

    browser.open_lookup_page(server.url());
    assert!(browser.look_up("key39999").contains("v-39999"));
    put(&server, folder.path(), &numbered(0..40, "w")).succeeds();
    assert!(["0", "1", "2"].iter().all(|n| browser.look_up(&format!("key{n}")).contains("w-")));
}

#[test]
fn a_device_error_fails_its_batch_and_not_the_server() {
    let folder = TempDir::new().unwrap();
    let server = Server::spawn(on_gpus(&folder, &[], "serve t.gpir --devices 0 --batch 1"));
    assert!(server.log().contains("there is one GPU"));
    let asker = Asker::new(&server, 1);
    let orders = write(folder.path(), "orders", "refuse 0");
    let question = asker.question(0).to_bytes();
    server.request(wire::QUERY, Some(&question)).expect(500, "the back end failed");
    fs::remove_file(orders).unwrap();
    assert_eq!(cell(&mut server.client(), "key1").unwrap(), "v-1");
}

#[test]
fn a_gpu_that_is_lost_ends_the_server() {
    let folder = TempDir::new().unwrap();
    let mut server = Server::spawn(on_gpus(&folder, &[], "serve t.gpir --devices 0 --batch 1"));
    let question = Asker::new(&server, 1).question(0).to_bytes();
    write(folder.path(), "orders", "crash 0");
    server.request(wire::QUERY, Some(&question)).expect(503, "cannot answer");
    assert_eq!(server.wait().code(), Some(2));
    assert!(server.log().contains("LAUNCH_FAILED"));
}

#[test]
fn after_an_update_fails_on_a_gpu_the_server_recovers_by_itself_or_exits() {
    let folder = TempDir::new().unwrap();
    let mut server = Server::spawn(on_gpus(&folder, &[], "serve t.gpir --devices 0 --batch 1"));
    let orders = write(folder.path(), "orders", "refuse 0");
    put(&server, folder.path(), &numbered(1..2, "w")).fails_with("stored, but cannot be served");
    server.request("/healthz", None).expect(503, "cannot answer");
    fs::remove_file(orders).unwrap();
    assert_eq!(cell(&mut server.client(), "key1").unwrap(), "w-1");

    write(folder.path(), "orders", "crash 0");
    assert_eq!(put(&server, folder.path(), &numbered(1..2, "x")).code, 2);
    assert_eq!(server.wait().code(), Some(2));
}

#[test]
fn the_benchmark_has_a_switch_for_each_technique() {
    let folder = TempDir::new().unwrap();
    let bench = "bench --backend cuda --size 512KiB --batch 2 --rounds 1 --json \
        --kernels operation --pipelining off --strategy shard";
    let result = run(&mut on_gpus(&folder, &[], bench)).succeeds().json().remove(0);
    assert_eq!(result["devices"].as_array().unwrap().len(), 2);
    assert_eq!(result["verified"], 4);
}

#[test]
fn the_benchmark_can_make_every_client_new() {
    let folder = TempDir::new().unwrap();
    write(folder.path(), "orders", "tell all");
    let uploads = ["", " --new-clients"].map(|flag| {
        let bench =
            format!("bench --backend cuda --devices 0 --size 16KiB --batch 1 --rounds 3{flag}");
        run(&mut on_gpus(&folder, &[], &bench)).succeeds().stderr.matches("gpir-keys").count()
    });
    assert_eq!(uploads[1] - uploads[0], 3);
}

#[test]
fn the_benchmark_names_the_tile_and_the_share_of_bandwidth() {
    let folder = TempDir::new().unwrap();
    let bench = "bench --backend cuda --protocol one-shot --size 16KiB --batch 1 --rounds 1";
    let result = run(&mut on_gpus(&folder, &[], bench)).succeeds();
    let phrases = ["runs as tensor cores, 256 columns", "% of the card's memory bandwidth"];
    assert!(phrases.iter().all(|phrase| result.text().contains(phrase)), "{}", result.text());
}
