//! An archive's totals, and a file's blocks as they are stored.

use std::io;

use super::archive::Archive;
use super::keyless::KeylessCheck;
use super::listing::Repeats;
use crate::codec::block::compress::Method;
use crate::codec::block::decompress::Trace;
use crate::codec::block::header::Kind;
use crate::codec::filter::Filter;
use crate::codec::huffman::Code;
use crate::entry::{Entry, EntryKind, Timestamp};
use crate::error::{Error, Result};
use crate::format::source::ArchiveId;
use crate::format::summary::BaseInfo;
use crate::omission::Omission;
use crate::read::catalog::Depth;
use crate::read::catalog::select::Selection;
use crate::read::content::decode::{Buffers, SegmentDecoder};
use crate::read::content::losses::{EntryOutcome, Losses};
use crate::read::description::Description;
use crate::report::observe;
use crate::report::{Observer, Report, Reporter};

/// The totals of an archive. What the header says is missing if the header is damaged.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Info {
    /// The version of the format.
    pub version: Option<u16>,
    /// The method it was written with.
    pub method: Option<Method>,
    /// The level it was written at.
    pub level: Option<u8>,
    /// The share of parity that was asked for.
    pub parity_percent: Option<f64>,
    /// Entries of every kind.
    pub entries: u64,
    /// Regular files.
    pub files: u64,
    /// Folders.
    pub dirs: u64,
    /// The size of all content.
    pub size: u64,
    /// The size of that content's blocks.
    pub packed_size: u64,
    /// The size of the archive.
    pub archive_size: u64,
    /// The id by which later archives refer to it. In format 1, it is derived from the trailer.
    pub id: Option<ArchiveId>,
    /// When its pack began. In format 1, only a repacked copy has this, a host and a label.
    pub created: Option<Timestamp>,
    /// The name of the host that wrote it.
    pub host: Option<Vec<u8>>,
    /// See [`crate::WriteOptions::label`].
    pub label: Option<Vec<u8>>,
    /// The bytes of content that a format 2 archive stores itself, before compression.
    pub new_size: Option<u64>,
    /// The archives that some of its content is read from. `None` if the list was lost to damage.
    pub bases: Option<Vec<BaseInfo>>,
    /// False if files were unreadable, or changed while they were packed. `None` if the archive
    /// does not say, as those of release 1.0 do not.
    pub is_complete: Option<bool>,
    /// How many paths were left out or changed, sockets and files that vanished included.
    pub omitted: u64,
    /// Up to a thousand of the paths that `omitted` counts.
    pub omissions: Vec<Omission>,
    /// The name of the cipher, if it is encrypted. For a [locked](Archive::is_locked) archive, only
    /// this, the header's fields, the archive's size, its signer and the ids are known.
    pub cipher: Option<&'static str>,
    /// The fingerprint of the key that its signature names, unchecked. See [`Archive::signer`].
    pub claimed_signer: Option<String>,
}

/// One block of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlockInfo {
    /// `stored`, `huffman` or `lz`.
    pub kind: &'static str,
    /// `calls`, or `delta` and a stride, such as `delta4`.
    pub filter: Option<String>,
    /// The bytes of data that it holds. Holes are not among them.
    pub size: u64,
    /// The bytes that it takes up.
    pub packed_size: u64,
    /// The streams that have any symbols.
    pub streams: Vec<StreamInfo>,
}

/// One stream of symbols in a block.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StreamInfo {
    /// `literals`, `tokens`, `runs`, `lengths` or `offsets`.
    pub name: String,
    /// How many symbols it has.
    pub symbols: u64,
    /// The code that they are written in.
    pub code: Code,
    /// Whether the code's lengths are stored in an earlier block of the segment.
    pub is_reused: bool,
}

impl Info {
    fn describe(&mut self, description: Description) {
        let Description { id, summary, origin, omissions, signer, .. } = description;
        let unless_empty = |text: Vec<u8>| (!text.is_empty()).then_some(text);
        (self.id, self.claimed_signer) = (self.id.or(id), signer);
        self.bases = (self.version == Some(1)).then(Vec::new);
        if let Some(summary) = summary {
            (self.created, self.new_size, self.bases) =
                (summary.created, Some(summary.new_size), Some(summary.bases));
            [self.host, self.label] = [summary.host, summary.label].map(unless_empty);
        } else if let Some(origin) = origin {
            self.created = Some(origin.created);
            [self.host, self.label] = [origin.host, origin.label].map(unless_empty);
        }
        if let Some(omissions) = omissions {
            (self.is_complete, self.omitted) = (Some(!omissions.is_incomplete), omissions.total());
            self.omissions.extend(omissions.listed);
        }
    }
}

