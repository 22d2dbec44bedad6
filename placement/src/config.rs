//! The sizes of the tiers and the settings of migration.

use flow::Pps;
use tcam_model::Design;

use crate::{CacheSize, Policy};

/// The sizes of the tiers and the settings of migration.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The TCAM. With no slots, all is in software.
    pub tcam: Design,
    /// The most rules that the software tier holds.
    pub software_rules: usize,
    /// The packet rate that placement may put on the software tier.
    pub software_budget: Option<Pps>,
    /// Who chooses the moves.
    pub policy: Policy,
    /// The share of the TCAM's slots, from 0 to 1, at which a new rule sets off demotions.
    pub fill_threshold: f64,
    /// How many rules are demoted at a time: at least one, and at most a quarter of the TCAM.
    pub demotion_batch: usize,
    /// How many idle-expired rules may stay.
    pub cache: CacheSize,
}

impl Default for Config {
    fn default() -> Self {
        Self::with_slots(2048)
    }
}

impl Config {
    /// The defaults, for a plain TCAM of this size.
    pub fn with_slots(slots: usize) -> Self {
        Self {
            tcam: Design::plain(slots),
            software_rules: 4_000_000,
            software_budget: None,
            policy: Policy::default(),
            fill_threshold: 0.95,
            demotion_batch: 4,
            cache: CacheSize::default(),
        }
    }

    /// The most rules that the policy puts in both tiers together.
    pub fn max_rules(&self) -> usize {
        let software = if self.policy == Policy::TcamOnly { 0 } else { self.software_rules };
        self.tcam.slots.saturating_add(software)
    }

    /// Whether speed alone decides what the fast tier does: the policy is adaptive, there is no
    /// budget, and any entry takes one slot at once.
    pub fn is_unconstrained(&self) -> bool {
        self.policy == Policy::Adaptive
            && self.software_budget.is_none()
            && self.tcam == Design::plain(self.tcam.slots)
    }

    /// The fill threshold, in slots.
    pub(crate) fn high_water(&self) -> usize {
        ((self.tcam.slots as f64 * self.fill_threshold).ceil() as usize).min(self.tcam.slots)
    }

    pub(crate) fn batch(&self) -> usize {
        self.demotion_batch.min(self.tcam.slots / 4).max(1)
    }
}
