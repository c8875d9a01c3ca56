//! A thread's scratch space, cut up for a tree node.

use gpir_shared::params::N;
use gpir_shared::ring::Limb;

use super::gadget::DIGITS;
use crate::cpu::memory::Threads;

/// The limbs that a tree node works in. They stay in the second-level cache.
pub(super) struct Scratch<'a> {
    pub(super) digits: &'a mut [Limb],
    pub(super) image: &'a mut Limb,
    /// For the transforms.
    pub(super) spare: &'a mut [Limb],
}

impl<'a> Scratch<'a> {
    fn new(buffer: &'a mut [u32]) -> Self {
        let (digits, rest) = buffer.as_chunks_mut::<N>().0.split_at_mut(DIGITS);
        let (image, spare) = rest.split_at_mut(1);
        Self { digits, image: &mut image[0], spare }
    }
}

impl Threads {
    /// Lends this thread's scratch space to `work`, which must not wait for other threads.
    pub(super) fn with_scratch<R>(&self, work: impl FnOnce(Scratch<'_>) -> R) -> R {
        self.with_buffer(|buffer| work(Scratch::new(buffer)))
    }
}
