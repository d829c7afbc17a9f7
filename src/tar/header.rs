//! The block that starts each member of a tar: where its fields are, and how they are spelled.

use std::ops::Range;

use crate::entry::EntryKind;

/// Everything in a tar is padded to a multiple of this.
pub(super) const BLOCK: usize = 512;

pub(super) type Field = Range<usize>;

pub(super) const NAME: Field = 0..100;
pub(super) const MODE: Field = 100..108;
pub(super) const UID: Field = 108..116;
pub(super) const GID: Field = 116..124;
pub(super) const SIZE: Field = 124..136;
pub(super) const MTIME: Field = 136..148;
const CHECKSUM: Field = 148..156;
const TYPE: usize = 156;
pub(super) const LINK: Field = 157..257;
const MAGIC: Field = 257..265;
pub(super) const USER: Field = 265..297;
pub(super) const GROUP: Field = 297..329;
pub(super) const MAJOR: Field = 329..337;
pub(super) const MINOR: Field = 337..345;
/// GNU headers keep other things here.
pub(super) const PREFIX: Field = 345..500;

/// The values of the type field.
pub(super) mod flag {
    pub(in crate::tar) const OLD_FILE: u8 = 0;
    pub(in crate::tar) const CONTIGUOUS_FILE: u8 = b'7';
    pub(in crate::tar) const PAX: u8 = b'x';
    pub(in crate::tar) const PAX_GLOBAL: u8 = b'g';
    pub(in crate::tar) const PAX_SOLARIS: u8 = b'X';
    pub(in crate::tar) const SOLARIS_ACL: u8 = b'A';
    pub(in crate::tar) const GNU_LISTED_DIR: u8 = b'D';
    pub(in crate::tar) const GNU_LONG_LINK: u8 = b'K';
    pub(in crate::tar) const GNU_LONG_NAME: u8 = b'L';
    pub(in crate::tar) const GNU_CONTINUED: u8 = b'M';
    pub(in crate::tar) const GNU_SPARSE: u8 = b'S';
    pub(in crate::tar) const GNU_LABEL: u8 = b'V';
}

pub(super) fn flag_of(kind: EntryKind) -> u8 {
    match kind {
        EntryKind::File => b'0',
        EntryKind::Hardlink => b'1',
        EntryKind::Symlink => b'2',
        EntryKind::Char => b'3',
        EntryKind::Block => b'4',
        EntryKind::Dir => b'5',
        EntryKind::Fifo => b'6',
    }
}

/// The bytes that round `len` up to whole blocks.
pub(super) fn padding(len: u64) -> u64 {
    len.wrapping_neg() % BLOCK as u64
}

pub(super) fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

pub(super) struct TarHeader(pub(super) [u8; BLOCK]);

impl TarHeader {
    /// A ustar header with every number 0.
    pub(super) fn new(flag: u8) -> Self {
        let mut header = Self([0; BLOCK]);
        header.0[TYPE] = flag;
        header.set_text(MAGIC, b"ustar\x0000");
        for field in [MODE, UID, GID, SIZE, MTIME, MAJOR, MINOR] {
            header.set_octal(field, 0);
        }
        header
    }

    pub(super) fn is_blank(&self) -> bool {
        self.0 == [0; BLOCK]
    }

    /// Whether the checksum holds. Some old writers summed signed bytes.
    pub(super) fn is_sound(&self) -> bool {
        let stored = self.number::<i32>(CHECKSUM);
        stored == Some(self.sum(i32::from)) || stored == Some(self.sum(|it| (it as i8).into()))
    }

    /// The sum of the bytes, with spaces in place of the checksum.
    fn sum(&self, value: impl Fn(u8) -> i32) -> i32 {
        let sum = |bytes: &[u8]| bytes.iter().map(|&byte| value(byte)).sum::<i32>();
        sum(&self.0) - sum(&self.0[CHECKSUM]) + sum(&[b' '; 8])
    }

    pub(super) fn has_magic(&self) -> bool {
        self.text(MAGIC).starts_with(b"ustar")
    }

    /// Whether it is a ustar or PAX header, and not GNU's or an older one.
    pub(super) fn is_posix(&self) -> bool {
        self.text(MAGIC) == b"ustar"
    }

    pub(super) fn flag(&self) -> u8 {
        self.0[TYPE]
    }

