//! Clients' evaluation keys, within a fixed amount of memory.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;

use gpir_shared::scheme::EvalKeys;
use gpir_shared::wire::{KeyId, admin};
use parking_lot::Mutex;

use crate::limits::Peer;

/// Keys that a query is using. They are not evicted meanwhile, so the limit covers them too. The
/// outer `Arc` counts queries alone: back ends may hold on to the inner one.
pub(crate) type Lease = Arc<Arc<EvalKeys>>;

/// When full, it evicts the least recently used keys of the address that holds the most. A flood of
/// uploads therefore displaces its own keys, and nobody's who has fewer.
pub(crate) struct KeyCache {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    limit_bytes: u64,
    /// Memory that the cache leaves free, whatever its limit.
    spare_bytes: u64,
    entries: HashMap<KeyId, Entry>,
    clock: u64,
    evictions: u64,
}

struct Entry {
    keys: Lease,
    owner: Peer,
    used: u64,
}

/// All keys that could fairly be evicted have a query waiting.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct InUse;

impl KeyCache {
    pub(crate) fn new(limit_bytes: u64) -> Self {
        Self { state: Mutex::new(State { limit_bytes, ..State::default() }) }
    }

    /// Sets the limit of an empty cache. It stops growing sooner if the database or another
    /// process takes the memory, and leaves no more than `spare_bytes`.
    pub(crate) fn confine(&self, limit_bytes: u64, spare_bytes: u64) {
        let state = &mut *self.state.lock();
        (state.limit_bytes, state.spare_bytes) = (limit_bytes, spare_bytes);
    }

    pub(super) fn spare_bytes(&self) -> u64 {
        self.state.lock().spare_bytes
    }

    pub(crate) fn lease(&self, id: KeyId) -> Option<Lease> {
        let State { entries, clock, .. } = &mut *self.state.lock();
        let entry = entries.get_mut(&id)?;
        *clock += 1;
        entry.used = *clock;
        Some(Arc::clone(&entry.keys))
    }

    /// `free` is the memory that nothing else has a claim on.
    pub(crate) fn insert(
        &self,
        id: KeyId,
        owner: Peer,
        keys: Arc<EvalKeys>,
        free: u64,
    ) -> Result<(), InUse> {
        let state = &mut *self.state.lock();
        if state.entries.contains_key(&id) {
            return Ok(());
        }
        let short = free < state.spare_bytes && state.entries.len() > 1;
        if short || bytes(state.entries.len() + 1) > state.limit_bytes {
            let victim = state.victim(owner).ok_or(InUse)?;
            state.entries.remove(&victim);
            state.evictions += 1;
        }
        state.clock += 1;
        state.entries.insert(id, Entry { keys: Arc::new(keys), owner, used: state.clock });
        Ok(())
    }

    pub(crate) fn status(&self) -> admin::KeyCache {
        let state = self.state.lock();
        let (clients, limit_bytes, evictions) =
            (state.entries.len(), state.limit_bytes, state.evictions);
        admin::KeyCache { clients, bytes: bytes(clients), limit_bytes, evictions }
    }
}

impl State {
    /// A scan costs little beside unpacking the upload that causes it.
    fn victim(&self, uploader: Peer) -> Option<KeyId> {
        let mut held = HashMap::from([(uploader, 1)]);
        for entry in self.entries.values() {
            *held.entry(entry.owner).or_default() += 1;
        }
        let fair = |entry: &Entry| held[&entry.owner] >= held[&uploader];
        (self.entries.iter())
            .filter(|(_, entry)| fair(entry) && Arc::strong_count(&entry.keys) == 1)
            .max_by_key(|(_, entry)| (held[&entry.owner], Reverse(entry.used)))
            .map(|(&id, _)| id)
    }
}

fn bytes(clients: usize) -> u64 {
    clients as u64 * EvalKeys::MEMORY as u64
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use super::*;

    fn upload(cache: &KeyCache, id: u8, owner: u32) -> Result<(), InUse> {
        static KEYS: LazyLock<Arc<EvalKeys>> =
            LazyLock::new(|| Arc::new(EvalKeys::new([0; 32], |_, a| a.clone())));
        cache.insert(KeyId([id; 32]), Peer::numbered(owner), Arc::clone(&KEYS), 1000)
    }

    fn held(cache: &KeyCache) -> Vec<u8> {
        (0..=255).filter(|&id| cache.state.lock().entries.contains_key(&KeyId([id; 32]))).collect()
    }

    #[test]
    fn a_flood_displaces_only_its_own_keys() {
        let cache = KeyCache::new(bytes(4));
        (1..=3).for_each(|id| upload(&cache, id, id.into()).unwrap());
        (100..200).for_each(|id| upload(&cache, id, 9).unwrap());
        assert_eq!(held(&cache), [1, 2, 3, 199]);
        assert_eq!((cache.status().bytes, cache.status().evictions), (bytes(4), 99));
    }

    #[test]
    fn a_newcomer_displaces_the_greediest_and_then_the_idlest() {
        let cache = KeyCache::new(bytes(3));
        for (id, owner) in [(1, 1), (2, 2), (3, 2), (4, 4)] {
            upload(&cache, id, owner).unwrap();
        }
        assert_eq!(held(&cache), [1, 3, 4]);
        cache.lease(KeyId([1; 32]));
        upload(&cache, 5, 5).unwrap();
        assert_eq!(held(&cache), [1, 4, 5]);
    }

    #[test]
    fn it_stops_growing_when_the_memory_has_gone_elsewhere() {
        let cache = KeyCache::new(0);
        cache.confine(bytes(100), 1001);
        (1..=5).for_each(|id| upload(&cache, id, id.into()).unwrap());
        assert_eq!(held(&cache), [4, 5]);
    }

    #[test]
    fn keys_in_use_stay_and_shift_no_cost_to_others() {
        let cache = KeyCache::new(bytes(2));
        (1..=2).for_each(|id| upload(&cache, id, id.into()).unwrap());
        let lease = cache.lease(KeyId([2; 32]));
        assert_eq!(upload(&cache, 3, 2), Err(InUse));
        drop(lease);
        assert_eq!(upload(&cache, 3, 2), Ok(()));
        assert_eq!(held(&cache), [1, 3]);
    }
}
