//! Where rules are and why, and what a packet would meet.

use datapath::Trace;
use flow::{PortNo, Pps, RuleId, Tier, Time};
use openflow::FlowStats;
use placement::Reason;

use super::{FlowCursor, Tables};

/// A rule, with what OpenFlow does not tell of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Placed {
    /// What a controller sees.
    pub stats: FlowStats,
    /// The tier that serves its packets, or most of them.
    pub tier: Tier,
    /// Why that one.
    pub reason: Reason,
    /// Its measured rate.
    pub rate: Pps,
    /// The TCAM slots of its own entry, which is a cover if it is in software.
    pub slots: usize,
    /// Whether its idle timeout has passed, and it waits for a packet to revive it.
    pub is_inactive: bool,
    /// What the NICs do with it, or why they do not.
    pub in_nics: Option<String>,
}

impl Tables {
    /// The next page of a dump, as [`Tables::next_flows`] gives it, with each rule's place.
    pub fn next_placed(&mut self, cursor: &mut FlowCursor, now: Time) -> Option<Vec<Placed>> {
        self.rules.set_time(now);
        Some(
            self.next_page(cursor, super::stats::PAGE)?
                .into_iter()
                .map(|id| self.placed(id, now))
                .collect(),
        )
    }

    /// The rule that a [`Tables::trace`] has just named.
    pub fn placed(&self, id: RuleId, now: Time) -> Placed {
        let rule = self.rules.rule(id);
        let has_entry = rule.tier() == Some(Tier::Tcam) || self.placement().tiers().has_cover(id);
        let placed = Placed {
            stats: self.flow_stats(id, now),
            tier: rule.served_by(),
            reason: rule.reason(),
            rate: self.rules.rate(id),
            slots: rule.width().filter(|_| has_entry).unwrap_or(0),
            is_inactive: self.rules.is_inactive(id),
            in_nics: self.rules.in_device(id),
        };
        match self.cut_reason(id, placed.rate) {
            Some(reason) => Placed { tier: Tier::Tcam, reason, ..placed },
            None => placed,
        }
    }

    /// The kind of cut that serves a software rule's packets, if cuts serve most of its `rate`.
    fn cut_reason(&self, id: RuleId, rate: Pps) -> Option<Reason> {
        let placement = self.placement();
        let mut by_pieces = 0.0;
        let mut by_paths = 0.0;
        for (cut_id, cut) in placement.tiers().cuts_of(id) {
            *(if cut.is_path() { &mut by_paths } else { &mut by_pieces }) +=
                placement.cut_rate(cut_id).0;
        }
        let is_software = self.rules.rule(id).served_by() == Tier::Software;
        let reason = if by_paths > by_pieces { Reason::Paths } else { Reason::Pieces };
        (is_software && by_pieces + by_paths > rate.0 / 2.0).then_some(reason)
    }

    /// Commits, and says what would become of `frame` if it came from `in_port`, if that exists.
    pub fn trace(&mut self, in_port: PortNo, frame: Vec<u8>, now: Time) -> Option<Trace> {
        self.rules.set_time(now);
        self.commit();
        self.rules.control.trace(in_port, frame, now)
    }
}
