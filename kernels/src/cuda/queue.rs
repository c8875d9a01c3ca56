//! Loads a program on a device, and launches its kernels.

use std::ops::Deref;
use std::sync::Arc;

use cudarc::driver::sys::CUfunction_attribute_enum::CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES;
use cudarc::driver::sys::CUresult;
use cudarc::driver::{CudaFunction, DeviceRepr, DriverError, LaunchConfig, PushKernelArg};
use cudarc::nvrtc::Ptx;

use super::compile::compile;
use super::gpu::{Gpu, explain};
use super::kernel::Kernel;
use super::stream::Stream;
use crate::Error;

/// The shared memory that a block gets without asking for more.
const UNASKED_SHARED_BYTES: usize = 48 << 10;

/// A stream with the kernels that it can launch.
pub(crate) struct Queue<K> {
    stream: Stream,
    functions: Arc<[(K, CudaFunction)]>,
}

impl<K> Deref for Queue<K> {
    type Target = Stream;
    fn deref(&self) -> &Stream {
        &self.stream
    }
}

impl<K: Kernel> Queue<K> {
    pub(crate) fn open(gpu: &Gpu) -> Result<Self, Error> {
        let compiled = compile::<K>(gpu.target)?;
        let context = &gpu.context;
        let module = context.load_module(Ptx::from_binary(compiled.cubin.clone())).map_err(|e| {
            Error::Unavailable(format!(
                "GPU {} rejects the kernels ({}): update the driver, or use an NVRTC of its major \
                 CUDA version",
                gpu.ordinal,
                explain(e)
            ))
        })?;
        let load = |(kernel, symbol): (K, &String)| {
            let (function, shared) = (module.load_function(symbol)?, kernel.shared_bytes());
            if shared > UNASKED_SHARED_BYTES {
                function.set_attribute(
                    CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES,
                    shared as i32,
                )?;
            }
            Ok((kernel, function))
        };
        let functions = K::all(gpu.target.capability).into_iter().zip(&compiled.symbols).map(load);
        let functions = functions.collect::<Result<_, DriverError>>()?;
        Ok(Self { stream: Stream::new(context)?, functions })
    }

    /// Another queue on the same device, which runs independently of this one.
    pub(crate) fn beside(&self) -> Result<Self, DriverError> {
        Ok(Self { stream: Stream::new(self.context())?, functions: self.functions.clone() })
    }

    pub(crate) fn launch(
        &self,
        kernel: K,
        [x, y, z]: [usize; 3],
        argument: &impl DeviceRepr,
    ) -> Result<(), DriverError> {
        let found = self.functions.iter().find(|(loaded, _)| *loaded == kernel);
        let (_, function) = found.ok_or(DriverError(CUresult::CUDA_ERROR_NOT_FOUND))?;
        let config = LaunchConfig {
            grid_dim: (x as u32, y as u32, z as u32),
            block_dim: (kernel.threads() as u32, 1, 1),
            shared_mem_bytes: kernel.shared_bytes() as u32,
        };
        // SAFETY: each kernel takes one struct, which `argument` mirrors, and gets no host address.
        unsafe { self.raw.launch_builder(function).arg(argument).launch(config) }.map(drop)
    }
}
