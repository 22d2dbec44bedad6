//! Sets of packets within a burst.

use std::ops::{BitAnd, BitOr};

use flow::BURST;

/// Some lanes of a burst, one bit for each. It iterates over them in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lanes(pub u64);

impl Lanes {
    /// The first `count` lanes, up to a whole burst.
    #[inline]
    pub fn first(count: usize) -> Self {
        Self(if count < BURST { (1 << count) - 1 } else { u64::MAX })
    }

    /// The lanes that `wanted` accepts.
    #[inline]
    pub fn select(wanted: impl Fn(usize) -> bool) -> Self {
        // One multiplication gathers the low bits of eight bytes.
        let flags: [u8; BURST] = std::array::from_fn(|lane| wanted(lane).into());
        let gather = |eight| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        Self(flags.as_chunks().0.iter().rev().fold(0, |lanes, &eight| lanes << 8 | gather(eight)))
    }

    /// These lanes, except for `others`.
    #[inline]
    pub fn without(self, others: Lanes) -> Self {
        Self(self.0 & !others.0)
    }

    /// Adds `lane` if `condition` holds, without a branch.
    #[inline]
    pub fn add_if(&mut self, condition: bool, lane: usize) {
        self.0 |= u64::from(condition) << lane;
    }

    /// Whether `lane` is in the set.
    #[inline]
    pub fn contains(self, lane: usize) -> bool {
        self.0 >> lane & 1 == 1
    }

    /// Whether the set has no lane.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// How many lanes the set has.
    #[inline]
    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }
}

impl BitOr for Lanes {
    type Output = Lanes;

    #[inline]
    fn bitor(self, other: Lanes) -> Lanes {
        Lanes(self.0 | other.0)
    }
}

impl BitAnd for Lanes {
    type Output = Lanes;

    #[inline]
    fn bitand(self, other: Lanes) -> Lanes {
        Lanes(self.0 & other.0)
    }
}

impl IntoIterator for Lanes {
    type Item = usize;
    type IntoIter = LaneIter;

    #[inline]
    fn into_iter(self) -> LaneIter {
        LaneIter(self.0)
    }
}

/// The lanes of a set, in rising order.
#[derive(Clone, Debug)]
pub struct LaneIter(u64);

impl Iterator for LaneIter {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let lane = std::num::NonZero::new(self.0)?.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(lane)
    }
}
