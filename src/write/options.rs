//! How an archive is written.

use super::manifest::ManifestTarget;
use super::secret_carrier::SecretCarrier;
use super::volumes::VolumePlan;
use crate::base::memory::{MIB, Needs, Threads};
use crate::codec::block::compress::{Method, TOP_LEVEL, segment_size};
use crate::context::Context;
use crate::crypto::{self, Keys, Recipients, SigningKey, WrappedSecret};
use crate::dedup::base::Base;
use crate::entry::{Entry, Timestamp};
use crate::error::{Error, Result};
use crate::format::header::{Features, Header, Hints};
use crate::format::inventory::Audience;
use crate::format::limits;
use crate::format::summary::{ChunkKey, Summary};
use crate::os;

/// Compression, parity and keys. Without encryption, the same entries and options give the same
/// bytes, whatever the thread count or processor.
#[derive(Clone, Debug)]
#[must_use]
pub struct WriteOptions {
    pub(crate) method: Method,
    pub(crate) level: u8,
    pub(super) parity_percent: f64,
    pub(crate) context: Context,
    latest: Option<Timestamp>,
    deduplicates: bool,
    label: Vec<u8>,
    pub(crate) base: Base,
    pub(super) rescans: bool,
    /// The archive will be read back.
    pub(super) verifies: bool,
    pub(crate) manifest: Option<ManifestTarget>,
    /// The entries come from a pack that has the right to see every extended attribute.
    pub(crate) sees_all_xattrs: bool,
    pub(super) volumes: Option<VolumePlan>,
    /// The key to hash chunks with, if there is no base to take it from.
    chunk_key: Option<ChunkKey>,
    /// Set when an archive is started.
    start: Option<Timestamp>,
    /// The time that the archive gives as its own, if that is not when it was started.
    date: Option<Timestamp>,
    /// For a repair: the summary and the header of the archive whose catalogs are copied.
    kept: Option<(Summary, Option<Header>)>,
    encryption: Option<Encryption>,
    /// Whom the archive is encrypted to, which a secret that is known already does not tell.
    pub(crate) recipients: Option<Recipients>,
    pub(crate) signing_key: Option<SigningKey>,
}

/// Where an encrypted archive's secret comes from.
#[derive(Clone, Debug)]
enum Encryption {
    /// Each archive draws its own.
    To(Recipients),
    /// It is known already. The archive still draws its own salt, so no record key is used twice.
    Under(WrappedSecret),
}

// Release 1.0 had these two by itself, and keys, bases and manifests must not take them away.
impl std::panic::RefUnwindSafe for WriteOptions {}
impl std::panic::UnwindSafe for WriteOptions {}

impl Default for WriteOptions {
    fn default() -> Self {
        Self {
            method: Method::Lz,
            level: 3,
            parity_percent: 0.0,
            context: Context::new(),
            latest: None,
            deduplicates: false,
            label: Vec::new(),
            base: Base::none(),
            rescans: false,
            verifies: false,
            manifest: None,
            sees_all_xattrs: false,
            volumes: None,
            chunk_key: None,
            start: None,
            date: None,
            kept: None,
            encryption: None,
            recipients: None,
            signing_key: None,
        }
    }
}

impl WriteOptions {
    /// [`Method::Lz`] at level 3, without parity, on every core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the method.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets the level, from 1 (fastest) to 10 (smallest).
    pub fn level(self, level: u8) -> Self {
        Self { level, ..self }
    }

    /// Adds Reed-Solomon records of about this percentage, from 0 (none) to 100.
    pub fn parity_percent(self, parity_percent: f64) -> Self {
        Self { parity_percent, ..self }
    }

    /// Takes the threads, the memory and the clock of this run, in place of any that were set.
    pub fn context(self, context: &Context) -> Self {
        Self { context: context.clone(), ..self }
    }

