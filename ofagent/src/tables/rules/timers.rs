//! Idle and hard timeouts.
//!
//! A rule with a timeout has one timer, set for the first instant at which it could expire. If
//! packets have kept it alive by then, the timer is set anew. So a packet costs no timer work, and
//! a rule is looked at once in each idle timeout.

use std::collections::BTreeSet;
use std::time::Duration;

use flow::{RuleId, Time};
use openflow::RemovedReason;

use super::Rules;

/// Timers are rounded up to this, so that 32 bits last 13 years.
const GRAIN_NS: u64 = 100_000_000;
const UNSET: u32 = 0;

#[derive(Default)]
pub(super) struct Timers {
    /// In grains, then by rule id.
    queue: BTreeSet<(u32, RuleId)>,
    /// Each rule's place in the queue, up to the highest id that has had one.
    due: Vec<u32>,
}

impl Timers {
    pub fn cancel(&mut self, id: RuleId) {
        if let Some(due) = self.due.get_mut(id.index()).filter(|due| **due != UNSET) {
            self.queue.remove(&(std::mem::replace(due, UNSET), id));
        }
    }

    fn set(&mut self, id: RuleId, when: Time) {
        self.cancel(id);
        let due = when.0.div_ceil(GRAIN_NS).try_into().unwrap_or(u32::MAX);
        self.due.resize(self.due.len().max(id.index() + 1), UNSET);
        self.due[id.index()] = due;
        self.queue.insert((due, id));
    }
}

impl Rules {
    /// The rule whose timer ran out first, if one has.
    pub fn next_due(&self, now: Time) -> Option<RuleId> {
        let &(due, id) = self.timers.queue.first()?;
        (u64::from(due) * GRAIN_NS <= now.0).then_some(id)
    }

    /// Says why a rule has expired, or else sets its timer anew.
    pub fn check_timeouts(&mut self, id: RuleId, now: Time) -> Option<RemovedReason> {
        let (when, reason) = self.expiry(id)?;
        let complete_until = self.fast_tier.complete_until(id);
        // Until the fast tier has reported on the whole of the idle time, the rule may have been busy.
        let is_in_doubt = reason == RemovedReason::IdleTimeout
            && complete_until.is_some_and(|until| until < when);
        if when <= now && !is_in_doubt {
            return Some(reason);
        } else if self.hard_expiry(id).is_some_and(|when| when <= now) {
            return Some(RemovedReason::HardTimeout);
        }
        self.timers.set(id, when.max(Time(now.0 + 1)));
        None
    }

    pub(super) fn start_timer(&mut self, id: RuleId) {
        if let Some((when, _)) = self.expiry(id) {
            self.timers.set(id, when);
        }
    }

    /// When a rule last had a packet, or else was added.
    pub(super) fn last_used(&self, id: RuleId) -> Time {
        self.control.last_hit(id).unwrap_or_default().max(self.entry(id).added)
    }

    /// When and why a rule expires if it matches no more packets.
    fn expiry(&self, id: RuleId) -> Option<(Time, RemovedReason)> {
        let hard = self.hard_expiry(id).map(|when| (when, RemovedReason::HardTimeout));
        let idle = span(self.entry(id).idle_timeout).filter(|_| self.cache.last_used(id).is_none());
        let idle = idle.map(|timeout| (self.last_used(id) + timeout, RemovedReason::IdleTimeout));
        hard.into_iter().chain(idle).min_by_key(|&(when, _)| when)
    }

    fn hard_expiry(&self, id: RuleId) -> Option<Time> {
        span(self.entry(id).hard_timeout).map(|timeout| self.entry(id).added + timeout)
    }
}

fn span(seconds: u16) -> Option<Duration> {
    (seconds > 0).then(|| Duration::from_secs(seconds.into()))
}
