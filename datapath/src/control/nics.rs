//! NICs as the fast tier: what their marks mean, and what they have counted by themselves.

use flow::{Counts, Match, PortNo, RuleId, Time};

use super::Control;
use crate::DropReason;
use crate::counters::Usage;
use crate::marks::Meaning;
use crate::state::Change;

/// The way of the packets that a NIC handles alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passage {
    /// Where they come in.
    pub from: PortNo,
    /// Where they leave, unless they are dropped.
    pub to: Option<PortNo>,
}

impl Control {
    /// From now on, a packet counts as the fast tier's only if a NIC has named its rule.
    pub fn expect_marks(&mut self) {
        self.clear_mark(0);
    }

    /// Has `mark` stand for a rule of the first table, with its present instructions. `exceptions`
    /// are the matches of all the higher rules that overlap it. Once any of that changes, the mark
    /// must be set anew or cleared in the same commit.
    pub fn set_mark(&mut self, mark: u32, rule: RuleId, matches: &Match, exceptions: Vec<Match>) {
        let (hit, matches) = (self.hits[rule.index()], matches.clone());
        let meaning = Meaning { hit, matches, exceptions: exceptions.into() };
        self.change(Change::Mark(mark, Some(Box::new(meaning))));
    }

    /// Has `mark` stand for nothing.
    pub fn clear_mark(&mut self, mark: u32) {
        self.change(Change::Mark(mark, None));
    }

    /// Counts packets that no lcore has seen: for their ports, for the first table, and for `rule`.
    pub fn credit(&mut self, rule: Option<RuleId>, passage: Passage, counts: Counts, now: Time) {
        if let Some(rule) = rule {
            let credit = self.credits.entry(rule).or_default();
            *credit = *credit + Usage { counts, last_hit: Some(now) };
        }
        let (counters, (packets, bytes)) =
            (self.monitor.nic_counters(), (counts.packets as usize, counts.bytes as usize));
        counters.tables[0].lookups.add(counts.packets);
        counters.tables[0].matched.add(counts.packets);
        let port = |number| self.monitor.position(number).map(|at| &counters.ports[at]);
        // The account of packets must balance, so one whose port has gone is left out of it whole.
        let Some(from) = port(passage.from) else { return };
        match passage.to.map(port) {
            Some(Some(to)) => to.tx.add(packets, bytes),
            Some(None) => return,
            None => counters.count_drops(DropReason::NoOutput, packets),
        }
        from.rx.add(packets, bytes);
    }
}
