//! Finds NVRTC and NCCL as they are really installed: under versioned names, in pip's folders, and
//! several versions side by side.

use std::env;
use std::ffi::{CStr, c_void};
use std::path::{Path, PathBuf};

use libloading::Library;

/// If set, the only folders that are searched.
const ONLY: &str = "GPIR_CUDA_PATH";

fn listed(variable: &str) -> Vec<PathBuf> {
    let list = env::var_os(variable).unwrap_or_default();
    env::split_paths(&list).filter(|folder| folder != Path::new("")).collect()
}

/// What is in a folder under a name that starts so, the highest version first.
pub(super) fn entries(folder: &Path, start: &str) -> Vec<PathBuf> {
    let all = folder.read_dir().into_iter().flatten().flatten();
    let named = all.filter(|entry| entry.file_name().to_string_lossy().starts_with(start));
    let mut paths: Vec<_> = named.map(|entry| entry.path()).collect();
    paths.sort_by(|a, b| b.cmp(a));
    paths
}

/// The folders to search, those that the operator named first.
fn folders() -> Vec<PathBuf> {
    let user = listed("HOME").into_iter().map(|home| home.join(".local"));
    let prefixes = (["VIRTUAL_ENV", "CONDA_PREFIX"].into_iter().flat_map(listed))
        .chain(user)
        .chain(["/usr/local", "/usr", "/opt/conda"].map(PathBuf::from));
    let pythons = prefixes.flat_map(|prefix| entries(&prefix.join("lib"), "python3"));
    let packages = pythons.flat_map(|at| [at.join("site-packages"), at.join("dist-packages")]);
    // pip has a folder for each library of CUDA 12, and one for all of CUDA 13.
    let pip = (listed("PYTHONPATH").into_iter().chain(packages))
        .flat_map(|packages| entries(&packages.join("nvidia"), ""));
    let homes = (["CUDA_HOME", "CUDA_PATH", "CONDA_PREFIX"].into_iter().flat_map(listed))
        .chain(pip)
        .chain(["/usr/local", "/opt"].iter().flat_map(|at| entries(Path::new(at), "cuda")));
    let installed = homes.flat_map(|home| [home.join("lib64"), home.join("lib")]);
    listed("LD_LIBRARY_PATH").into_iter().chain(installed).collect()
}

/// Each library called `name` that loads. `versions` are the endings under which the system's
/// loader is asked for it, after the folders.
pub(super) fn load_each(name: &str, versions: &[&str]) -> impl Iterator<Item = &'static Library> {
    let (folders, versions) = match listed(ONLY) {
        only if only.is_empty() => (folders(), versions),
        only => (only, &[][..]),
    };
    let files = folders.into_iter().flat_map(move |folder| entries(&folder, name));
    let names = versions.iter().map(move |version| format!("{name}{version}").into());
    files.chain(names).filter_map(|path| load(&path))
}

/// A library stays loaded for good, since its threads and exit handlers may outlive any use.
pub(super) fn load(path: &Path) -> Option<&'static Library> {
    // SAFETY: these are NVIDIA's libraries, whose initialisers have no preconditions.
    unsafe { Library::new(path) }.ok().map(|library| &*Box::leak(Box::new(library)))
}

/// The file that a loaded function came from.
pub(super) fn origin(function: *const c_void) -> PathBuf {
    // SAFETY: `Dl_info` is plain pointers, and the name lasts while the library is loaded.
    let name = unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        (libc::dladdr(function, &mut found) != 0).then(|| CStr::from_ptr(found.dli_fname))
    };
    let path = PathBuf::from(&*name.unwrap_or_default().to_string_lossy());
    path.canonicalize().unwrap_or(path)
}

/// A struct of a library's C functions, which `find` fills if the library has them all.
macro_rules! functions {
    ($name:ident { $($function:ident($($argument:ty),*) -> $result:ty;)* }) => {
        #[allow(non_snake_case)]
        pub(super) struct $name {
            $(pub(super) $function: unsafe extern "C" fn($($argument),*) -> $result),*
        }

        impl $name {
            fn find(library: &'static libloading::Library) -> Option<Self> {
                // SAFETY: the types are those of NVIDIA's header, and the library stays loaded.
                unsafe { Some(Self { $($function: *library.get(stringify!($function)).ok()?),* }) }
            }
        }
    };
}

pub(super) use functions;
