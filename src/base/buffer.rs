//! Reusable working memory.

use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

pub(crate) const HUGE_PAGE: usize = 2 << 20;
/// From here on, clearing one huge page is cheaper than faulting in the small ones.
const HUGE_FROM: usize = 256 << 10;

/// A slice that only grows, starts out as zeros, and is otherwise never cleared.
///
/// Large ones ask for huge pages: segments and hash tables are read at random, and a short run
/// would spend a tenth of its time on page faults.
pub struct Buffer<T = u8>(Storage<T>);

enum Storage<T> {
    Heap(Vec<T>),
    Mapped(MmapMut),
}

impl<T: Pod> Buffer<T> {
    /// Makes the buffer at least `len` long, keeping its content, and returns that much of it.
    #[inline]
    pub(crate) fn ensure(&mut self, len: usize) -> &mut [T] {
        if len > self.len() {
            self.grow(len.max(self.len() * 2));
        }
        &mut self[..len]
    }

    /// Returns `len` items of unspecified value, without the cost of keeping the old ones.
    pub fn scratch(&mut self, len: usize) -> &mut [T] {
        if len > self.len() {
            *self = Self::default();
            // Pages cost nothing until they are touched, but starting afresh clears them all again.
            self.grow(len + len / 2);
        }
        &mut self[..len]
    }

    /// Returns `len` zeros.
    pub(crate) fn zeroed(&mut self, len: usize) -> &mut [T] {
        if len <= self.len() {
            self[..len].fill(T::zeroed());
        }
        self.scratch(len)
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        let mut grown = Self(match map_huge_pages(len * size_of::<T>()) {
            Some(map) => Storage::Mapped(map),
            None => Storage::Heap(vec![T::zeroed(); len]),
        });
        grown[..self.len()].copy_from_slice(self);
        *self = grown;
    }
}

fn map_huge_pages(bytes: usize) -> Option<MmapMut> {
    // A sanitizer sees overruns only on the heap.
    if bytes < HUGE_FROM || cfg!(fuzzing) {
        return None;
    }
    let map = MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE)).ok()?;
    #[cfg(target_os = "linux")]
    let _only_a_hint = map.advise(memmap2::Advice::HugePage);
    Some(map)
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self(Storage::Heap(Vec::new()))
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Heap(items) => items,
            Storage::Mapped(map) => bytemuck::cast_slice(map),
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Storage::Heap(items) => items,
            Storage::Mapped(map) => bytemuck::cast_slice_mut(map),
        }
    }
}

/// Buffers that travel between threads and come back to be used again.
#[derive(Clone, Default)]
pub(crate) struct BufferPool(std::sync::Arc<std::sync::Mutex<Vec<Buffer>>>);

impl BufferPool {
    /// The most recently returned buffer, which is the likeliest to be in cache, or a new one.
    pub(crate) fn take(&self) -> PooledBuffer {
        let buffer = self.0.lock().ok().and_then(|mut spares| spares.pop()).unwrap_or_default();
        PooledBuffer { buffer, home: self.clone() }
    }
}

/// A buffer that returns to its [`BufferPool`] when dropped.
pub(crate) struct PooledBuffer {
    buffer: Buffer,
    home: BufferPool,
}

impl Deref for PooledBuffer {
    type Target = Buffer;

    fn deref(&self) -> &Buffer {
        &self.buffer
    }
}

impl DerefMut for PooledBuffer {
    fn deref_mut(&mut self) -> &mut Buffer {
        &mut self.buffer
    }
}

impl Drop for PooledBuffer {
    fn drop(&mut self) {
        if let Ok(mut spares) = self.home.0.lock() {
            spares.push(std::mem::take(&mut self.buffer));
            // A pool whose buffers all come back, as from a cache, must not hold on to them all.
            let users = std::sync::Arc::strong_count(&self.home.0);
            let excess = spares.len().saturating_sub(users + 1);
            spares.drain(..excess);
        }
    }
}
