//! Finding the cheapest path.
//!
//! A forward pass keeps, for each position, the cheapest known way to get there, with the literal
//! run and the recent offsets that it leaves. That alone would miss what tables and machine code
//! are made of: a match that is dearer than its rivals, but goes on after a few literals, and then
//! needs no offset. So each such match is also kept as a *detour*, which waits at the position
//! where it goes on, and may lead to a further detour.

use super::matches::{Matches, TAIL};
use super::prices::{BIT, Prices};
use super::tally::{FIRST_RECENT, Recent, after_match};
use super::ways::{Source, Ways};
use crate::codec::lz::parse::window::Window;
use crate::codec::lz::symbols::{MIN_MATCH, Sequence, Stream};

/// A detour is dropped when it is dearer than the cheapest way by about what an offset costs.
const MARGIN: i32 = 16 * BIT;
/// The most detours that wait at one position. In a table, every multiple of a row would.
const MOST_WAITING: usize = 4;
/// Inside a known match, the next position is reached for about nothing more, and the third for
/// less than a token. Whatever could begin here can then begin later.
const IDLE_COSTS: [(usize, i32); 2] = [(1, BIT), (MIN_MATCH, 6 * BIT)];
/// A nice match may still be bettered by one that begins this much later.
const HEAD: usize = 8;
const NO_DETOUR: u32 = u32::MAX;

/// A match, and the literals up to where its offset matches again.
#[derive(Clone, Copy)]
struct Detour {
    source: Source,
    length: u32,
    run: u32,
    offset: u32,
    /// Where it, or the first detour before it, left the cheapest way.
    fork: u32,
    cost: i32,
    /// The next that waits at the same position.
    next: u32,
}

/// What a match is offered as.
#[derive(Clone, Copy)]
struct Offer {
    source: Source,
    offset: u32,
    fork: u32,
    is_new: bool,
    run: u32,
    /// The cost at its end, but for its token and length.
    cost: i32,
}

/// The cheapest ways through one block, by position in it.
#[derive(Default)]
pub(super) struct Path {
    size: usize,
    ways: Ways,
    /// The literal run and the recent offsets at each position that was visited.
    states: Vec<(u32, Recent)>,
    /// The cost of all the bytes before each position as literals.
    literals: Vec<i32>,
    /// The first detour that waits at each position.
    waiting: Vec<u32>,
    detours: Vec<Detour>,
}

impl Path {
    #[inline(always)]
    pub(super) fn find(
        &mut self,
        window: Window<'_>,
        start: usize,
        matches: &Matches,
        prices: &Prices,
    ) {
        self.prepare(&window.padded()[start..window.end], prices);
        let size = self.size;
        let nice = matches.nice;
        let mut search = Search { path: self, window, start, prices, nice, leap: (0, 0) };
        let mut index = 0;
        while index < size {
            search.visit(index, matches);
            index += 1;
            if index == search.leap.0 {
                index = search.leap.1;
            }
        }
    }

    #[inline(always)]
    fn prepare(&mut self, content: &[u8], prices: &Prices) {
        self.size = content.len();
        let len = self.size + 1;
        self.ways.reset(self.size);
        self.waiting.clear();
        self.waiting.resize(len, NO_DETOUR);
        self.detours.clear();
        if self.states.len() < len {
            self.states.resize(len, (0, FIRST_RECENT));
            self.literals.resize(len, 0);
        }
        let mut sum = 0;
        for (cost, &byte) in self.literals[1..].iter_mut().zip(content) {
            sum += prices.symbol(Stream::Literals, byte);
            *cost = sum;
        }
    }

    /// The run and the recent offsets that the cheapest way to `index` leaves.
    #[inline(always)]
    fn state(&self, index: usize) -> (u32, Recent) {
        let Some(before) = index.checked_sub(1) else { return (0, FIRST_RECENT) };
        let (length, source) = self.ways.step(index);
        if length == 0 {
            return (self.states[before].0 + 1, self.states[before].1);
        }
        let (fork, offset) = match source.detour() {
            Some(detour) => (self.detours[detour].fork as usize, self.detours[detour].offset),
            None => (index - length as usize, source.0),
        };
        (0, after_match(&self.states[fork].1, offset))
    }

