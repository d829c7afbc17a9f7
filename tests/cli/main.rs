//! The `hfa` command, run from a shell as its users run it.
#![cfg(all(feature = "cli", target_os = "linux"))]

mod bases;
mod caller;
mod dedup;
mod diff;
mod failures;
mod faults;
mod fidelity;
mod floods;
mod gitignore;
mod habits;
#[cfg(feature = "encryption")]
mod keys;
mod latency;
mod listing;
mod live;
mod manual;
#[path = "../common/mounted.rs"]
mod mounted;
mod mounting;
mod nights;
mod omissions;
mod packing;
mod remote;
mod restoring;
mod restoring_rights;
mod restoring_setbacks;
mod round_trips;
mod seeking;
mod selecting;
mod signals;
mod support;
mod surprises;
mod terminal;
#[path = "../common/tools.rs"]
mod tools;
