//! Leaving nothing half-written when the process is told to end.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::{Errno, Folder};
use crate::base::cache::lock;

static IS_ENDING: AtomicBool = AtomicBool::new(false);
static CRITICAL_SECTIONS: AtomicUsize = AtomicUsize::new(0);
static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
/// What is to be undone before an exit, by the number of its [`Undo`].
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
    while CRITICAL_SECTIONS.load(SeqCst) > 0 && start.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_millis(1));
    }
    // The caller may hold the lock itself, if it has run out of memory.
    while start.elapsed() < 2 * PATIENCE {
        if let Ok(undos) = UNDOS.try_lock().map(|mut undos| std::mem::take(&mut *undos)) {
            return undos.into_values().for_each(|undo| undo());
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// A short piece of work that the clean-up waits for. Critical sections do not nest.
pub(crate) struct CriticalSection(());

impl CriticalSection {
    /// Begins one, or never returns if the process is ending.
    pub(crate) fn enter() -> Self {
        CRITICAL_SECTIONS.fetch_add(1, SeqCst);
        let section = Self(());
        if IS_ENDING.load(SeqCst) {
            drop(section);
            loop {
                std::thread::park();
            }
        }
        section
    }
}

impl Drop for CriticalSection {
    fn drop(&mut self) {
        CRITICAL_SECTIONS.fetch_sub(1, SeqCst);
    }
}

/// Something that is undone when this is dropped, or before an exit.
pub(crate) struct Undo(u64);

impl Undo {
    /// Runs `action`, which also returns the way to undo it. No exit comes between the two.
    pub(crate) fn after<T, U: FnOnce() + Send + 'static, E>(
        action: impl FnOnce() -> Result<(T, U), E>,
    ) -> Result<(T, Self), E> {
        let (_section, number) = (CriticalSection::enter(), NEXT_NUMBER.fetch_add(1, SeqCst));
        let (value, undo) = action()?;
        lock(&UNDOS).insert(number, Box::new(undo));
        Ok((value, Self(number)))
    }
}

impl Drop for Undo {
    fn drop(&mut self) {
        let _section = CriticalSection::enter();
        let undo = lock(&UNDOS).remove(&self.0);
        if let Some(undo) = undo {
            undo();
        }
    }
}

/// Whether hfa gives such a name to a file that it has not finished.
pub(crate) fn is_temporary_name(name: &[u8]) -> bool {
    name.starts_with(b".hfa-") && name.ends_with(b".tmp")
}

/// A name that is removed when this is dropped, or before an exit.
pub(crate) struct TemporaryName {
    name: Vec<u8>,
    _removal: Undo,
}

impl TemporaryName {
    /// Calls `create` with new names in `folder` until one is free.
    pub(crate) fn new<T>(
        folder: &Folder,
        create: impl FnMut(&[u8]) -> Result<T, Errno>,
    ) -> Result<(Self, T), Errno> {
        Self::signed(folder, std::process::id(), create)
    }

    /// As [`Self::new`], with `signature` in the name to tell who writes the file.
    pub(super) fn signed<T>(
        folder: &Folder,
        signature: impl std::fmt::Display,
        mut create: impl FnMut(&[u8]) -> Result<T, Errno>,
    ) -> Result<(Self, T), Errno> {
        loop {
            let number = NEXT_NUMBER.fetch_add(1, SeqCst);
            let name = format!(".hfa-{signature}-{number}.tmp").into_bytes();
            let (folder, to_remove) = (folder.try_clone()?, name.clone());
            // The file has often been renamed by then.
            let remove = move || _ = folder.remove_file(&to_remove);
            match Undo::after(|| Ok((create(&name)?, remove))) {
                Err(Errno::EXIST) => {}
                outcome => {
                    return outcome.map(|(created, _removal)| (Self { name, _removal }, created));
                }
            }
        }
    }

    pub(crate) fn name(&self) -> &[u8] {
        &self.name
    }
}
