//! Where a program that has glibc linked into it looks up users, groups and hosts.

/// Makes a static build use only `/etc/passwd`, `/etc/group`, `/etc/hosts` and DNS. Call it before
/// any thread starts.
///
/// For any other source in `/etc/nsswitch.conf`, glibc would load one of the system's libraries.
/// That brings a second C library into the process, which can crash it.
#[allow(unsafe_code)]
pub fn keep_to_built_in_name_services() {
    #[cfg(all(target_os = "linux", target_env = "gnu", target_feature = "crt-static"))]
    {
        use std::ffi::{c_char, c_int};
        unsafe extern "C" {
            /// It is declared in `nss.h`.
            fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
        }
        for (database, sources) in
            [(c"passwd", c"files"), (c"group", c"files"), (c"hosts", c"files dns")]
        {
            // It fails only for want of memory, and the lookups then go by the system's file.
            // SAFETY: both are C strings that live for ever, and there is no other thread yet.
            unsafe { __nss_configure_lookup(database.as_ptr(), sources.as_ptr()) };
        }
    }
}
