//! Tars put together block by block, as no installed program would write them.

pub const BLOCK: usize = 512;
pub const END: [u8; 2 * BLOCK] = [0; 2 * BLOCK];

pub const MODE: usize = 100;
pub const UID: usize = 108;
pub const SIZE: usize = 124;
pub const MTIME: usize = 136;
const CHECKSUM: usize = 148;
const TYPE: usize = 156;
pub const LINK: usize = 157;
pub const MAGIC: usize = 257;
pub const USER: usize = 265;
pub const PREFIX: usize = 345;

pub const V7: [u8; 8] = [0; 8];
pub const GNU: &str = "ustar  \0";

/// A header that is yet to get its checksum.
pub struct Header([u8; BLOCK]);

/// A ustar header of root's, with mode 755 and a time of 1000.
pub fn header(flag: char, name: &str, size: usize) -> Header {
    let header = Header([0; BLOCK]).set(0, name).set(TYPE, [flag as u8]).set(MAGIC, "ustar\x0000");
    header.set(MODE, "0000755").set(SIZE, numbers(&[size])).set(MTIME, numbers(&[1000]))
}

impl Header {
    pub fn set(mut self, at: usize, bytes: impl AsRef<[u8]>) -> Self {
        self.0[at..][..bytes.as_ref().len()].copy_from_slice(bytes.as_ref());
        self
    }

    /// The header, and this data whatever its size says.
    pub fn with(self, data: impl AsRef<[u8]>) -> Vec<u8> {
        [self.summed_as(i32::from), padded(data)].concat()
    }

    pub fn summed_as(self, value: fn(u8) -> i32) -> Vec<u8> {
        let blank = self.set(CHECKSUM, [b' '; 8]);
        let sum: i32 = blank.0.into_iter().map(value).sum();
        blank.set(CHECKSUM, format!("{sum:06o}\0")).0.into()
    }
}

/// Fields of twelve bytes, each ending in a space.
pub fn numbers(values: &[usize]) -> String {
    values.iter().map(|value| format!("{value:011o} ")).collect()
}

pub fn padded(data: impl AsRef<[u8]>) -> Vec<u8> {
    let mut data = data.as_ref().to_vec();
    data.resize(data.len().next_multiple_of(BLOCK), 0);
    data
}

pub fn member(flag: char, name: &str, data: &str) -> Vec<u8> {
    header(flag, name, data.len()).with(data)
}

pub fn file(name: &str, data: &str) -> Vec<u8> {
    member('0', name, data)
}

/// A header of type `x`, `X` or `g` with these `KEY=VALUE` records.
pub fn records(flag: char, records: &[&str]) -> Vec<u8> {
    let line = |record: &&str| {
        let mut lines = (record.len()..).map(|len| (len, format!("{len} {record}\n")));
        lines.find(|(len, line)| *len == line.len()).unwrap().1
    };
    member(flag, "records", &records.iter().map(line).collect::<String>())
}

pub fn pax(lines: &[&str]) -> Vec<u8> {
    records('x', lines)
}
