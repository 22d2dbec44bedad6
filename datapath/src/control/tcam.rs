//! The TCAM that lcores search: its entries for whole rules, and its covers.

use classifier::Hit;
use flow::{Match, RuleId, TableId, Tier};

use super::Control;
use crate::state::Change;
use crate::tcam::{Kind, Tag};

/// The entry that a rule has in the TCAM.
pub(super) struct Entry {
    table: TableId,
    matches: Match,
    /// The tier that serves the packets which it wins. In software, it is a cover.
    tier: Tier,
    hit: Hit,
}

impl Control {
    /// Gives a rule an entry in the TCAM, in place of any that it has. With [`Tier::Software`] that
    /// is a cover. The entry follows the rule's instructions, and goes with the rule.
    ///
    /// By the next commit, every higher rule that overlaps a TCAM rule must have an entry too.
    pub fn write_tcam(&mut self, table: TableId, rule: RuleId, matches: &Match, tier: Tier) {
        let own = self.hits[rule.index()];
        // Among some 15 million different programs, an id would read as a tag.
        let is_served = tier == Tier::Tcam && !Tag::is_in(own);
        let hit = if is_served { own } else { Tag::hit(own.rank(), Kind::Cover, 0, 0) };
        if self.tcam_entries.get(&rule).is_some_and(|entry| entry.hit == hit) {
            return;
        }
        self.erase_tcam(rule);
        self.insert_in_tcam(table, matches, hit);
        self.tcam_entries.insert(rule, Entry { table, matches: matches.clone(), tier, hit });
    }

    /// Takes a rule's entry or cover out of the TCAM, if it has one.
    pub fn erase_tcam(&mut self, rule: RuleId) {
        if let Some(Entry { table, hit, .. }) = self.tcam_entries.remove(&rule) {
            self.remove_from_tcam(table, hit);
        }
    }

    /// Says which tier serves the packets of a rule that has an entry or a cover in the TCAM.
    pub fn set_tier(&mut self, rule: RuleId, tier: Tier) {
        if let Some(entry) = self.tcam_entries.get(&rule) {
            let matches = entry.matches.clone();
            self.write_tcam(entry.table, rule, &matches, tier);
        }
    }

    /// Says whether a busy lcore may skip a search of the TCAM that does not pay. At first it may not.
    pub fn allow_bypass(&mut self, is_allowed: bool) {
        self.change(Change::AllowBypass(is_allowed));
    }

    /// Gives a rule's entry the rule's present instructions.
    pub(super) fn refresh_tcam(&mut self, rule: RuleId) {
        if let Some(entry) = self.tcam_entries.get(&rule) {
            self.set_tier(rule, entry.tier);
        }
    }

    pub(super) fn insert_in_tcam(&mut self, table: TableId, matches: &Match, hit: Hit) {
        self.tuner.note_change(Tier::Tcam, table);
        self.change(Change::WriteTcam(table, matches.clone(), hit));
    }

    pub(super) fn remove_from_tcam(&mut self, table: TableId, hit: Hit) {
        self.tuner.note_change(Tier::Tcam, table);
        self.change(Change::EraseTcam(table, hit));
    }
}
