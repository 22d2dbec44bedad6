//! The rules whose idle timeout has passed, and which stay for a packet to revive them.
//!
//! The datapath knows nothing of this: it goes on matching them. So a rule is revived from the
//! moment that its counters move, whenever the agent comes to see that.

use std::time::Duration;

use flow::{Match, RuleId, TableId, Tier, Time};

use super::Rules;

/// The most inactive rules that one tick looks at, and how often each is if that allows.
const PAGE: usize = 1024;
const PERIOD: Duration = Duration::from_millis(100);

/// What has become of the rules whose idle timeout passed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CacheCounts {
    /// Those that are inactive now.
    pub inactive_rules: u64,
    /// How often a packet has revived one.
    pub revivals: u64,
}

/// The passes over the inactive rules.
#[derive(Default)]
pub(super) struct Watch {
    resume: Option<RuleId>,
    next_pass: Time,
    revivals: u64,
}

impl Rules {
    pub fn cache_counts(&self) -> CacheCounts {
        CacheCounts { inactive_rules: self.cache.len() as u64, revivals: self.watch.revivals }
    }

    pub fn is_inactive(&self, id: RuleId) -> bool {
        self.cache.last_used(id).is_some_and(|since| self.last_used(id) <= since)
    }

    /// How many more rules there is room for, if each takes one slot. Inactive rules and cuts
    /// take none, since they give way.
    pub fn vacancy(&self) -> usize {
        let counts = self.placement.counts();
        let taken = (counts.used_slots + counts.software_rules) as usize
            - self.placement.tiers().cut_slots();
        self.placement.config().max_rules().saturating_sub(taken.saturating_sub(self.cache.len()))
    }

    /// Keeps a rule whose idle timeout has passed, unless there is no cache or it would then win
    /// packets that a newer rule is to get. Returns whether it stays.
    pub fn deactivate(&mut self, id: RuleId) -> bool {
        let (tiers, added) = (self.placement.tiers(), self.entry(id).added);
        let is_newer = |other| self.entry(other).added > added;
        let stays = self.cache.limit() > 0 && tiers.any_beneath(id, is_newer) == Some(false);
        if stays {
            self.cache.insert(id, self.last_used(id), tiers);
            self.timers.cancel(id);
            self.start_timer(id);
        }
        stays
    }

    /// Revives some of the rules that have had packets, and sizes the cache.
    pub fn tend_cache(&mut self, now: Time) {
        if self.watch.resume.is_none() && now >= self.watch.next_pass {
            (self.watch.resume, self.watch.next_pass) = (Some(RuleId(0)), now + PERIOD);
        }
        if let Some(first) = self.watch.resume {
            let page: Vec<RuleId> = self.cache.by_id(first).take(PAGE + 1).collect();
            self.watch.resume = page.get(PAGE).copied();
            for id in page {
                self.stays_inactive(id);
            }
        }
        self.cache.note_vacancy(self.vacancy(), now);
    }

    /// The least recently used rule, if more are inactive than may be.
    pub fn surplus(&mut self) -> Option<RuleId> {
        while self.cache.len() > self.cache.limit() {
            let oldest = self.cache.by_use().next()?;
            if self.stays_inactive(oldest) {
                return Some(oldest);
            }
        }
        None
    }

    /// The least recently used inactive rule whose room could be of use to a rule that has none.
    pub fn dispensable(&mut self) -> Option<RuleId> {
        loop {
            let (config, counts) = (self.placement.config(), self.placement.counts());
            let is_software_full = counts.software_rules >= config.software_rules as u64;
            let is_of_use =
                |&id: &RuleId| is_software_full || self.rule(id).tier() == Some(Tier::Tcam);
            let oldest = self.cache.by_use().take(PAGE).find(is_of_use).or_else(|| {
                self.placement.tiers().in_tcam().find(|&id| self.cache.last_used(id).is_some())
            })?;
            if self.stays_inactive(oldest) {
                return Some(oldest);
            }
        }
    }

    /// The inactive rules that could win packets of a rule with this priority and match.
    pub fn stale_over(&mut self, table: TableId, priority: u16, matches: &Match) -> Vec<RuleId> {
        if self.cache.is_empty() {
            return Vec::new();
        }
        let mut stale = self.cache.over(table, priority, matches, self.placement.tiers());
        stale.retain(|&id| self.stays_inactive(id));
        stale
    }

    /// Revives an inactive rule if it has had a packet, and returns whether it has not.
    fn stays_inactive(&mut self, id: RuleId) -> bool {
        let stays = self.is_inactive(id);
        if !stays {
            self.cache.remove(id, self.placement.tiers());
            self.watch.revivals += 1;
            self.start_timer(id);
        }
        stays
    }
}
