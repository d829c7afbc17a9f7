//! Completing an output that an operation was given for good.
//!
//! An [`Output`](crate::Output) that is dropped leaves no file, and whoever has passed it by value,
//! perhaps inside a `BufWriter`, can no longer commit it. `Write` has no way to say "complete", so
//! the operation says it here while it drops the writer.

use std::cell::Cell;
use std::io::Write;

use crate::error::{Error, Result};

thread_local! {
    /// While a complete writer is being dropped: how the commits have gone so far.
    static COMMITS: Cell<Option<Result<()>>> = const { Cell::new(None) };
}

/// Ends a handover even if dropping the writer panics.
struct Scope;

impl Drop for Scope {
    fn drop(&mut self) {
        COMMITS.take();
    }
}

/// Drops a writer that has all its bytes. An output that goes with it is committed.
pub(crate) fn release(mut out: impl Write) -> Result<()> {
    out.flush().map_err(Error::write)?;
    let _scope = Scope;
    COMMITS.set(Some(Ok(())));
    drop(out);
    COMMITS.take().unwrap_or(Ok(()))
}

/// For an output's `Drop`: calls `commit` if that is within [`release`].
pub(crate) fn if_released(commit: impl FnOnce() -> Result<()>) {
    // A thread that is ending has no handover under way.
    if let Ok(Some(earlier)) = COMMITS.try_with(Cell::take) {
        COMMITS.set(Some(earlier.and_then(|()| commit())));
    }
}
