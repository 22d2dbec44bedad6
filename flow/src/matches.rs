//! The packets that a rule applies to.

use std::fmt;

use smallvec::SmallVec;

use crate::{Field, Key, Prerequisite, VLAN_PRESENT, WORDS, WordSet};

/// A condition on one key word. `value` has no bit outside `mask`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ternary {
    /// What the selected bits must be.
    pub value: u64,
    /// Which bits matter.
    pub mask: u64,
}

/// Every number that has no bit outside `bits`, in rising order: the values that a mask leaves open.
pub fn subsets(bits: u64) -> impl Iterator<Item = u64> + Clone {
    // The subtraction counts upwards in those bits alone, and wraps to zero after the last.
    let next = move |&last: &u64| Some(last.wrapping_sub(bits) & bits).filter(|&next| next != 0);
    std::iter::successors(Some(0), next)
}

/// A condition on one field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldMatch {
    /// The field.
    pub field: Field,
    /// What the selected bits must be.
    pub value: u128,
    /// Which bits matter.
    pub mask: u128,
}

impl FieldMatch {
    /// The condition that `field` is `value`.
    pub fn exact(field: Field, value: impl Into<u128>) -> Self {
        Self { field, value: value.into(), mask: field.full_mask() }
    }

    /// The condition that the bits of `field` under `mask` are those of `value`.
    pub fn masked(field: Field, value: impl Into<u128>, mask: impl Into<u128>) -> Self {
        let mask = mask.into() & field.full_mask();
        Self { field, value: value.into() & mask, mask }
    }

    /// Whether every bit of the field matters.
    pub fn is_exact(&self) -> bool {
        self.mask == self.field.full_mask()
    }
}

/// Why some conditions do not make a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MatchError {
    /// A field is named twice.
    #[error("{0} is given twice")]
    Duplicate(Field),
    /// A value does not fit its field.
    #[error("the value of {0} does not fit in {bits} bits", bits = .0.spec().bits)]
    ValueTooWide(Field),
    /// A field that is matched whole or not at all has a mask.
    #[error("{0} cannot have a mask")]
    NotMaskable(Field),
    /// A value has a bit that its mask lacks.
    #[error("the value of {0} has bits outside its mask")]
    ValueOutsideMask(Field),
    /// A field is named without its prerequisite.
    #[error("{0} needs {needs} in the match", needs = .0.spec().prerequisite)]
    Prerequisite(Field),
}

/// A ternary condition on keys. The default matches every packet.
///
/// Only the words that matter are stored, so equal conditions are equal values, and an IPv4
/// five-tuple needs no allocation.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Match {
    words: WordSet,
    terms: SmallVec<[Ternary; 2]>,
}

impl Match {
    /// The match in which all `conditions` hold. Their order is free; one with no mask bit is void.
    pub fn new(conditions: impl IntoIterator<Item = FieldMatch>) -> Result<Self, MatchError> {
        let mut terms = [Ternary::default(); WORDS];
        let (mut named, mut effective, mut words) = (0u64, 0u64, WordSet::NONE);
        for FieldMatch { field, value, mask } in conditions {
            let (bit, mask) = (1 << field as u8, mask & field.full_mask());
            if named & bit != 0 {
                return Err(MatchError::Duplicate(field));
            } else if value > field.full_mask() {
                return Err(MatchError::ValueTooWide(field));
            } else if !field.spec().maskable && mask != field.full_mask() {
                return Err(MatchError::NotMaskable(field));
            } else if value & !mask != 0 {
                return Err(MatchError::ValueOutsideMask(field));
            }
            named |= bit;
            effective |= if mask == 0 { 0 } else { bit };
            for ((word, value), (_, mask)) in field.spread(value).zip(field.spread(mask)) {
                terms[word].value |= value;
                terms[word].mask |= mask;
                words.0 |= 1 << word;
            }
        }
        let matches = Self::from_words(words.iter().map(|word| (word, terms[word])));
        while effective != 0 {
            let field = Field::ALL[effective.trailing_zeros() as usize];
            if !matches.allows(field) {
                return Err(MatchError::Prerequisite(field));
            }
            effective &= effective - 1;
        }
        Ok(matches)
    }

    /// The match with these conditions on words, given in rising order. No prerequisite is checked.
    pub fn from_words(terms: impl IntoIterator<Item = (usize, Ternary)>) -> Self {
        let mut matches = Self::default();
        for (word, Ternary { value, mask }) in terms.into_iter().filter(|(_, t)| t.mask != 0) {
            debug_assert!(matches.words.0 >> word == 0, "words must rise");
            matches.words.0 |= 1 << word;
            matches.terms.push(Ternary { value: value & mask, mask });
        }
        matches.terms.shrink_to_fit();
        matches
    }

