//! Picks, of the NVRTCs that are installed, one that suits a card and its driver.

use std::ffi::{c_char, c_int, c_void};
use std::fmt;
use std::path::PathBuf;

use super::libraries::{self, functions};
use crate::Error;

/// The oldest that knows every card up to sm_120. An older one is taken only for want of another.
const PREFERRED: (c_int, c_int) = (12, 8);

/// `nvrtcProgram`.
pub(super) type Handle = *mut c_void;
type Text = *const c_char;

functions!(Functions {
    nvrtcVersion(*mut c_int, *mut c_int) -> c_int;
    nvrtcGetNumSupportedArchs(*mut c_int) -> c_int;
    nvrtcGetSupportedArchs(*mut c_int) -> c_int;
    nvrtcGetErrorString(c_int) -> Text;
    nvrtcCreateProgram(*mut Handle, Text, Text, c_int, *const Text, *const Text) -> c_int;
    nvrtcAddNameExpression(Handle, Text) -> c_int;
    nvrtcCompileProgram(Handle, c_int, *const Text) -> c_int;
    nvrtcGetLoweredName(Handle, Text, *mut Text) -> c_int;
    nvrtcGetCUBINSize(Handle, *mut usize) -> c_int;
    nvrtcGetCUBIN(Handle, *mut u8) -> c_int;
    nvrtcGetProgramLogSize(Handle, *mut usize) -> c_int;
    nvrtcGetProgramLog(Handle, *mut u8) -> c_int;
    nvrtcDestroyProgram(*mut Handle) -> c_int;
});

/// What to compile for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    /// 89 for sm_89.
    pub(crate) capability: u32,
    /// The major CUDA version of the driver, if the kernels are to run.
    pub(crate) driver: Option<c_int>,
}

pub(super) struct Nvrtc {
    pub(super) call: Functions,
    pub(super) version: (c_int, c_int),
    capabilities: Vec<c_int>,
    path: PathBuf,
}

impl fmt::Display for Nvrtc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}.{})", self.path.display(), self.version.0, self.version.1)
    }
}

impl Nvrtc {
    pub(super) fn find(target: Target) -> Result<Self, Error> {
        let (mut chosen, mut objections) = (None::<Self>, Vec::new());
        let installed = libraries::load_each("libnvrtc.so", &[".13", ".12", ".11.2", ""]);
        // The toolkit's stub of the library knows no architecture.
        let real = |nvrtc: &Self| !nvrtc.capabilities.is_empty();
        for nvrtc in installed.filter_map(Functions::find).map(Self::new).filter(real) {
            if let Some(objection) = nvrtc.objection(target) {
                objections.extend((!objections.contains(&objection)).then_some(objection));
            } else if nvrtc.version >= PREFERRED {
                chosen = Some(nvrtc);
                break;
            } else if chosen.as_ref().is_none_or(|other| other.version < nvrtc.version) {
                chosen = Some(nvrtc);
            }
        }
        chosen.inspect(Self::load_builtins).ok_or_else(|| {
            let problem = match objections.is_empty() {
                true => "NVRTC was not found".into(),
                false => format!("no NVRTC here will do, since {}", objections.join(", and ")),
            };
            Error::Unavailable(format!("{problem}: {}", remedy(target)))
        })
    }

    fn new(call: Functions) -> Self {
        let (mut version, mut count) = ((0, 0), 0);
        // SAFETY: the pointers are to live integers, and the list has the length that NVRTC gave.
        let capabilities = unsafe {
            (call.nvrtcVersion)(&mut version.0, &mut version.1);
            (call.nvrtcGetNumSupportedArchs)(&mut count);
            let mut capabilities = vec![0; count as usize];
            (call.nvrtcGetSupportedArchs)(capabilities.as_mut_ptr());
            capabilities
        };
        Self { path: libraries::origin(call.nvrtcVersion as _), call, version, capabilities }
    }

    fn objection(&self, Target { capability, driver }: Target) -> Option<String> {
        if !self.capabilities.contains(&(capability as c_int)) {
            let dropped = self.capabilities.iter().all(|&known| known > capability as c_int);
            let age = if dropped { "new" } else { "old" };
            return Some(format!("{self} is too {age} for sm_{capability}"));
        }
        let driver = driver.filter(|&driver| driver < self.version.0)?;
        Some(format!("{self} is too new for a driver of CUDA {driver}"))
    }

    /// NVRTC asks the system's loader for these by name, which finds them once they are loaded.
    fn load_builtins(&self) {
        let (major, minor) = self.version;
        libraries::load(&self.path.with_file_name(format!("libnvrtc-builtins.so.{major}.{minor}")));
    }
}

fn remedy(Target { capability, driver }: Target) -> String {
    // CUDA 13 dropped the cards before sm_75.
    let (wanted, package) = match driver {
        Some(..=11) => return "update the driver to one of CUDA 12 or later".into(),
        Some(13..) if capability >= 75 => ("NVRTC 12.8 or later", "nvidia-cuda-nvrtc"),
        _ => ("NVRTC 12.8 or 12.9", "nvidia-cuda-nvrtc-cu12"),
    };
    format!(
        "install {wanted}, from the CUDA toolkit or with `pip install {package}`. If it is not \
         found then, put its folder on LD_LIBRARY_PATH"
    )
}
