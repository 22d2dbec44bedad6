//! What a policy sees, and the moves that it can make. None of them can misdirect a packet.

mod admission;
mod demotion;

use std::time::Duration;

use flow::{CutId, Pps, RuleId, Tier};

pub(crate) use self::admission::Covers;
use crate::cuts::{Draft, Home};
use crate::load::Load;
use crate::rates::Rates;
use crate::{Backend, Config, Reason, Tiers};

/// Rates are estimates, so one is under the budget only if it is under this share of it.
const HEADROOM: f64 = 0.99;
/// A TCAM that is no further behind than this takes more updates.
const BACKLOG: Duration = Duration::from_millis(5);

/// The tiers, and what is measured of them.
#[derive(Debug)]
pub(crate) struct State {
    pub config: Config,
    pub tiers: Tiers,
    pub rates: Rates,
    pub load: Load,
    pub demotions: u64,
    pub promotions: u64,
    /// Whether the software tier's size and budget are set aside, for a change that cannot fail.
    pub is_forced: bool,
}

/// The state, with whoever must follow its changes.
pub(crate) struct Board<'a> {
    pub state: &'a mut State,
    pub backend: &'a mut dyn Backend,
}

impl std::ops::Deref for Board<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        self.state
    }
}

impl State {
    /// Whether the TCAM is at its fill threshold.
    pub fn is_filled(&self) -> bool {
        self.tiers.tcam().used() >= self.config.high_water()
    }

    /// Whether the TCAM keeps up with the updates so far.
    pub fn can_update(&self) -> bool {
        self.tiers.tcam().busy_until() - self.tiers.now() <= BACKLOG
    }

    /// Whether the fast tier may hold cuts. A budget or a device's TCAM design deals in whole rules.
    pub fn allows_cuts(&self) -> bool {
        self.tiers.cuts.limits.cuts > 0 && self.config.is_unconstrained()
    }

    pub fn is_idle(&self, id: RuleId) -> bool {
        self.rates.pps(id) == 0.0
    }

    pub fn is_in(&self, id: RuleId, tier: Tier) -> bool {
        self.tiers.rule(id).tier() == Some(tier)
    }

    /// Whether the software tier has room for one more rule.
    pub fn software_has_room(&self) -> bool {
        self.is_forced || self.tiers.software_rules() < self.config.software_rules
    }

    /// Whether it has budget for the rate of this one, too.
    pub fn fits_software(&self, id: RuleId) -> bool {
        let load = self.load.pps().0 + f64::from(self.rates.pps(id));
        let is_under = |budget: Pps| self.is_forced || load < HEADROOM * budget.0;
        self.software_has_room() && self.config.software_budget.is_none_or(is_under)
    }

    /// The TCAM's rules that could leave it, the least worth their slots first.
    pub fn slowest(&self) -> impl Iterator<Item = RuleId> {
        // New rules get time to show their rate, but a flood of them must not flush the TCAM.
        self.rates.slowest(self.config.tcam.slots / 8)
    }

    /// The slots that a software rule would add to the TCAM, with covers for `uncovered`.
    pub fn slots_for(&self, id: RuleId, uncovered: &[RuleId]) -> usize {
        let own = if self.tiers.has_cover(id) { 0 } else { self.tiers.width(id) };
        own + uncovered.iter().map(|&above| self.tiers.width(above)).sum::<usize>()
    }
}

impl Board<'_> {
    /// Brings a rule's rate up to date.
    pub fn measure(&mut self, id: RuleId) {
        let (reading, now) = (self.backend.read(id), self.tiers.now());
        let rate =
            self.rates.get(id).read(reading, reading.true_at(self.backend.complete_until(id), now));
        self.state.rates.set(id, rate);
    }

    /// Moves a software rule to the TCAM, which has room for it and for covers of `uncovered`.
    pub fn promote(&mut self, id: RuleId, uncovered: &[RuleId], reason: Reason) {
        let State { tiers, rates, load, promotions, .. } = self.state;
        tiers.set_reason(id, reason);
        tiers.promote(id, uncovered, self.backend);
        rates.enter_tcam(id, tiers.now());
        load.shift(-rates.get(id).established().0);
        *promotions += 1;
    }

    /// Moves a TCAM rule to software. If it has a `dependant`, its entry becomes its cover.
    pub fn demote(&mut self, id: RuleId, dependant: Option<RuleId>, reason: Reason) {
        let State { tiers, rates, load, demotions, .. } = self.state;
        tiers.set_reason(id, reason);
        tiers.demote(id, dependant, self.backend);
        rates.leave_tcam(id);
        load.shift(rates.pps(id).into());
        *demotions += 1;
    }

    /// Puts a cut that is expected to serve `pps` in the TCAM, which has room for it.
    pub fn promote_cut(&mut self, draft: Draft, homes: &[Home], pps: f32) {
        self.state.tiers.add_cut(draft, homes, pps, self.backend);
        self.state.promotions += 1;
    }

    pub fn evict_cut(&mut self, id: CutId) {
        self.state.tiers.remove_cut(id, self.backend);
        self.state.demotions += 1;
    }

    /// Evicts the cut that is least worth its slots, and returns whether there was one.
    pub fn evict_slowest_cut(&mut self) -> bool {
        let slowest = self.tiers.cuts.slowest().next();
        slowest.map(|id| self.evict_cut(id)).is_some()
    }

    /// Brings a cut's rate up to date, and evicts the cut if it is idle.
    pub fn measure_cut(&mut self, id: CutId) {
        let Some(cut) = self.tiers.cut(id) else { return };
        let reading = self.backend.read_cut(id);
        let time = reading.true_at(self.backend.complete_until(cut.rules[0]), self.tiers.now());
        self.state.tiers.cuts.measure(id, reading, time);
        if self.tiers.cuts.worth(id) == 0.0 {
            self.evict_cut(id);
        }
    }

    pub fn remove(&mut self, id: RuleId) {
        if self.is_in(id, Tier::Tcam) {
            self.state.rates.leave_tcam(id);
        }
        self.state.tiers.remove(id, self.backend);
    }
}
