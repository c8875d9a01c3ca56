//! The server's arithmetic: a folder for each protocol, and one for each kind of processor with
//! what the protocols share of it.
//!
//! OnionPIRv2's ExpandQuery, RowSel and ColTor are behind [`Backend`]. [`reference`](mod@reference)
//! states them plainly. [`cpu`] and [`cuda`] are fast, and give its answers byte for byte, however
//! the columns are split into [`Shard`]s. The folder `one_shot` has the same parts.

pub mod cpu;
pub mod cuda;
mod device;
mod error;
#[doc(hidden)]
pub mod one_shot;
mod onion;

pub use device::{Device, Memory};
pub use error::Error;
pub use onion::backend::{Backend, KeyPreparer, Phases, Request, StagePlan};
pub use onion::reference;
use onion::shard;
pub use onion::shard::{Block, Partial, Shard};
