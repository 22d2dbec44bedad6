//! Entries of the fast tier that are cut from the rules, and the samples that guide the cutting.
//!
//! A whole rule needs a cover for every higher rule that overlaps it, and a packet needs a lookup
//! in every table. A *cut* avoids both. It is one entry whose packets are known to get certain rules:
//!
//! - A *piece* is the part of one rule that its traffic uses.
//! - A *path* has one rule from each of several tables, and matches packets as they arrive.

use arrayvec::ArrayVec;

use crate::{Key, Match, RuleId, Sighting, TableId, Ternary, WordSet, subsets};

/// The most tables that one path goes through.
pub const PATH_LEN: usize = 8;

/// The rules that a packet gets, one for each table that it visits.
pub type RulePath = ArrayVec<RuleId, PATH_LEN>;

/// A cut's number, which no later cut gets again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CutId(pub u64);

/// A piece of a rule, or a path through several tables.
///
/// Every packet of `table` that meets `matches`, and is in none of `covers` and `cover_maps`, gets
/// exactly `rules`. That holds whatever else the fast tier has, so cuts can come and go in any order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cut {
    /// The table of its first rule. A path starts in table 0.
    pub table: TableId,
    /// Its packets, as they enter that table. It is a valid OpenFlow match.
    pub matches: Match,
    /// The rules that count and handle those packets, in order.
    pub rules: RulePath,
    /// The parts of `matches` that belong to higher rules. A path has none.
    pub covers: Vec<Match>,
    /// The maps that hold its other covers. A path has none.
    pub cover_maps: ArrayVec<CoverMapId, { Cut::MAX_COVER_MAPS }>,
}

impl Cut {
    /// The most covers that a piece has.
    pub const MAX_COVERS: usize = 4;
    /// The most cover maps that a piece uses.
    pub const MAX_COVER_MAPS: usize = 4;

    /// The TCAM slots that it and its covers take. Its cover maps are shared, and counted apart.
    pub fn slots(&self) -> usize {
        1 + self.covers.len()
    }

    /// Whether it goes through more than one table.
    pub fn is_path(&self) -> bool {
        self.rules.len() > 1
    }
}

/// A cover map's number, which is used again once no piece names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CoverMapId(pub u8);

/// Sixteen adjacent bits of a key, such as a port or the upper half of an IPv4 address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeySlice {
    /// The key word.
    pub word: u8,
    /// The position of the slice's lowest bit in that word.
    pub shift: u8,
}

impl KeySlice {
    /// The four quarters of each of `words`, the highest first.
    pub fn all_of(words: WordSet) -> impl Iterator<Item = KeySlice> {
        words
            .iter()
            .flat_map(|word| [48, 32, 16, 0].map(|shift| KeySlice { word: word as u8, shift }))
    }

    /// The three slices of each of `words` that join the halves of two quarters, the highest first.
    pub fn between_quarters_of(words: WordSet) -> impl Iterator<Item = Self> {
        let above_lowest = Self::all_of(words).filter(|quarter| quarter.shift > 0);
        above_lowest.map(|quarter| Self { shift: quarter.shift - 8, ..quarter })
    }

    /// The slice's bits of `word`, which is the key word or a mask of it.
    #[inline]
    pub fn of(self, word: u64) -> u16 {
        (word >> self.shift) as u16
    }

    /// The slice's value in `key`.
    pub fn value(self, key: &Key) -> u16 {
        self.of(key.0[usize::from(self.word)])
    }

    /// What `matches` asks of the slice, in the low bits of a word.
    pub fn condition(self, matches: &Match) -> Ternary {
        let term = matches.term(self.word.into());
        Ternary { value: self.of(term.value).into(), mask: self.of(term.mask).into() }
    }
}

/// Covers as a bit vector, with one bit for each value of a [`KeySlice`].
///
/// A set bit means that a higher rule may match, so the software table must decide. Thousands of
/// host rules thus cost the pieces beneath them a few per cent of their packets, and 8 kB together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CoverMap {
    slice: KeySlice,
    bits: Box<[u64; CoverMap::WORDS]>,
}

impl CoverMap {
    /// How many bits a map has.
    pub const BITS: usize = 1 << u16::BITS;
    /// How many words hold them.
    pub const WORDS: usize = Self::BITS / 64;

    /// A map that covers nothing.
    pub fn new(slice: KeySlice) -> Self {
        Self { slice, bits: Box::new([0; Self::WORDS]) }
    }

    /// The key bits that index it.
    pub fn slice(&self) -> KeySlice {
        self.slice
    }

    /// Its bits. That of value `n` is bit `n % 64` of word `n / 64`.
    pub fn words(&self) -> &[u64; Self::WORDS] {
        &self.bits
    }

    /// Whether a packet with this key is left to the software table.
    pub fn covers(&self, key: &Key) -> bool {
        let value = usize::from(self.slice.value(key));
        self.bits[value / 64] >> (value % 64) & 1 == 1
    }

    /// How many of its bits are set.
    pub fn count(&self) -> usize {
        self.bits.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Covers every value of the slice that meets `condition`, and returns how many were not yet.
    pub fn add(&mut self, condition: Ternary) -> usize {
        let mut added = 0;
        for varied in subsets((!condition.mask as u16).into()) {
            let value = usize::from((condition.value | varied) as u16);
            added += usize::from(self.bits[value / 64] >> (value % 64) & 1 == 0);
            self.bits[value / 64] |= 1 << (value % 64);
        }
        added
    }

    /// Covers all that `other`, a map of the same slice, does.
    pub fn include(&mut self, other: &CoverMap) {
        for (own, other) in self.bits.iter_mut().zip(other.bits.iter()) {
            *own |= other;
        }
    }
}

/// A sampled packet that one entry of the fast tier did not serve.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sample {
    /// Its fields as it entered the table of the first rule, as far as any rule uses them.
    pub key: Key,
    /// One rule that the software table found for it, or else its rules in several tables.
    pub rules: RulePath,
    /// How many such packets it stands for, itself included.
    pub packets: u32,
}

impl Sample {
    /// What it says of a software rule's traffic, unless it is of a path.
    pub fn sighting(&self) -> Option<Sighting> {
        match self.rules[..] {
            [rule] => Some(Sighting { rule, packets: self.packets }),
            _ => None,
        }
    }
}
