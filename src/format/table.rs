//! Rows of two numbers: the piece map and the segment table (SPEC.md, "Tail records").

use crate::base::bits::Malformed;
use crate::base::fields::{Fields, Put};

/// The writer starts another record after this much.
const RECORD_TARGET: usize = 1 << 20;

pub(crate) type Pair = [u64; 2];

/// The payloads of one table's records. A table with no rows has none.
#[derive(Default)]
pub(crate) struct TableWriter {
    pub(crate) payloads: Vec<Vec<u8>>,
    previous: Pair,
}

impl TableWriter {
    pub(crate) fn push(&mut self, row: Pair) {
        let mut payload = self.payloads.pop_if(|it| it.len() < RECORD_TARGET).unwrap_or_default();
        let previous = if payload.is_empty() { Pair::default() } else { self.previous };
        for (value, before) in row.into_iter().zip(previous) {
            payload.put_signed(value.wrapping_sub(before) as i64);
        }
        self.payloads.push(payload);
        self.previous = row;
    }
}

/// Appends the rows of one record.
pub(crate) fn decode(payload: &[u8], rows: &mut Vec<Pair>) -> Result<(), Malformed> {
    let (mut fields, mut row) = (Fields::new(payload), Pair::default());
    while !fields.rest().is_empty() {
        for value in &mut row {
            *value = value.wrapping_add(fields.signed()? as u64);
        }
        rows.push(row);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_come_back_across_records() {
        let rows = Vec::from_iter((0..120_000u64).map(|it| [it << 20, it.wrapping_mul(!0 / 7)]));
        let (mut writer, mut read) = (TableWriter::default(), Vec::new());
        rows.iter().for_each(|&row| writer.push(row));
        assert!(writer.payloads.len() > 1);
        writer.payloads.iter().for_each(|payload| decode(payload, &mut read).unwrap());
        assert!(read == rows);
    }
}
