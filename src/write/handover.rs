//! Completing an output that an operation was given for good.
//!
//! An [`Output`] that is dropped leaves no file, and whoever has passed it by value can no longer
//! commit it. `Write` has no way to say "complete", so the operation says it here while it drops
//! the writer.

use std::any::type_name;
use std::cell::Cell;
use std::io::{BufWriter, Write};

use crate::Output;
use crate::error::{Error, Result};

/// A writer that is being dropped by the operation that has filled it.
struct Handover {
    /// Flushing it has passed on all that it will ever write.
    is_plain: bool,
    /// How the commits have gone so far.
    outcome: Result<()>,
}

thread_local! {
    static HANDOVER: Cell<Option<Handover>> = const { Cell::new(None) };
}

/// Ends a handover even if dropping the writer panics.
struct Scope;

impl Drop for Scope {
    fn drop(&mut self) {
        HANDOVER.take();
    }
}

/// Drops a writer that has all its bytes. An output that goes with it is committed.
pub(crate) fn release<W: Write>(mut out: W) -> Result<()> {
    out.flush().map_err(Error::write)?;
    // By name, because `TypeId` would rule out borrowed writers.
    let plain = [type_name::<Output>(), type_name::<BufWriter<Output>>()];
    let _scope = Scope;
    HANDOVER.set(Some(Handover { is_plain: plain.contains(&type_name::<W>()), outcome: Ok(()) }));
    drop(out);
    HANDOVER.take().map_or(Ok(()), |it| it.outcome)
}

/// For an output's `Drop`: calls `commit` if that is within [`release`]. A wrapper such as a
/// compressor may have had more to write, and half a file must not replace a whole one.
pub(crate) fn if_released(commit: impl FnOnce() -> Result<()>) {
    // A thread that is ending has no handover under way.
    if let Ok(Some(Handover { is_plain, outcome })) = HANDOVER.try_with(Cell::take) {
        let wrapped =
            "the output was dropped inside another writer; pass `&mut`, and then commit it";
        let outcome =
            outcome.and_then(|()| if is_plain { commit() } else { Err(Error::invalid(wrapped)) });
        HANDOVER.set(Some(Handover { is_plain, outcome }));
    }
}
