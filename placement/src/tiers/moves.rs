//! The changes to the tiers, each as a sequence of steps. The caller has made sure of the room.

use flow::{RuleId, Tier, Time};
use tcam_model::{Entry, Role};

use super::Tiers;
use crate::rule::Presence;
use crate::{Backend, Reason, Rule, Step, Tie};

/// So many covers of one witness get whichever new one is found first.
const FEW_COVERS: usize = 2;

impl Tiers {
    /// The time of the latest change.
    pub fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn set_time(&mut self, now: Time) {
        self.now = self.now.max(now);
        self.tcam.set_time(self.now);
    }

    /// Hands the rules whose writes have taken effect by `time` to the TCAM.
    pub(crate) fn land(&mut self, time: Time, to: &mut dyn Backend) {
        while let Some(&(_, id)) = self.arrivals.front().filter(|(due, _)| *due <= time) {
            self.arrivals.pop_front();
            self.arrive(id, to);
        }
    }

    /// Hands a rule to the TCAM, if it waits for that.
    pub(crate) fn arrive(&mut self, id: RuleId, to: &mut dyn Backend) {
        if self.rule(id).in_tcam == Presence::Arriving {
            self.rules[id.index()].in_tcam = Presence::Present;
            to.follow(Step::Copy(id, Tier::Tcam), self);
            to.follow(Step::Delete(id, Tier::Software), self);
        }
    }

    pub(crate) fn set_refused(&mut self, id: RuleId, is_refused: bool) {
        self.rules[id.index()].is_refused = is_refused;
    }

    /// Returns the slots that the TCAM has then.
    pub(crate) fn limit_tcam(&mut self, slots: usize) -> usize {
        self.tcam.limit(slots)
    }

    /// Takes every write so far as done.
    pub(crate) fn land_all(&mut self, to: &mut dyn Backend) {
        self.land(Time(u64::MAX), to);
        self.tcam.forget_backlog();
    }

    /// Gives an unused id its rule, which is in no tier yet.
    pub(crate) fn define(&mut self, id: RuleId, rule: Rule) {
        if self.rules.len() <= id.index() {
            self.rules.resize_with(id.index() + 1, Rule::default);
        }
        let width = self.tcam.design().width(&rule.matches).unwrap_or(0);
        let fresh = Rule::new(rule.table, rule.priority, rule.matches, rule.tie);
        self.rules[id.index()] = Rule { width, ..fresh };
    }

    /// Binds a rule that is in no tier anew.
    pub(crate) fn set_tie(&mut self, id: RuleId, tie: Option<Tie>) {
        self.rules[id.index()].tie = tie;
    }

    pub(crate) fn set_reason(&mut self, id: RuleId, reason: Reason) {
        self.rules[id.index()].reason = reason;
    }

    /// Adds a rule to the TCAM, under new covers for `uncovered`.
    pub(crate) fn add_to_tcam(&mut self, id: RuleId, uncovered: &[RuleId], to: &mut dyn Backend) {
        self.cover_all(uncovered, id, to);
        let has_arrived = self.enter_tcam(id);
        self.finish_add(id, to);
        if !has_arrived {
            to.follow(Step::Reserve(id), self);
        }
    }

    /// Adds a rule to the software table, with a cover if it has a `dependant`.
    pub(crate) fn add_to_software(
        &mut self,
        id: RuleId,
        dependant: Option<RuleId>,
        to: &mut dyn Backend,
    ) {
        self.enter_software(id);
        if let Some(dependant) = dependant {
            self.cover(id, dependant);
        }
        self.finish_add(id, to);
    }

    pub(crate) fn remove(&mut self, id: RuleId, to: &mut dyn Backend) {
        self.remove_cuts_naming(id, to);
        match self.rule(id).tier() {
            Some(Tier::Tcam) => {
                self.leave_tcam(id);
                self.erase_entry(id);
            }
            Some(Tier::Software) => {
                self.leave_software(id);
                self.uncover(id);
            }
            None => return,
        }
        self.tables[self.rules[id.index()].table.index()].remove(id);
        to.follow(Step::Remove(id), self);
        self.review_covers(id, to);
    }

    /// Moves a rule to the software table. If it has a `dependant`, its entry becomes its cover.
    pub(crate) fn demote(&mut self, id: RuleId, dependant: Option<RuleId>, to: &mut dyn Backend) {
        self.enter_software(id);
        to.follow(Step::Copy(id, Tier::Software), self);
        self.leave_tcam(id);
        match dependant {
            Some(dependant) => self.cover(id, dependant),
            None => self.erase_entry(id),
        }
        to.follow(Step::Delete(id, Tier::Tcam), self);
        self.review_covers(id, to);
    }

