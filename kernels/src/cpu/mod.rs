//! What both protocols use of a CPU: threads, memory, and SIMD chosen at run time.

pub(crate) mod memory;
mod rates;
pub(crate) mod simd;

use std::num::NonZeroUsize;

pub use crate::onion::cpu::{Cpu, memory};
pub use rates::Rates;
pub use simd::Simd;

/// How to use the CPU. The default is the fastest way.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How many threads work, or else one for each core.
    pub threads: Option<NonZeroUsize>,
    /// The instructions to use, or else the best.
    pub simd: Option<Simd>,
}
