//! The names of unfinished files, and clearing away those that a killed run has left.
//!
//! A name says which process writes the file. To remove one too early loses no backup in silence,
//! since its writer then fails to give it its name.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use super::connection::Connection;
use super::handle::Handle;
use super::packet::Attributes;
use crate::name::escape;
use crate::os;
use crate::store::retry::Fault;

/// The file of another host counts as left behind once nothing has been written to it for this long.
const LONGEST_IDLE: Duration = Duration::from_hours(24);

/// A name for a file that this process starts to write.
pub(super) fn new_name() -> String {
    format!(".hfa-{}-{}-{:016x}.part", own_scope(), std::process::id(), fastrand::u64(..))
}

/// Stands for the processes whose ids this one can look up.
fn own_scope() -> String {
    blake3::hash(&os::process_scope()).to_hex()[..16].into()
}

/// The scope and the id of the process that writes the file `name`, if it is an unfinished one.
pub(super) fn writer_of(name: &[u8]) -> Option<(&str, u32)> {
    let fields = str::from_utf8(name).ok()?.strip_prefix(".hfa-")?.strip_suffix(".part")?;
    let [scope, process, random] = Vec::from_iter(fields.split('-'))[..] else { return None };
    let is_hex = |text: &str| text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    (is_hex(scope) && is_hex(random)).then_some((scope, process.parse().ok()?))
}

fn is_left_behind(name: &[u8], attributes: Attributes) -> bool {
    let Some((scope, process)) = writer_of(name) else { return false };
    let is_idle = |seconds: u32| {
        let modified = UNIX_EPOCH + Duration::from_secs(seconds.into());
        seconds > 0 && modified.elapsed().is_ok_and(|idle| idle > LONGEST_IDLE)
    };
    (scope == own_scope() && os::has_ended(process)) || attributes.modified.is_some_and(is_idle)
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
