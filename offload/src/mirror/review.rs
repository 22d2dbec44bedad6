//! Working out the flows that a rule should have. Rules are reviewed from the highest down, since
//! each one's flows depend on those of the rules above it.

use std::time::Duration;

use datapath::Control;
use dpdk::rte_flow::{Fate, Pattern, Spec};
use flow::{Field, Instructions, Match, PortNo, RuleId, Tier, Time};
use placement::Tiers;

use super::{AFTER_REFUSAL, Entry, Mirror, Want};
use crate::{Mode, Nic, Verdict};

/// The most higher rules that may overlap one in a NIC. An lcore checks each, and with more of
/// them a lookup is as quick.
const EXCEPTIONS: usize = 16;
/// A rule is only marked for this long. Lcores measure its rate meanwhile, which a NIC's late
/// counters could not, and a short flow never costs a switching flow.
const RIPENING: Duration = Duration::from_millis(300);

/// A rule under review.
struct Case<'a> {
    entry: &'a Entry,
    instructions: &'a Instructions,
    /// The higher rules that overlap it.
    above: &'a [RuleId],
    tiers: &'a Tiers,
    now: Time,
}

impl Mirror {
    pub(super) fn review_stale(&mut self, tiers: &Tiers, control: &mut Control, now: Time) {
        let rank = |id| tiers.rule(id).rank(id);
        for id in std::mem::take(&mut self.changed) {
            self.stale.extend(tiers.beneath(id).into_iter().chain([id]).map(rank));
        }
        while let Some(stale) = self.stale.pop_last() {
            // A timer may outlast its rule, whose id another has got since.
            let is_current = rank(stale.id) == stale && tiers.rule(stale.id).table.0 == 0;
            if is_current && self.review(stale.id, tiers, control, now) {
                self.stale.extend(tiers.beneath(stale.id).into_iter().map(rank));
            }
        }
        self.flows.destroy_doomed();
    }

    /// Returns whether the rule's flows have changed.
    fn review(&mut self, id: RuleId, tiers: &Tiers, control: &mut Control, now: Time) -> bool {
        let (rule, had_entry) = (tiers.rule(id), self.entries.contains_key(&id));
        match tiers.has_cover(id) {
            true => self.covered.insert(id),
            false => self.covered.remove(&id),
        };
        if rule.tier().is_none() {
            self.refusals.forget(id);
        }
        if rule.tier() != Some(Tier::Tcam) || self.refusals.is_barred(id) {
            self.drop_entry(id, control);
            return had_entry;
        }
        let (wants, above) = match self.plan(id, tiers, control, now) {
            Ok(plan) => plan,
            Err(reason) => {
                self.refuse(id, &reason, now + AFTER_REFUSAL, control);
                return had_entry;
            }
        };
        let is_marked = wants.iter().all(|want| want.passage.is_some() || self.is_live(want));
        if is_marked && rule.served_by() == Tier::Software {
            self.refusals.forget(id);
            self.verdicts.push(Verdict::Confirm(id));
        }
        let Some(entry) = self.entries.get_mut(&id) else { return had_entry };
        let exceptions = above.iter().map(|&other| tiers.rule(other).matches.clone()).collect();
        control.set_mark(entry.mark, id, &rule.matches, exceptions);
        if wants.iter().any(|want| want.ticket.is_none()) {
            self.waiting.insert(entry.rank);
        }
        let old = std::mem::replace(&mut entry.wants, wants);
        let unwanted = old.iter().filter(|want| !entry.wants.contains(want));
        unwanted.filter_map(|want| want.ticket).for_each(|ticket| self.flows.doom(ticket));
        old != entry.wants
    }

