//! The real NVRTC compiles every kernel for real cards.

use gpir_kernels::cuda::resources;

use crate::machine::in_child;
use crate::stand_in::real_nvrtc;

fn compiles_for(capability: u32) {
    let variables = || Some(vec![("LD_LIBRARY_PATH".into(), real_nvrtc()?)]);
    in_child(variables, || {
        let kernels = resources(&format!("sm_{capability}")).unwrap();
        assert!(kernels.iter().any(|kernel| kernel.kernel == "gemm<64,64,8,4>"));
        for kernel in kernels {
            assert_eq!(kernel.local_bytes, 0, "{kernel:?}");
            // The paper finds that 16 warps saturate DRAM. Products hide latency by prefetching.
            let least_warps = match kernel.kernel.split('<').next() {
                Some("product") => 8,
                Some("gemm") => 12,
                Some("fused_stage") if capability >= 80 => 32,
                _ => 16,
            };
            // A multiprocessor of sm_75 has room for about half as much as the others.
            let least_warps = if capability == 75 { least_warps / 2 } else { least_warps };
            assert!(kernel.blocks * kernel.threads / 32 >= least_warps, "{kernel:?}");
        }
    });
}

#[test]
fn sm_70() {
    compiles_for(70);
}

#[test]
fn sm_75() {
    compiles_for(75);
}

#[test]
fn sm_80() {
    compiles_for(80);
}

#[test]
fn sm_89() {
    compiles_for(89);
}

#[test]
fn sm_90() {
    compiles_for(90);
}

#[test]
fn sm_120() {
    compiles_for(120);
}
