//! The fast levels: go to the next position that has a candidate, and take the best match there.
//!
//! A [`Sweep`] marks the candidates of a span of positions, and a [`Walk`] chooses among them. Where
//! most matches are long, a block goes to [`probe`] instead.

use super::Strategy;
use super::entries::FIRST;
use super::far::FarTable;
use super::probe::{self, Gauge};
use super::sweep::{SPAN, Sweep};
use super::walk::{SHORTEST, Walk};
use super::window::Window;
use crate::base::cpu;
use crate::codec::lz::symbols::Sequence;

/// After this many literals in a row, only short spans are searched, ever further apart.
const PATIENCE: usize = 2048;
const SHORT_SPAN: usize = 128;

/// Compares the candidates of `RIVALS` more positions. With `REPEATS`, also looks for matches at the
/// current offset, which pays in tables and machine code. With `FAR`, also has a [`FarTable`].
pub(super) struct Greedy<const RIVALS: usize, const REPEATS: bool, const FAR: bool> {
    sweep: Sweep,
    far: FarTable,
    gauge: Gauge,
    /// The offset of the latest match, which may go on in the next block.
    current: usize,
}

impl<const RIVALS: usize, const REPEATS: bool, const FAR: bool> Strategy
    for Greedy<RIVALS, REPEATS, FAR>
{
    fn reset(&mut self, len: usize) {
        self.sweep.reset(len);
        if FAR {
            self.far.reset(len);
        }
        (self.gauge, self.current) = (Gauge::default(), 1);
    }

    fn set_hashed(&mut self, bytes: u32) {
        self.sweep.set_hashed(bytes);
    }

    fn parse(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        // With more rivals, a sweep is slower on such data but mostly better.
        if RIVALS <= 2 && self.gauge.says_probe(FAR) {
            let current = self.current;
            let (table, far, out) = (self.sweep.table(window), &mut self.far, &mut *out);
            cpu::dispatch(
                #[inline(always)]
                move || probe::parse(table, FAR.then_some(far), window, start, current, out),
            );
        } else {
            self.parse_by_sweeps(window, start, out);
        }
        self.gauge.learn(window.end - start, out);
        self.current = out.last().map_or(self.current, |sequence| sequence.offset as usize);
    }
}

impl<const RIVALS: usize, const REPEATS: bool, const FAR: bool> Greedy<RIVALS, REPEATS, FAR> {
    /// With a table of up to 2^`most_bits` entries.
    pub(super) fn new(most_bits: u32) -> Self {
        Self {
            sweep: Sweep::new(most_bits),
            far: FarTable::default(),
            gauge: Gauge::default(),
            current: 1,
        }
    }

    fn parse_by_sweeps(&mut self, window: Window<'_>, start: usize, out: &mut Vec<Sequence>) {
        // Every match has room for its shortest length, and the last hashes stay in the block.
        let limit = window.end.saturating_sub(SHORTEST + 1);
        let mut walk = Walk { anchor: start, at: start.max(FIRST), current: self.current };
        while walk.at < limit {
            let span = if walk.at - walk.anchor < PATIENCE { SPAN } else { SHORT_SPAN };
            let len = span.min(limit - walk.at);
            let (sweep, far) = (&mut self.sweep, &mut self.far);
            let found = cpu::dispatch(
                #[inline(always)]
                move || match RIVALS {
                    // The fastest level enters every other position: 2% larger, and 4% faster.
                    0 => sweep.run::<2>(window, walk.at, len, FAR.then_some(far)),
                    _ => sweep.run::<1>(window, walk.at, len, FAR.then_some(far)),
                },
            );
            let out = &mut *out;
            walk = cpu::dispatch(
                #[inline(always)]
                move || walk.through::<RIVALS, REPEATS, FAR>(window, found, len, out),
            );
            if walk.at - walk.anchor >= PATIENCE {
                walk.at += (walk.at - walk.anchor) / 4;
            }
        }
    }
}