impl Archive {
    /// Returns the archive's totals, added up from its catalogs. No content is decoded.
    pub fn info(&mut self, observer: &mut dyn Observer) -> Result<(Info, Report)> {
        let mut info = Info {
            version: self.header().map(|header| header.version()),
            method: self.header().map(|header| header.method),
            level: self.header().map(|header| header.level),
            parity_percent: self.header().map(|header| f64::from(header.parity) / 10.0),
            id: self.claimed_id(),
            cipher: self.protection().sealing.as_ref().map(|sealing| sealing.record.cipher.name()),
            ..Info::default()
        };
        let report = observe(observer, |reporter| {
            if self.is_locked() {
                self.describe_locked(&mut info, reporter)
            } else {
                self.add_up(&mut info, reporter)
            }
        })?;
        Ok((info, report))
    }

    /// Adds to `info` what a locked archive shows.
    fn describe_locked(&mut self, info: &mut Info, reporter: &mut Reporter<'_>) -> Result<()> {
        let from_tail =
            self.file().map_or(Ok(None), |file| KeylessCheck::through_tail(file, reporter))?;
        let walk =
            from_tail.map_or_else(|| KeylessCheck::through(self.take_input()?, reporter), Ok)?;
        (info.bases, info.archive_size, info.claimed_signer) = (walk.bases, walk.size, walk.signer);
        Ok(())
    }

    fn add_up(&mut self, info: &mut Info, reporter: &mut Reporter<'_>) -> Result<()> {
        let selector = self.selector(&Selection::new(), Repeats::LatestOnly)?;
        let catalogs = self.each_item(selector, reporter, |_, item| {
            info.files += u64::from(item.entry.kind == EntryKind::File);
            info.dirs += u64::from(item.entry.kind == EntryKind::Dir);
            info.packed_size = info.packed_size.saturating_add(item.entry.packed);
            Ok(())
        })?;
        info.archive_size = catalogs.input_size()?;
        let mut description = catalogs.description.map_or_else(|| self.description(), Ok)?;
        if let Some(damage) = description.damage.take() {
            reporter.damage(Error::damaged(damage));
        }
        info.describe(description);
        (info.entries, info.size) = (reporter.report.entries, reporter.report.bytes);
        Ok(())
    }

    /// Decodes the selected entries. Calls `visit` with each of their blocks, and after an
    /// entry's last, with `None`.
    pub fn blocks(
        &mut self,
        selection: &Selection,
        observer: &mut dyn Observer,
        visit: impl FnMut(&Entry, Option<&BlockInfo>) -> io::Result<()>,
    ) -> Result<Report> {
        observe(observer, |reporter| self.visit_blocks(selection, reporter, visit))
    }

    fn visit_blocks(
        &mut self,
        selection: &Selection,
        reporter: &mut Reporter<'_>,
        mut visit: impl FnMut(&Entry, Option<&BlockInfo>) -> io::Result<()>,
    ) -> Result<()> {
        let selector = self.selector(selection, Repeats::LatestOnly)?;
        let mut catalogs = self.catalogs(selector, Depth::Content, reporter)?;
        let (mut decoder, mut losses) =
            (SegmentDecoder::new(&Buffers::default()), Losses::default());
        while let Some(selected) = catalogs.next(reporter)? {
            decoder.decompressor.trace = Some(Vec::new());
            let decoded = decoder.decode(selected)?;
            decoded.report_segment(reporter);
            let mut traces = decoder.decompressor.trace.take().into_iter().flatten().peekable();
            let sizes = decoded.selected.catalog.items.iter().map(|item| item.extent.stored_len());
            let ends = Vec::from_iter(sizes.scan(0, |end, size| {
                *end += size;
                Some(*end)
            }));
            for (index, item) in decoded.selected.wanted_items() {
                let range = ends[index] - item.extent.stored_len()..ends[index];
                while let Some(trace) = traces.next_if(|trace| trace.start < range.end) {
                    if range.contains(&trace.start) {
                        visit(&item.entry, Some(&describe(trace))).map_err(Error::write)?;
                    }
                }
                match losses.add(&decoded, index) {
                    Some(EntryOutcome::Damaged(losses)) if losses.why().is_damage() => {
                        reporter.loss(losses.error(&item.entry))
                    }
                    // A missing base is no failure here, as the file's blocks in this archive were
                    // listed.
                    Some(EntryOutcome::Sound | EntryOutcome::Damaged(_)) => {
                        visit(&item.entry, None).map_err(Error::write)?;
                        reporter.entry(&item.entry);
                    }
                    _ => {}
                }
            }
        }
        catalogs.finish(reporter);
        Ok(())
    }
}

fn describe(trace: Trace) -> BlockInfo {
    let streams = trace.streams.into_iter().map(|stream| StreamInfo {
        name: format!("{:?}", stream.stream).to_lowercase(),
        symbols: stream.symbols as u64,
        code: Code::from_canonical(stream.code),
        is_reused: !stream.is_defined_here,
    });
    BlockInfo {
        kind: match trace.header.kind {
            Kind::Stored => "stored",
            Kind::Huffman => "huffman",
            Kind::Lz => "lz",
        },
        filter: trace.header.filter.map(|filter| match filter {
            Filter::Calls => "calls".into(),
            Filter::Delta(stride) => format!("delta{stride}"),
        }),
        size: trace.header.size as u64,
        packed_size: trace.packed as u64,
        streams: streams.collect(),
    }
}
