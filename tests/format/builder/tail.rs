//! The header and the tail records of version 2.

use super::{Builder, signed, string, varint};
use crate::format::reader::record::{SEGMENT_TABLE, SUMMARY};
use crate::format::reader::sources::Id;
use crate::format::reader::summary::Summary;

/// The id of an archive that is given no other.
pub const ID: Id = [0xa1; 16];

/// Method store, level 3, no parity, no hints, a salt of zeros.
pub fn header_of_version_2(features: u8) -> Vec<u8> {
    [&[2, 0, 0, 3, 0, 0, 0, features][..], &[0; 16]].concat()
}

impl Builder {
    pub fn version_2(features: u8) -> Self {
        Builder::version_2_with_header(&header_of_version_2(features))
    }

    pub fn version_2_with_header(payload: &[u8]) -> Self {
        let summary = Summary {
            is_encrypted: false,
            id: ID,
            time: None,
            host: Vec::new(),
            label: Vec::new(),
            name: Vec::new(),
            new_size: 0,
            chunk_key: [0; 32],
            bases: Vec::new(),
        };
        Builder { summary: Some(summary), ..Builder::with_header(payload) }
    }

    /// Lets `change` alter what the summary will say.
    pub fn summary_with(mut self, change: impl FnOnce(&mut Summary)) -> Self {
        change(self.summary.as_mut().expect("it is of version 2"));
        self
    }

    pub fn base(self, id: Id, name: &str) -> Self {
        self.summary_with(|summary| summary.bases.push((id, name.into())))
    }

    pub fn segment_table(self) -> Self {
        let payload = table_payload(&self.segments);
        if payload.is_empty() { self } else { self.record(SEGMENT_TABLE, &payload) }
    }

    pub fn summary(self) -> Self {
        let payload = self.summary_payload();
        self.record(SUMMARY, &payload)
    }

    pub fn summary_payload(&self) -> Vec<u8> {
        let summary = self.summary.as_ref().expect("it is of version 2");
        let flags = u8::from(summary.time.is_some()) | u8::from(summary.is_encrypted) << 1;
        let mut payload = [&[flags][..], &summary.id].concat();
        if let Some((seconds, nanoseconds)) = summary.time {
            payload.extend([signed(seconds), varint(nanoseconds)].concat());
        }
        payload
            .extend([&summary.host, &summary.label, &summary.name].map(|it| string(it)).concat());
        payload.extend(varint(summary.new_size));
        payload.extend(summary.chunk_key);
        payload.extend(varint(summary.bases.len() as u64));
        for (id, name) in &summary.bases {
            payload.extend([&id[..], &string(name)].concat());
        }
        payload
    }
}

pub fn table_payload(rows: &[[u64; 2]]) -> Vec<u8> {
    let (mut payload, mut previous) = (Vec::new(), [0; 2]);
    for &row in rows {
        payload.extend([0, 1].map(|it| signed(row[it].wrapping_sub(previous[it]) as i64)).concat());
        previous = row;
    }
    payload
}
