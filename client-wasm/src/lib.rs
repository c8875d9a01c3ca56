//! Look things up in a GPIR server's database while the server learns nothing about what was asked.
//!
//! ```no_run
//! # fn main() -> Result<(), gpir_client::Error> {
//! let mut client = gpir_client::Client::connect("http://127.0.0.1:8080")?;
//! let value = client.get("SNOWMAN")?;
//! # Ok(())
//! # }
//! ```
//!
//! A hit and a miss make the same traffic. To keep it so, do not let a result, or an error that
//! [`is_private`](Error::is_private), decide whether your program looks something else up.
//!
//! Unpacking a large value takes time, and a server can time the gap between two calls. For several
//! keys, use [`Client::get_many`], and [open](Unopened::open) the results after the last request.

#[cfg(all(feature = "http", not(target_arch = "wasm32")))]
mod blocking;
mod error;
#[cfg(all(feature = "http", not(target_arch = "wasm32")))]
#[doc(hidden)]
pub mod http;
mod options;
#[doc(hidden)]
pub mod secret;
#[doc(hidden)]
pub mod session;
mod unopened;

#[cfg(all(feature = "http", not(target_arch = "wasm32")))]
pub use blocking::Client;
pub use error::Error;
pub use gpir_shared::layout::{Kind, Value};
pub use gpir_shared::wire::{Manifest, ManifestHash, Protocol};
pub use options::Options;
#[doc(hidden)]
pub use unopened::Answered;
pub use unopened::Unopened;
