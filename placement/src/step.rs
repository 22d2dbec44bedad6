//! The changes that placement makes, and who follows them.

use flow::{CutId, Instructions, RuleId, Tier, Time};

use crate::{CutStep, Tiers};

/// One change to the tiers. No step but an add or a removal changes which rule a packet gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A new rule is in this tier, with a cover if it needs one.
    Add(RuleId, Tier),
    /// A rule is gone, with its cover.
    Remove(RuleId),
    /// A migration's first half: the rule is now in this tier too. In the TCAM it replaces its cover.
    Copy(RuleId, Tier),
    /// A migration's second half: the rule has left this tier.
    Delete(RuleId, Tier),
    /// A software rule has its slots in a slow TCAM. It is copied there once the write has taken
    /// effect.
    Reserve(RuleId),
    /// A software rule has got a cover.
    Cover(RuleId),
    /// A software rule has lost a cover that nothing needs.
    Uncover(RuleId),
}

impl Step {
    /// The rule that it changes.
    pub fn rule(self) -> RuleId {
        use Step::*;
        let (Add(id, _)
        | Copy(id, _)
        | Delete(id, _)
        | Remove(id)
        | Reserve(id)
        | Cover(id)
        | Uncover(id)) = self;
        id
    }

    /// The rule whose packets this step hands to the other tier, and that tier.
    pub fn handover(self) -> Option<(RuleId, Tier)> {
        match self {
            Step::Copy(rule, Tier::Tcam) => Some((rule, Tier::Tcam)),
            Step::Delete(rule, Tier::Tcam) => Some((rule, Tier::Software)),
            _ => None,
        }
    }
}

/// A rule's counters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    /// Its packets so far.
    pub packets: u64,
    /// When the last of them came.
    pub last_hit: Time,
}

impl Reading {
    /// The time at which it is to be judged. Silence after `complete_until` says nothing of a rule.
    pub(crate) fn true_at(self, complete_until: Option<Time>, now: Time) -> Time {
        complete_until.map_or(now, |until| until.max(self.last_hit).min(now))
    }
}

/// What forwards the packets: it counts them for placement, and follows placement's steps.
pub trait Backend {
    /// What a rule has matched since it was added, without the packets that cuts have served.
    fn read(&self, rule: RuleId) -> Reading;

    /// The time up to which a rule's packets are all counted, if its counters may be late.
    fn complete_until(&self, _rule: RuleId) -> Option<Time> {
        None
    }

    /// Follows a step, which has left the tiers as they are now.
    fn follow(&mut self, step: Step, tiers: &Tiers);

    /// Follows a change to the cuts. There are none unless they were
    /// [allowed](crate::Placement::allow_cuts).
    fn follow_cut(&mut self, _step: CutStep, _tiers: &Tiers) {}

    /// What a cut has served since it was added.
    fn read_cut(&self, _cut: CutId) -> Reading {
        Reading::default()
    }

    /// What a rule does. Without that, no path is cut.
    fn instructions(&self, _rule: RuleId) -> Option<&Instructions> {
        None
    }
}
