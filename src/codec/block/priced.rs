//! Planning at level 10, where filters, block ends and codes are all chosen by price.
//!
//! A parse depends on the codes, the codes on the blocks, and the blocks on the parse. So a span
//! is first drafted with the prices of what came before it. It is cut where the draft says that
//! other codes pay, and each block is parsed again at the prices of the codes that it would get. A
//! further round would gain about a thousandth, for a quarter more time.

use super::cuts::Cutter;
use super::plans::{Plans, Span};
use super::trials::Trials;
use crate::codec::lz::parse::optimal::{Effort, Optimal, Statistics};
use crate::codec::lz::symbols::Sequence;

/// Twice the depth gains a fiftieth of a percent.
const EFFORT: Effort = Effort { depth: 48, nice: 192 };
/// A draft's prices follow the data in steps of this size.
const DRAFT_STEP: usize = 16 << 10;

/// The working memory of level 10.
pub(super) struct Priced {
    trials: Trials,
    parser: Optimal,
    cutter: Cutter,
    sequences: Vec<Sequence>,
}

impl Priced {
    pub(super) fn new() -> Self {
        let (cutter, sequences) = Default::default();
        Self { trials: Trials::new(), parser: Optimal::new(EFFORT), cutter, sequences }
    }

    pub(super) fn plan(&mut self, window: &mut [u8], sizes: &[usize], plans: &mut Plans) {
        let total = sizes.iter().sum();
        self.parser.reset(total);
        for span in self.trials.filter(window, sizes) {
            self.parser.search(window, total, span.range.clone());
            self.plan_span(window, &span, plans);
        }
    }

    fn plan_span(&mut self, window: &[u8], span: &Span, plans: &mut Plans) {
        let Self { parser, cutter, sequences, .. } = self;
        for start in span.range.clone().step_by(DRAFT_STEP) {
            let step = start..span.range.end.min(start + DRAFT_STEP);
            parser.draft(window, step.clone(), sequences);
            cutter.add(window, span, step, sequences);
        }
        for (range, mut counts) in cutter.cut(&plans.clusters) {
            for (clusters, counts) in plans.clusters.iter().zip(&mut counts.streams) {
                clusters.add_fellows(counts);
            }
            parser.parse(window, range.clone(), &Statistics::new(&counts.streams), sequences);
            let ends_file = span.ends_file && range.end == span.range.end;
            plans.add(window, &Span { range, ends_file, ..*span }, sequences);
        }
    }
}
