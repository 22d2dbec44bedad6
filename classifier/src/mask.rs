//! A choice of key bits, and their hash.

use std::sync::LazyLock;

use flow::{BURST, Match, WORDS};
use smallvec::SmallVec;

use crate::simd::Vector;

/// Drawn once for each process, so that nobody can prepare rules that collide.
static SEEDS: LazyLock<[u64; WORDS]> = LazyLock::new(rand::random);

/// Some bits of a key.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Mask(SmallVec<[Part; 2]>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Part {
    pub word: usize,
    pub bits: u64,
    seed: u64,
}

impl Mask {
    /// The mask with these bits of each word. Words must rise.
    pub fn new(words: impl Iterator<Item = (usize, u64)>) -> Self {
        let used = words.filter(|&(_, bits)| bits != 0);
        Self(used.map(|(word, bits)| Part { word, bits, seed: SEEDS[word] }).collect())
    }

    /// The bits that `matches` cares about.
    pub fn of(matches: &Match) -> Self {
        Self::new(matches.terms().map(|(word, term)| (word, term.mask)))
    }

    pub fn word(&self, word: usize) -> u64 {
        self.0.iter().find(|part| part.word == word).map_or(0, |part| part.bits)
    }

    /// This mask with other `bits` for one word.
    pub fn with(&self, word: usize, bits: u64) -> Self {
        Self::new((0..WORDS).map(|at| (at, if at == word { bits } else { self.word(at) })))
    }

    /// Adds the bits that `matches` cares about.
    pub fn include(&mut self, matches: &Match) {
        if matches.terms().any(|(word, term)| term.mask & !self.word(word) != 0) {
            *self = Self::new((0..WORDS).map(|at| (at, self.word(at) | matches.term(at).mask)));
        }
    }

    /// Those aligned runs of `width` bits that are wholly in the mask.
    pub fn coarsened(&self, width: usize) -> Self {
        let runs = (0..64).step_by(width).map(|at| u64::MAX >> (64 - width) << at);
        let whole = |bits: u64| runs.clone().filter(|run| bits & run == *run).sum();
        Self::new(self.0.iter().map(|part| (part.word, whole(part.bits))))
    }

    pub fn count(&self) -> u32 {
        self.0.iter().map(|part| part.bits.count_ones()).sum()
    }

    /// Whether every bit is also in the mask whose words `other` returns.
    #[inline]
    pub fn is_within(&self, other: impl Fn(usize) -> u64) -> bool {
        self.0.iter().all(|part| part.bits & !other(part.word) == 0)
    }

    #[inline(always)]
    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// The hash of the key whose words `read` returns.
    #[inline(always)]
    pub fn hash(&self, read: impl Fn(usize) -> u64) -> u64 {
        mix(self.0.iter().fold(0, |sum: u64, part| sum.add(part.product(read(part.word)))))
    }
}

impl Part {
    /// The part's share of UMAC's NH hash.
    #[inline(always)]
    fn product<V: Vector>(&self, words: V) -> V {
        let seeded = words.and(V::splat(self.bits)).add(V::splat(self.seed));
        seeded.mul_halves(high(seeded))
    }
}

/// What [`Mask::hash`] gives for the keys from lane `at` on. Each part comes with its key word.
#[inline(always)]
pub(crate) fn hash<V: Vector>(parts: &[(Part, &[u64; BURST])], at: usize) -> V {
    let mut sum = V::splat(0);
    for (part, words) in parts {
        sum = sum.add(part.product(V::load(&words[at..])));
    }
    mix(sum)
}

#[inline(always)]
fn mix<V: Vector>(sum: V) -> V {
    let mixed = sum.xor(high(sum)).mul_halves(V::splat(0x9e37_79b1));
    mixed.xor(high(mixed))
}

#[inline(always)]
fn high<V: Vector>(words: V) -> V {
    words.shift_right(V::splat(32))
}
