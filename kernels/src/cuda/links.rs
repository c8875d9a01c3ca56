//! Tries the two ways between GPUs before they are relied on. On a machine whose peer-to-peer
//! transfers are broken, the driver offers them all the same, and they lose data or hang.

use std::sync::atomic::{AtomicBool, Ordering};

use cudarc::driver::DriverError;
use cudarc::driver::sys::{self, CUresult};

use super::gpu::{Gpu, gpus};
use super::nccl::Nccl;
use super::stream::{Buffer, Pinned, Stream};
use crate::Error;

/// Words that each GPU sends. Small messages take other paths in NCCL than a batch's do.
const PIECE: usize = 1 << 20;

static DISTRUSTED: AtomicBool = AtomicBool::new(false);

/// Has later copies go through the host. What failed in a rehearsal may be the direct copy itself.
pub(crate) fn distrust() {
    DISTRUSTED.store(true, Ordering::Relaxed);
}

/// A GPU with room for a piece from each of several, and its own piece in place.
struct End {
    /// Dropping it waits for the stream, so it comes before the buffer.
    pinned: Pinned,
    stream: Stream,
    buffer: Buffer,
}

impl End {
    fn each<'a>(gpus: impl ExactSizeIterator<Item = &'a Gpu>) -> Result<Vec<Self>, DriverError> {
        let words = gpus.len() * PIECE;
        let end = |(rank, gpu): (usize, &Gpu)| {
            let (stream, buffer) = (Stream::new(&gpu.context)?, Buffer::new(&gpu.context, words)?);
            let own: Vec<_> = (rank * PIECE..(rank + 1) * PIECE).map(|i| i as u32).collect();
            stream.zero(buffer.start, words)?;
            stream.upload(buffer.start + rank * PIECE, &own)?;
            stream.finish()?;
            Ok(Self { pinned: Pinned::new(&stream, words)?, stream, buffer })
        };
        gpus.enumerate().map(end).collect()
    }

    fn has_all(&mut self, pieces: usize) -> Result<bool, DriverError> {
        self.pinned.download(self.buffer.start, pieces * PIECE)?;
        Ok(self.pinned.words()?.iter().zip(0..).all(|(&word, i)| word == i))
    }
}

/// Lets the first GPU copy from the others directly. Returns the numbers of those whose copies
/// must still go through the host.
pub(crate) fn connect(gpus: &[Gpu]) -> Result<Vec<usize>, DriverError> {
    let forbidden = std::env::var_os("NCCL_P2P_DISABLE").is_some_and(|value| value == "1");
    let (allowed, mut apart) = (!forbidden && !DISTRUSTED.load(Ordering::Relaxed), Vec::new());
    for other in gpus.iter().skip(1) {
        if !(allowed && connect_pair([&gpus[0], other])?) {
            apart.push(other.ordinal);
        }
    }
    Ok(apart)
}

fn connect_pair([a, b]: [&Gpu; 2]) -> Result<bool, DriverError> {
    // Access is granted one way at a time.
    let mut granted = Vec::new();
    let mut direct = true;
    for (here, there) in [(&a.context, &b.context), (&b.context, &a.context)] {
        here.bind_to_thread()?;
        // SAFETY: the context is live.
        match unsafe { sys::cuCtxEnablePeerAccess(there.cu_ctx(), 0) } {
            CUresult::CUDA_SUCCESS => granted.push((here, there)),
            CUresult::CUDA_ERROR_PEER_ACCESS_ALREADY_ENABLED => {}
            // There is no link, or one GPU has all the peers that it can have.
            _ => direct = false,
        }
    }
    if direct && !granted.is_empty() {
        let mut ends = End::each([a, b].into_iter())?;
        let [to, from] = [0, 1].map(|end| ends[end].buffer.start + PIECE);
        ends[0].stream.copy(to, &ends[1].stream, from, PIECE)?;
        direct = ends[0].has_all(2)?;
    }
    for (here, there) in granted.into_iter().filter(|_| !direct) {
        here.bind_to_thread()?;
        // SAFETY: the context is live, and no copy is in flight.
        unsafe { sys::cuCtxDisablePeerAccess(there.cu_ctx()) }.result()?;
    }
    Ok(direct)
}

/// Runs one all-gather between the GPUs with these numbers, and checks it. A failure can ruin
/// their contexts or never return, so this is for a process that does nothing else.
#[doc(hidden)]
pub fn rehearse_nccl(ordinals: &[usize]) -> Result<(), Error> {
    let gpus = gpus(ordinals)?;
    connect(&gpus)?;
    let (mut ends, nccl) = (End::each(gpus.iter())?, Nccl::new(&gpus)?);
    nccl.all_gather(ends.iter().map(|end| (&end.stream, end.buffer.start)), PIECE)?;
    for (end, gpu) in ends.iter_mut().zip(&gpus) {
        if !end.has_all(gpus.len())? {
            return Err(Error::Unavailable(format!(
                "NCCL gave GPU {} wrong data: try NCCL_P2P_DISABLE=1",
                gpu.ordinal
            )));
        }
    }
    Ok(())
}
