//! Finds this machine's GPUs.

use std::fmt;
use std::sync::Arc;

use cudarc::driver::sys::CUdevice_attribute_enum::{
    CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH, CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE,
    CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE, CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT,
};
use cudarc::driver::sys::{self, CUresult};
use cudarc::driver::{CudaContext, DriverError};

use super::nvrtc::Target;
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
    pub(crate) target: Target,
    pub(crate) multiprocessors: usize,
    /// Bytes a second that its memory moves on paper; zero if the driver does not say.
    pub(crate) bandwidth: f64,
    /// Held from the start, because making a context is slow.
    pub(crate) context: Arc<CudaContext>,
}

impl fmt::Display for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "GPU {} ({})", self.ordinal, self.name)
    }
}

/// The refusal to start on GPUs that fail, or whose results differ from the CPU's.
pub(crate) fn failed_check(who: impl fmt::Display, problem: &str) -> Error {
    Error::Unavailable(format!(
        "{who} failed the self-check: {problem}. Update the driver and test the hardware, or use \
         other devices or the CPU"
    ))
}

impl Gpu {
    /// Refuses a back end that needs more bytes than are free, `database` of them for its data.
    pub(crate) fn check_fit(&self, needed: u64, database: u64) -> Result<(), Error> {
        if needed <= self.free_bytes {
            return Ok(());
        }
        Err(Error::Memory(format!(
            "the database does not fit {self}: {needed} bytes are needed, {database} of them \
             for its columns, and {} are free. Use a smaller batch, or split the columns across \
             more GPUs",
            self.free_bytes
        )))
    }

    /// Explains the failure to allocate `bytes` that were free a moment ago.
    pub(crate) fn allocation_failed(&self, bytes: u64, error: DriverError) -> Error {
        match error.0 {
            CUresult::CUDA_ERROR_OUT_OF_MEMORY => Error::Memory(format!(
                "GPU {} ran out of memory for {bytes} bytes: is another program using it?",
                self.ordinal
            )),
            _ => error.into(),
        }
    }
}

/// The CUDA version of a driver that is present, as major and minor.
pub(super) fn driver_version() -> Result<(i32, i32), DriverError> {
    let mut version = 0;
    // SAFETY: the pointer is to a live integer.
    unsafe { sys::cuDriverGetVersion(&mut version) }.result()?;
    Ok((version / 1000, version % 1000 / 10))
}

/// Checks GPUs' numbers. For none, gives all that there are.
pub(super) fn ordinals(ordinals: &[usize]) -> Result<Vec<usize>, Error> {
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
        Err(DriverError(CUresult::CUDA_ERROR_STUB_LIBRARY)) => {
            return unavailable(
                "the libcuda that was found is the toolkit's stub, not the driver: take its `stubs` \
                 folder off LD_LIBRARY_PATH"
                    .into(),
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
    Ok(if ordinals.is_empty() { (0..count).collect() } else { ordinals.to_vec() })
}

/// The GPUs with these numbers, or all if there are no numbers.
pub fn gpus(ordinals: &[usize]) -> Result<Vec<Gpu>, Error> {
    let found = |ordinal| {
        inspect(ordinal).map_err(|error| {
            let cause = explain(error);
            Error::Unavailable(format!("GPU {ordinal} does not open ({cause}): check `nvidia-smi`"))
        })
    };
    self::ordinals(ordinals)?.into_iter().map(found).collect()
}

fn inspect(ordinal: usize) -> Result<Gpu, DriverError> {
    let context = CudaContext::new(ordinal)?;
    // SAFETY: the context has no buffers yet, and the pipeline orders its streams by itself.
    unsafe { context.disable_event_tracking() };
    let ((major, minor), (free, total)) = (context.compute_capability()?, context.mem_get_info()?);
    // Memory moves a bus's width twice in a cycle, and its clock is given in kHz.
    let [clock, bus] =
        [CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE, CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH]
            .map(|attribute| f64::from(context.attribute(attribute).unwrap_or(0)));
    Ok(Gpu {
        ordinal,
        name: context.name()?,
        arch: format!("sm_{major}{minor}"),
        l2_bytes: context.attribute(CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE)? as usize,
        free_bytes: free as u64,
        total_bytes: total as u64,
        target: Target {
            capability: (10 * major + minor) as u32,
            driver: Some(driver_version()?.0),
        },
        multiprocessors: context.attribute(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)? as usize,
        bandwidth: 2.0 * clock * 1e3 * bus / 8.0,
        context,
    })
}
