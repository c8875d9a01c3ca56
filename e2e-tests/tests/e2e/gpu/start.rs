//! What a first start says and does, on machines where something is wrong.

use tempfile::TempDir;

use super::{on_gpus, stand_in};
use crate::harness::data::*;
use crate::harness::{Server, gpir, run};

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
        ("2", "NCCL does not start (an error of the stand-in NCCL: as it was set up to)"),
        ("3", "did not finish within 1s. Where peer-to-peer transfers are broken"),
        ("4", "it ended with signal: 9"),
    ] {
        let mut doctor = on_gpus(&folder, &[], "doctor");
        doctor
            .env("STAND_IN_BROKEN_NCCL", how)
            .envs((how == "3").then_some(("GPIR_NCCL_TIMEOUT", "1")));
        let said = run(doctor.env("STAND_IN_EXCLUSIVE", "1")).succeeds();
        let phrases = [
            cause,
            "shard on 2 GPUs: works",
            "one-shot multiplies with tensor cores",
            "libnccl.so (2.27.3)",
            "libnvrtc.so (12.9)",
        ];
        assert!(phrases.iter().all(|phrase| said.text().contains(phrase)), "{}", said.text());
    }
}

#[test]
fn doctor_lists_the_kernels_for_a_card_that_is_not_here() {
    let Some(nvrtc) = stand_in::real_nvrtc() else { return };
    let doctor = |arch| run(gpir().env("LD_LIBRARY_PATH", &nvrtc).args(["doctor", "--arch", arch]));
    let listed = doctor("sm_120").succeeds();
    assert!(["registers", "occupancy", "gemm<64,64"].iter().all(|t| listed.text().contains(t)));
    doctor("sm_1").fails_with("sm_1");
}
