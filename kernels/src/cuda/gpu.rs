//! Finds this machine's GPUs.

use std::sync::Arc;

use cudarc::driver::sys::{self, CUdevice_attribute, CUresult};
use cudarc::driver::{CudaContext, DriverError};

use crate::Error;

/// Bytes of a GPU left free for the driver's own needs, such as kernels and graphs.
pub const RESERVED_BYTES: u64 = 512 << 20;

impl From<DriverError> for Error {
    fn from(error: DriverError) -> Self {
        Self::Device(format!("the GPU failed: {}", explain(error)))
    }
}

pub(crate) fn explain(error: DriverError) -> String {
    let text = error.error_string().map(|text| text.to_string_lossy()).unwrap_or_default();
    format!("{:?}, {text}", error.0)
}

/// A GPU of this machine.
#[derive(Clone, Debug)]
pub struct Gpu {
    /// CUDA's number for it.
    pub ordinal: usize,
    /// Its model.
    pub name: String,
    /// Its architecture, such as "sm_89".
    pub arch: String,
    /// The size of its L2 cache.
    pub l2_bytes: usize,
    /// Its memory that was free when it was found.
    pub free_bytes: u64,
    /// All its memory.
    pub total_bytes: u64,
    /// Held from the start, because making a context is slow.
    pub(crate) context: Arc<CudaContext>,
}

/// The GPUs with these numbers, or all if there are no numbers.
pub fn gpus(ordinals: &[usize]) -> Result<Vec<Gpu>, Error> {
    let unavailable = |problem: String| Err(Error::Unavailable(problem));
    // SAFETY: this only loads NVIDIA's library, whose initialisers have no preconditions.
    if !unsafe { sys::is_culib_present() } {
        return unavailable(
            "the NVIDIA driver (libcuda) was not found: install it, or in a container pass the \
             GPU through"
                .into(),
        );
    }
    let count = match CudaContext::device_count() {
        Ok(count @ 1..) => count as usize,
        Ok(_) | Err(DriverError(CUresult::CUDA_ERROR_NO_DEVICE)) => {
            return unavailable(
                "the NVIDIA driver sees no GPU: check `nvidia-smi` and CUDA_VISIBLE_DEVICES".into(),
            );
        }
        Err(error) => {
            let cause = explain(error);
            return unavailable(format!(
                "the NVIDIA driver does not start ({cause}): check `nvidia-smi`"
            ));
        }
    };
    for (i, ordinal) in ordinals.iter().enumerate() {
        if *ordinal >= count {
            return unavailable(format!(
                "there is no GPU {ordinal}: choose from 0 to {}",
                count - 1
            ));
        } else if ordinals[..i].contains(ordinal) {
            return unavailable(format!("GPU {ordinal} is listed twice"));
        }
    }
    let ordinals = if ordinals.is_empty() { (0..count).collect() } else { ordinals.to_vec() };
    let found = |ordinal| {
        inspect(ordinal).map_err(|error| {
            let cause = explain(error);
            Error::Unavailable(format!("GPU {ordinal} does not open ({cause}): check `nvidia-smi`"))
        })
    };
    ordinals.into_iter().map(found).collect()
}

fn inspect(ordinal: usize) -> Result<Gpu, DriverError> {
    let context = CudaContext::new(ordinal)?;
    // SAFETY: the context has no buffers yet, and the pipeline orders its streams by itself.
    unsafe { context.disable_event_tracking() };
    let ((major, minor), (free, total)) = (context.compute_capability()?, context.mem_get_info()?);
    Ok(Gpu {
        ordinal,
        name: context.name()?,
        arch: format!("sm_{major}{minor}"),
        l2_bytes: context.attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE)?
            as usize,
        free_bytes: free as u64,
        total_bytes: total as u64,
        context,
    })
}
