//! The limit on what compressed input may unpack to, over all the layers and files of an import.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

const DEFAULT_TIMES: u64 = 250;
/// A small file may well shrink by more than any limit, and does no harm.
const FREE_BYTES: u64 = 32 << 20;
/// What an update may unpack to, since the server holds it in memory.
const MAX_UPDATE_BYTES: u64 = 1 << 30;

/// Its clones share the counts.
#[derive(Clone, Default)]
pub(crate) struct Meter {
    times: Option<u64>,
    update: bool,
    packed: Rc<Cell<u64>>,
    unpacked: Rc<Cell<u64>>,
}

/// An error that an outer layer passes on as it is.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Explained(String);

impl Meter {
    pub(super) fn new(times: Option<u64>, update: bool) -> Self {
        Self { times, update, ..Self::default() }
    }

    /// Counts bytes of the input itself.
    pub(super) fn earn(&self, bytes: usize) {
        self.packed.update(|packed| packed + bytes as u64);
    }

    /// Counts bytes that were made from it.
    pub(crate) fn spend(&self, bytes: usize) -> io::Result<()> {
        self.unpacked.update(|unpacked| unpacked + bytes as u64);
        let (unpacked, times) = (self.unpacked.get(), self.times.unwrap_or(DEFAULT_TIMES));
        let excess = if self.update && unpacked > MAX_UPDATE_BYTES {
            "it unpacks to over 1 GiB: rebuild and reload instead".into()
        } else if unpacked > self.packed.get().max(1).saturating_mul(times).max(FREE_BYTES) {
            format!(
                "it unpacks to over {times} times its size, which is the limit of expansion: if \
                 you trust it, raise --max-expansion"
            )
        } else {
            return Ok(());
        };
        Err(io::Error::other(Explained(excess)))
    }

    /// Counts what a decoder of this `format` gives, and explains its errors.
    pub(crate) fn watch<R: Read>(&self, decoder: R, format: &'static str) -> Watched<R> {
        Watched { meter: self.clone(), decoder, format }
    }
}

pub(crate) struct Watched<R> {
    meter: Meter,
    decoder: R,
    format: &'static str,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.decoder.read(buffer).map_err(|error| explain(error, self.format))?;
        self.meter.spend(bytes).map(|()| bytes)
    }
}

/// Blames an error on the data, unless it is the system's or is explained already.
pub(super) fn explain(error: io::Error, format: &str) -> io::Error {
    if error.raw_os_error().is_some() || error.get_ref().is_some_and(|own| own.is::<Explained>()) {
        return error;
    }
    let cause = error.to_string();
    let cause = cause.escape_debug();
    io::Error::other(Explained(format!("its {format} data is cut short or damaged ({cause})")))
}
