//! Every call to the operating system that the standard library does not make portably.
//!
//! Names are bytes, and are relative to an open `Folder`, so no path is resolved twice. `linux`
//! has the calls that POSIX lacks. `--cfg hfa_portable` builds their fallback on Linux too.

mod cleanup;
mod cursor;
mod file;
mod folder;
mod limits;
pub(crate) mod mapped;
mod name_services;
mod node;
mod process;
#[cfg(feature = "cli")]
pub mod signals;
mod staged;
#[cfg(feature = "cli")]
pub mod standard;
mod status;
#[cfg_attr(all(target_os = "linux", not(hfa_portable)), path = "linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(hfa_portable))), path = "portable.rs")]
mod system;
mod users;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

#[cfg(any(feature = "network", all(feature = "mount", target_os = "linux")))]
pub(crate) use cleanup::Undo;
pub use cleanup::clean_up_before_exit;
pub(crate) use cleanup::{CriticalSection, TemporaryName, is_temporary_name};
pub(crate) use cursor::{Cursor, Symlinks};
pub use file::{Blocking, is_same_file, widen_pipe};
pub(crate) use file::{
    close, drain, duplicate_stdout, is_bad_sector, next_data, open_to_read, path_to, release_cache,
    sync, write_all_at,
};
pub(crate) use folder::{Folder, ListingBuffer};
pub(crate) use limits::{address_limit, spare_descriptors, spare_memory};
pub use limits::{peak_memory, share_one_heap_if_limited};
pub use name_services::keep_to_built_in_name_services;
pub(crate) use node::{ACCESS_ACL, DEFAULT_ACL, Node};
pub(crate) use process::{has_ended, process_scope};
pub(crate) use rustix::io::{Errno, Result};
pub(crate) use staged::StagedFile;
pub(crate) use status::{FileId, Status};
pub use users::own_owner;
pub(crate) use users::{
    OwnerNames, OwnerNumbers, group_id, host_name, is_root, own_groups, own_ids, sees_all_xattrs,
    user_id,
};

/// The bytes of a path or an argument.
pub fn bytes_of(name: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    name.as_ref().as_bytes()
}

/// The path that has these bytes.
pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}
