//! The one-shot protocol's server side.
//!
//! Each band of 2048 columns is a byte matrix: [`PACKING_ROWS`] rows of packing, and then a row for
//! each record. A query is a [`vector`] with a word for each of those rows, and its answer is their
//! product. A [`Backend`] holds the matrix and multiplies. The [`Packer`] works out the packing
//! beforehand, on the host, for every back end. [`reference`](mod@reference) states both plainly.

mod backend;
pub mod cpu;
pub mod cuda;
mod fft;
mod packer;
mod packing;
pub mod reference;
mod shard;

pub use backend::{Backend, Partial, merge, vector};
pub use packer::{Change, Packer};
pub use packing::{JOIN_ROWS, PACKING_ROWS, Packing};
pub use shard::{BLOCK_ROWS, Place, Shard};
