//! Every call to the operating system that the standard library does not make portably.
//!
//! Names are bytes, and are relative to an open `Folder`, so no path is resolved twice. Each kind of
//! system has a folder here with the same items. The files beside this one serve them all.

mod cleanup;
mod cursor;
mod name_services;
mod owners;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
mod platform;
mod staged;
mod status;
#[cfg(any(windows, test))]
mod windows_names;

#[cfg(any(feature = "network", all(feature = "mount", target_os = "linux")))]
pub(crate) use cleanup::Undo;
pub use cleanup::clean_up_before_exit;
pub(crate) use cleanup::{CriticalSection, TemporaryName, is_temporary_name};
pub(crate) use cursor::{Cursor, Symlinks};
pub use name_services::keep_to_built_in_name_services;
pub use owners::own_owner;
pub(crate) use owners::{OwnerNames, OwnerNumbers};
pub use platform::abilities::HAS_STAMPS;
pub(crate) use platform::abilities::{
    HAS_MODES, HAS_OWNERS, HAS_XATTRS, RESTORES_SPECIAL_FILES, mode_on_disk, mtime_on_disk,
    why_forbidden,
};
pub use platform::file::{Blocking, is_same_file, widen_pipe};
pub(crate) use platform::file::{
    allow_holes, close, drain, duplicate_stdout, is_bad_sector, mount_points, next_data,
    open_to_read, path_to, release_cache, return_to_start, sync, write_all_at,
};
pub(crate) use platform::folder::{Folder, ListingBuffer};
pub(crate) use platform::limits::{address_limit, spare_descriptors, spare_memory};
pub use platform::limits::{peak_memory, share_one_heap_if_limited};
pub(crate) use platform::node::Node;
pub use platform::paths::{bytes_of, path_of, slashed};
pub(crate) use platform::paths::{temporary_folders, without_drive};
#[cfg(feature = "network")]
pub(crate) use platform::process::system_shell_command;
pub(crate) use platform::process::{SHELL, has_ended, process_scope, shell_command};
pub(crate) use platform::users::{
    group_id, host_name, is_root, own_groups, own_ids, sees_all_xattrs, user_id,
};
pub(crate) use platform::{Errno, Result, mapped};
#[cfg(feature = "cli")]
pub use platform::{signals, standard};
pub(crate) use staged::StagedFile;
pub(crate) use status::{FileId, Status};

pub(crate) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub(crate) const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
