//! Which clients' keys the devices hold. All devices hold the same, since a query may go to any.

use std::sync::{Arc, Weak};

use gpir_shared::scheme::EvalKeys;

#[derive(Clone, Default)]
struct Slot {
    /// A `Weak` keeps its address from being reused, so the address identifies the keys.
    keys: Weak<EvalKeys>,
    used: u64,
    /// Whether the running batch reads it.
    claimed: bool,
}

/// A fixed number of slots, more than a batch can claim.
pub(super) struct Slots {
    slots: Vec<Slot>,
    clock: u64,
}

impl Slots {
    pub(super) fn new(count: usize) -> Self {
        Self { slots: vec![Slot::default(); count], clock: 0 }
    }

    /// The slot that holds `keys`, which now counts as just used.
    pub(super) fn find(&mut self, keys: &Arc<EvalKeys>) -> Option<usize> {
        let found = self.slots.iter().position(|slot| slot.keys.as_ptr() == Arc::as_ptr(keys))?;
        self.clock += 1;
        self.slots[found].used = self.clock;
        Some(found)
    }

    /// The same, and the slot keeps them until [`release`](Self::release).
    pub(super) fn claim(&mut self, keys: &Arc<EvalKeys>) -> Option<usize> {
        self.find(keys).inspect(|&slot| self.slots[slot].claimed = true)
    }

    pub(super) fn release(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.claimed = false);
    }

    /// Empties a slot. Keys that the host has dropped go first, then those unused longest.
    pub(super) fn vacate(&mut self) -> usize {
        let worth =
            |(_, slot): &(_, &Slot)| (slot.claimed, slot.keys.strong_count() > 0, slot.used);
        let vacant = self.slots.iter().enumerate().min_by_key(worth).map_or(0, |(i, _)| i);
        self.slots[vacant] = Slot::default();
        vacant
    }

    /// Records that all of `keys` have arrived in a vacated slot.
    pub(super) fn fill(&mut self, slot: usize, keys: &Arc<EvalKeys>) {
        self.slots[slot].keys = Arc::downgrade(keys);
        self.find(keys);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dropped_keys_go_first_then_the_oldest_and_claimed_ones_stay() {
        let [a, b, c] = [0; 3].map(|_| Arc::new(EvalKeys::new([0; 32], |_, a| a.clone())));
        let load = |slots: &mut Slots, keys| {
            let slot = slots.vacate();
            slots.fill(slot, keys);
            slot
        };
        let slots = &mut Slots::new(2);
        assert_eq!([load(slots, &a), load(slots, &b)], [0, 1]);
        assert_eq!([slots.find(&a), slots.find(&c)], [Some(0), None]);
        assert_eq!(slots.vacate(), 1);
        slots.fill(1, &c);
        drop(c);
        assert_eq!(load(slots, &b), 1);

        assert_eq!([slots.claim(&a), slots.find(&b)], [Some(0), Some(1)]);
        assert_eq!(load(slots, &b), 1);
        slots.release();
        assert_eq!([slots.vacate(), slots.find(&b).unwrap_or(0)], [0, 1]);
    }
}
