//! Device memory, and the streams that copy to and from it. Sizes and offsets are in 32-bit words.

use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use cudarc::driver::sys::{self, CUresult};
use cudarc::driver::{CudaContext, CudaStream, DriverError, result};

/// A place in device memory; by default, null.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub(crate) struct Address(pub(crate) sys::CUdeviceptr);

impl std::ops::Add<usize> for Address {
    type Output = Self;
    fn add(self, words: usize) -> Self {
        Self(self.0 + 4 * words as u64)
    }
}

/// An allocation on a device. It bypasses the driver's pools, so its memory is free once it drops.
pub(crate) struct Buffer {
    context: Arc<CudaContext>,
    pub(crate) start: Address,
}

impl Buffer {
    pub(crate) fn new(context: &Arc<CudaContext>, words: usize) -> Result<Self, DriverError> {
        context.bind_to_thread()?;
        // SAFETY: the memory is uninitialised, but the host never forms a reference to it.
        let start = Address(unsafe { result::malloc_sync(4 * words) }?);
        Ok(Self { context: context.clone(), start })
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: this owns the allocation, and the host holds no reference into it.
        let _ = unsafe {
            result::ctx::set_current(self.context.cu_ctx())
                .and_then(|()| result::free_sync(self.start.0))
        };
    }
}

/// Work that a device does in order.
///
/// Callers keep every address within their buffers. A slip there can spoil device memory but not
/// the host's, and the stand-in catches it.
#[derive(Clone)]
pub(crate) struct Stream {
    pub(crate) raw: Arc<CudaStream>,
}

impl Stream {
    pub(crate) fn new(context: &Arc<CudaContext>) -> Result<Self, DriverError> {
        Ok(Self { raw: context.new_stream()? })
    }

    pub(crate) fn context(&self) -> &Arc<CudaContext> {
        self.raw.context()
    }

    /// Waits until all its work is done.
    pub(crate) fn finish(&self) -> Result<(), DriverError> {
        self.raw.synchronize()
    }

    pub(crate) fn zero(&self, to: Address, words: usize) -> Result<(), DriverError> {
        self.context().bind_to_thread()?;
        // SAFETY: it writes device memory only.
        unsafe { result::memset_d8_async(to.0, 0, 4 * words, self.raw.cu_stream()) }
    }

    pub(crate) fn upload(&self, to: Address, words: &[u32]) -> Result<(), DriverError> {
        self.context().bind_to_thread()?;
        // SAFETY: the driver has staged pageable memory by the time it returns.
        unsafe { result::memcpy_htod_async(to.0, words, self.raw.cu_stream()) }
    }

    /// Copies from `source`'s device, which may be this one.
    pub(crate) fn copy(
        &self,
        to: Address,
        source: &Self,
        from: Address,
        words: usize,
    ) -> Result<(), DriverError> {
        self.context().bind_to_thread()?;
        let (here, there) = (self.context().cu_ctx(), source.context().cu_ctx());
        let stream = self.raw.cu_stream();
        // SAFETY: both contexts are live, and only device memory is touched.
        unsafe {
            if here == there {
                result::memcpy_dtod_async(to.0, from.0, 4 * words, stream)
            } else {
                result::memcpy_peer_async(here, to.0, there, from.0, 4 * words, stream)
            }
        }
    }
}

/// Page-locked host memory for some streams' transfers. The host touches it only when they are idle.
pub(crate) struct Pinned {
    streams: Vec<Stream>,
    memory: NonNull<[u32]>,
    /// Whether a copy has been queued since the streams were last waited for.
    in_flight: bool,
}

// SAFETY: it owns its memory, and every driver call first binds its context to the calling thread.
unsafe impl Send for Pinned {}

impl Pinned {
    pub(crate) fn new(stream: &Stream, words: usize) -> Result<Self, DriverError> {
        Self::for_all(vec![stream.clone()], words)
    }

    /// For at least one stream, of any devices.
    pub(crate) fn for_all(streams: Vec<Stream>, words: usize) -> Result<Self, DriverError> {
        streams[0].context().bind_to_thread()?;
        // SAFETY: the allocation holds `words` words, which are then initialised. It is not
        // write-combined, which would make it very slow to read.
        let start = unsafe {
            let start = result::malloc_host(4 * words, sys::CU_MEMHOSTALLOC_PORTABLE)?;
            NonNull::new(start.cast::<u32>()).inspect(|start| start.write_bytes(0, words))
        };
        let start = start.ok_or(DriverError(CUresult::CUDA_ERROR_OUT_OF_MEMORY))?;
        Ok(Self { streams, memory: NonNull::slice_from_raw_parts(start, words), in_flight: false })
    }

    /// Waits for every stream, even if one has failed. A failed one's copies are dead.
    pub(crate) fn settle(&mut self) -> Result<(), DriverError> {
        let results: Vec<_> = self.streams.iter().map(Stream::finish).collect();
        self.in_flight = false;
        results.into_iter().collect()
    }

    /// Waits for the streams, and then lends the memory.
    pub(crate) fn words(&mut self) -> Result<&mut [u32], DriverError> {
        self.settle()?;
        // SAFETY: this owns the memory, and no copy is in flight.
        Ok(unsafe { self.memory.as_mut() })
    }

    /// Lends the memory with no call to the driver, unless a copy may be in flight.
    pub(crate) fn idle(&mut self) -> Option<&mut [u32]> {
        if self.in_flight {
            return None;
        }
        // SAFETY: this owns the memory, and no copy is in flight.
        Some(unsafe { self.memory.as_mut() })
    }

    /// Queues a copy of some words to the device of one of the streams.
    pub(crate) fn upload(
        &mut self,
        stream: usize,
        to: Address,
        words: Range<usize>,
    ) -> Result<(), DriverError> {
        assert!(words.end <= self.memory.len(), "an upload must lie in the pinned memory");
        let stream = &self.streams[stream];
        stream.context().bind_to_thread()?;
        self.in_flight = true;
        // SAFETY: the words are in the memory, which is not changed until the stream is idle.
        unsafe {
            let from = self.memory.cast::<u32>().add(words.start).as_ptr().cast();
            sys::cuMemcpyHtoDAsync_v2(to.0, from, 4 * words.len(), stream.raw.cu_stream())
        }
        .result()
    }

    /// Queues a copy from the first stream's device to the first `words` words.
    pub(crate) fn download(&mut self, from: Address, words: usize) -> Result<(), DriverError> {
        assert!(words <= self.memory.len(), "a download must fit the pinned memory");
        self.streams[0].context().bind_to_thread()?;
        let stream = self.streams[0].raw.cu_stream();
        self.in_flight = true;
        // SAFETY: the copy fits, and no reference to the memory is made until the stream is idle.
        unsafe { sys::cuMemcpyDtoHAsync_v2(self.memory.as_ptr().cast(), from.0, 4 * words, stream) }
            .result()
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        let _ = self.settle();
        // SAFETY: this owns the memory, and no copy is in flight.
        let _ = unsafe { result::free_host(self.memory.as_ptr().cast()) };
    }
}