    /// Sets the number of threads. 0 means one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { context: self.context.threads(threads), ..self }
    }

    /// Leaves half of the memory to the reader that feeds this writer.
    pub(crate) fn beside_a_reader(mut self) -> Self {
        self.context.memory = self.context.memory.with_limit(self.context.memory.limit() / 2);
        self
    }

    /// Uses fewer threads if that is needed to stay within this many bytes, but at least one.
    ///
    /// 0, the default, means what the RAM, the cgroup and the resource limits can spare.
    ///
    /// ```
    /// use hfa::{Archive, Pack, WriteOptions};
    ///
    /// let (options, mut bytes) = (WriteOptions::new().max_memory(128 << 20), Vec::new());
    /// assert!(Pack::new().path("src").options(options).write_to(&mut bytes, &mut ())?.is_ok());
    /// assert!(Archive::from_source(bytes)?.max_memory(128 << 20).verify(&mut ())?.is_ok());
    /// # Ok::<(), hfa::Error>(())
    /// ```
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { context: self.context.max_memory(bytes), ..self }
    }

    /// Drops owners and stores no time after `latest`, so that copies of a tree pack alike.
    pub fn reproducible(self, latest: Timestamp) -> Self {
        Self { latest: Some(latest), ..self }
    }

    /// Stores equal content only once. The archive then has format 2, which hfa 1.0 cannot read.
    pub fn dedup(self, yes: bool) -> Self {
        Self { deduplicates: yes, ..self }
    }

    /// Stores only what `base` and its own bases lack, which implies [`Self::dedup`]. The archive
    /// still lists every entry, and needs those archives to give their content.
    ///
    /// Both must be encrypted, or neither. [`Base`] has an example.
    pub fn base(self, base: Base) -> Self {
        Self { base, ..self }
    }

    /// Reads every file, although its size, times and inode show that the base has it. All of a
    /// local base's segments are checked too, and what is damaged there is stored again.
    pub fn rescan(self, yes: bool) -> Self {
        Self { rescans: yes, ..self }
    }

    /// Says whether the archive will be read back. That cannot reach the archives of a manifest, so
    /// all their CRCs are then checked beforehand.
    pub(crate) fn verifying(self, yes: bool) -> Self {
        Self { verifies: yes, ..self }
    }

    pub(crate) fn dated(self, date: Timestamp) -> Self {
        Self { date: Some(date), ..self }
    }

    /// Spreads the archive over volumes, which implies deduplication.
    pub(crate) fn in_volumes(self, plan: VolumePlan) -> Self {
        let chunk_key = plan.resumption.chunk_key;
        Self { volumes: Some(plan), chunk_key, deduplicates: true, ..self }
    }

    /// The options for one volume of an archive that has these.
    pub(super) fn for_volume(
        &self,
        chunk_key: Option<ChunkKey>,
        manifest: Option<ManifestTarget>,
    ) -> Self {
        Self {
            // Its segments come to it compressed.
            context: self.context.clone().threads(1),
            // Its id is needed before its end, and only a random salt gives that.
            latest: None,
            base: Base::none(),
            encryption: self.recipients.clone().map(Encryption::To),
            volumes: None,
            chunk_key,
            manifest,
            ..self.clone()
        }
    }

    pub(crate) fn with_manifest(self, manifest: ManifestTarget) -> Self {
        Self { manifest: Some(manifest), ..self }
    }

    /// Writes format 2 under another archive's summary.
    pub(crate) fn keeping(self, summary: Summary, header: Option<Header>) -> Self {
        Self { kept: Some((summary, header)), ..self }
    }

    /// Takes this label if there is none yet, and room for one.
    pub(crate) fn inheriting_label(self, label: &[u8]) -> Self {
        if self.label.is_empty() && self.features().is_some() { self.label(label) } else { self }
    }

    pub(super) fn starting_now(self) -> Self {
        let start = self.start.unwrap_or_else(|| self.context.now().into());
        self.started_at(start)
    }

    pub(super) fn started_at(self, start: Timestamp) -> Self {
        Self { start: Some(start), ..self }
    }

    pub(super) fn deduplicates(&self) -> bool {
        self.deduplicates || self.manifest.is_some() || self.base.is_encrypted().is_some()
    }

    /// Sets a text of up to 4,096 bytes for [`crate::Info`] to show. Only format 2 has room for it.
    ///
    /// ```
    /// use hfa::{Archive, WriteOptions, Writer};
    ///
    /// let options = WriteOptions::new().dedup(true).label("before the upgrade");
    /// let bytes = Writer::new(Vec::new(), &options)?.finish()?;
    ///
    /// let (info, _) = Archive::from_source(bytes)?.info(&mut ())?;
    /// assert_eq!(info.label.as_deref(), Some(&b"before the upgrade"[..]));
    /// assert!(info.created.is_some());
    /// # Ok::<(), hfa::Error>(())
    /// ```
    pub fn label(self, label: impl Into<Vec<u8>>) -> Self {
        Self { label: label.into(), ..self }
    }

    /// Encrypts. The archive then has format 2, and its bytes differ from those of every other.
    pub fn encrypt(self, recipients: Recipients) -> Self {
        let encryption = Some(Encryption::To(recipients.clone()));
        Self { encryption, recipients: Some(recipients), ..self }
    }

    /// Signs, which does not change the format.
    pub fn sign(self, key: SigningKey) -> Self {
        Self { signing_key: Some(key), ..self }
    }

    /// Encrypts under the secret of an archive that is repaired or will be read back, if it has one.
    pub(crate) fn under(self, secret: Option<WrappedSecret>) -> Self {
        Self { encryption: secret.map(Encryption::Under), ..self }
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        self.encryption.is_some()
    }

    /// The secret for an archive that is started now, if it is to be encrypted.
    pub(super) fn secret(&self) -> Result<Option<WrappedSecret>> {
        let secret = |encryption: &Encryption| match encryption {
            Encryption::To(recipients) => WrappedSecret::generate(recipients),
            Encryption::Under(secret) => Ok(secret.clone()),
        };
        self.encryption.as_ref().map(secret).transpose()
    }

    /// Leaves out a base that the recipients cannot open, and returns the audience of the archive
    /// that has `secret`.
    pub(super) fn settle_audience(&mut self, secret: Option<&WrappedSecret>) -> Audience {
        let Some((recipients, secret)) = self.recipients.as_ref().zip(secret) else {
            return Audience::Unknown;
        };
        let inherited;
        (self.base, inherited) = self.base.opened_by(recipients);
        inherited.unwrap_or_else(|| recipients.audience(secret))
    }

    /// What passes on the secrets of the bases, if only a passphrase opens `secret`.
    pub(super) fn secret_carrier(
        &self,
        secret: &WrappedSecret,
        audience: &Audience,
    ) -> Option<SecretCarrier> {
        if !secret.is_under_passphrase() {
            return None;
        }
        let chain = match &self.recipients {
            Some(recipients) if recipients.audience(secret) == *audience => Some(secret.clone()),
            recipients => recipients.as_ref().and_then(|recipients| recipients.secret_of(audience)),
        };
        // A repair has no base, and its run has read the secrets that the original carries.
        let context = if self.kept.is_some() { &self.context } else { self.base.context() };
        let known = context.keys.base_secrets();
        Some(SecretCarrier::new(secret, known, chain, &self.base))
    }

    /// The options for one archive, and the keys that read it back although no identity is at hand.
    pub(crate) fn with_own_keys(self) -> Result<(Self, Keys)> {
        let secret = self.secret()?;
        let keys = Keys::of_writer(secret.as_ref(), self.signing_key.as_ref());
        Ok((self.under(secret), keys))
    }

    pub(super) fn is_reproducible(&self) -> bool {
        self.latest.is_some()
    }

    /// What a reader will need, unless format 1 will do.
    fn features(&self) -> Option<Features> {
        let features = Features {
            has_references: self.deduplicates()
                || self.kept.as_ref().is_some_and(|(_, header)| {
                    header.and_then(|it| it.features).is_none_or(|it| it.has_references)
                }),
            is_encrypted: self.is_encrypted(),
            ..Features::default()
        };
        (features != Features::default() || self.kept.is_some()).then_some(features)
    }

    /// The summary of an archive that is started now.
    pub(crate) fn summary(&self) -> Result<Summary> {
        if let Some((kept, _)) = &self.kept {
            return Ok(kept.clone());
        }
        let mut summary =
            Summary { label: limits::TEXT.check_len(&self.label)?.into(), ..Summary::default() };
        summary.is_encrypted = self.is_encrypted();
        // A secret key keeps the lengths of chunks from telling what an encrypted archive holds.
        summary.chunk_key = match self.base.chunk_key().or(self.chunk_key) {
            None if self.is_encrypted() => random()?,
            key => key.unwrap_or_default(),
        };
        if !self.is_reproducible() {
            summary.created = self.date.or(self.start);
            summary.host = os::host_name();
        }
        Ok(summary)
    }

    /// Reserves as many threads to compress as the run's memory pays for.
    pub(crate) fn reserve_threads(&self) -> Threads {
        /// The parser's trees take eight bytes for each byte of a segment.
        const TREES_FROM: u8 = 8;
        /// A group of 128 MiB: the code's two buffers, rounded up, and the records held back.
        const PARITY_PER_PERCENT: f64 = 8.0 * MIB as f64;
        let segment = segment_size(self.method, self.level) as u64;
        let has_trees = self.method == Method::Lz && self.level >= TREES_FROM;
        // Up to one and a half segments each: the window, its streams and two results. Then
        // two pieces of a stream that wait their turn.
        // Deduplication holds two more windows, and three segments of old data with their table.
        let segments = 8 + 12 * u64::from(has_trees) + 7 * u64::from(self.deduplicates());
        // A segment for every four threads may wait to be sealed or hashed, and one for parity.
        let is_protected = self.is_encrypted() || self.signing_key.is_some();
        let segments = segments + u64::from(is_protected) + u64::from(self.parity_percent > 0.0);
        let parity = (self.parity_percent.clamp(0.0, 50.0) * PARITY_PER_PERCENT) as u64;
        let needs = Needs {
            shared: 8 * MIB + 2 * segment + parity,
            per_thread: 6 * MIB + segments * segment,
        };
        self.context.memory.threads(self.context.threads, needs)
    }

    /// The parity as a header gives it. Any at all is at least one thousandth.
    pub(crate) fn parity_thousandths(&self) -> u16 {
        ((self.parity_percent * 10.0).round() as u16).max((self.parity_percent > 0.0).into())
    }

    pub(crate) fn header(&self, hints: Hints) -> Result<Header> {
        if !(1..=TOP_LEVEL).contains(&self.level) {
            return Err(Error::invalid(format!(
                "level {} is not from 1 to {TOP_LEVEL}",
                self.level
            )));
        }
        if !(0.0..=100.0).contains(&self.parity_percent) {
            return Err(Error::invalid("parity is not from 0% to 100%"));
        }
        let parity = self.parity_thousandths();
        let has_clamped_times = hints.has_clamped_times || self.latest.is_some();
        let hints = Hints { has_clamped_times, ..hints };
        match (self.base.is_encrypted(), self.is_encrypted()) {
            (Some(true), false) => {
                return Err(Error::invalid("its base is encrypted, so it must be encrypted too"));
            }
            (Some(false), true) => {
                return Err(Error::invalid("an encrypted archive cannot have a base in the clear"));
            }
            _ => {}
        }
        let features = self.features();
        if features.is_none() && !self.label.is_empty() {
            return Err(Error::invalid("a label needs format 2: add deduplication or encryption"));
        }
        let is_salted = self.is_encrypted() || features.is_some() && !self.is_reproducible();
        // In the clear the salt implies the id, so a repair keeps it. Under a kept secret it must not.
        let kept =
            self.kept.as_ref().and_then(|(_, header)| *header).filter(|_| !self.is_encrypted());
        let salt = match kept {
            Some(header) => header.salt,
            None if is_salted => random()?,
            None => [0; _],
        };
        Ok(Header { method: self.method, level: self.level, parity, hints, features, salt })
    }

    /// Takes out a stamp that proves nothing, and if that was asked for, what differs between
    /// copies of a tree.
    pub(super) fn normalize(&self, entry: &mut Entry) {
        /// A file that changed so lately could change again within one tick of its file system's
        /// clock, and keep its times. FAT's tick is 2 s.
        const SETTLING_SECONDS: i64 = 3;
        let settled = |start: Timestamp| {
            Timestamp::new(start.seconds() - SETTLING_SECONDS, start.nanoseconds())
        };
        entry.stamp = entry.stamp.filter(|stamp| Some(stamp.ctime) < self.start.map(settled));
        if let Some(latest) = self.latest {
            (entry.owner, entry.mtime, entry.is_dense) = (None, entry.mtime.min(latest), false);
            entry.stamp = None;
        }
    }
}

/// Bytes from the system's random generator.
pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    crypto::random(&mut bytes).map(|()| bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fullest_segment_of_the_top_level_is_within_the_limit() {
        let capacity = segment_size(Method::Lz, TOP_LEVEL) as u64 * 3 / 2;
        assert!(capacity + 2 * MIB <= limits::SEGMENT.most);
    }
}
