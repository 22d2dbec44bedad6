//! Passing word between placement and the back end of the fast tier.

use datapath::Control;
use flow::{CutId, Instructions, PortNo, RuleId, Tier, Time};
use offload::{Entry, FastTier, Verdict};
use placement::{Backend, CutStep, Placement, Reading, Step, Tiers};

use super::Rules;

/// What placement reads its counters from, and hands its steps to.
pub(super) struct Follower<'a> {
    control: &'a Control,
    fast_tier: &'a mut dyn FastTier,
}

impl Backend for Follower<'_> {
    fn read(&self, rule: RuleId) -> Reading {
        reading(self.control, rule)
    }

    fn read_cut(&self, cut: CutId) -> Reading {
        self.fast_tier.read_cut(cut, self.control)
    }

    fn complete_until(&self, rule: RuleId) -> Option<Time> {
        self.fast_tier.complete_until(rule)
    }

    fn instructions(&self, rule: RuleId) -> Option<&Instructions> {
        Some(self.control.instructions(rule))
    }

    fn follow(&mut self, step: Step, tiers: &Tiers) {
        follow_rule(self.fast_tier, step.rule(), tiers);
    }

    fn follow_cut(&mut self, step: CutStep, tiers: &Tiers) {
        match step {
            CutStep::SetCoverMap(id) => self.fast_tier.install(Entry::CoverMap(id), tiers),
            CutStep::Add(id) => self.fast_tier.install(Entry::Cut(id), tiers),
            CutStep::Remove(id) => self.fast_tier.remove(Entry::Cut(id), tiers),
        }
    }
}

/// Tells the back end of a rule that has come, gone, moved or got other instructions.
pub(super) fn follow_rule(fast_tier: &mut dyn FastTier, id: RuleId, tiers: &Tiers) {
    if tiers.rule(id).tier() == Some(Tier::Tcam) || tiers.has_cover(id) {
        fast_tier.install(Entry::Rule(id), tiers);
    } else {
        fast_tier.remove(Entry::Rule(id), tiers);
    }
}

pub(super) fn reading(control: &Control, rule: RuleId) -> Reading {
    let (packets, last_hit) = control.uncut_packets(rule).unwrap_or_default();
    Reading { packets, last_hit }
}

impl Rules {
    /// Runs a change to placement, which the fast tier follows.
    pub(super) fn place<T>(
        &mut self,
        change: impl FnOnce(&mut Placement, &mut Follower) -> T,
    ) -> T {
        let mut follower = Follower { control: &self.control, fast_tier: &mut *self.fast_tier };
        change(&mut self.placement, &mut follower)
    }

    /// Asks the back end what it can do under the present settings.
    pub fn configure_fast_tier(&mut self) {
        self.abilities = self.fast_tier.configure(self.placement.config(), &mut self.control);
        self.placement.allow_cuts(self.abilities.cuts);
        if self.abilities.confirms_rules {
            self.placement.await_device();
        }
    }

    /// Has the back end follow the changes so far, ahead of a commit.
    pub fn update_fast_tier(&mut self) {
        loop {
            let tiers = self.placement.tiers();
            let verdicts = self.fast_tier.update(tiers, &mut self.control, tiers.now());
            if verdicts.is_empty() {
                return;
            }
            self.heed(verdicts);
        }
    }

    /// Takes a port's device out of the fast tier.
    pub fn release_device(&mut self, port: PortNo) {
        self.fast_tier.remove_port(port, self.placement.tiers(), &mut self.control);
    }

    /// What the back end's device does with a rule, or why it does not.
    pub fn in_device(&self, id: RuleId) -> Option<String> {
        let rule = self.rule(id);
        self.fast_tier.explain(id).or_else(|| self.fast_tier.unfit(rule.table, &rule.matches))
    }

    pub(super) fn heed(&mut self, verdicts: Vec<Verdict>) {
        self.place(|placement, follower| {
            for verdict in verdicts {
                match verdict {
                    Verdict::Confirm(id) => placement.confirm(id, follower),
                    Verdict::Refuse(id) => placement.refuse(id, follower),
                    Verdict::Pardon(id) => placement.pardon(id, follower),
                    Verdict::Limit(true) => placement.limit_tcam(0),
                    Verdict::Limit(false) => placement.limit_tcam(usize::MAX),
                }
            }
        });
    }
}
