//! An all-gather between the GPUs of one process.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::PathBuf;
use std::{fmt, ptr};

use cudarc::driver::sys::{CUdeviceptr, CUstream};

use super::gpu::Gpu;
use super::libraries::{self, functions};
use super::stream::{Address, Stream};
use crate::Error;

/// `ncclUint32`.
const WORD: c_int = 3;

/// `ncclComm_t`.
type Communicator = *mut c_void;

functions!(Versioned {
    ncclGetVersion(*mut c_int) -> c_int;
});

functions!(Functions {
    ncclGetErrorString(c_int) -> *const c_char;
    ncclGetLastError(Communicator) -> *const c_char;
    ncclCommInitAll(*mut Communicator, c_int, *const c_int) -> c_int;
    ncclCommDestroy(Communicator) -> c_int;
    ncclGroupStart() -> c_int;
    ncclGroupEnd() -> c_int;
    ncclAllGather(CUdeviceptr, CUdeviceptr, usize, c_int, Communicator, CUstream) -> c_int;
});

/// Major, minor and patch.
type Version = [c_int; 3];

/// The least NCCL for a card. 2.25 is the first that knows sm_100, and it fails on sm_120.
fn least(capability: u32) -> Version {
    if capability >= 100 { [2, 26, 2] } else { [2, 18, 1] }
}

fn dotted([major, minor, patch]: Version) -> String {
    format!("{major}.{minor}.{patch}")
}

/// An installed NCCL.
pub(crate) struct Installed {
    call: Functions,
    version: Version,
    path: PathBuf,
}

impl fmt::Display for Installed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.path.display(), dotted(self.version))
    }
}

impl Installed {
    /// The first that is new enough for all of `gpus`.
    pub(crate) fn find(gpus: &[Gpu]) -> Result<Self, Error> {
        let least = least(gpus.iter().map(|gpu| gpu.target.capability).max().unwrap_or(0));
        let mut problem = "NCCL was not found".to_owned();
        for library in libraries::load_each("libnccl.so", &[".2", ""]) {
            let Some(Versioned { ncclGetVersion: get }) = Versioned::find(library) else {
                continue;
            };
            let (mut code, path) = (0, libraries::origin(get as _));
            // SAFETY: the pointer is to a live integer.
            unsafe { get(&mut code) };
            // Up to 2.8, the minor version had one digit.
            let major = if code < 10_000 { 1000 } else { 10_000 };
            let version = [code / major, code % major / 100, code % 100];
            match Functions::find(library) {
                Some(call) if version >= least => return Ok(Self { call, version, path }),
                _ => problem = format!("NCCL {} at {} is too old", dotted(version), path.display()),
            }
        }
        Err(Error::Unavailable(format!(
            "{problem}: install {} or later, as `pip install nvidia-nccl-cu12` does, or choose \
             another strategy",
            dotted(least)
        )))
    }

    /// NCCL's own words for a failure.
    fn succeeded(&self, code: c_int) -> Result<(), String> {
        if code == 0 {
            return Ok(());
        }
        // SAFETY: both return static C strings, and the second ignores its argument.
        let [kind, detail] = unsafe {
            [(self.call.ncclGetErrorString)(code), (self.call.ncclGetLastError)(ptr::null_mut())]
                .map(|text| CStr::from_ptr(text).to_string_lossy())
        };
        Err(format!("{kind}: {detail}").trim_end_matches([':', ' ', '\n']).into())
    }
}

/// A communicator for each device, in the order of the devices.
pub(crate) struct Nccl {
    library: Installed,
    communicators: Vec<Communicator>,
}

impl Nccl {
    pub(crate) fn new(gpus: &[Gpu]) -> Result<Self, Error> {
        let library = Installed::find(gpus)?;
        let ordinals: Vec<_> = gpus.iter().map(|gpu| gpu.ordinal as c_int).collect();
        let mut communicators = vec![ptr::null_mut(); ordinals.len()];
        let (count, first) = (ordinals.len() as c_int, communicators.as_mut_ptr());
        // SAFETY: both arrays have `count` entries.
        let code = unsafe { (library.call.ncclCommInitAll)(first, count, ordinals.as_ptr()) };
        library.succeeded(code).map_err(|cause| {
            Error::Unavailable(format!(
                "NCCL does not start ({cause}): NCCL_DEBUG=WARN shows more, or choose another \
                 strategy"
            ))
        })?;
        Ok(Self { library, communicators })
    }

    /// Device i has filled piece i of its area, each of `words` words. Gives every device all pieces.
    pub(crate) fn all_gather<'a>(
        &self,
        areas: impl Iterator<Item = (&'a Stream, Address)>,
        words: usize,
    ) -> Result<(), Error> {
        let (library, call) = (&self.library, &self.library.call);
        let mut ranks = areas.zip(&self.communicators).enumerate();
        // SAFETY: the area has room for a piece from each device. The stream and the area are those
        // of the communicator's device, and the own piece is where NCCL expects it.
        let gathered = unsafe {
            // One thread speaks for all ranks, so outside a group the first call would wait for ever.
            library.succeeded((call.ncclGroupStart)()).and_then(|()| {
                let queued = ranks.try_for_each(|(rank, ((stream, all), &communicator))| {
                    let (own, stream) = (all + rank * words, stream.raw.cu_stream());
                    library.succeeded((call.ncclAllGather)(
                        own.0,
                        all.0,
                        words,
                        WORD,
                        communicator,
                        stream,
                    ))
                });
                queued.and(library.succeeded((call.ncclGroupEnd)()))
            })
        };
        gathered.map_err(|cause| Error::Device(format!("the all-gather failed: {cause}")))
    }
}

impl Drop for Nccl {
    fn drop(&mut self) {
        for &communicator in &self.communicators {
            // SAFETY: it is live and not used again.
            unsafe { (self.library.call.ncclCommDestroy)(communicator) };
        }
    }
}
