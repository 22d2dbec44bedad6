//! The rules, groups and meters that come from files, and replacing them with the files' new ones.
//!
//! What the files had before and have no longer goes. What they still have keeps its counters and
//! its age. What a controller has added, replaced or modified stays, unless the files name the same
//! rule, group or meter.

use std::collections::BTreeSet;

use flow::{GroupId, MeterId, RuleId, Time};
use openflow::{Error, FlowCommand, FlowMod, GroupMod, MeterMod, RemovedReason};
use rustc_hash::{FxHashMap, FxHashSet};

use super::journal::{Author, Done};
use super::rules::Entry;
use super::{Change, Pin, Tables};

/// All that the files hold.
#[derive(Clone, Debug, Default)]
pub struct Contents {
    /// The meters.
    pub meters: Vec<MeterMod>,
    /// The groups, each after those that it names.
    pub groups: Vec<GroupMod>,
    /// The flows.
    pub flows: Vec<FlowMod>,
}

/// The request for which a reload was refused, by its position in its list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misfit {
    /// A meter.
    Meter(usize),
    /// A group.
    Group(usize),
    /// A flow.
    Flow(usize),
}

/// What a reload has done to the rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reloaded {
    /// Those that are new or different.
    pub changed: usize,
    /// Those that have gone.
    pub removed: usize,
}

/// The groups and meters that the files have added, and no controller has changed since. The rules
/// know it of themselves.
#[derive(Default)]
pub(super) struct Filed {
    /// Each with its position in the files, which is after those of the groups that it names.
    groups: FxHashMap<GroupId, usize>,
    groups_added: usize,
    meters: BTreeSet<MeterId>,
}

impl Tables {
    /// Carries out a request from a file, whose work a reload may take back.
    pub fn load(&mut self, change: Change, now: Time) -> Result<(), Error> {
        self.atomically_for(Author::Files, now, |tables| tables.change(change, now))?;
        self.note_filed(change);
        Ok(())
    }

    /// Takes new files, pins and settings: all of them, or none.
    pub fn reload(
        &mut self,
        contents: &Contents,
        config: placement::Config,
        pins: Vec<Pin>,
        now: Time,
    ) -> Result<Reloaded, (Misfit, Error)> {
        let old = self.rules.reconfigure(config);
        let outcome =
            self.atomically_for(Author::Files, now, |tables| tables.replace_filed(contents, now));
        if outcome.is_err() {
            self.rules.reconfigure(old);
            return outcome;
        }
        self.filed = Filed::default();
        contents.meters.iter().for_each(|meter| self.note_filed(Change::Meter(meter)));
        contents.groups.iter().for_each(|group| self.note_filed(Change::Group(group)));
        contents.flows.iter().for_each(|flow| self.note_filed(Change::Flow(flow)));
        self.rules.repin(pins);
        outcome
    }

    fn note_filed(&mut self, change: Change) {
        match change {
            Change::Flow(request) => {
                self.twin(request).into_iter().for_each(|id| self.rules.set_filed(id, true))
            }
            Change::Group(GroupMod::Add(id, _)) => {
                self.filed.groups.insert(*id, self.filed.groups_added);
                self.filed.groups_added += 1;
            }
            Change::Meter(MeterMod::Add(id, _)) => drop(self.filed.meters.insert(*id)),
            Change::Group(_) | Change::Meter(_) => {}
        }
    }

    /// Notes that what a controller has changed is the files' no longer.
    pub(super) fn note_unfiled(&mut self, done: &Done) {
        match done {
            Done::Revised(id, _) => self.rules.set_filed(*id, false),
            Done::Group(id, _) => drop(self.filed.groups.remove(id)),
            Done::Meter(id, _) => drop(self.filed.meters.remove(id)),
            Done::Added(_) | Done::Reset(_) | Done::Withdrawn { .. } => {}
        }
    }