    /// Moves a rule to the TCAM, under new covers for `uncovered`.
    pub(crate) fn promote(&mut self, id: RuleId, uncovered: &[RuleId], to: &mut dyn Backend) {
        self.cover_all(uncovered, id, to);
        self.forget_cover(id);
        self.remove_pieces_of(id, to);
        if self.enter_tcam(id) {
            to.follow(Step::Copy(id, Tier::Tcam), self);
            self.leave_software(id);
            to.follow(Step::Delete(id, Tier::Software), self);
        } else {
            self.leave_software(id);
            to.follow(Step::Reserve(id), self);
        }
    }

    fn finish_add(&mut self, id: RuleId, to: &mut dyn Backend) {
        let rule = &self.rules[id.index()];
        self.tables[rule.table.index()].add(id, rule);
        self.shield(id, to);
        to.follow(Step::Add(id, self.rule(id).served_by()), self);
    }

    fn cover_all(&mut self, uncovered: &[RuleId], dependant: RuleId, to: &mut dyn Backend) {
        for &id in uncovered {
            self.cover(id, dependant);
            to.follow(Step::Cover(id), self);
        }
    }

    /// Frees the covers that only `departed` needed.
    fn review_covers(&mut self, departed: RuleId, to: &mut dyn Backend) {
        let mut reviewed = 0;
        let mut heir = None;
        while let Some(covered) = self.covers.witnessed_by(departed) {
            reviewed += 1;
            // Demotions go from the bottom up. If many covers all moved on to the lowest dependant,
            // each further demotion would have to move them again.
            let dependant = if reviewed <= FEW_COVERS {
                self.dependant(covered)
            } else {
                let shared = heir.filter(|&heir| self.is_above(covered, heir));
                shared.or_else(|| self.highest_dependant(covered))
            };
            if let Some(dependant) = dependant {
                heir = (reviewed > FEW_COVERS).then_some(dependant);
                self.covers.insert(covered, dependant);
            } else {
                self.uncover(covered);
                to.follow(Step::Uncover(covered), self);
            }
        }
    }

    fn cover(&mut self, id: RuleId, dependant: RuleId) {
        self.write_entry(id, Role::Cover);
        self.covers.insert(id, dependant);
        self.tables[self.rules[id.index()].table.index()].covered.insert(id, &self.rules);
    }

    fn uncover(&mut self, id: RuleId) {
        if self.forget_cover(id) {
            self.erase_entry(id);
        }
    }

    fn forget_cover(&mut self, id: RuleId) -> bool {
        let had_one = self.covers.remove(id);
        if had_one {
            self.tables[self.rules[id.index()].table.index()].covered.remove(id, &self.rules);
        }
        had_one
    }

    /// Returns whether the write has taken effect at once.
    fn enter_tcam(&mut self, id: RuleId) -> bool {
        self.write_entry(id, Role::Rule);
        self.tcam_rules += 1;
        let (rule, due) = (&mut self.rules[id.index()], self.tcam.settled_at());
        let has_arrived = due <= self.now && !self.awaits_device;
        rule.in_tcam = if has_arrived { Presence::Present } else { Presence::Arriving };
        self.arrivals.extend((due > self.now && !self.awaits_device).then_some((due, id)));
        self.tables[rule.table.index()].tcam.insert(id, &self.rules);
        has_arrived
    }

    /// Its entry stays, for the caller to erase or overwrite.
    fn leave_tcam(&mut self, id: RuleId) {
        self.tcam_rules -= 1;
        let rule = &mut self.rules[id.index()];
        if std::mem::take(&mut rule.in_tcam) == Presence::Arriving {
            self.arrivals.retain(|&(_, other)| other != id);
        }
        self.tables[rule.table.index()].tcam.remove(id, &self.rules);
    }

    fn enter_software(&mut self, id: RuleId) {
        self.software_rules += 1;
        let rule = &mut self.rules[id.index()];
        rule.in_software = true;
        self.tables[rule.table.index()].software.insert(id, &self.rules);
    }

    fn leave_software(&mut self, id: RuleId) {
        self.software_rules -= 1;
        let rule = &mut self.rules[id.index()];
        rule.in_software = false;
        self.tables[rule.table.index()].software.remove(id, &self.rules);
    }

    fn write_entry(&mut self, id: RuleId, role: Role) {
        let rule @ &Rule { table, width, .. } = self.rule(id);
        let entry =
            Entry { table, rank: rule.rank(id), matches: rule.matches.clone(), width, role };
        self.tcam.write(entry).expect("the policy has checked for free slots");
    }

    fn erase_entry(&mut self, id: RuleId) {
        let rule = &self.rules[id.index()];
        self.tcam.erase(rule.table, rule.rank(id));
    }
}
