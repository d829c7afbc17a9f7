//! Values that are costly to make, shared between threads within a bound on their size.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Locks what stays valid even if another thread panicked while holding it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The least recently used values go first. The latest always stays, whatever its weight.
pub(crate) struct Cache<K, V> {
    capacity: u64,
    state: Mutex<State<K, V>>,
}

struct State<K, V> {
    slots: HashMap<K, Slot<V>>,
    by_last_use: BTreeMap<u64, K>,
    clock: u64,
    weight: u64,
}

struct Slot<V> {
    /// Locked while the value is made, so that other threads wait and do not make it again.
    value: Arc<Mutex<Option<V>>>,
    last_use: u64,
    weight: u64,
}

impl<K: Clone + Eq + Hash, V: Clone> Cache<K, V> {
    pub(crate) fn new(capacity: u64) -> Self {
        let state =
            State { slots: HashMap::new(), by_last_use: BTreeMap::new(), clock: 0, weight: 0 };
        Self { capacity, state: Mutex::new(state) }
    }

    /// The value for `key`. If there is none, `make` gives it and its weight. An error is not kept.
    pub(crate) fn get<E>(
        &self,
        key: &K,
        make: impl FnOnce() -> Result<(V, u64), E>,
    ) -> Result<V, E> {
        let shared = lock(&self.state).touch(key);
        let mut slot = lock(&shared);
        if let Some(value) = &*slot {
            return Ok(value.clone());
        }
        let (value, weight) = make().inspect_err(|_| self.remove(key))?;
        *slot = Some(value.clone());
        drop(slot);

        let state = &mut *lock(&self.state);
        if let Some(slot) = state.slots.get_mut(key).filter(|it| Arc::ptr_eq(&it.value, &shared)) {
            slot.weight = weight;
            state.weight += weight;
        }
        while state.weight > self.capacity && state.slots.len() > 1 {
            let oldest = state.by_last_use.values().next().cloned();
            oldest.inspect(|key| state.remove(key));
        }
        Ok(value)
    }

    /// Whether it has the value, or some thread is making it.
    pub(crate) fn contains(&self, key: &K) -> bool {
        lock(&self.state).slots.contains_key(key)
    }

    pub(crate) fn remove(&self, key: &K) {
        lock(&self.state).remove(key);
    }
}

impl<K: Clone + Eq + Hash, V> State<K, V> {
    fn touch(&mut self, key: &K) -> Arc<Mutex<Option<V>>> {
        self.clock += 1;
        let new = || Slot { value: Arc::default(), last_use: 0, weight: 0 };
        let slot = self.slots.entry(key.clone()).or_insert_with(new);
        self.by_last_use.remove(&std::mem::replace(&mut slot.last_use, self.clock));
        self.by_last_use.insert(self.clock, key.clone());
        Arc::clone(&slot.value)
    }

    fn remove(&mut self, key: &K) {
        if let Some(slot) = self.slots.remove(key) {
            self.by_last_use.remove(&slot.last_use);
            self.weight -= slot.weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_goes_and_errors_are_not_kept() {
        let (cache, mut made) = (Cache::new(25), Vec::new());
        assert_eq!(cache.get(&1, || Err("offline")), Err("offline"));
        for key in [1, 2, 1, 3, 1, 2] {
            let make = || {
                made.push(key);
                Ok::<_, &str>((key * 7, 10))
            };
            assert_eq!(cache.get(&key, make), Ok(key * 7));
        }
        assert_eq!(made, [1, 2, 3, 2]);
    }
}