    /// Whether every packet matches.
    pub fn is_any(&self) -> bool {
        self.terms.is_empty()
    }

    /// The words that matter.
    #[inline]
    pub fn words(&self) -> WordSet {
        self.words
    }

    /// The words that matter, in rising order, each with its condition.
    #[inline]
    pub fn terms(&self) -> impl Iterator<Item = (usize, Ternary)> + Clone {
        self.words.iter().zip(self.terms.iter().copied())
    }

    /// The condition on `word`.
    #[inline]
    pub fn term(&self, word: usize) -> Ternary {
        if self.words.contains(word) {
            self.terms[WordSet(self.words.0 & ((1 << word) - 1)).count()]
        } else {
            Ternary::default()
        }
    }

    /// Whether the match meets the prerequisite of `field`, so that its packets all have the field.
    pub fn allows(&self, field: Field) -> bool {
        match field.spec().prerequisite {
            Prerequisite::None => true,
            Prerequisite::Has(other) => self.narrow_bits(other).mask != 0,
            Prerequisite::Tagged => {
                self.narrow_bits(Field::VlanVid).value & u64::from(VLAN_PRESENT) != 0
            }
            Prerequisite::Is(other, values) => {
                let given = self.narrow_bits(other);
                given.mask.count_ones() == other.spec().bits
                    && values.iter().any(|&value| u64::from(value) == given.value)
                    && self.allows(other)
            }
        }
    }

    /// The condition on `field`, if there is one.
    pub fn get(&self, field: Field) -> Option<FieldMatch> {
        Some(self.bits_of(field)).filter(|given| given.mask != 0 && self.allows(field))
    }

    /// The conditions, by OXM number.
    pub fn fields(&self) -> impl Iterator<Item = FieldMatch> {
        let touched = Field::ALL
            .into_iter()
            .filter(|field| field.spread(0).any(|(word, _)| self.words.contains(word)));
        touched.filter_map(|field| self.get(field))
    }

    /// Whether a packet with this key matches.
    #[inline]
    pub fn matches(&self, key: &Key) -> bool {
        self.terms().all(|(word, term)| key.0[word] & term.mask == term.value)
    }

    /// Whether some key meets both matches.
    #[inline]
    pub fn overlaps(&self, other: &Match) -> bool {
        let agree = |ours: Ternary, theirs: Ternary| {
            (ours.value ^ theirs.value) & ours.mask & theirs.mask == 0
        };
        // The rules of a table mostly use the same words, which then need no search.
        if self.words == other.words {
            return self.terms.iter().zip(&other.terms).all(|(&ours, &theirs)| agree(ours, theirs));
        }
        self.terms().all(|(word, ours)| agree(ours, other.term(word)))
    }

    /// Whether every key that meets `other` meets this match too.
    #[inline]
    pub fn covers(&self, other: &Match) -> bool {
        self.terms().all(|(word, ours)| {
            let theirs = other.term(word);
            ours.mask & !theirs.mask == 0 && theirs.value & ours.mask == ours.value
        })
    }

    /// The match of the keys that meet both. The two must overlap.
    #[must_use]
    pub fn intersection(&self, other: &Match) -> Match {
        Match::from_words((self.words | other.words).iter().map(|word| {
            let ours = self.term(word);
            let theirs = other.term(word);
            (word, Ternary { value: ours.value | theirs.value, mask: ours.mask | theirs.mask })
        }))
    }

    /// As [`Match::bits_of`], for a field of less than a word, as every prerequisite is.
    #[inline]
    fn narrow_bits(&self, field: Field) -> Ternary {
        let spec = field.spec();
        let (Ternary { value, mask }, span) = (self.term(spec.word), (1 << spec.bits) - 1);
        Ternary { value: value >> spec.shift & span, mask: mask >> spec.shift & span }
    }

    /// The condition on the bits of `field`, even if they belong to a field that shares them.
    fn bits_of(&self, field: Field) -> FieldMatch {
        FieldMatch {
            field,
            value: field.gather(|word| self.term(word).value),
            mask: field.gather(|word| self.term(word).mask),
        }
    }
}

impl fmt::Debug for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let terms = self.terms().map(|(word, t)| format!("{word}={:#x}/{:#x}", t.value, t.mask));
        write!(f, "Match({})", terms.collect::<Vec<_>>().join(", "))
    }
}
