//! NICs as a back end of the fast tier.

use datapath::{Control, PortState, Settings};
use flow::{Match, PortNo, RuleId, TableId, Time};
use placement::{Config, Tiers};

use super::Mirror;
use crate::{Abilities, Checkpoint, Counts, Entry, FastTier, Mode, Verdict};

impl FastTier for Mirror {
    fn configure(&mut self, _: &Config, control: &mut Control) -> Abilities {
        control.expect_marks();
        // Lcores check every mark, so only a flow that switches can outlive its rule.
        let lags_commits = self.mode == Mode::Full;
        Abilities { confirms_rules: true, lags_commits, ..Abilities::default() }
    }

    fn unfit(&self, table: TableId, matches: &Match) -> Option<String> {
        crate::unfit(table, matches)
    }

    fn install(&mut self, entry: Entry, tiers: &Tiers) {
        if let Entry::Rule(id) = entry {
            self.note(id, tiers);
        }
    }

    fn remove(&mut self, entry: Entry, tiers: &Tiers) {
        // Either way the rule is reviewed, and its flows follow from its place in the tiers.
        self.install(entry, tiers);
    }

    fn update(&mut self, tiers: &Tiers, control: &mut Control, now: Time) -> Vec<Verdict> {
        Mirror::update(self, tiers, control, now)
    }

    fn retries(&mut self, now: Time) -> Vec<Verdict> {
        self.pardons(now)
    }

    fn checkpoint(&self) -> Checkpoint {
        let (ordered, _) = self.removals();
        Checkpoint(ordered)
    }

    fn is_in_force(&self, checkpoint: Checkpoint) -> bool {
        let (_, done) = self.removals();
        Checkpoint(done) >= checkpoint
    }

    fn complete_until(&self, rule: RuleId) -> Option<Time> {
        Mirror::complete_until(self, rule)
    }

    fn reset_counters(&mut self, rule: RuleId) {
        self.note_reset(rule);
    }

    fn set_port(&mut self, port: PortNo, state: PortState) {
        Mirror::set_port(self, port, state);
    }

    fn remove_port(&mut self, port: PortNo, tiers: &Tiers, control: &mut Control) {
        self.detach(port, tiers, control, tiers.now());
    }

    fn set_settings(&mut self, settings: Settings) {
        Mirror::set_settings(self, settings);
    }

    fn explain(&self, rule: RuleId) -> Option<String> {
        Mirror::explain(self, rule)
    }

    fn counts(&self) -> Option<Counts> {
        Some(Mirror::counts(self))
    }
}
