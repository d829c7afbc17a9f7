//! Finding one flipped bit from the CRC that it breaks (SPEC.md, "One flipped bit").
//!
//! A CRC is linear: the difference between the CRC that is stored and the one that is computed
//! depends only on the bits that flipped, and on how many bytes follow them. Running the register
//! backwards from that difference undoes those bytes one by one, until the bit itself shows.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::base::cache::lock;
use crate::base::read_at::ReadAt;
use crate::error::Error;
use crate::format::record::Frame;

const POLYNOMIAL: u32 = 0xedb8_8320;

/// What each top byte of the register turns into when it runs back over one zero byte.
const BACKWARDS: [u32; 256] = {
    let (mut table, mut byte) = ([0; 256], 0);
    while byte < table.len() {
        let (mut register, mut step) = ((byte as u32) << 24, 0);
        while step < 8 {
            let carry = register >> 31;
            register = (register ^ (carry * POLYNOMIAL)) << 1 | carry;
            step += 1;
        }
        table[byte] = register;
        byte += 1;
    }
    table
};

/// One bit of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bit {
    index: usize,
    mask: u8,
}

impl Bit {
    /// The bit whose flip would give `bytes` the CRC `crc`, if there is one.
    fn locate(bytes: &[u8], crc: u32) -> Option<Self> {
        let mut register = crc32fast::hash(bytes) ^ crc;
        (0..bytes.len()).rev().find_map(|index| {
            register = register << 8 ^ BACKWARDS[(register >> 24) as usize];
            let mask = u8::try_from(register).ok().filter(|mask| mask.is_power_of_two())?;
            Some(Self { index, mask })
        })
    }

    /// As [`Self::locate`], for a frame. Here the bit may be in the CRC itself.
    fn locate_in_frame(bytes: &[u8; Frame::SIZE]) -> Option<Self> {
        let (fields, crc) = bytes.split_last_chunk()?;
        let crc = u32::from_le_bytes(*crc);
        let difference = crc32fast::hash(fields) ^ crc;
        if !difference.is_power_of_two() {
            return Self::locate(fields, crc);
        }
        let bit = difference.trailing_zeros() as usize;
        Some(Self { index: Frame::CHECKED + bit / 8, mask: 1 << (bit % 8) })
    }
}

/// The right value of each byte that was corrected while reading, by its offset.
#[derive(Clone, Default)]
pub(crate) struct Corrections(Arc<Mutex<BTreeMap<u64, u8>>>);

impl Corrections {
    fn bytes(&self) -> MutexGuard<'_, BTreeMap<u64, u8>> {
        lock(&self.0)
    }

    /// Returns the frame for `offset`, if flipping one bit of `bytes` gives it. Records the
    /// correction.
    pub(super) fn correct_frame(&self, bytes: &[u8], offset: u64) -> Option<Frame> {
        let mut bytes = *bytes.first_chunk()?;
        let Bit { index, mask } = Bit::locate_in_frame(&bytes)?;
        bytes[index] ^= mask;
        let frame = Frame::decode(&bytes).filter(|frame| frame.offset == offset)?;
        self.bytes().insert(offset + index as u64, bytes[index]);
        Some(frame)
    }

    /// Flips the one bit that makes the payload at `offset` pass its CRC, if there is one.
    pub(super) fn correct(&self, payload: &mut [u8], offset: u64, crc: u32) -> Option<Bit> {
        let bit = Bit::locate(payload, crc)?;
        self.toggle(payload, offset, bit, true);
        Some(bit)
    }

    /// Flips a bit, to make a correction or to take it back.
    pub(super) fn toggle(&self, payload: &mut [u8], offset: u64, bit: Bit, corrects: bool) {
        payload[bit.index] ^= bit.mask;
        let at = offset + bit.index as u64;
        if corrects {
            self.bytes().insert(at, payload[bit.index]);
        } else {
            self.bytes().remove(&at);
        }
    }

    /// Forgets any correction in a record's payload, and says whether there was one.
    pub(crate) fn retract(&self, frame: &Frame) -> bool {
        let payload = frame.offset + Frame::SIZE as u64..frame.end();
        self.bytes().extract_if(payload, |_, _| true).count() > 0
    }

    /// An error that describes the corrections so far, if there are any.
    pub(super) fn damage(&self) -> Option<Error> {
        let bytes = self.bytes();
        let (first, _) = bytes.first_key_value()?;
        let which = match bytes.len() {
            1 => format!("a flipped bit at offset {first} was"),
            count => format!("{count} flipped bits, the first at offset {first}, were"),
        };
        Some(Error::damaged(format!("{which} corrected while reading; the archive stays damaged")))
    }
}

/// An archive's bytes with the corrections made.
pub(super) struct Corrected(pub(super) Arc<dyn ReadAt>, pub(super) Corrections);

impl ReadAt for Corrected {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let count = self.0.read_at(buffer, offset)?;
        for (at, &byte) in self.1.bytes().range(offset..offset + count as u64) {
            buffer[(at - offset) as usize] = byte;
        }
        Ok(count)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::record::Kind;

    #[test]
    fn every_bit_of_a_payload_and_a_frame_is_found() {
        let mut rng = fastrand::Rng::with_seed(1);
        let sound = Vec::from_iter((0..300).map(|_| rng.u8(..)));
        let frame = Frame::new(Kind::CATALOG, 77, &sound);
        for bit in 0..8 * sound.len() {
            let (mut payload, corrections) = (sound.clone(), Corrections::default());
            payload[bit / 8] ^= 1 << (bit % 8);
            assert!(corrections.correct(&mut payload, 0, frame.payload_crc).is_some());
            assert_eq!(payload, sound);
        }
        for bit in 0..8 * Frame::SIZE {
            let (mut bytes, corrections) = (frame.encode(), Corrections::default());
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(corrections.correct_frame(&bytes, 78), None);
            assert_eq!(corrections.correct_frame(&bytes, 77), Some(frame));
        }
    }

    /// The chance that docs/integrity.md states: the payload's bits over 2^32.
    #[test]
    fn other_damage_passes_for_one_bit_as_rarely_as_stated() {
        let (payload, mut rng) = (vec![0; 1 << 20], fastrand::Rng::with_seed(2));
        let mistaken = (0..64).filter(|_| Bit::locate(&payload, rng.u32(..)).is_some()).count();
        assert!(mistaken <= 2, "{mistaken} of 64, where 1 of 512 is expected");
    }
}
