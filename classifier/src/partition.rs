//! A hash table of rules that all care about the bits that it hashes.

use flow::{Match, WordSet};
use smallvec::SmallVec;

use crate::mask::Mask;
use crate::runs::{Run, Runs};
use crate::simd::prefetch_at;
use crate::{Hit, bucket};

const MIN_BUCKETS: usize = 16;
/// How many buckets ahead a sweep fetches rules.
const SWEEP_LEAD: usize = 32;

/// What a partition hashes, and how many rules it wants in a bucket at most.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub mask: Mask,
    pub depth: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Partition {
    pub shape: Shape,
    /// No rule here has a greater hit.
    pub top: Hit,
    /// As many [`bucket`]s as a power of two.
    pub buckets: Vec<u64>,
    pub runs: Runs,
    len: usize,
    /// How many buckets have a rule.
    occupied: usize,
}

impl Partition {
    pub fn new(shape: Shape) -> Self {
        Self::with_room(shape, WordSet::NONE, MIN_BUCKETS)
    }

    fn with_room(shape: Shape, words: WordSet, buckets: usize) -> Self {
        let buckets = vec![0; buckets];
        Self { shape, top: Hit::NONE, buckets, runs: Runs::new(words), len: 0, occupied: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether hardly any rules share a bucket but by chance.
    pub fn is_ideal(&self) -> bool {
        self.len <= 2 * self.occupied
    }

    /// Whether the rule cares about every bit that is hashed.
    #[inline]
    pub fn suits(&self, matches: &Match) -> bool {
        self.shape.mask.is_within(|word| matches.term(word).mask)
    }

    /// How many rules would share a bucket with this one, which must suit the partition.
    pub fn crowd(&self, matches: &Match) -> usize {
        Run::of(self.buckets[self.locate(matches).0]).len
    }

    /// A rule with this very match, which must suit the partition.
    pub fn twin(&self, matches: &Match) -> Option<Hit> {
        let run = Run::of(self.buckets[self.locate(matches).0]);
        let row = (0..run.len).find(|&row| self.runs.has_match(run, row, matches))?;
        Some(self.runs.hit(run, row))
    }

    /// Adds a rule that suits the partition.
    pub fn insert(&mut self, matches: &Match, hit: Hit) {
        if !self.runs.words().includes(matches.words()) {
            self.rebuild(self.runs.words() | matches.words(), self.buckets.len());
        }
        self.put(matches, hit);
        if self.occupied * 2 > self.buckets.len() {
            self.double();
        }
        self.compact();
    }

    /// Removes a rule that suits the partition, and returns whether it was there.
    pub fn remove(&mut self, matches: &Match, hit: Hit) -> bool {
        let (index, _) = self.locate(matches);
        let run = Run::of(self.buckets[index]);
        let row = self.runs.position(run, hit);
        if row == run.len || self.runs.hit(run, row) != hit {
            return false;
        }
        let run = self.runs.remove(run, row);
        self.buckets[index] = self.bucket_of(run);
        self.occupied -= usize::from(run.len == 0);
        self.len -= 1;
        self.compact();
        true
    }

    pub fn rules(&self) -> impl Iterator<Item = (Match, Hit)> {
        let runs = (0..self.buckets.len()).map(|index| self.run_in_sweep(index));
        runs.flat_map(move |run| (0..run.len).map(move |row| self.runs.rule(run, row)))
    }

    /// Starts to fetch the bucket of a rule that suits the partition.
    pub fn prefetch_bucket(&self, matches: &Match) {
        prefetch_at(&self.buckets, self.locate(matches).0);
    }

    /// Reads the bucket of a rule that suits the partition, and starts to fetch its run.
    pub fn prefetch_run(&self, matches: &Match) {
        self.runs.prefetch(Run::of(self.buckets[self.locate(matches).0]));
    }

    /// The run of a bucket, for a caller that reads them all in turn.
    fn run_in_sweep(&self, index: usize) -> Run {
        if let Some(&later) = self.buckets.get(index + SWEEP_LEAD) {
            self.runs.prefetch(Run::of(later));
        }
        Run::of(self.buckets[index])
    }

    fn hash(&self, run: Run, row: usize) -> u64 {
        self.shape.mask.hash(|word| self.runs.term(run, row, word).value)
    }

    fn bucket_of(&self, run: Run) -> u64 {
        let tags = (0..run.len).fold(0, |tags, row| tags | bucket::tag(self.hash(run, row)));
        bucket::new(run, self.runs.hit(run, 0), tags)
    }

    /// Splits each bucket by one more bit of the hash. A run that stays together stays where it is.
    fn double(&mut self) {
        let half = self.buckets.len();
        self.buckets.resize(2 * half, 0);
        for index in 0..half {
            let run = self.run_in_sweep(index);
            let moving =
                (0..run.len).filter(|&row| self.hash(run, row) as usize & half != 0).count();
            if moving == run.len {
                self.buckets.swap(index, index + half);
            } else if moving > 0 {
                let rules: SmallVec<[_; 4]> =
                    (0..run.len).map(|row| self.runs.rule(run, row)).collect();
                self.runs.release(run);
                self.buckets[index] = 0;
                (self.len, self.occupied) = (self.len - run.len, self.occupied - 1);
                rules.iter().for_each(|(matches, hit)| self.put(matches, *hit));
            }
        }
    }

    /// The position of a rule's bucket, and its tag.
    fn locate(&self, matches: &Match) -> (usize, u64) {
        let hash = self.shape.mask.hash(|word| matches.term(word).value);
        (hash as usize & (self.buckets.len() - 1), bucket::tag(hash))
    }

    fn put(&mut self, matches: &Match, hit: Hit) {
        let (index, tag) = self.locate(matches);
        let before = self.buckets[index];
        let run = self.runs.insert(Run::of(before), matches, hit);
        self.buckets[index] = bucket::new(run, self.runs.hit(run, 0), before | tag);
        self.occupied += usize::from(run.len == 1);
        self.len += 1;
        self.top = self.top.max(hit);
    }

    /// Gives up unused rows once they are most. That keeps every row within reach of a [`Run`].
    fn compact(&mut self) {
        if self.runs.capacity() > 3 * self.len + 16 * Run::MAX_LEN {
            self.rebuild(self.runs.words(), self.fewest_buckets());
        }
    }

    /// How far the buckets can be halved before they get crowded, or a run gets too long.
    fn fewest_buckets(&self) -> usize {
        let mut lens: Vec<usize> = self.buckets.iter().map(|&bucket| Run::of(bucket).len).collect();
        while lens.len() > MIN_BUCKETS.max(8 * self.occupied) {
            let (low, high) = lens.split_at(lens.len() / 2);
            let merged: Vec<usize> = low.iter().zip(high).map(|(a, b)| a + b).collect();
            if merged.iter().any(|&len| len > Run::MAX_LEN) {
                break;
            }
            lens = merged;
        }
        lens.len()
    }

    fn rebuild(&mut self, words: WordSet, buckets: usize) {
        let mut fresh = Self::with_room(self.shape.clone(), words, buckets);
        // The table orders its partitions by `top`, and does not expect one to fall.
        fresh.top = self.top;
        self.rules().for_each(|(matches, hit)| fresh.put(&matches, hit));
        *self = fresh;
    }
}
