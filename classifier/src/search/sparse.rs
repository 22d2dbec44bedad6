//! The lookup of a few packets, in several partitions at once.
//!
//! With few packets, one partition has too little work to hide its cache misses and its branches.
//! So each step here covers a block of partitions. That is the lot of the packets which the TCAM
//! leaves, and of all packets under a light load. They are first moved to the first lanes, so that
//! they fill as few vectors as they can.

use arrayvec::ArrayVec;
use flow::{BURST, WORDS};

use super::{Column, Search, below, compare_chunk, prefetch_chunk};
use crate::mask::{self, Part};
use crate::partition::Partition;
use crate::runs::Run;
use crate::simd::{Task, Vector, as_words};
use crate::{Hit, Lanes, bucket};

/// The most lanes. A single one is quicker by itself, since it can stop at any partition.
const LANES: usize = 16;
/// The most partitions in a block, and the fewest in a table that are worth one.
const BLOCK: usize = 8;
const FEWEST_PARTITIONS: usize = 6;

/// The column of each key word.
type Columns<'a> = [&'a Column; WORDS];
/// One word for each lane in each partition of a block.
type Grid = [[u64; LANES]; BLOCK];

/// A search that takes this way.
pub(crate) struct SparseSearch<'a>(pub Search<'a>);

impl SparseSearch<'_> {
    /// Whether this is the quicker way for so many lanes and partitions.
    #[inline]
    pub fn suits(lanes: usize, partitions: usize) -> bool {
        (2..=LANES).contains(&lanes) && partitions >= FEWEST_PARTITIONS
    }
}

impl Task for SparseSearch<'_> {
    type Output = Lanes;

    #[inline(always)]
    fn run<V: Vector>(self) -> Lanes {
        let Search { partitions, used, keys, lanes, hits } = self.0;
        let hits = as_words(hits);
        let mut packed = ArrayVec::<Column, WORDS>::new();
        for part in used.parts() {
            packed.push([0; BURST]);
            if let Some(column) = packed.last_mut() {
                pack(&keys.0[part.word % WORDS], lanes, column);
            }
        }
        // The columns of words that the table does not use are never read.
        let mut columns = keys.0.each_ref();
        for (part, column) in used.parts().iter().zip(&packed) {
            columns[part.word % WORDS] = column;
        }
        let mut best = [0; BURST];
        pack(hits, lanes, &mut best);

        let count = lanes.count();
        let mut search = BlockSearch::default();
        for block in partitions.chunks(BLOCK) {
            if below::<u64>(&best, block[0].top, Lanes::first(count)).is_empty() {
                break;
            }
            search.read_buckets::<V>(block, &columns, count);
            let promising = search.promising::<V>(block.len(), count, &best);
            search.compare::<V::Narrow>(block, &columns, promising, &mut best);
        }
        let mut matched = Lanes::default();
        for (lane, &hit) in lanes.into_iter().zip(&best) {
            hits[lane] = hit;
            matched.add_if(hit != Hit::NONE.0, lane);
        }
        matched
    }
}

/// Copies the words of `lanes` to the front of `packed`.
#[inline(always)]
fn pack(column: &Column, lanes: Lanes, packed: &mut Column) {
    for (word, lane) in packed.iter_mut().zip(lanes) {
        *word = column[lane];
    }
}

/// The working state of the search of a block.
#[derive(Default)]
#[repr(align(64))]
struct BlockSearch {
    hashes: Grid,
    buckets: Grid,
}

