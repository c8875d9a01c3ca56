//! The ends of a command that run no destructors: a signal, or memory that runs out.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::{CString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use crate::memory;

const OUT_OF_MEMORY: &str =
    "error: out of memory: this needs more than the process's limits allow\n";

static ARMED: AtomicBool = AtomicBool::new(false);
static UNFINISHED: AtomicPtr<c_char> = AtomicPtr::new(null_mut());

/// Has a write past `ulimit -f` fail, where it would kill the process.
pub(crate) fn survive_file_limit() {
    // SAFETY: ignoring a signal runs no code.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
}

/// From here on either end removes the [`Unfinished`] file, and a lack of memory is an error.
pub(crate) fn arm() {
    ARMED.store(true, SeqCst);
    memory::fail_before_being_killed();
    memory::reserve_sparingly();
    heed(&[libc::SIGINT, libc::SIGTERM, libc::SIGHUP]);
}

/// Linux drops the signals that a container's first process has no handler for.
pub(crate) fn heed_in_container() {
    if std::process::id() == 1 {
        heed(&[libc::SIGINT, libc::SIGTERM]);
    }
}

/// Undoes that for a caller with handlers of its own, since tokio's would call these too.
pub(crate) fn stop_heeding() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the default runs no code of ours.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
}

fn heed(signals: &[c_int]) {
    for &signal in signals {
        // SAFETY: the handler makes only calls that are safe in one.
        unsafe {
            // What `nohup` or a shell has ignored stays so.
            if libc::signal(signal, libc::SIG_IGN) != libc::SIG_IGN {
                libc::signal(signal, interrupted as *const () as libc::sighandler_t);
            }
        }
    }
}

/// While this lives, a lack of memory is an error that ends the process, even where it was expected.
pub(crate) struct Shortage(());

impl Shortage {
    pub(crate) fn ends_the_process() -> Self {
        ARMED.store(true, SeqCst);
        Self(())
    }
}

impl Drop for Shortage {
    fn drop(&mut self) {
        ARMED.store(false, SeqCst);
    }
}

/// Names the file that an abrupt end removes, for as long as it lives.
pub(crate) struct Unfinished(());

impl Unfinished {
    pub(crate) fn new(path: &Path) -> Self {
        // It is never freed, since a handler may be reading it.
        let path = CString::new(path.as_os_str().as_bytes()).map_or(null_mut(), CString::into_raw);
        UNFINISHED.store(path, SeqCst);
        Self(())
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        UNFINISHED.store(null_mut(), SeqCst);
    }
}

fn remove_unfinished() {
    let path = UNFINISHED.swap(null_mut(), SeqCst);
    if !path.is_null() {
        // SAFETY: it is a C string that is never freed.
        unsafe { libc::unlink(path) };
    }
}

extern "C" fn interrupted(signal: c_int) {
    remove_unfinished();
    // SAFETY: these calls take plain numbers, and are allowed in a handler.
    unsafe {
        // No signal of its own ends a container's first process.
        if libc::getpid() == 1 {
            libc::_exit(128 + signal);
        }
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

/// The system's allocator. Once armed, it ends the process with status 2 where Rust would abort.
struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn checked(block: *mut u8) -> *mut u8 {
    if block.is_null() && ARMED.load(SeqCst) {
        remove_unfinished();
        // SAFETY: the pointer and the length are those of one string.
        unsafe {
            libc::write(libc::STDERR_FILENO, OUT_OF_MEMORY.as_ptr().cast(), OUT_OF_MEMORY.len());
            libc::_exit(2);
        }
    }
    block
}

// SAFETY: every call goes to `System` as it came, and its result comes back unchanged.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        checked(unsafe { System.realloc(block, layout, bytes) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(block, layout) }
    }
}
