//! Says which of NVIDIA's libraries would be used.

use std::ffi::c_void;

use cudarc::driver::sys;

use super::gpu::{Gpu, driver_version};
use super::nvrtc::Nvrtc;
use super::{libraries, nccl};
use crate::Error;

/// What `gpus` use: each library's name, and its path and version or why there is none.
#[doc(hidden)]
pub fn installed(gpus: &[Gpu]) -> Vec<(String, Result<String, Error>)> {
    let mut all = Vec::from_iter(gpus.first().map(|_| ("driver".to_owned(), driver())));
    for gpu in gpus {
        let name = format!("NVRTC for {}", gpu.arch);
        if all.iter().all(|(listed, _)| *listed != name) {
            all.push((name, Nvrtc::find(gpu.target).map(|nvrtc| nvrtc.to_string())));
        }
    }
    if gpus.len() > 1 {
        all.push(("NCCL".into(), nccl::Installed::find(gpus).map(|nccl| nccl.to_string())));
    }
    all
}

fn driver() -> Result<String, Error> {
    let (major, minor) = driver_version()?;
    // SAFETY: the driver is loaded, since there is a GPU, and the symbol is only an address here.
    let function = unsafe { sys::culib().get::<*const c_void>("cuInit") };
    let path = function.map(|function| libraries::origin(*function)).unwrap_or_default();
    Ok(format!("{} (CUDA {major}.{minor})", path.display()))
}
