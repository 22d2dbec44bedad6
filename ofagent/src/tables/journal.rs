//! All or nothing: each change is noted, and at the end of its request kept or taken back.
//!
//! What would cost the datapath its counters cannot be taken back. So the datapath hears of a
//! removed rule, and of any change to a group or meter, only when that is kept.

use flow::{GroupId, MeterId, RuleId, Time};
use openflow::RemovedReason;

use super::Tables;
use super::groups::GroupEntry;
use super::meters::MeterEntry;
use super::rules::Version;

/// The room that the journal keeps between requests.
const KEPT_CAPACITY: usize = 1024;

/// One change, with what was there before.
pub(super) enum Done {
    Added(RuleId),
    Revised(RuleId, Box<Version>),
    Reset(RuleId),
    Withdrawn { id: RuleId, why: RemovedReason, was_inactive: bool },
    Group(GroupId, Option<Box<GroupEntry>>),
    Meter(MeterId, Option<Box<MeterEntry>>),
}

/// Who asks for a change. What a controller has changed is the controller's from then on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Author {
    Controller,
    Files,
}

impl Tables {
    /// Runs a controller's `request`, and takes back what it has noted in the journal if it fails.
    pub(super) fn atomically<T, E>(
        &mut self,
        now: Time,
        request: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        self.atomically_for(Author::Controller, now, request)
    }

    /// The same for any author.
    pub(super) fn atomically_for<T, E>(
        &mut self,
        author: Author,
        now: Time,
        request: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        self.rules.set_time(now);
        let outcome = request(self);
        let mut journal = std::mem::take(&mut self.journal);
        if outcome.is_ok() && author == Author::Controller {
            journal.iter().for_each(|done| self.note_unfiled(done));
        }
        match outcome {
            Ok(_) => journal.drain(..).for_each(|done| self.keep(done, now)),
            Err(_) => journal.drain(..).rev().for_each(|done| self.take_back(done)),
        }
        journal.shrink_to(KEPT_CAPACITY);
        self.journal = journal;
        outcome
    }

    /// Removes rules as part of the request in progress.
    pub(super) fn withdraw(&mut self, ids: impl IntoIterator<Item = RuleId>, why: RemovedReason) {
        for id in ids {
            let was_inactive = self.rules.withdraw(id);
            self.journal.push(Done::Withdrawn { id, why, was_inactive });
        }
    }

    fn keep(&mut self, done: Done, now: Time) {
        match done {
            Done::Added(_) | Done::Revised(..) => {}
            Done::Reset(id) => self.rules.fast_tier.reset_counters(id),
            Done::Withdrawn { id, why, .. } => self.rules.retire(id, why, now),
            Done::Group(id, _) => match self.groups.get(id) {
                Some(entry) => self.rules.control.set_group(id, &entry.group),
                None => self.rules.control.remove_group(id),
            },
            Done::Meter(id, _) => match self.meters.get(&id) {
                Some(entry) => self.rules.control.set_meter(id, &entry.meter),
                None => self.rules.control.remove_meter(id),
            },
        }
    }

    fn take_back(&mut self, done: Done) {
        match done {
            Done::Added(id) => {
                self.rules.withdraw(id);
                self.rules.discard(id);
            }
            Done::Reset(_) => {}
            Done::Revised(id, before) => self.rules.revert(id, *before),
            Done::Withdrawn { id, was_inactive, .. } => self.rules.restore(id, was_inactive),
            Done::Group(id, before) => drop(self.groups.set(id, before.map(|entry| *entry))),
            Done::Meter(id, Some(before)) => drop(self.meters.insert(id, *before)),
            Done::Meter(id, None) => drop(self.meters.remove(&id)),
        }
    }
}