impl BlockSearch {
    #[inline(always)]
    fn read_buckets<V: Vector>(&mut self, block: &[Partition], keys: &Columns, count: usize) {
        for (partition, hashes) in block.iter().zip(&mut self.hashes) {
            let part = |part: Part| (part, keys[part.word % WORDS]);
            match *partition.shape.mask.parts() {
                [a] => hash::<V>(&[part(a)], count, hashes),
                [a, b] => hash::<V>(&[part(a), part(b)], count, hashes),
                ref parts => {
                    let parts: ArrayVec<_, WORDS> = parts.iter().copied().map(part).collect();
                    hash::<V>(&parts, count, hashes);
                }
            }
        }
        for ((partition, hashes), found) in block.iter().zip(&self.hashes).zip(&mut self.buckets) {
            let buckets = &partition.buckets[..];
            let Some(last) = buckets.len().checked_sub(1) else { continue };
            for at in vectors::<V>(count) {
                for lane in (at..at + V::LEN).map(|lane| lane % LANES) {
                    found[lane] = buckets[hashes[lane] as usize & last];
                }
            }
        }
    }

    /// The lanes whose buckets are promising: a set for each partition, one after the other.
    #[inline(always)]
    fn promising<V: Vector>(&self, partitions: usize, count: usize, best: &Column) -> u128 {
        let mut promising = 0;
        for (nth, (hashes, buckets)) in
            self.hashes.iter().zip(&self.buckets).enumerate().take(partitions)
        {
            let mut lanes = 0;
            for at in vectors::<V>(count) {
                let found = bucket::promising(
                    V::load(&buckets[at..]),
                    V::load(&hashes[at..]),
                    V::load(&best[at..]),
                );
                lanes |= u64::from(found) << at;
            }
            promising |= u128::from(lanes & Lanes::first(count).0) << (nth * LANES);
        }
        promising
    }

    #[inline(always)]
    fn compare<V: Vector>(
        &self,
        block: &[Partition],
        keys: &Columns,
        promising: u128,
        best: &mut Column,
    ) {
        let Self { hashes, buckets } = self;
        for (nth, lane) in places(promising) {
            let runs = &block[nth].runs;
            prefetch_chunk(runs.cells(), runs.columns().len(), Run::of(buckets[nth][lane]));
        }
        for (nth, lane) in places(promising) {
            // An earlier partition of the block may have found a better rule meanwhile.
            if bucket::promising(buckets[nth][lane], hashes[nth][lane], best[lane]) == 0 {
                continue;
            }
            let runs = &block[nth].runs;
            let word = |word: u8| keys[usize::from(word) % WORDS];
            let run = Run::of(buckets[nth][lane]);
            best[lane] = match *runs.columns() {
                [a] => compare_run::<V>(runs.cells(), &[a].map(word), run, lane, best[lane]),
                [a, b] => compare_run::<V>(runs.cells(), &[a, b].map(word), run, lane, best[lane]),
                ref words => {
                    let words: ArrayVec<_, WORDS> = words.iter().copied().map(word).collect();
                    compare_run::<V>(runs.cells(), &words, run, lane, best[lane])
                }
            };
        }
    }
}

/// The first lane of each vector that `count` lanes take.
#[inline(always)]
fn vectors<V: Vector>(count: usize) -> impl Iterator<Item = usize> {
    (0..count.min(LANES).div_ceil(V::LEN)).map(|nth| nth * V::LEN)
}

#[inline(always)]
fn hash<V: Vector>(parts: &[(Part, &Column)], count: usize, hashes: &mut [u64; LANES]) {
    for at in vectors::<V>(count) {
        mask::hash::<V>(parts, at).store(&mut hashes[at..]);
    }
}

/// The partition and the lane of each bit.
#[inline(always)]
fn places(mut bits: u128) -> impl Iterator<Item = (usize, usize)> {
    std::iter::from_fn(move || {
        let position = std::num::NonZero::new(bits)?.trailing_zeros() as usize;
        bits &= bits - 1;
        Some((position / LANES, position % LANES))
    })
}

/// The better of `best` and the best rule of `run` that the key in `lane` matches.
#[inline(always)]
fn compare_run<V: Vector>(
    cells: &[u64],
    words: &[&Column],
    mut run: Run,
    lane: usize,
    mut best: u64,
) -> u64 {
    while compare_chunk::<V>(cells, words, run, lane, &mut best) {
        run = run.after_chunk();
    }
    best
}
