//! The lookup of a burst.
//!
//! Each step is a loop over packets whose passes neither branch on the packet nor depend on each
//! other. Which packets need the next step is a set of [`Lanes`].

mod sparse;

use std::hint::select_unpredictable;

use arrayvec::ArrayVec;
use flow::{BURST, Keys, WORDS};

pub(crate) use self::sparse::SparseSearch;
use crate::mask::{self, Mask, Part};
use crate::partition::Partition;
use crate::runs::{CHUNK, Run};
use crate::simd::{Task, Vector, as_words, prefetch_at};
use crate::{Hit, Lanes, bucket};

/// With no more lanes than this, it is quicker to take them one by one than to take all.
const FEW_LANES: usize = 12;

/// One word of each lane.
type Column = [u64; BURST];

pub(crate) struct Search<'a> {
    /// By falling `top`.
    pub partitions: &'a [Partition],
    /// At least the key bits that their rules care about.
    pub used: &'a Mask,
    pub keys: &'a Keys,
    pub lanes: Lanes,
    /// Each is raised to the best hit that the table has.
    pub hits: &'a mut [Hit; BURST],
}

/// How far the search has come, for each lane.
#[repr(C, align(64))]
struct Progress<'a> {
    hashes: Column,
    /// The bucket, whose run is what the packet has yet to be compared with.
    buckets: Column,
    best: &'a mut Column,
}

impl Task for Search<'_> {
    type Output = Lanes;

    #[inline(always)]
    fn run<V: Vector>(self) -> Lanes {
        let Self { partitions, keys, lanes, hits, .. } = self;
        let best = as_words(hits);
        if !partitions.is_empty() {
            let mut progress = Progress { hashes: [0; BURST], buckets: [0; BURST], best };
            progress.search::<V>(partitions, keys, lanes);
        }
        lanes.without(below::<V>(best, Hit::LEAST, lanes))
    }
}

/// Those of `lanes` whose best hit is less than `limit`.
#[inline(always)]
pub(crate) fn below<V: Vector>(best: &Column, limit: Hit, lanes: Lanes) -> Lanes {
    let mut below = 0;
    if goes_one_by_one::<V>(lanes) {
        return Lanes(
            lanes
                .into_iter()
                .fold(0, |below, lane| below | u64::from(best[lane] < limit.0) << lane),
        );
    }
    // Two rules differ in more than their hits' lowest bit, which makes room for a sign.
    let one = V::splat(1);
    let limit = V::splat(limit.0 >> 1);
    for at in vectors::<V>() {
        below |= u64::from(V::load(&best[at..]).shift_right(one).sub(limit).signs()) << at;
    }
    Lanes(lanes.0 & below)
}