    /// The flows that a TCAM rule should have, and the rules above it; or why it can have none.
    fn plan(
        &mut self,
        id: RuleId,
        tiers: &Tiers,
        control: &Control,
        now: Time,
    ) -> Result<(Vec<Want>, Vec<RuleId>), String> {
        let rule = tiers.rule(id);
        let crowded = || format!("more than {EXCEPTIONS} higher rules overlap it");
        let above = tiers.above(id, EXCEPTIONS).ok_or_else(crowded)?;
        if !self.entries.contains_key(&id) {
            let pattern =
                Pattern::new(&rule.matches).ok_or("no NIC is asked to match its fields")?;
            let mark = self.free_marks.pop().unwrap_or(self.entries.len() as u32 + 1);
            let (rank, ripe_at) = (rule.rank(id), now + RIPENING);
            let entry = Entry { rank, mark, pattern, wants: Vec::new(), ripe_at, unswitched: None };
            self.entries.insert(id, entry);
            if self.mode == Mode::Full {
                self.ripening.entry(ripe_at).or_default().push(rank);
            }
        }
        let (entry, instructions) = (&self.entries[&id], control.instructions(id));
        let case = Case { entry, instructions, above: &above, tiers, now };
        let (mut wants, mut lack) = (Vec::new(), "its port has no flow engine".to_owned());
        for nic in self.nics.iter().filter(|nic| admits(&rule.matches, nic.number)) {
            match self.marking(&case, nic) {
                Ok(marks) => wants.extend(marks.into_iter().chain(self.switching(&case, nic))),
                Err(reason) => lack = format!("port {}: {reason}", nic.number),
            }
        }
        if wants.is_empty() { Err(lack) } else { Ok((wants, above)) }
    }

    fn marking(&self, case: &Case, nic: &Nic) -> Result<Vec<Want>, String> {
        let flows_above = case.above.iter().filter_map(|&id| self.want(id, nic.number, false));
        let level = flows_above.map(|want| want.spec.level + 1).max().unwrap_or(0);
        let want = |pattern| {
            let spec = Spec { pattern, level, fate: Fate::Mark(case.entry.mark) };
            case.keep_or(Want { port: nic.number, spec, passage: None, ticket: None })
        };
        Ok(nic.marking(&case.entry.pattern, level)?.into_iter().map(want).collect())
    }

    /// No lcore checks what a NIC switches, so that must first take every packet of the rules above.
    fn switching(&self, case: &Case, nic: &Nic) -> Option<Want> {
        let by_tables = !self.settings.standalone && !self.settings.drop_fragments;
        (self.mode == Mode::Full && by_tables && case.now >= case.entry.ripe_at).then_some(())?;
        let pattern = case.entry.pattern.clone().without_fragments();
        let (fate, passage) = nic.fate(&pattern, case.instructions, &self.nics)?;
        let mut level = 0;
        for &id in case.above.iter().filter(|&&id| admits(&case.tiers.rule(id).matches, nic.number))
        {
            let shield = self.want(id, nic.number, true).filter(|want| self.is_live(want))?;
            shield.spec.pattern.shields(&pattern).then_some(())?;
            level = level.max(shield.spec.level + 1);
        }
        (level < nic.abilities.switching?.levels).then_some(())?;
        let spec = Spec { pattern, level, fate };
        Some(case.keep_or(Want { port: nic.number, spec, passage: Some(passage), ticket: None }))
    }

    fn want(&self, id: RuleId, port: PortNo, switches: bool) -> Option<&Want> {
        let is_it = |want: &&Want| want.port == port && want.passage.is_some() == switches;
        self.entries.get(&id)?.wants.iter().find(is_it)
    }
}

impl Case<'_> {
    /// The flow that the rule has, if that does the same from no higher a level.
    fn keep_or(&self, new: Want) -> Want {
        let serves = |old: &&Want| {
            (old.port, old.passage, &old.spec.fate) == (new.port, new.passage, &new.spec.fate)
                && old.spec.pattern == new.spec.pattern
                && old.spec.level >= new.spec.level
        };
        self.entry.wants.iter().find(serves).cloned().unwrap_or(new)
    }
}

/// Whether a packet from `port` can meet `matches`.
fn admits(matches: &Match, port: PortNo) -> bool {
    matches.get(Field::InPort).is_none_or(|wanted| wanted.value == port.0.into())
}
