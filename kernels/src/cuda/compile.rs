//! Compiles the kernels with NVRTC. The result is a cubin: a driver older than NVRTC rejects PTX.

use std::any::TypeId;
use std::ffi::{CStr, CString, c_char};
use std::ptr;
use std::sync::{Arc, Mutex, PoisonError};

use cudarc::nvrtc::result::{self, NvrtcError};
use cudarc::nvrtc::sys;

use super::kernel::{Kernel, files};
use crate::Error;

const INSTALL: &str = "install NVRTC 12.8 or later (from the CUDA toolkit, or with `pip install \
    nvidia-cuda-nvrtc-cu12`) and put the folder that holds libnvrtc and libnvrtc-builtins on \
    LD_LIBRARY_PATH. CUDA 13's needs a link named libnvrtc.so";

/// A program, for one architecture.
pub(crate) struct Compiled {
    pub(crate) cubin: Vec<u8>,
    /// Each kernel's name in the cubin, in the order of [`Kernel::all`].
    pub(crate) symbols: Vec<String>,
    /// What ptxas said of registers and spills.
    pub(crate) log: String,
}

/// Compiles for an architecture such as "sm_89", once in a process.
pub(crate) fn compile<K: Kernel>(arch: &str) -> Result<Arc<Compiled>, Error> {
    static DONE: Mutex<Vec<(TypeId, String, Arc<Compiled>)>> = Mutex::new(Vec::new());
    let mut done = DONE.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((.., compiled)) =
        done.iter().find(|one| one.0 == TypeId::of::<K>() && one.1 == arch)
    {
        return Ok(compiled.clone());
    }
    let compiled = Arc::new(run_nvrtc::<K>(arch, false)?);
    done.push((TypeId::of::<K>(), arch.into(), compiled.clone()));
    Ok(compiled)
}

/// Compiles so that the log lists each kernel's resources, which a hit in NVRTC's cache does not.
pub(crate) fn compile_afresh<K: Kernel>(arch: &str) -> Result<Compiled, Error> {
    run_nvrtc::<K>(arch, true)
}

fn run_nvrtc<K: Kernel>(arch: &str, afresh: bool) -> Result<Compiled, Error> {
    // SAFETY: this only loads NVIDIA's library, whose initialisers have no preconditions.
    if !unsafe { sys::is_culib_present() } {
        return Err(Error::Unavailable(format!("NVRTC was not found: {INSTALL}")));
    }
    let failed = |NvrtcError(code), log: &str| {
        let problem = format!("NVRTC cannot compile for {arch} ({code:?}): {INSTALL}\n{log}");
        Error::Unavailable(problem.trim_end().into())
    };
    let program = Program::new(&[files!("hardware.cuh"), K::files()].concat())
        .map_err(|error| failed(error, ""))?;
    program.build::<K>(arch, afresh).map_err(|e| failed(e, &program.log().unwrap_or_default()))
}

fn c_string(text: impl Into<Vec<u8>>) -> Result<CString, NvrtcError> {
    CString::new(text).map_err(|_| NvrtcError(sys::nvrtcResult::NVRTC_ERROR_INVALID_INPUT))
}

fn c_strings<'a>(texts: impl IntoIterator<Item = &'a str>) -> Result<Vec<CString>, NvrtcError> {
    texts.into_iter().map(c_string).collect()
}

fn pointers(strings: &[CString]) -> Vec<*const c_char> {
    strings.iter().map(|string| string.as_ptr()).collect()
}

/// Owns a live program.
struct Program(sys::nvrtcProgram);

impl Program {
    fn new(files: &[(&str, String)]) -> Result<Self, NvrtcError> {
        let names = c_strings(files.iter().map(|file| file.0))?;
        let texts = c_strings(files.iter().map(|file| &*file.1))?;
        let units = files.iter().filter(|file| file.0.ends_with(".cu"));
        let main = c_string(units.map(|f| format!("#include \"{}\"\n", f.0)).collect::<String>())?;
        let mut program = ptr::null_mut();
        // SAFETY: both arrays hold `files.len()` strings that outlive the call, which copies them.
        unsafe {
            sys::nvrtcCreateProgram(
                &mut program,
                main.as_ptr(),
                c"gpir.cu".as_ptr(),
                files.len() as i32,
                pointers(&texts).as_ptr(),
                pointers(&names).as_ptr(),
            )
        }
        .result()?;
        Ok(Self(program))
    }

    fn build<K: Kernel>(&self, arch: &str, afresh: bool) -> Result<Compiled, NvrtcError> {
        let mut names = Vec::new();
        for kernel in K::all(arch) {
            let name = c_string(kernel.name())?;
            // SAFETY: the program is live and not yet compiled.
            unsafe { sys::nvrtcAddNameExpression(self.0, name.as_ptr()) }.result()?;
            names.push(name);
        }
        let arch_flag = format!("--gpu-architecture={arch}");
        let mut flags = vec![&arch_flag, "--std=c++17", "--ptxas-options=-v"];
        let (mut major, mut minor) = (0, 0);
        // SAFETY: both pointers are to live integers.
        unsafe { sys::nvrtcVersion(&mut major, &mut minor) }.result()?;
        // The cache and its flag came with 12.9.
        flags.extend((afresh && (major, minor) >= (12, 9)).then_some("--no-cache"));
        // SAFETY: the program is live.
        unsafe { result::compile_program(self.0, &flags) }?;

        let symbols = names.iter().map(|name| self.symbol(name)).collect::<Result<_, _>>()?;
        Ok(Compiled { cubin: self.cubin()?, symbols, log: self.log()? })
    }

    fn symbol(&self, name: &CStr) -> Result<String, NvrtcError> {
        let mut symbol = ptr::null();
        // SAFETY: on success `symbol` is a C string that lives as long as the program.
        unsafe {
            sys::nvrtcGetLoweredName(self.0, name.as_ptr(), &mut symbol).result()?;
            Ok(CStr::from_ptr(symbol).to_string_lossy().into_owned())
        }
    }

    fn cubin(&self) -> Result<Vec<u8>, NvrtcError> {
        let mut size = 0;
        // SAFETY: the buffer has the size that NVRTC asks for.
        unsafe {
            sys::nvrtcGetCUBINSize(self.0, &mut size).result()?;
            let mut cubin = vec![0u8; size];
            sys::nvrtcGetCUBIN(self.0, cubin.as_mut_ptr().cast()).result()?;
            Ok(cubin)
        }
    }

    fn log(&self) -> Result<String, NvrtcError> {
        // SAFETY: the program is live.
        let log = unsafe { result::get_program_log(self.0) }?;
        Ok(String::from_utf8_lossy(bytemuck::cast_slice(&log)).trim_end_matches('\0').into())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        // SAFETY: the program is live, and nothing uses it after this.
        let _ = unsafe { result::destroy_program(self.0) };
    }
}
