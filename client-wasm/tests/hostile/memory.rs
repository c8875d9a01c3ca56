//! An allocator that keeps each thread's account.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Usage {
    pub(crate) allocations: usize,
    pub(crate) held: isize,
    pub(crate) peak: isize,
}

const NONE: Usage = Usage { allocations: 0, held: 0, peak: 0 };

thread_local!(static USAGE: Cell<Usage> = const { Cell::new(NONE) });

/// What `work` gives, and what it allocated.
pub(crate) fn measured<T>(work: impl FnOnce() -> T) -> (T, Usage) {
    USAGE.set(NONE);
    (work(), USAGE.get())
}

struct Watching;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Watching {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Usage { allocations, held, peak } = USAGE.get();
        let held = held + layout.size() as isize;
        USAGE.set(Usage { allocations: allocations + 1, held, peak: peak.max(held) });
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let usage = USAGE.get();
        USAGE.set(Usage { held: usage.held - layout.size() as isize, ..usage });
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watching = Watching;
