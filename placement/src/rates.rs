//! Every rule's rate, and the order in which the TCAM's rules would leave it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use flow::{RuleId, Time};

use crate::rate::Rate;

/// A rule that has entered the TCAM gets this long to show its rate.
const TRIAL: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(crate) struct Rates {
    rates: Vec<Rate>,
    residents: BTreeMap<RuleId, Resident>,
    /// The residents that are on trial, the longest there first.
    on_trial: BTreeSet<(Time, RuleId)>,
    /// The others whose leaving would free anything, the least worth their slots first.
    ranked: BTreeSet<Standing>,
}

/// Merits are not negative, so their bits order as they do. Of equals, the oldest goes first.
type Standing = (u32, Time, RuleId);

/// A rule in the TCAM.
#[derive(Clone, Copy, Debug)]
struct Resident {
    entered: Time,
    /// The slots that the policy charges it for.
    slots: f32,
}

impl Rates {
    /// Starts to measure a new rule.
    pub fn start(&mut self, id: RuleId, now: Time) {
        if self.rates.len() <= id.index() {
            self.rates.resize(id.index() + 1, Rate::default());
        }
        self.rates[id.index()] = Rate::new(now);
    }

    pub fn get(&self, id: RuleId) -> Rate {
        self.rates[id.index()]
    }

    pub fn pps(&self, id: RuleId) -> f32 {
        self.get(id).pps()
    }

    /// The slots that a rule in the TCAM is charged for: one, unless it was weighed.
    pub fn slots(&self, id: RuleId) -> f32 {
        self.residents.get(&id).map_or(0.0, |resident| resident.slots)
    }

    pub fn set(&mut self, id: RuleId, rate: Rate) {
        if rate.pps() == self.pps(id) {
            self.rates[id.index()] = rate;
        } else {
            self.reorder(id, |rates| rates.rates[id.index()] = rate);
        }
    }

    /// Charges a TCAM rule for some slots. With none, it is never among the slowest.
    pub fn weigh(&mut self, id: RuleId, slots: f32) {
        self.reorder(id, |rates| {
            rates.residents.entry(id).and_modify(|resident| resident.slots = slots);
        });
    }

    pub fn enter_tcam(&mut self, id: RuleId, now: Time) {
        self.residents.insert(id, Resident { entered: now, slots: 1.0 });
        self.on_trial.insert((now, id));
    }

    pub fn leave_tcam(&mut self, id: RuleId) {
        self.reorder(id, |rates| {
            let resident = rates.residents.remove(&id);
            resident.map(|resident| rates.on_trial.remove(&(resident.entered, id)));
        });
    }

    /// Ends a trial that has lasted long enough, and returns its rule.
    pub fn end_trial(&mut self, now: Time) -> Option<RuleId> {
        let &(_, id) = self.on_trial.first().filter(|(entered, _)| now - *entered >= TRIAL)?;
        self.on_trial.pop_first();
        self.ranked.extend(self.standing(id));
        Some(id)
    }

    /// The TCAM's rules by id, starting at `first`.
    pub fn residents(&self, first: RuleId) -> impl Iterator<Item = RuleId> {
        self.residents.range(first..).map(|(&id, _)| id)
    }

    /// The TCAM's rules, the least worth their slots first. The `spared` newest of those on trial
    /// are left out, and the others that have traffic come last.
    pub fn slowest(&self, spared: usize) -> impl Iterator<Item = RuleId> {
        let first_busy = (1, Time(0), RuleId(0));
        let on_trial = move |is_idle: bool| {
            let unspared = self.on_trial.iter().take(self.on_trial.len().saturating_sub(spared));
            let ids = unspared.map(|&(_, id)| id);
            ids.filter(move |&id| (self.pps(id) == 0.0) == is_idle && self.slots(id) > 0.0)
        };
        let id = |standing: &Standing| standing.2;
        (self.ranked.range(..first_busy).map(id).chain(on_trial(true)))
            .chain(self.ranked.range(first_busy..).map(id).chain(on_trial(false)))
    }

    fn reorder(&mut self, id: RuleId, change: impl FnOnce(&mut Self)) {
        if let Some(standing) = self.standing(id) {
            self.ranked.remove(&standing);
        }
        change(self);
        self.ranked.extend(self.standing(id));
    }

    fn standing(&self, id: RuleId) -> Option<Standing> {
        let Resident { entered, slots } = *self.residents.get(&id)?;
        let is_ranked = slots > 0.0 && !self.on_trial.contains(&(entered, id));
        is_ranked.then(|| ((self.pps(id) / slots).to_bits(), entered, id))
    }
}
