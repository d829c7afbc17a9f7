//! The `hfa` command, run from a shell as its users run it.
#![cfg(all(feature = "cli", target_os = "linux"))]

mod backups;
mod bases;
mod caller;
mod codes;
mod conditions;
mod dedup;
mod deleting;
mod diff;
mod failures;
mod faults;
mod fidelity;
mod floods;
mod gitignore;
mod habits;
mod history;
#[cfg(feature = "encryption")]
mod keys;
mod latency;
mod listing;
mod live;
mod manifests;
mod manual;
mod mounting;
mod night_reading;
mod night_repacking;
mod nights;
mod omissions;
mod overwriting;
mod package;
mod packing;
mod parity;
mod remote;
mod repairing;
mod restoring;
mod restoring_rights;
mod restoring_setbacks;
mod round_trips;
mod seeking;
mod selecting;
mod signals;
mod sources;
mod surprises;
mod syncing;
mod terminal;
mod verifying_folders;
