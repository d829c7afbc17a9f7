//! The packets of SFTP version 3, which every server speaks.
//!
//! A packet is its length, its type, the id of a request, and fields. Numbers are big-endian, and a
//! string is its length and its bytes. The crates for this take names as UTF-8, so that one other
//! name in a folder would make its listing fail.

use std::io::ErrorKind;

use crate::name::escape;
use crate::store::retry::Fault;

pub(super) const VERSION: u32 = 3;
/// The most data in one read or write that every server must take.
pub(super) const CHUNK: usize = 32 << 10;

/// The flags of an [`Operation::Open`].
pub(super) const READ: u32 = 0x01;
pub(super) const WRITE: u32 = 0x02;
/// To create a file, to empty it, and to fail if it exists.
pub(super) const CREATE_NEW: u32 = 0x08 | 0x10 | 0x20;

pub(super) const FSYNC: &str = "fsync@openssh.com";
pub(super) const POSIX_RENAME: &str = "posix-rename@openssh.com";

/// The flags that say which attributes follow.
const HAS_SIZE: u32 = 0x01;
const HAS_OWNER: u32 = 0x02;
const HAS_MODE: u32 = 0x04;
const HAS_TIMES: u32 = 0x08;
const HAS_EXTENSIONS: u32 = 0x8000_0000;

/// The type of a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Init = 1,
    Open = 3,
    Close = 4,
    Read = 5,
    Write = 6,
    StatHandle = 8,
    OpenFolder = 11,
    ReadFolder = 12,
    Remove = 13,
    MakeFolder = 14,
    Stat = 17,
    Rename = 18,
    Extended = 200,
}

/// The type of a reply.
#[derive(Clone, Copy)]
pub(super) enum Answer {
    Version = 2,
    Status = 101,
    Handle = 102,
    Data = 103,
    Names = 104,
    Attributes = 105,
}

/// A request that is being put together. Its length and id are filled in when it is sent.
pub(super) struct Request {
    pub(super) operation: Operation,
    bytes: Vec<u8>,
}

impl Request {
    pub(super) fn new(operation: Operation) -> Self {
        Self { operation, bytes: vec![0, 0, 0, 0, operation as u8, 0, 0, 0, 0] }
    }

    pub(super) fn u32(mut self, number: u32) -> Self {
        self.bytes.extend(number.to_be_bytes());
        self
    }

    pub(super) fn u64(mut self, number: u64) -> Self {
        self.bytes.extend(number.to_be_bytes());
        self
    }

    pub(super) fn string(self, bytes: impl AsRef<[u8]>) -> Self {
        let mut request = self.u32(bytes.as_ref().len() as u32);
        request.bytes.extend_from_slice(bytes.as_ref());
        request
    }

    /// Adds attributes that have a mode at most.
    pub(super) fn mode(self, mode: Option<u32>) -> Self {
        match mode {
            Some(mode) => self.u32(HAS_MODE).u32(mode),
            None => self.u32(0),
        }
    }

    pub(super) fn finish(mut self, id: u32) -> Vec<u8> {
        let len = self.bytes.len() as u32 - 4;
        self.bytes[..4].copy_from_slice(&len.to_be_bytes());
        self.bytes[5..9].copy_from_slice(&id.to_be_bytes());
        self.bytes
    }
}

/// What a server says of a file. It may leave out any of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Attributes {
    pub(super) size: Option<u64>,
    pub(super) mode: Option<u32>,
    /// In seconds since 1970.
    pub(super) modified: Option<u32>,
}

impl Attributes {
    fn file_type(self) -> u32 {
        self.mode.unwrap_or_default() & 0o170_000
    }

    /// Whether it is a regular file, or the server does not tell.
    pub(super) fn is_file(self) -> bool {
        matches!(self.file_type(), 0 | 0o100_000)
    }

    pub(super) fn is_symlink(self) -> bool {
        self.file_type() == 0o120_000
    }
}

/// A reply, whose fields are read in turn.
pub(super) struct Reply {
    pub(super) id: u32,
    /// The packet without its length.
    bytes: Vec<u8>,
    position: usize,
}

pub(super) fn malformed() -> Fault {
    Fault::permanent("the server's reply is not valid SFTP")
}

impl Reply {
    pub(super) fn new(bytes: Vec<u8>) -> Result<Self, Fault> {
        let mut reply = Self { id: 0, bytes, position: 1 };
        reply.id = reply.u32()?;
        Ok(reply)
    }

    /// Returns the reply if it is the `answer` that was expected, and `None` if it says that a file
    /// or a folder has no more. A refusal is a fault with the server's own words.
    pub(super) fn unless_at_end(mut self, answer: Answer) -> Result<Option<Self>, Fault> {
        let is_expected = self.bytes[0] == answer as u8;
        if self.bytes[0] != Answer::Status as u8 {
            return if is_expected { Ok(Some(self)) } else { Err(malformed()) };
        }
        let kind = match self.u32()? {
            0 if is_expected => return Ok(Some(self)),
            0 => return Err(malformed()),
            1 => return Ok(None),
            2 => ErrorKind::NotFound,
            3 => ErrorKind::PermissionDenied,
            8 => ErrorKind::Unsupported,
            _ => ErrorKind::Other,
        };
        // Old servers give no words.
        let words = self.string().ok().filter(|words| !words.is_empty());
        let words = words.map_or_else(|| kind.to_string(), |words| escape(words).to_string());
        Err(Fault { kind, ..Fault::permanent(format!("the server answered: {words:.300}")) })
    }

    /// Returns the reply if it is the `answer` that was expected.
    pub(super) fn of_type(self, answer: Answer) -> Result<Self, Fault> {
        self.unless_at_end(answer)?.ok_or_else(malformed)
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.position == self.bytes.len()
    }

    fn take(&mut self, len: usize) -> Result<&[u8], Fault> {
        let rest = self.bytes.get(self.position..).unwrap_or_default();
        let field = rest.get(..len).ok_or_else(malformed)?;
        self.position += len;
        Ok(field)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Fault> {
        Ok(self.take(4)?.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
    }

    fn u64(&mut self) -> Result<u64, Fault> {
        Ok(u64::from(self.u32()?) << 32 | u64::from(self.u32()?))
    }

    pub(super) fn string(&mut self) -> Result<&[u8], Fault> {
        let len = self.u32()?;
        self.take(len as usize)
    }

    pub(super) fn attributes(&mut self) -> Result<Attributes, Fault> {
        let (flags, mut attributes) = (self.u32()?, Attributes::default());
        if flags & HAS_SIZE != 0 {
            // No file is larger, and sums of offsets cannot overflow.
            attributes.size = Some(self.u64()?).filter(|size| i64::try_from(*size).is_ok());
        }
        if flags & HAS_OWNER != 0 {
            let _user_and_group = self.take(8)?;
        }
        if flags & HAS_MODE != 0 {
            attributes.mode = Some(self.u32()?);
        }
        if flags & HAS_TIMES != 0 {
            let _accessed = self.u32()?;
            attributes.modified = Some(self.u32()?);
        }
        if flags & HAS_EXTENSIONS != 0 {
            for _name_or_value in 0..2 * u64::from(self.u32()?) {
                self.string()?;
            }
        }
        Ok(attributes)
    }
}
