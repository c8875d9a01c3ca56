//! The memory that a command may sort in.

use bytesize::ByteSize;

use crate::store::Scratch;

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct Budget {
    /// Most memory to sort in; the rest is sorted on disk [default: 1GiB, or less where the
    /// process's limits say so]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(super) memory: Option<u64>,
}

fn size(text: &str) -> Result<u64, String> {
    let bytes = text.parse::<ByteSize>()?.as_u64();
    let enough = bytes >= Scratch::LEAST_BYTES;
    enough.then_some(bytes).ok_or_else(|| "the least is 1MiB; write a size like 256MiB".into())
}
