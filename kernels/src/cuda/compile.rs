//! Compiles kernels with NVRTC. The result is a cubin: a driver older than NVRTC rejects PTX.

use std::any::TypeId;
use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr;
use std::sync::{Arc, Mutex, PoisonError};

use super::kernel::{Kernel, files};
use super::nvrtc::{Functions, Handle, Nvrtc, Target};
use crate::Error;

/// `NVRTC_ERROR_INVALID_INPUT`.
const INVALID_INPUT: c_int = 3;

/// A program, for one architecture.
pub(super) struct Compiled {
    pub(super) cubin: Vec<u8>,
    /// Each kernel's name in the cubin, in the order of [`Kernel::all`].
    pub(super) symbols: Vec<String>,
    /// What ptxas said of registers and spills.
    pub(super) log: String,
}

/// Compiles once in a process.
pub(super) fn compile<K: Kernel>(target: Target) -> Result<Arc<Compiled>, Error> {
    static DONE: Mutex<Vec<(TypeId, Target, Arc<Compiled>)>> = Mutex::new(Vec::new());
    let (mut done, program) =
        (DONE.lock().unwrap_or_else(PoisonError::into_inner), TypeId::of::<K>());
    if let Some((.., compiled)) = done.iter().find(|one| (one.0, one.1) == (program, target)) {
        return Ok(compiled.clone());
    }
    let compiled = Arc::new(run_nvrtc::<K>(target, false)?);
    done.push((program, target, compiled.clone()));
    Ok(compiled)
}

/// Compiles so that the log lists each kernel's resources, which a hit in NVRTC's cache does not.
pub(super) fn compile_afresh<K: Kernel>(target: Target) -> Result<Compiled, Error> {
    run_nvrtc::<K>(target, true)
}

fn run_nvrtc<K: Kernel>(target: Target, afresh: bool) -> Result<Compiled, Error> {
    let (nvrtc, capability) = (Nvrtc::find(target)?, target.capability);
    let failed = |code, log: String| {
        // SAFETY: NVRTC returns a static C string for any code.
        let cause = unsafe { CStr::from_ptr((nvrtc.call.nvrtcGetErrorString)(code)) };
        let problem = format!(
            "{nvrtc} cannot compile for sm_{capability} ({}): install it afresh, or another \
             version\n{log}",
            cause.to_string_lossy()
        );
        Error::Unavailable(problem.trim_end().into())
    };
    let arch = format!("--gpu-architecture=sm_{capability}");
    let mut flags = vec![&arch, "--std=c++17", "--ptxas-options=-v"];
    // The cache and its flag came with 12.9.
    flags.extend((afresh && nvrtc.version >= (12, 9)).then_some("--no-cache"));
    let names: Vec<_> = K::all(capability).into_iter().map(K::name).collect();
    let program = Program::new(&nvrtc.call, &[files!("hardware.cuh"), K::files()].concat())
        .map_err(|code| failed(code, String::new()))?;
    program.build(&names, &flags).map_err(|code| failed(code, program.log().unwrap_or_default()))
}

fn succeeded(code: c_int) -> Result<(), c_int> {
    if code == 0 { Ok(()) } else { Err(code) }
}

fn c_strings(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Vec<CString>, c_int> {
    texts.into_iter().map(|text| CString::new(text.as_ref()).map_err(|_| INVALID_INPUT)).collect()
}

fn pointers(strings: &[CString]) -> Vec<*const c_char> {
    strings.iter().map(|string| string.as_ptr()).collect()
}

/// Owns a live program.
struct Program<'a> {
    call: &'a Functions,
    handle: Handle,
}

impl<'a> Program<'a> {
    fn new(call: &'a Functions, files: &[(&str, String)]) -> Result<Self, c_int> {
        let names = c_strings(files.iter().map(|file| file.0))?;
        let texts = c_strings(files.iter().map(|file| &file.1))?;
        let units = files.iter().filter(|file| file.0.ends_with(".cu"));
        let main =
            c_strings([units.map(|f| format!("#include \"{}\"\n", f.0)).collect::<String>()])?;
        let mut handle = ptr::null_mut();
        // SAFETY: both arrays hold `files.len()` strings that outlive the call, which copies them.
        succeeded(unsafe {
            (call.nvrtcCreateProgram)(
                &mut handle,
                main[0].as_ptr(),
                c"gpir.cu".as_ptr(),
                files.len() as c_int,
                pointers(&texts).as_ptr(),
                pointers(&names).as_ptr(),
            )
        })?;
        Ok(Self { call, handle })
    }

    fn build(&self, names: &[String], flags: &[&str]) -> Result<Compiled, c_int> {
        let (call, names, flags) = (self.call, c_strings(names)?, c_strings(flags)?);
        for name in &names {
            // SAFETY: the program is live and not yet compiled.
            succeeded(unsafe { (call.nvrtcAddNameExpression)(self.handle, name.as_ptr()) })?;
        }
        // SAFETY: the program is live, and the array holds so many strings.
        succeeded(unsafe {
            (call.nvrtcCompileProgram)(self.handle, flags.len() as c_int, pointers(&flags).as_ptr())
        })?;
        let symbols = names.iter().map(|name| self.symbol(name)).collect::<Result<_, _>>()?;
        let cubin = self.output(call.nvrtcGetCUBINSize, call.nvrtcGetCUBIN)?;
        Ok(Compiled { cubin, symbols, log: self.log()? })
    }

    fn symbol(&self, name: &CStr) -> Result<String, c_int> {
        let mut symbol = ptr::null();
        // SAFETY: on success `symbol` is a C string that lives as long as the program.
        unsafe {
            succeeded((self.call.nvrtcGetLoweredName)(self.handle, name.as_ptr(), &mut symbol))?;
            Ok(CStr::from_ptr(symbol).to_string_lossy().into_owned())
        }
    }

    fn log(&self) -> Result<String, c_int> {
        let log = self.output(self.call.nvrtcGetProgramLogSize, self.call.nvrtcGetProgramLog)?;
        Ok(String::from_utf8_lossy(&log).trim_end_matches('\0').into())
    }

    /// What one of NVRTC's pairs of functions gives.
    fn output(
        &self,
        measure: unsafe extern "C" fn(Handle, *mut usize) -> c_int,
        fetch: unsafe extern "C" fn(Handle, *mut u8) -> c_int,
    ) -> Result<Vec<u8>, c_int> {
        let mut size = 0;
        // SAFETY: the program is live, and the buffer has the size that NVRTC asks for.
        unsafe {
            succeeded(measure(self.handle, &mut size))?;
            let mut bytes = vec![0; size];
            succeeded(fetch(self.handle, bytes.as_mut_ptr())).map(|()| bytes)
        }
    }
}

impl Drop for Program<'_> {
    fn drop(&mut self) {
        // SAFETY: the program is live, and nothing uses it after this.
        unsafe { (self.call.nvrtcDestroyProgram)(&mut self.handle) };
    }
}
