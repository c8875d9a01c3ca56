//! MPI ranks on GPUs.

use tempfile::TempDir;

use super::{answers_in_both_protocols, equip};
use crate::harness::data::*;
use crate::harness::{Asker, Server, wait_for};

/// So many ranks on a host with four GPUs.
fn start(folder: &TempDir, ranks: usize, flags: &str) -> Option<Server> {
    let database = build(folder.path(), "t.csv", numbered(0..4000, "v").as_bytes(), &[]);
    let mut mpirun = Server::mpirun(&database, ranks)?;
    equip(&mut mpirun, folder, &[]).env("STAND_IN_DEVICES", "4");
    mpirun.args(["--backend", "cuda", "--batch", "1"]).args(flags.split(' '));
    Some(Server::spawn(mpirun))
}

/// Each device's rank and number.
fn devices(server: &Server) -> Vec<String> {
    let name = |device: &serde_json::Value| {
        format!("{} {:.5}", device["rank"], device["name"].as_str().unwrap())
    };
    server.status()["devices"].as_array().unwrap().iter().map(name).collect()
}

#[test]
fn ranks_of_one_host_divide_its_gpus_and_get_keys_ahead_of_the_query() {
    let folder = TempDir::new().unwrap();
    let Some(server) = start(&folder, 2, "--protocol onion,one-shot") else { return };
    assert_eq!(devices(&server), ["0 GPU 0", "0 GPU 1", "1 GPU 2", "1 GPU 3"]);
    write(folder.path(), "orders", "tell all");
    Asker::new(&server, 1);
    let has_keys = |device| server.log().contains(&format!("gpir-keys uploads to device {device}"));
    wait_for("keys on every GPU", || (0..4).all(has_keys).then_some(()));
    write(folder.path(), "orders", "");
    answers_in_both_protocols(&server, "key3999", "v-3999");
}

/// The last rank takes more than twice the timeout, which is as long as the others wait.
#[test]
fn a_gpu_may_be_slow_to_start() {
    let folder = TempDir::new().unwrap();
    write(folder.path(), "orders", "delay 1");
    let Some(server) = start(&folder, 3, "--devices 3,2,1 --cluster-timeout 3") else { return };
    assert_eq!(devices(&server), ["0 GPU 3", "1 GPU 2", "2 GPU 1"]);
}