impl Progress<'_> {
    /// Searches `partitions`, which come by falling `top`, until no lane can get a better hit.
    #[inline(always)]
    fn search<V: Vector>(&mut self, partitions: &[Partition], keys: &Keys, mut open: Lanes) {
        for partition in partitions {
            open = below::<V>(self.best, partition.top, open);
            if open.is_empty() {
                return;
            }
            // Here and below, the usual widths get loops of their own.
            let buckets = &partition.buckets[..];
            let part = |part: Part| (part, &keys.0[part.word % WORDS]);
            let mut pending = match *partition.shape.mask.parts() {
                [a] => self.probe::<V>(buckets, &[part(a)], open),
                [a, b] => self.probe::<V>(buckets, &[part(a), part(b)], open),
                ref parts => {
                    let parts: ArrayVec<_, WORDS> = parts.iter().copied().map(part).collect();
                    self.probe::<V>(buckets, &parts, open)
                }
            };
            let cells = partition.runs.cells();
            let word = |word: u8| &keys.0[usize::from(word) % WORDS];
            while !pending.is_empty() {
                pending = match *partition.runs.columns() {
                    [a] => self.compare::<V::Narrow>(cells, &[a].map(word), pending),
                    [a, b] => self.compare::<V::Narrow>(cells, &[a, b].map(word), pending),
                    [a, b, c] => self.compare::<V::Narrow>(cells, &[a, b, c].map(word), pending),
                    [a, b, c, d] => {
                        self.compare::<V::Narrow>(cells, &[a, b, c, d].map(word), pending)
                    }
                    ref words => {
                        let words: ArrayVec<_, WORDS> = words.iter().copied().map(word).collect();
                        self.compare::<V::Narrow>(cells, &words, pending)
                    }
                };
            }
        }
    }

    /// Reads the bucket of each of `lanes`, and returns those for which it is promising.
    #[inline(always)]
    fn probe<V: Vector>(
        &mut self,
        buckets: &[u64],
        parts: &[(Part, &Column)],
        lanes: Lanes,
    ) -> Lanes {
        let Some(last) = buckets.len().checked_sub(1) else { return Lanes(0) };
        let mut promising = 0;
        if goes_one_by_one::<V>(lanes) {
            for lane in lanes {
                let hash: u64 = mask::hash(parts, lane);
                self.buckets[lane] = buckets[hash as usize & last];
                promising |=
                    u64::from(bucket::promising(self.buckets[lane], hash, self.best[lane])) << lane;
            }
            return Lanes(promising);
        }
        for at in vectors::<V>() {
            mask::hash::<V>(parts, at).store(&mut self.hashes[at..]);
        }
        // With AVX-512, a loop over all lanes becomes a gather, which many processors do slowly.
        let mut fetch =
            |lane: usize| self.buckets[lane] = buckets[self.hashes[lane] as usize & last];
        if V::LEN < 8 {
            (0..BURST).for_each(&mut fetch);
        } else {
            lanes.into_iter().for_each(fetch);
        }
        for at in vectors::<V>() {
            let buckets = V::load(&self.buckets[at..]);
            let hashes = V::load(&self.hashes[at..]);
            promising |=
                u64::from(bucket::promising(buckets, hashes, V::load(&self.best[at..]))) << at;
        }
        Lanes(lanes.0 & promising)
    }

    /// Compares each of `lanes` with the first chunk of its run, and returns those that must go on.
    #[inline(always)]
    fn compare<V: Vector>(&mut self, cells: &[u64], words: &[&Column], lanes: Lanes) -> Lanes {
        for lane in lanes {
            prefetch_chunk(cells, words.len(), Run::of(self.buckets[lane]));
        }
        let mut unfinished = Lanes::default();
        for lane in lanes {
            let run = Run::of(self.buckets[lane]);
            unfinished
                .add_if(compare_chunk::<V>(cells, words, run, lane, &mut self.best[lane]), lane);
        }
        for lane in unfinished {
            self.buckets[lane] = Run::of(self.buckets[lane]).after_chunk().bits();
        }
        unfinished
    }
}

/// Starts to fetch the first chunk of `run`, whose rows compare so many key words.
#[inline(always)]
fn prefetch_chunk(cells: &[u64], words: usize, run: Run) {
    let first = run.start * (1 + 2 * words);
    // The vector that loads the last column is whole even if the chunk is not.
    let last = first + run.len.min(CHUNK) * 2 * words + CHUNK - 1;
    for cell in [first, first.midpoint(last), last] {
        prefetch_at(cells, cell);
    }
}

/// Compares the key in `lane` with the first chunk of `run`, and raises `best` to what that finds.
/// Returns whether a later chunk may have a better rule.
#[inline(always)]
fn compare_chunk<V: Vector>(
    cells: &[u64],
    words: &[&Column],
    run: Run,
    lane: usize,
    best: &mut u64,
) -> bool {
    let width = 1 + 2 * words.len();
    let last = run.len.wrapping_sub(1).min(CHUNK - 1);
    let rows = last + 1;
    let chunk = &cells[run.start * width..][..CHUNK * width];

    let mut matched = 0;
    for at in (0..if V::LEN == 1 { rows } else { CHUNK }).step_by(V::LEN) {
        let mut differing = V::splat(0);
        for (index, word) in words.iter().enumerate() {
            let values = V::load(&chunk[rows * (2 * index + 1) + at..]);
            let masks = V::load(&chunk[rows * (2 * index + 2) + at..]);
            differing = differing.or(V::splat(word[lane]).xor(values).and(masks));
        }
        matched |= u32::from(differing.zeros()) << at;
    }

    // With no match this is the chunk's last row, which the next chunk's rows rank below.
    let row = (matched | 1 << last).trailing_zeros() as usize % CHUNK;
    let hit = chunk[row];
    let found = select_unpredictable(matched >> row & 1 == 1, hit, 0);
    *best = select_unpredictable(found > *best, found, *best);
    (run.len > CHUNK) & (hit > *best)
}

#[inline(always)]
fn goes_one_by_one<V: Vector>(lanes: Lanes) -> bool {
    V::LEN == 1 || lanes.count() <= FEW_LANES
}

/// The first lane of each vector of a burst.
#[inline(always)]
fn vectors<V: Vector>() -> impl Iterator<Item = usize> {
    (0..BURST).step_by(V::LEN)
}
