//! `hfa.exe` under Wine, beside the command of this system. `.ci/cross windows` builds it, names it
//! in `HFA_EXE`, and runs these tests, which are otherwise ignored.
#![cfg(feature = "encryption")]

mod commands;
mod frozen;
mod names;
mod round_trips;

use crate::support::Sandbox;

/// Lets the scripts of `sandbox` run the program for Windows as `$EXE`.
pub fn with_wine(sandbox: Sandbox) -> Sandbox {
    let variable = |name| std::env::var(name).expect("`.ci/cross windows` sets it");
    sandbox
        .with_variable("EXE", format!("wine {}", variable("HFA_EXE")))
        .with_variable("WINEPREFIX", variable("WINEPREFIX"))
        .with_variable("WINEDEBUG", "-all")
        // Wine reads the names of files in the encoding of the locale.
        .with_variable("LC_ALL", "C.UTF-8")
}

fn sandbox() -> Sandbox {
    with_wine(Sandbox::new())
}
