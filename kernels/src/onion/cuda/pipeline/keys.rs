//! Which clients' keys a device holds.

use std::sync::{Arc, Weak};

use gpir_shared::params::EXPAND;
use gpir_shared::scheme::EvalKeys;

use super::memory::KEYS;
use crate::onion::cuda::kernels::constants::push_ciphertext;

/// A fixed number of slots. Keys that the host has dropped go first, then those unused longest.
pub(crate) struct KeySlots {
    /// A `Weak` keeps its address from being reused, so the address identifies the keys.
    slots: Vec<(Weak<EvalKeys>, u64)>,
    clock: u64,
}

impl KeySlots {
    pub(crate) fn new(count: usize) -> Self {
        Self { slots: vec![(Weak::new(), 0); count], clock: 0 }
    }

    /// The slot for `keys`, and whether they are in it already. If not, the caller uploads them.
    pub(crate) fn place(&mut self, keys: &Arc<EvalKeys>) -> (usize, bool) {
        let held = self.slots.iter().position(|(held, _)| held.as_ptr() == Arc::as_ptr(keys));
        let worth = |&slot: &usize| (self.slots[slot].0.strong_count() > 0, self.slots[slot].1);
        let slot = held.or_else(|| (0..self.slots.len()).min_by_key(worth)).unwrap_or(0);
        self.clock += 1;
        self.slots[slot] = (Arc::downgrade(keys), self.clock);
        (slot, held.is_some())
    }

    /// Forgets all keys, since an upload may have been cut short.
    pub(crate) fn clear(&mut self) {
        self.slots.fill((Weak::new(), 0));
    }
}

/// The rows of the keys before those of a gadget, numbered as in the kernels' table.
pub(crate) fn rows_before(gadget: usize) -> usize {
    EXPAND[..gadget].iter().map(|gadget| gadget.digits()).sum()
}

/// The contents of a slot.
pub(crate) fn words(keys: &EvalKeys) -> Vec<u32> {
    let mut words = Vec::with_capacity(KEYS);
    let rows = (0..EXPAND.len()).flat_map(|stage| keys.evk(stage)).chain(keys.square());
    rows.for_each(|row| push_ciphertext(&mut words, row));
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dropped_keys_go_first_and_then_the_oldest() {
        let [a, b, c] = [0; 3].map(|_| Arc::new(EvalKeys::new([0; 32], |_, a| a.clone())));
        let mut slots = KeySlots::new(2);
        let placed = [&a, &b, &a, &c].map(|keys| slots.place(keys));
        assert_eq!(placed, [(0, false), (1, false), (0, true), (1, false)]);
        drop(c);
        assert_eq!([&b, &a].map(|keys| slots.place(keys)), [(1, false), (0, true)]);
    }
}
