//! Fills a pile on a thread of its own, so that hashing and sorting go on beside the parsing.

use std::sync::mpsc;
use std::{mem, panic, thread};

use anyhow::{Context, Result};
use gpir_shared::layout::entry::Entry;

use super::pile::Pile;
use crate::import::Sink;

const CHUNK_BYTES: usize = 512 << 10;
/// Chunks that may wait while a batch is sorted. None is larger than the largest entry and a chunk.
const WAITING: usize = 16;

impl Pile {
    /// Adds all that `read` gives to its sink.
    pub(crate) fn feed<T>(&mut self, read: impl FnOnce(Sink<'_>) -> Result<T>) -> Result<T> {
        let (sender, chunks) = mpsc::sync_channel::<Vec<u8>>(WAITING);
        let add = move || {
            for chunk in chunks {
                let mut rest = &chunk[..];
                while let Some(entry) = Entry::read(&mut rest)? {
                    self.add(entry)?;
                }
            }
            anyhow::Ok(())
        };
        thread::scope(|scope| {
            let adder = thread::Builder::new().spawn_scoped(scope, add);
            let (adder, mut chunk) = (adder.context("no memory for a thread")?, Vec::new());
            let read = read(&mut |entry| {
                entry.write(&mut chunk);
                if chunk.len() >= CHUNK_BYTES {
                    sender
                        .send(mem::replace(&mut chunk, Vec::with_capacity(CHUNK_BYTES + 4096)))?;
                }
                Ok(())
            });
            // Sending fails only once the pile has, and the pile's error is the one to tell.
            let _ = sender.send(chunk);
            drop(sender);
            adder.join().unwrap_or_else(|cause| panic::resume_unwind(cause)).and(read)
        })
    }
}