    /// Follows the steps back from the end of the block.
    pub(super) fn collect(&self, out: &mut Vec<Sequence>) {
        out.clear();
        let mut index = self.size;
        while index > 0 {
            let (mut length, mut source) = self.ways.step(index);
            if length == 0 {
                out.last_mut().into_iter().for_each(|next| next.run += 1);
                index -= 1;
                continue;
            }
            while let Some(detour) = source.detour().map(|detour| self.detours[detour]) {
                out.push(Sequence { run: detour.run, length, offset: detour.offset });
                index -= (detour.run + length) as usize;
                (length, source) = (detour.length, detour.source);
            }
            out.push(Sequence { run: 0, length, offset: source.0 });
            index -= length as usize;
        }
        out.reverse();
    }
}

/// One forward pass.
struct Search<'a> {
    path: &'a mut Path,
    window: Window<'a>,
    start: usize,
    prices: &'a Prices,
    nice: usize,
    /// The positions from the first to the second are the middle of a nice match, and not visited.
    leap: (usize, usize),
}

impl Search<'_> {
    /// Offers every step from `index`, to which the cheapest way is known by now.
    #[inline(always)]
    fn visit(&mut self, index: usize, matches: &Matches) {
        let (window, prices, at) = (self.window, self.prices, self.start + index);
        let cost = self.path.ways.cost(index);
        if window.end - at >= MIN_MATCH {
            self.resume_detours(index, cost + MARGIN);
        }
        if IDLE_COSTS.iter().all(|&(ahead, more)| self.path.ways.cost(index + ahead) <= cost + more)
        {
            return;
        }
        let (run, recent) = self.path.state(index);
        self.path.states[index] = (run, recent);

        let literal = self.path.literals[index + 1] - self.path.literals[index];
        let by_literal = cost + literal + prices.run(run + 1) - prices.run(run);
        self.path.ways.improve(index + 1, by_literal, 0, Source::default());
        if window.end - at < MIN_MATCH {
            return;
        }

        let cost = cost - prices.run_field(run) + prices.run_field(0);
        let offer = |offset: u32, price: i32| {
            let (source, is_new) = (Source(offset), offset != recent[0]);
            Offer { source, offset, fork: index as u32, is_new, run, cost: cost + price }
        };
        let mut ages = 0u32;
        for (age, &offset) in recent.iter().enumerate() {
            let Some(from) = at.checked_sub(offset as usize) else { break };
            ages |= u32::from((window.u32(from) ^ window.u32(at)) << 8 == 0) << age;
        }
        let is_recent = |offset: u32| recent.iter().fold(false, |any, &it| any | (it == offset));
        // The longest match so far and the price of its offset. A dearer one offers only what
        // is longer.
        let (mut longest, mut its_price) = (MIN_MATCH - 1, 0);
        while ages != 0 {
            let age = ages.trailing_zeros() as usize;
            let offset = recent[age];
            for (age, &same) in recent.iter().enumerate() {
                ages &= !(u32::from(same == offset) << age);
            }
            let price = age.checked_sub(1).map_or(0, |it| prices.symbol(Stream::Offsets, it as u8));
            let length = window.match_length(at - offset as usize, at);
            let gap = window.gap(at + length - offset as usize, at + length);
            let shortest = if age == 0 || price < its_price { MIN_MATCH } else { longest + 1 };
            self.offer(index, offer(offset, price), (shortest, length), gap);
            if length > longest && age > 0 {
                (longest, its_price) = (length, price);
            }
        }
        for found in matches.at(at) {
            if is_recent(found.offset) {
                continue;
            }
            let (mut length, mut gap) = (usize::from(found.length), found.gap.into());
            if length >= self.nice.min(window.end - at) {
                length = window.match_length(at - found.offset as usize, at);
                gap = window.gap(at + length - found.offset as usize, at + length);
            }
            let price = prices.offset(found.offset);
            let shortest = if price < its_price { MIN_MATCH } else { longest + 1 };
            self.offer(index, offer(found.offset, price), (shortest, length), gap);
            if length > longest {
                (longest, its_price) = (length, price);
            }
        }
    }

    /// Offers the matches that the detours at `index` go on with, if they cost at most `limit`.
    #[inline(always)]
    fn resume_detours(&mut self, index: usize, limit: i32) {
        let (window, prices, at) = (self.window, self.prices, self.start + index);
        let mut next = self.path.waiting[index];
        while let Some(&detour) = self.path.detours.get(next as usize) {
            let Detour { run, offset, fork, cost, .. } = detour;
            if cost <= limit {
                let source = Source(Source::DETOUR | next);
                let cost = cost - prices.run_field(run) + prices.run_field(0);
                let length = window.match_length(at - offset as usize, at);
                let gap = window.gap(at + length - offset as usize, at + length);
                let offer = Offer { source, offset, fork, is_new: false, run, cost };
                self.offer(index, offer, (MIN_MATCH, length), gap);
            }
            next = detour.next;
        }
    }

    /// Offers a match at each of these lengths, and at its whole length as a detour if it goes on
    /// after `gap` literals.
    #[inline(always)]
    fn offer(
        &mut self,
        index: usize,
        offer: Offer,
        (shortest, length): (usize, usize),
        gap: usize,
    ) {
        let Offer { source, offset, fork, is_new, run, cost } = offer;
        if length >= self.nice {
            self.offer_nice(index, offer, length);
        } else if shortest <= length {
            let prices = self.prices.lengths(is_new, run);
            self.path.ways.improve_all(index, (cost, prices), (shortest, length), source);
        }
        let resumes_at = index + length + gap;
        if gap != 0 && resumes_at < self.path.size {
            let (length, gap) = (length as u32, gap as u32);
            let cost = cost + self.prices.length(is_new, run, length);
            if cost - MARGIN <= self.path.ways.cost(index + length as usize) {
                let literals =
                    self.path.literals[resumes_at] - self.path.literals[index + length as usize];
                let cost = cost + literals + self.prices.run(gap) - self.prices.run(0);
                let detour = Detour { source, length, run: gap, offset, fork, cost, next: 0 };
                self.wait(resumes_at, detour);
            }
        }
    }

    /// Offers only the last few lengths, and plans to leap to the first of them.
    #[inline(always)]
    fn offer_nice(&mut self, index: usize, offer: Offer, longest: usize) {
        for length in longest - TAIL..=longest {
            let cost = offer.cost + self.prices.length(offer.is_new, offer.run, length as u32);
            self.path.ways.improve(index + length, cost, length, offer.source);
        }
        if self.leap.0 <= index {
            self.leap = (index + HEAD, index + longest - TAIL);
        }
    }

    /// Lets `detour` wait at `index`, in place of a dearer one that has its offset, or of the
    /// dearest if there is no room.
    #[inline(always)]
    fn wait(&mut self, index: usize, detour: Detour) {
        let Path { waiting, detours, .. } = &mut *self.path;
        let (mut next, mut count) = (waiting[index], 0);
        let mut rival = (i32::MIN, next);
        while let Some(other) = detours.get(next as usize) {
            if other.offset == detour.offset {
                (rival, count) = ((other.cost, next), MOST_WAITING);
                break;
            }
            (rival, count, next) = (rival.max((other.cost, next)), count + 1, other.next);
        }
        if count < MOST_WAITING {
            detours.push(Detour { next: waiting[index], ..detour });
            waiting[index] = detours.len() as u32 - 1;
        } else if detour.cost < rival.0 {
            let rival = &mut detours[rival.1 as usize];
            *rival = Detour { next: rival.next, ..detour };
        }
    }
}
