//! Access rules for a file that holds a secret.

use std::ffi::c_void;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::ptr::null_mut;

use windows_sys::Win32::Foundation::LocalFree;
use windows_sys::Win32::Security::Authorization::{
    ConvertSidToStringSidW, ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::{GetTokenInformation, TOKEN_QUERY, TOKEN_USER, TokenUser};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};

use super::errno::{Result, check};

/// A security descriptor that lets in only this user, and inherits nothing.
pub(super) struct PrivateAccess(*mut c_void);

impl PrivateAccess {
    pub(super) fn new() -> Result<Self> {
        let rules = format!("D:P(A;;FA;;;{})\0", own_user()?);
        let (rules, mut descriptor) = (Vec::from_iter(rules.encode_utf16()), null_mut());
        // SAFETY: the text ends in a zero, and the pointers outlive the call.
        check(unsafe {
            ConvertStringSecurityDescriptorToSecurityDescriptorW(
                rules.as_ptr(),
                SDDL_REVISION_1,
                &mut descriptor,
                null_mut(),
            )
        })?;
        Ok(Self(descriptor))
    }

    pub(super) fn as_ptr(&self) -> *const c_void {
        self.0
    }
}

impl Drop for PrivateAccess {
    fn drop(&mut self) {
        // SAFETY: the system allocated it for us, and it is not used again.
        unsafe { LocalFree(self.0) };
    }
}

/// The security identifier of this process's user, as text.
fn own_user() -> Result<String> {
    // This has room for a `TOKEN_USER` and the longest identifier, and is aligned for them.
    let (mut buffer, mut len) = ([0_u64; 16], 0);
    let (mut token, mut text) = (null_mut(), null_mut());
    // SAFETY: the token is ours, and the buffer has the given size. After a success it starts with
    // a `TOKEN_USER`. The text ends in a zero, and is freed after its last use.
    unsafe {
        check(OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &mut token))?;
        let token = OwnedHandle::from_raw_handle(token);
        let (size, user) = (size_of_val(&buffer) as u32, buffer.as_mut_ptr().cast::<TOKEN_USER>());
        check(GetTokenInformation(token.as_raw_handle(), TokenUser, user.cast(), size, &mut len))?;
        check(ConvertSidToStringSidW((*user).User.Sid, &mut text))?;
        let units = (0..).map(|index| *text.add(index)).take_while(|&unit| unit != 0);
        let identifier = String::from_utf16_lossy(&Vec::from_iter(units));
        LocalFree(text.cast());
        Ok(identifier)
    }
}
