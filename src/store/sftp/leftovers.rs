//! Clearing away the unfinished files that killed runs have left on a server.
//!
//! To remove one too early loses no backup in silence, since its writer then fails to give it its
//! name.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use super::connection::Connection;
use super::handle::Handle;
use super::packet::Attributes;
use crate::name::escape;
use crate::store::leftovers::{Author, own_signature};
use crate::store::retry::Fault;

/// The file of another host counts as left behind once nothing has been written to it for this long.
const LONGEST_IDLE: Duration = Duration::from_hours(24);

/// A name for a file that this process starts to write.
pub(super) fn new_name() -> String {
    format!(".hfa-{}-{:016x}.tmp", own_signature(), fastrand::u64(..))
}

fn is_left_behind(name: &[u8], attributes: Attributes) -> bool {
    // An archive waits while its volumes are written, and the server's clock may be wrong.
    let Some(author) = Author::of(name).filter(|author| !author.is_this_process()) else {
        return false;
    };
    let is_idle = |seconds: u32| {
        let modified = UNIX_EPOCH + Duration::from_secs(seconds.into());
        seconds > 0 && modified.elapsed().is_ok_and(|idle| idle > LONGEST_IDLE)
    };
    author.has_ended() || attributes.modified.is_some_and(is_idle)
}

/// Removes what killed runs have left in `folder`, whose path ends with a slash.
pub(super) fn clear(connection: &Arc<Connection>, folder: &[u8]) -> Result<(), Fault> {
    for (name, attributes) in Handle::of_folder(Arc::clone(connection), folder)?.entries()? {
        if is_left_behind(&name, attributes) {
            log::debug!("removing the unfinished file {}", escape(&name));
            connection.remove(&[folder, &name].concat())?;
        }
    }
    Ok(())
}
