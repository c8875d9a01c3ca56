//! The server on the stand-in CUDA driver. No GPU runs here, and nothing is timed.

#[path = "../../../kernels/tests/stand_in/mod.rs"]
mod stand_in;

use std::fs;
use std::process::Command;

use gpir_shared::wire;
use tempfile::TempDir;

use crate::bench::plan;
use crate::browser::Browser;
use crate::harness::data::*;
use crate::harness::{Asker, Server, gpir, run};
use crate::updates::put;

/// `gpir` on a machine with two stand-in devices, a table in `t.gpir`, and some libraries `missing`.
fn on_gpus(folder: &TempDir, missing: &[&str], arguments: &str) -> Command {
    build(folder.path(), "t.csv", numbered(0..40_000, "v").as_bytes(), &[]);
    let mut command = gpir();
    command.envs(stand_in::variables(missing)).env("STAND_IN_DEVICES", "2");
    command.env("STAND_IN_ORDERS", folder.path().join("orders"));
    command.current_dir(folder).args(arguments.split(' '));
    command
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
fn without_a_working_gpu_cuda_exits_and_auto_takes_the_cpu() {
    let folder = TempDir::new().unwrap();
    for (missing, order, cause) in [
        (&["cuda"][..], "", "driver (libcuda) was not found: install it"),
        (&["nvrtc"], "", "NVRTC was not found: install"),
        (&[], "corrupt 1", "differs from the CPU's. Update the driver"),
    ] {
        write(folder.path(), "orders", order);
        let serve = "serve t.gpir --listen 127.0.0.1:0 --backend cuda";
        run(&mut on_gpus(&folder, missing, serve)).fails_with(cause);
        assert!(run(&mut on_gpus(&folder, missing, "doctor")).succeeds().text().contains(cause));

        let server = Server::spawn(on_gpus(&folder, missing, "serve t.gpir"));
        assert!(server.log().contains("using the CPU") && server.log().contains(cause));
        assert_eq!(cell(&mut server.client(), "key1").unwrap(), "v-1");
    }
}

/// However NCCL fails, the GPUs are as good as before, and the server says why it does without.
#[test]
fn a_broken_nccl_is_found_out_in_another_process() {
    let folder = TempDir::new().unwrap();
    for (how, cause) in [
        ("0", "all-gather on 2 GPUs: works"),
        ("2", "NCCL does not start (an error of the stand-in NCCL: as it was set up to)"),
        ("3", "did not finish within 1s. Where peer-to-peer transfers are broken"),
        ("4", "it ended with signal: 9"),
    ] {
        let mut doctor = on_gpus(&folder, &[], "doctor");
        doctor
            .env("STAND_IN_BROKEN_NCCL", how)
            .envs((how == "3").then_some(("GPIR_NCCL_TIMEOUT", "1")));
        let said = run(doctor.env("STAND_IN_EXCLUSIVE", "1")).succeeds();
        let phrases =
            [cause, "shard on 2 GPUs: works", "libnccl.so (2.27.3)", "libnvrtc.so (12.9)"];
        assert!(phrases.iter().all(|phrase| said.text().contains(phrase)), "{}", said.text());
    }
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
fn the_benchmark_has_a_switch_for_each_technique() {
    let folder = TempDir::new().unwrap();
    let bench = "bench --backend cuda --size 512KiB --batch 2 --rounds 1 --json \
        --kernels operation --pipelining off --strategy shard";
    let result = run(&mut on_gpus(&folder, &[], bench)).succeeds().json().remove(0);
    assert_eq!(result["devices"].as_array().unwrap().len(), 2);
    assert_eq!(result["verified"], 4);
}

#[test]
fn a_gpu_with_the_planned_memory_is_just_enough() {
    let folder = TempDir::new().unwrap();
    build_raw(folder.path(), 40);
    let plan = plan("--size 640KiB --backend cuda --batch 2");
    let needed = plan["memory_bytes_per_device"].as_u64().unwrap();
    let serve = |bytes: u64| {
        let mut serve =
            on_gpus(&folder, &[], "serve raw.gpir --backend cuda --devices 0 --batch 2");
        serve.env("STAND_IN_MEMORY", bytes.to_string()).env("GPIR_LISTEN", "127.0.0.1:0");
        serve
    };
    run(&mut serve(needed - 1)).fails_with(&format!("{needed} bytes are needed"));
    Server::spawn(serve(needed)).request("/healthz", None).expect(200, "ok");
}

#[test]
fn doctor_lists_the_kernels_for_a_card_that_is_not_here() {
    let Some(nvrtc) = stand_in::real_nvrtc() else { return };
    let doctor = |arch| run(gpir().env("LD_LIBRARY_PATH", &nvrtc).args(["doctor", "--arch", arch]));
    let listed = doctor("sm_120").succeeds();
    assert!(["registers", "occupancy", "gemm<64,64"].iter().all(|t| listed.text().contains(t)));
    doctor("sm_1").fails_with("sm_1");
}
