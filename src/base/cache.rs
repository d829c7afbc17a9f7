//! Values that are costly to make, shared between threads within a bound on their size.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::Duration;

use super::cancel;

/// Locks what stays valid even if another thread panicked while holding it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// As [`lock`], for a mutex whose holder may be waiting for a server. That wait ends on a
/// cancellation, which somebody must notice meanwhile.
fn lock_for_long<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    while matches!(mutex.try_lock(), Err(TryLockError::WouldBlock))
        && cancel::is_asking_thread()
        && cancel::check().is_ok()
    {
        std::thread::sleep(Duration::from_micros(100));
    }
    lock(mutex)
}

/// A value that is made on first use, by one thread, while the others wait. An error is not kept.
pub(crate) struct LazyValue<V>(Mutex<Option<V>>);

impl<V> Default for LazyValue<V> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<V: Clone> LazyValue<V> {
    pub(crate) fn get<E>(&self, make: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        let mut slot = lock_for_long(&self.0);
        match &*slot {
            Some(value) => Ok(value.clone()),
            None => Ok(slot.insert(make()?).clone()),
        }
    }
}

/// Lazy values by key. The least recently used go first, and the latest always stays.
pub(crate) struct Cache<K, V> {
    state: Mutex<CacheState<K, V>>,
}

struct CacheState<K, V> {
    capacity: u64,
    slots: HashMap<K, Slot<V>>,
    by_last_use: BTreeMap<u64, K>,
    clock: u64,
    weight: u64,
}

struct Slot<V> {
    value: Arc<LazyValue<V>>,
    last_use: u64,
    weight: u64,
}

impl<K: Clone + Eq + Hash, V: Clone> Cache<K, V> {
    pub(crate) fn new(capacity: u64) -> Self {
        let state = CacheState {
            capacity,
            slots: HashMap::new(),
            by_last_use: BTreeMap::new(),
            clock: 0,
            weight: 0,
        };
        Self { state: Mutex::new(state) }
    }

    /// Sets the weight that the cache keeps within from its next new value on.
    pub(crate) fn set_capacity(&self, capacity: u64) {
        lock(&self.state).capacity = capacity;
    }

    /// The value for `key`. If there is none, `make` gives it and its weight. An error is not kept.
    pub(crate) fn get<E>(
        &self,
        key: &K,
        make: impl FnOnce() -> Result<(V, u64), E>,
    ) -> Result<V, E> {
        let (shared, mut new_weight) = (lock(&self.state).touch(key), None);
        let value = shared.get(|| {
            let (value, weight) = make().inspect_err(|_| self.remove(key))?;
            new_weight = Some(weight);
            Ok(value)
        })?;
        let Some(weight) = new_weight else { return Ok(value) };
        let state = &mut *lock(&self.state);
        if let Some(slot) = state.slots.get_mut(key).filter(|it| Arc::ptr_eq(&it.value, &shared)) {
            slot.weight = weight;
            state.weight += weight;
        }
        while state.weight > state.capacity && state.slots.len() > 1 {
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

impl<K: Clone + Eq + Hash, V> CacheState<K, V> {
    fn touch(&mut self, key: &K) -> Arc<LazyValue<V>> {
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
