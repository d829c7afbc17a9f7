//! When and where the files of an archive were backed up (SPEC.md, "Origin").

use super::limits;
use super::summary::Summary;
use crate::base::fields::{Fields, Put};
use crate::entry::Timestamp;
use crate::error::Result;

/// What a copy keeps of its original. In format 2 that is a part of the summary.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub(crate) created: Timestamp,
    pub(crate) host: Vec<u8>,
    pub(crate) label: Vec<u8>,
}

impl Origin {
    /// The origin that `summary` gives, if it has a time.
    pub(crate) fn of(summary: &Summary) -> Option<Self> {
        let (host, label) = (summary.host.clone(), summary.label.clone());
        Some(Self { created: summary.created?, host, label })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        payload.put_signed(self.created.seconds());
        payload.put_varint(self.created.nanoseconds().into());
        payload.put_string(&self.host);
        payload.put_string(&self.label);
        payload
    }

    pub(crate) fn decode(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields::new(payload);
        let created = Timestamp::default().stepped(fields.signed()?, fields.number()?)?;
        let mut text = || limits::TEXT.check_len(fields.string()?).map(Vec::from);
        let (host, label) = (text()?, text()?);
        fields.finish()?;
        Ok(Self { created, host, label })
    }
}
