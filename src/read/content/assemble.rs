//! Putting a file's data together from its own blocks and its references.

use std::ops::Range;
use std::sync::Arc;

use super::cause::Cause;
use super::stored::Stored;
use crate::base::buffer::Buffer;
use crate::error::Result;
use crate::format::source::Source;
use crate::read::catalog::Selected;

/// Where a wanted item's data is in the window, and what is wrong with it, if anything.
#[derive(Clone, Default)]
pub(super) struct ItemCheck {
    pub(super) range: Range<usize>,
    /// Whether the bytes that its own blocks hold could be decoded.
    pub(super) has_own_bytes: bool,
    pub(super) failure: Option<Cause>,
    /// Set if some of its bytes come from a damaged segment. It is blamed if the item's CRC fails.
    pub(super) doubt: Option<Cause>,
}

impl ItemCheck {
    /// Records why the item failed. The first damage is kept, and overrides a base that was not
    /// read.
    pub(super) fn fail(&mut self, cause: Cause) {
        if self.failure.as_ref().is_none_or(|earlier| !earlier.is_damage()) {
            self.failure = Some(cause);
        }
    }
}

/// Checks the stored bytes of each item up to the last wanted one, and notes their range in `own`.
pub(super) fn stored_verdicts(selected: &Selected, own: &Stored) -> Vec<ItemCheck> {
    let (count, mut end) = (selected.wanted.last().map_or(0, |last| last + 1), 0);
    let verdicts = selected.catalog.items[..count].iter().map(|item| {
        let range = end..end + item.extent.stored_len();
        end = range.end;
        let failure = own.get(range.start as u32, range.len() as u32).err().map(Cause::from);
        let doubt = (!own.is_sound && !range.is_empty()).then(|| "its segment is damaged".into());
        ItemCheck { range, has_own_bytes: failure.is_none(), failure, doubt }
    });
    verdicts.collect()
}

/// Copies the data of the wanted items into `window`, and moves their verdicts' ranges there.
///
/// The references are grouped by source, so each source is fetched once, and only one at a time.
pub(super) fn assemble(
    selected: &Selected,
    own: &Stored,
    verdicts: &mut [ItemCheck],
    window: &mut Buffer,
) -> Result<()> {
    let window = window
        .scratch(selected.wanted_items().map(|(_, item)| item.extent.data_len() as usize).sum());
    let (mut by_source, mut end) = (vec![Vec::new(); selected.catalog.sources.len()], 0);
    for (index, item) in selected.wanted_items() {
        let range = end..end + item.extent.data_len() as usize;
        let stored = std::mem::replace(&mut verdicts[index].range, range.clone());
        if let Ok(mut bytes) = own.get(stored.start as u32, stored.len() as u32) {
            for part in item.extent.stored_ranges() {
                window[end..][part.clone()]
                    .copy_from_slice(bytes.split_off(..part.len()).unwrap_or_default());
            }
        }
        for reference in &item.extent.references {
            by_source[reference.source as usize].push((index, reference));
        }
        end = range.end;
    }
    let mut needed = Vec::from_iter(selected.catalog.sources.iter().zip(by_source));
    needed.retain(|(_, references)| !references.is_empty());
    for (rank, &(source, ref references)) in needed.iter().enumerate() {
        if let Some(sources) = &selected.sources {
            sources.will_need(needed[rank..].iter().map(|(source, _)| *source));
        }
        let taken = references.iter().map(|(_, reference)| u64::from(reference.len)).sum();
        let other = (!is_own_segment(selected, source)).then(|| fetch(selected, source, taken));
        let other = other.transpose()?;
        let stored = other.as_ref().map_or(Ok(own), |fetched| fetched.as_deref());
        let cause = |why| {
            selected.sources.as_ref().map_or(Cause::from(why), |sources| sources.cause(source, why))
        };
        for &(index, reference) in references {
            let verdict = &mut verdicts[index];
            let room = &mut window[verdict.range.start + reference.at as usize..]
                [..reference.len as usize];
            let bytes = stored
                .map_err(Cause::clone)
                .and_then(|stored| stored.get(reference.offset, reference.len).map_err(cause));
            match bytes {
                Ok(bytes) => room.copy_from_slice(bytes),
                Err(cause) => verdict.fail(cause),
            }
            if stored.is_ok_and(|stored| !stored.is_sound) {
                verdict.doubt = Some(cause("a segment with its content is damaged"));
            }
        }
    }
    Ok(())
}

pub(super) fn is_own_segment(selected: &Selected, source: &Source) -> bool {
    source.base.is_none() && Some(source.number) == selected.catalog.number
}

fn fetch(selected: &Selected, source: &Source, taken: u64) -> Result<Result<Arc<Stored>, Cause>> {
    let unreachable = "it refers to another segment, which the archive's header does not announce";
    selected
        .sources
        .as_ref()
        .map_or(Ok(Err(unreachable.into())), |sources| sources.take(source, taken))
}
