//! Large aligned buffers, and the threads with the scratch space of each.

use std::fmt::Display;
use std::num::NonZeroUsize;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use memmap2::MmapMut;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Error;

const HUGE_PAGE: usize = 2 << 20;
/// A thread that waits for a subtree takes up other subtrees on the same stack.
const STACK_BYTES: usize = 16 << 20;

/// Zeroed words that start a huge page. Memory is taken only as it is written.
#[derive(Default)]
pub(crate) struct Buffer {
    map: Option<MmapMut>,
    start: usize,
    len: usize,
}

impl Buffer {
    pub(crate) fn new(len: usize, purpose: &str) -> Result<Self, Error> {
        let bytes = len.saturating_mul(size_of::<u32>());
        let map = MmapMut::map_anon(bytes.saturating_add(HUGE_PAGE)).map_err(|error| {
            Error::Memory(format!("cannot allocate {bytes} bytes for {purpose}: {error}"))
        })?;
        // Without huge pages everything is only slower.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        let start = map.as_ptr().align_offset(HUGE_PAGE) / size_of::<u32>();
        Ok(Self { map: Some(map), start, len })
    }

    /// Room for `count` arrays, with any contents. The buffer grows if it must.
    pub(crate) fn arrays<const LEN: usize>(
        &mut self,
        count: usize,
    ) -> Result<&mut [[u32; LEN]], Error> {
        if self.len < count * LEN {
            *self = Self::new(count * LEN, "a batch")?;
        }
        Ok(&mut self.as_chunks_mut().0[..count])
    }
}

impl Deref for Buffer {
    type Target = [u32];
    fn deref(&self) -> &[u32] {
        self.map.as_ref().map_or(&[], |map| &bytemuck::cast_slice(map)[self.start..][..self.len])
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u32] {
        let range = self.start..self.start + self.len;
        self.map.as_mut().map_or(&mut [], |map| &mut bytemuck::cast_slice_mut(map)[range])
    }
}

/// Locks a mutex whose contents are scratch, which a panic cannot spoil.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) struct Threads {
    pub(crate) pool: ThreadPool,
    scratch: Vec<Mutex<Buffer>>,
}

impl Threads {
    pub(crate) fn new(count: Option<NonZeroUsize>) -> Result<Self, Error> {
        let count = count.or(std::thread::available_parallelism().ok()).map_or(1, usize::from);
        let builder = ThreadPoolBuilder::new()
            .num_threads(count)
            .stack_size(STACK_BYTES)
            .thread_name(|i| format!("gpir-cpu-{i}"));
        let pool = builder.build().map_err(|error| {
            Error::Unavailable(format!("cannot start {count} threads: {error}"))
        })?;
        let scratch = |_| Buffer::new(HUGE_PAGE / size_of::<u32>(), "a thread").map(Mutex::new);
        let scratch = (0..pool.current_num_threads()).map(scratch).collect::<Result<_, _>>()?;
        Ok(Self { pool, scratch })
    }

    /// Names the CPU as a device.
    pub(crate) fn describe(&self, instructions: impl Display) -> String {
        let count = self.pool.current_num_threads();
        format!("CPU ({instructions}, {count} thread{})", if count == 1 { "" } else { "s" })
    }

    /// Lends this thread's scratch space to `work`, which must not wait for other threads.
    pub(crate) fn with_buffer<R>(&self, work: impl FnOnce(&mut [u32]) -> R) -> R {
        work(&mut lock(&self.scratch[self.pool.current_thread_index().unwrap_or(0)]))
    }
}