    /// `None` if the type is not one of a known kind of entry.
    pub(super) fn kind(&self) -> Option<EntryKind> {
        match self.flag() {
            flag::OLD_FILE | flag::CONTIGUOUS_FILE | flag::GNU_SPARSE => Some(EntryKind::File),
            flag::GNU_LISTED_DIR => Some(EntryKind::Dir),
            flag => EntryKind::ALL.into_iter().find(|&kind| flag_of(kind) == flag),
        }
    }

    pub(super) fn path(&self) -> Vec<u8> {
        match self.text(PREFIX) {
            prefix if !prefix.is_empty() && self.is_posix() => {
                [prefix, b"/", self.text(NAME)].concat()
            }
            _ => self.text(NAME).to_vec(),
        }
    }

    pub(super) fn text(&self, field: Field) -> &[u8] {
        until_nul(&self.0[field])
    }

    /// Octal up to a space or a zero byte, or after a set top bit, big-endian two's complement.
    /// `None` if it is neither or does not fit `T`.
    pub(super) fn number<T: TryFrom<i128>>(&self, field: Field) -> Option<T> {
        let (&first, rest) = self.0[field.clone()].split_first()?;
        let value = if first & 0x80 != 0 {
            let top = i128::from((first << 1) as i8 >> 1);
            rest.iter().fold(top, |value, &byte| value << 8 | i128::from(byte))
        } else {
            let text = self.text(field).trim_ascii_start();
            text.iter()
                .take_while(|it| !it.is_ascii_whitespace())
                .try_fold(0, |value, &digit| {
                    Some(value << 3 | i128::from(char::from(digit).to_digit(8)?))
                })?
        };
        value.try_into().ok()
    }

    /// Stores as much of `text` as fits.
    pub(super) fn set_text(&mut self, field: Field, text: &[u8]) {
        let len = field.len().min(text.len());
        self.0[field][..len].copy_from_slice(&text[..len]);
    }

    /// Returns whether the value fits. If not, the field stays as it was.
    pub(super) fn set_octal(&mut self, field: Field, value: u64) -> bool {
        let digits = &mut self.0[field.start..field.end - 1];
        let fits = value >> (3 * digits.len()) == 0;
        if fits {
            for (place, digit) in digits.iter_mut().rev().enumerate() {
                *digit = b'0' + (value >> (3 * place) & 7) as u8;
            }
        }
        fits
    }

    /// For an eight-byte field that no PAX record can stand in for.
    pub(super) fn set_octal_or_binary(&mut self, field: Field, value: u32) {
        if !self.set_octal(field.clone(), value.into()) {
            self.set_text(field, &(1 << 63 | u64::from(value)).to_be_bytes());
        }
    }

    /// The finished block.
    pub(super) fn seal(mut self) -> [u8; BLOCK] {
        let sum = self.sum(i32::from);
        self.set_text(CHECKSUM, b"000000\0 ");
        self.set_octal(CHECKSUM.start..CHECKSUM.end - 1, sum as u64);
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_in_every_spelling() {
        let read = |bytes: &[u8]| {
            let mut header = TarHeader([0; BLOCK]);
            header.set_text(SIZE, bytes);
            header.number::<i64>(SIZE)
        };
        assert_eq!(read(b"   644 \0"), Some(0o644));
        assert_eq!(read(b"777777777777"), Some((1 << 36) - 1));
        assert_eq!([read(b""), read(b"    "), read(b"1 1")], [0, 0, 1].map(Some));
        assert_eq!(read(b"\x80\0\0\0\0\0\x01\0\0\0\0\x02"), Some((1 << 40) + 2));
        assert_eq!(read(&[0xff; 12]), Some(-1));
        assert_eq!([read(b"8"), read(b"1x"), read(b"-1"), read(b"\x81")], [None; 4]);
    }

    #[test]
    fn a_sealed_header_is_sound_until_a_byte_changes() {
        let mut header = TarHeader::new(b'3');
        assert!(header.set_octal(UID, (1 << 21) - 1) && !header.set_octal(GID, 1 << 21));
        header.set_octal_or_binary(MINOR, u32::MAX);
        let mut header = TarHeader(header.seal());
        assert!(header.is_sound());
        assert_eq!(
            [UID, GID, MINOR].map(|it| header.number(it)),
            [0x1f_ffff, 0, u32::MAX].map(Some)
        );
        header.0[0] = 1;
        assert!(!header.is_sound() && !TarHeader([0; BLOCK]).is_sound());
    }
}
