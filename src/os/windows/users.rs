//! Who this process is. Files have no numeric owners here, so every file counts as its own.

use windows_sys::Win32::System::SystemInformation::{ComputerNameDnsHostname, GetComputerNameExW};

use super::errno::check;

pub(crate) fn own_ids() -> (u32, u32) {
    (0, 0)
}

/// Nobody restores owners.
pub(crate) fn is_root() -> bool {
    false
}

pub(crate) fn sees_all_xattrs() -> bool {
    false
}

pub(crate) fn own_groups() -> Vec<u32> {
    Vec::new()
}

/// The name of this host. It is empty if the system does not tell.
pub(crate) fn host_name() -> Vec<u8> {
    let mut units = [0; 256];
    let mut len = units.len() as u32;
    // SAFETY: the buffer has the given length, and the pointers outlive the call.
    let outcome =
        unsafe { GetComputerNameExW(ComputerNameDnsHostname, units.as_mut_ptr(), &mut len) };
    let name = check(outcome).map(|()| String::from_utf16_lossy(&units[..len as usize]));
    name.unwrap_or_default().into()
}

pub(crate) fn user_id(_name: &[u8]) -> Option<u32> {
    None
}

pub(crate) fn group_id(_name: &[u8]) -> Option<u32> {
    None
}

pub(in crate::os) fn user_name(_uid: u32) -> Option<Vec<u8>> {
    None
}

pub(in crate::os) fn group_name(_gid: u32) -> Option<Vec<u8>> {
    None
}