    fn replace_filed(&mut self, new: &Contents, now: Time) -> Result<Reloaded, (Misfit, Error)> {
        // These go first, as the new rules may need their room.
        let kept: FxHashSet<RuleId> = new.flows.iter().filter_map(|flow| self.twin(flow)).collect();
        let gone: Vec<_> = self.rules.filed().filter(|id| !kept.contains(id)).collect();
        let mut reloaded = Reloaded { changed: 0, removed: gone.len() };
        self.withdraw(gone, RemovedReason::Delete);

        let (mut meters, mut groups) = (BTreeSet::new(), FxHashSet::default());
        for (nth, request) in new.meters.iter().enumerate() {
            let request = match request {
                MeterMod::Add(id, meter) if meters.insert(*id) => match self.meters.get(id) {
                    Some(old) if old.meter == *meter => continue,
                    Some(_) => &MeterMod::Modify(*id, meter.clone()),
                    None => request,
                },
                _ => request,
            };
            self.change_meters(request, now).map_err(|error| (Misfit::Meter(nth), error))?;
        }
        for (nth, request) in new.groups.iter().enumerate() {
            let request = match request {
                GroupMod::Add(id, group) if groups.insert(*id) => match self.groups.get(*id) {
                    Some(old) if old.group == *group => continue,
                    Some(_) => &GroupMod::Modify(*id, group.clone()),
                    None => request,
                },
                _ => request,
            };
            self.change_groups(request, now).map_err(|error| (Misfit::Group(nth), error))?;
        }
        for (nth, request) in new.flows.iter().enumerate() {
            if !self.has_already(request) {
                reloaded.changed += 1;
                self.change_flows(request, now).map_err(|error| (Misfit::Flow(nth), error))?;
            }
        }
        self.drop_unfiled(new, &groups, &meters, now)?;
        Ok(reloaded)
    }

    /// Deletes the groups and meters that the files have no longer. The files must not name them,
    /// as they would not load again. One that a controller's rule or group uses is left to that.
    fn drop_unfiled(
        &mut self,
        new: &Contents,
        groups: &FxHashSet<GroupId>,
        meters: &BTreeSet<MeterId>,
        now: Time,
    ) -> Result<(), (Misfit, Error)> {
        let mut old_groups: Vec<_> =
            self.filed.groups.keys().copied().filter(|id| !groups.contains(id)).collect();
        old_groups.sort_by_key(|id| self.filed.groups[id]);
        let old_meters = &self.filed.meters - meters;
        let is_old: FxHashSet<_> = old_groups.iter().copied().collect();
        let names_old = |action: &flow::Action| matches!(action, flow::Action::Group(id) if is_old.contains(id));
        let bad_group = Error::from(openflow::error::BadAction::BadOutGroup);
        for (nth, request) in new.groups.iter().enumerate() {
            if let GroupMod::Add(_, group) | GroupMod::Modify(_, group) = request
                && group.buckets.iter().flat_map(|bucket| &bucket.actions).any(names_old)
            {
                return Err((Misfit::Group(nth), bad_group));
            }
        }
        for (nth, FlowMod { instructions, .. }) in new.flows.iter().enumerate() {
            if instructions.actions().any(names_old) {
                return Err((Misfit::Flow(nth), bad_group));
            } else if instructions.meter.is_some_and(|id| old_meters.contains(&id)) {
                return Err((
                    Misfit::Flow(nth),
                    openflow::error::MeterModFailed::UnknownMeter.into(),
                ));
            }
        }
        for id in old_groups.into_iter().rev() {
            if self.rules.using_group(id).next().is_none() {
                self.change_groups(&GroupMod::Delete(id), now).ok();
            }
        }
        for id in old_meters {
            if self.rules.using_meter(id).next().is_none() {
                self.change_meters(&MeterMod::Delete(id), now).ok();
            }
        }
        Ok(())
    }

    /// The rule that an add replaces.
    fn twin(&self, request: &FlowMod) -> Option<RuleId> {
        (request.command == FlowCommand::Add).then_some(())?;
        self.placement().tiers().find(request.table, request.priority, &request.matches)
    }

    fn has_already(&self, request: &FlowMod) -> bool {
        self.twin(request).is_some_and(|id| {
            let entry = self.rules.entry(id);
            *entry == Entry::new(request, entry.added)
                && self.rules.instructions(id) == Some(&request.instructions)
        })
    }
}
