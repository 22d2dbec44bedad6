//! Carrying out placement: pins, settings and measurements.

use flow::{Instructions, Match, Pps, RuleId, TableId, Tier, Time};
use openflow::{FlowFilter, FlowMod};
use placement::Tie;
use tracing::{info, warn};

use super::Rules;
use super::fast_tier::reading;
use super::select::selects;

/// Binds the rules that pass a filter to a tier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pin {
    /// Where they must be.
    pub tier: Tier,
    /// Which rules.
    pub filter: FlowFilter,
}

impl Rules {
    /// Pins the rules that are added or changed from now on. The first pin that fits counts.
    pub fn set_pins(&mut self, pins: Vec<Pin>) {
        self.pins = pins;
    }

    /// Pins every rule anew. One that its tier has no room for stays in the other.
    pub fn repin(&mut self, pins: Vec<Pin>) {
        if std::mem::replace(&mut self.pins, pins) != self.pins {
            for id in self.select(&FlowFilter::all()) {
                let instructions = self.control.instructions(id).clone();
                self.retie(id, self.entry(id).cookie, &instructions, true);
            }
        }
    }

    /// Takes new settings, and returns the old.
    pub fn reconfigure(&mut self, config: placement::Config) -> placement::Config {
        let old = self.placement.config().clone();
        self.cache.resize(config.cache);
        self.placement.reconfigure(config);
        self.configure_fast_tier();
        old
    }

    /// Sets the time of the changes that follow.
    pub fn set_time(&mut self, now: Time) {
        self.placement.set_time(now);
    }

    pub fn rate(&self, id: RuleId) -> Pps {
        let complete_until = self.fast_tier.complete_until(id);
        self.placement.rate_until(id, reading(&self.control, id), complete_until)
    }

    /// Reads the rates that are due, and migrates by them.
    pub fn measure(&mut self, now: Time) {
        let retries = self.fast_tier.retries(now);
        self.heed(retries);
        let before = self.placement.counts();
        let capacity = self.control.set_software_rules(before.software_rules as usize);
        self.placement.set_software_capacity(capacity);
        let samples: Vec<_> = self.control.samples().collect();
        self.place(|placement, follower| placement.tick_sampled(now, &samples, follower));

        let (after, limit) = (self.placement.counts(), self.placement.software_limit());
        let (load, limit) = (after.software_load.0, limit.unwrap_or_default().0);
        match (before.is_overloaded, after.is_overloaded) {
            (false, true) => warn!(
                "the software tier is overloaded: {load:.0} packets/s, over its limit of \
                 {limit:.0}; no rule is evicted, and `flowtier show rules --top 10` lists the busiest"
            ),
            (true, false) => info!("the software tier is within its limit again"),
            _ => {}
        }
    }

    pub fn land(&mut self, now: Time) {
        self.place(|placement, follower| placement.land(now, follower));
    }

    /// Takes the TCAM's updates so far as done.
    pub fn settle_tcam(&mut self) {
        self.place(|placement, follower| placement.settle(follower));
        self.control.set_software_rules(self.placement.counts().software_rules as usize);
    }

    pub fn count_rejection(&mut self) {
        self.placement.count_rejection();
    }

    /// What binds the rule that `request` adds to a tier.
    pub(super) fn tie_of(&self, request: &FlowMod) -> Option<Tie> {
        let FlowMod { table, cookie, matches, instructions, .. } = request;
        self.tie(*table, *cookie, matches, instructions)
    }

    /// Moves a rule whose new cookie or instructions bind it otherwise. Returns whether the tier
    /// that it must be in had room; if not, the rule is bound as before, unless it `must` move.
    pub(super) fn retie(
        &mut self,
        id: RuleId,
        cookie: u64,
        new: &Instructions,
        must: bool,
    ) -> bool {
        let (rule, before) = (self.rule(id), self.placement.tie(id));
        let tie = self.tie(rule.table, cookie, &rule.matches, new);
        if tie == before {
            return true;
        }
        self.place(|placement, follower| {
            placement.remove(id, follower);
            placement.set_tie(id, tie);
            if placement.place(id, follower).is_ok() {
                return true;
            }
            if !must {
                placement.set_tie(id, before);
            }
            placement.restore(id, follower);
            must
        })
    }

    /// An action that the TCAM lacks outweighs a pin: the rule works, and says why it is not there.
    fn tie(
        &self,
        table: TableId,
        cookie: u64,
        matches: &Match,
        instructions: &Instructions,
    ) -> Option<Tie> {
        if self.placement.config().tcam.lacks(instructions).is_some() {
            return Some(Tie::Action);
        } else if self.fast_tier.unfit(table, matches).is_some() {
            return Some(Tie::Unfit);
        }
        let fits = |pin: &&Pin| selects(&pin.filter, table, cookie, matches, instructions);
        self.pins.iter().find(fits).map(|pin| Tie::Pinned(pin.tier))
    }
}
