//! What a lookup returns.

use flow::{Rank, RuleId};

pub(crate) const PAYLOAD_BITS: u32 = 24;

/// A rule's rank and a number of the caller's, in one word that orders as the rank does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Hit(pub(crate) u64);

impl Hit {
    /// Less than every rule's hit.
    pub const NONE: Self = Self(0);
    /// More than [`Hit::NONE`], and no more than any rule's hit.
    pub(crate) const LEAST: Self = Self(1 << PAYLOAD_BITS);

    /// The hit of the rule with this rank. `payload` has 24 bits.
    pub fn new(rank: Rank, payload: u32) -> Self {
        debug_assert!(rank.id.0 < RuleId::LIMIT && payload >> PAYLOAD_BITS == 0);
        let rank = u64::from(rank.priority) << RuleId::BITS | u64::from(RuleId::LIMIT - rank.id.0);
        Self(rank << PAYLOAD_BITS | u64::from(payload))
    }

    /// The rule's rank.
    pub fn rank(self) -> Rank {
        Rank { priority: (self.0 >> (RuleId::BITS + PAYLOAD_BITS)) as u16, id: self.rule() }
    }

    /// The rule.
    #[inline]
    pub fn rule(self) -> RuleId {
        RuleId(!(self.0 >> PAYLOAD_BITS) as u32 & RuleId::LIMIT)
    }

    /// The caller's number.
    #[inline]
    pub fn payload(self) -> u32 {
        self.0 as u32 & ((1 << PAYLOAD_BITS) - 1)
    }
}
