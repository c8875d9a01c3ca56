//! NVIDIA GPUs: what both protocols need of them, and the public paths of OnionPIRv2's back end.
//!
//! A back end owns its GPUs on a `thread`, where it gives work to a `queue` on each. NVRTC
//! `compile`s a protocol's `kernel`s at start-up. It and NCCL are `libraries` that are loaded only
//! if they are there, as the driver is. The `links` between GPUs are tried before they are used.

mod compile;
pub(crate) mod gpu;
mod installed;
pub(crate) mod kernel;
mod libraries;
pub(crate) mod links;
pub(crate) mod nccl;
mod nvrtc;
pub(crate) mod options;
pub(crate) mod queue;
mod resources;
pub(crate) mod stream;
pub(crate) mod thread;

pub use gpu::{Gpu, RESERVED_BYTES, gpus};
pub use installed::installed;
pub use links::rehearse_nccl;
pub use options::{KernelMode, Options, Strategy};
pub use resources::Resources;
pub use thread::OPENING;

pub use crate::onion::cuda::{Cuda, memory};
use crate::{Error, one_shot, onion};

/// Compiles every kernel for an architecture such as "sm_120". It needs NVRTC, but no GPU.
pub fn resources(arch: &str) -> Result<Vec<Resources>, Error> {
    let onion = resources::of::<onion::cuda::Kernel>(arch)?;
    Ok([onion, resources::of::<one_shot::cuda::Kernel>(arch)?].concat())
}
