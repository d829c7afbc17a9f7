//! Leaving nothing half-written when the process is told to end.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rustix::fs::{self, AtFlags};
use rustix::io::{Errno, Result, fcntl_dupfd_cloexec};

use crate::base::cache::lock;

static IS_ENDING: AtomicBool = AtomicBool::new(false);
static STEPS_UNDER_WAY: AtomicUsize = AtomicUsize::new(0);
/// Each temporary name, and its folder.
static TEMPORARIES: Mutex<BTreeMap<Vec<u8>, OwnedFd>> = Mutex::new(BTreeMap::new());
static UNDOS: Mutex<BTreeMap<u64, Box<dyn FnOnce() + Send>>> = Mutex::new(BTreeMap::new());

/// Lets small files that are being written finish, removes temporary files, unmounts, aborts
/// uploads, and stops every operation of this crate from creating more.
///
/// Call it from a thread that has caught a signal, not from the handler, and then end the
/// process: the threads that are stopped never go on.
pub fn clean_up_before_exit() {
    /// A file system that hangs must not keep the process alive.
    const PATIENCE: Duration = Duration::from_secs(2);
    IS_ENDING.store(true, SeqCst);
    let start = Instant::now();
    while STEPS_UNDER_WAY.load(SeqCst) > 0 && start.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_millis(1));
    }
    // The caller may hold the lock itself, if it has run out of memory.
    while start.elapsed() < 2 * PATIENCE {
        if let Ok(temporaries) = TEMPORARIES.try_lock() {
            for (name, dir) in temporaries.iter() {
                let _may_be_gone = fs::unlinkat(dir, name, AtFlags::empty());
            }
            break;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    let undos = std::mem::take(&mut *lock(&UNDOS));
    undos.into_values().for_each(|undo| undo());
    crate::source::abort_uploads();
}

fn temporaries() -> MutexGuard<'static, BTreeMap<Vec<u8>, OwnedFd>> {
    TEMPORARIES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A short piece of work that the clean-up waits for. Steps do not nest.
pub(super) struct Step(());

impl Step {
    pub(super) fn begin() -> Self {
        STEPS_UNDER_WAY.fetch_add(1, SeqCst);
        let step = Self(());
        if IS_ENDING.load(SeqCst) {
            drop(step);
            loop {
                std::thread::park();
            }
        }
        step
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        STEPS_UNDER_WAY.fetch_sub(1, SeqCst);
    }
}

/// Something that is undone when this is dropped, or before an exit.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) struct Undo(u64);

#[cfg(all(feature = "mount", target_os = "linux"))]
impl Undo {
    /// `action` also returns the way to undo it. No exit comes between the two.
    pub(crate) fn after<T, U: FnOnce() + Send + 'static>(
        action: impl FnOnce() -> std::io::Result<(T, U)>,
    ) -> std::io::Result<(T, Self)> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let (_step, key) = (Step::begin(), COUNT.fetch_add(1, SeqCst));
        let (value, undo) = action()?;
        lock(&UNDOS).insert(key, Box::new(undo));
        Ok((value, Self(key)))
    }
}

#[cfg(all(feature = "mount", target_os = "linux"))]
impl Drop for Undo {
    fn drop(&mut self) {
        let _step = Step::begin();
        let undo = lock(&UNDOS).remove(&self.0);
        undo.into_iter().for_each(|undo| undo());
    }
}

/// A name that is removed when this is dropped, or before an exit.
pub(super) struct Temporary(Vec<u8>);

impl Temporary {
    /// Calls `create` with new names until one is free.
    pub(super) fn new<T>(
        dir: BorrowedFd<'_>,
        mut create: impl FnMut(&[u8]) -> Result<T>,
    ) -> Result<(Self, T)> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let (dir, _step) = (fcntl_dupfd_cloexec(dir, 0)?, Step::begin());
        loop {
            let name = format!(".hfa-{}-{}.tmp", std::process::id(), COUNT.fetch_add(1, SeqCst));
            match create(name.as_bytes()) {
                Err(Errno::EXIST) => {}
                outcome => {
                    let created = outcome?;
                    temporaries().insert(name.clone().into(), dir);
                    return Ok((Self(name.into()), created));
                }
            }
        }
    }

    pub(super) fn name(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let mut temporaries = temporaries();
        if let Some(dir) = temporaries.remove(&self.0) {
            let _may_be_renamed = fs::unlinkat(dir.as_fd(), &self.0, AtFlags::empty());
        }
    }
}
