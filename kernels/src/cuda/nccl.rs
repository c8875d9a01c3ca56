//! An all-gather between the GPUs of one process.

use std::ptr;

use cudarc::nccl::result::{self, NcclError};
use cudarc::nccl::sys;

use super::stream::{Address, Stream};
use crate::Error;

/// A communicator for each device, in the order of the devices.
pub(crate) struct Nccl(Vec<sys::ncclComm_t>);

impl Nccl {
    pub(crate) fn check_installed() -> Result<(), Error> {
        // SAFETY: this only loads NVIDIA's library, whose initialisers have no preconditions.
        if unsafe { sys::is_culib_present() } {
            return Ok(());
        }
        Err(Error::Unavailable(
            "NCCL was not found: install it so that libnccl.so is on the library path (a link to \
             libnccl.so.2 will do), or choose another strategy"
                .into(),
        ))
    }

    pub(crate) fn new<'a>(streams: impl Iterator<Item = &'a Stream>) -> Result<Self, Error> {
        Self::check_installed()?;
        let ordinals: Vec<_> = streams.map(|stream| stream.context().cu_device()).collect();
        let mut communicators = vec![ptr::null_mut(); ordinals.len()];
        let (count, first) = (ordinals.len() as i32, communicators.as_mut_ptr());
        // SAFETY: both arrays have `count` entries.
        unsafe { result::comm_init_all(first, count, ordinals.as_ptr()) }.map_err(|error| {
            Error::Unavailable(format!(
                "NCCL does not start ({:?}): NCCL_DEBUG=WARN shows why, or choose another strategy",
                error.0
            ))
        })?;
        Ok(Self(communicators))
    }

    /// Device i has filled piece i of its area, each of `words` words. Gives every device all pieces.
    pub(crate) fn all_gather<'a>(
        &self,
        areas: impl Iterator<Item = (&'a Stream, Address)>,
        words: usize,
    ) -> Result<(), Error> {
        let gather = |(rank, ((stream, all), &communicator)): (usize, ((&Stream, Address), _))| {
            let stream = stream.raw.cu_stream();
            let (own, kind) = (all + rank * words, sys::ncclDataType_t::ncclUint32);
            // SAFETY: the area has room for a piece from each device. The stream and the area are
            // those of the communicator's device, and the own piece is where NCCL expects it.
            unsafe {
                result::all_gather(own.0 as _, all.0 as _, words, kind, communicator, stream.cast())
            }
            .map(drop)
        };
        let failed = |NcclError(code)| Error::Device(format!("the all-gather failed: {code:?}"));
        // One thread speaks for all ranks, so outside a group the first call would wait for ever.
        result::group_start().map_err(failed)?;
        let queued = areas.zip(&self.0).enumerate().try_for_each(gather);
        queued.and(result::group_end().map(drop)).map_err(failed)
    }
}

impl Drop for Nccl {
    fn drop(&mut self) {
        for &communicator in &self.0 {
            // SAFETY: it is live and not used again.
            let _ = unsafe { result::comm_destroy(communicator) };
        }
    }
}
