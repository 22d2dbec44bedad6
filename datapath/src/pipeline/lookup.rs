//! One table's lookup for a burst: the fast tier first, and the software table for what is left.

use classifier::{Hit, Lanes};
use flow::packet::Buffer;
use flow::{BURST, RuleId, TableId};

use super::{Pass, Scratch};
use crate::bypass::{Bypass, Tally};
use crate::counters::RulePage;
use crate::tcam::Served;
use crate::{DropReason, Path, Visit, Wire};

/// The lanes that go on after a lookup.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Found {
    /// Each has a rule's hit, and is counted.
    pub rules: Lanes,
    /// Each has a path's slot, and is counted in this table alone.
    pub paths: Lanes,
    /// No rule matches them.
    pub missed: Lanes,
}

impl<W: Wire> Pass<'_, W> {
    /// Finds and counts each lane's rule, and notes its tier.
    #[inline(never)]
    pub(super) fn look_up(
        &mut self,
        table: TableId,
        lanes: Lanes,
        scratch: &mut Scratch,
        burst: &[W::Packet],
    ) -> Found {
        if W::TRACES {
            return self.trace_lookup(table, lanes, scratch);
        }
        let tcam = &self.state.tcam;
        let is_judged =
            tcam.may_bypass && Bypass::applies_to(burst.len()) && tcam.table(table).is_some();
        let bypass = &scratch.bypasses[table.index()];
        let skips_search = is_judged && bypass.skips_search();
        let started = (is_judged && bypass.is_on_trial()).then(|| self.wire.now());

        let fast = if skips_search {
            self.lcore.counters.tables[table.index()].bypassed.add(lanes.count() as u64);
            Served::default()
        } else {
            self.search_fast_tier(table, lanes, scratch, burst)
        };
        let software = self.search_software(table, lanes, fast.all(), scratch);
        self.count_rules(fast, software, scratch, burst);

        if is_judged {
            let later_tables =
                |lane: usize| tcam.paths[usize::from(scratch.slots[lane])].tables.later().count();
            let mut tally = Tally { lookups: lanes.count(), ..Tally::default() };
            if let Some(started) = started {
                tally.time = self.wire.now() - started;
                tally.hits = fast.all().count();
                tally.saved_later = fast.paths.into_iter().map(later_tables).sum();
            }
            scratch.bypasses[table.index()].record(tally);
        }

        let matched = fast.all() | software;
        let counters = &self.lcore.counters.tables[table.index()];
        counters.lookups.add(lanes.count() as u64);
        counters.matched.add(matched.count() as u64);
        counters.software.add(software.count() as u64);
        note_tiers(software, matched, &mut scratch.tiers);

        let mut rules = matched.without(fast.paths);
        if !software.is_empty() {
            self.lcore.sampler.observe_software(software, &scratch.keys, &scratch.hits, self.now);
            if self.lcore.shared.server.is_some() {
                rules = rules.without(self.queue_for_software(software, scratch));
            }
        }
        Found { rules, paths: fast.paths, missed: lanes.without(matched) }
    }

    /// The software table has every rule, so it names the ones that either tier would.
    fn trace_lookup(&mut self, table: TableId, lanes: Lanes, scratch: &mut Scratch) -> Found {
        let rules = self.search_software(table, lanes, Lanes::default(), scratch);
        for lane in lanes {
            let rule = rules.contains(lane).then(|| scratch.hits[lane].rule());
            self.wire.note(Visit::Table { table, key: scratch.keys.get(lane), rule });
        }
        Found { rules, missed: lanes.without(rules), ..Found::default() }
    }

    #[inline]
    fn search_fast_tier(
        &self,
        table: TableId,
        lanes: Lanes,
        scratch: &mut Scratch,
        burst: &[W::Packet],
    ) -> Served {
        let Scratch { keys, hits, slots, .. } = scratch;
        match (&self.state.marks, self.state.tcam.table(table)) {
            (Some(marks), _) if table.0 == 0 => {
                Served { rules: marks.recognise(burst, keys, hits), ..Served::default() }
            }
            (None, Some(entries)) => self.state.tcam.search(entries, keys, lanes, hits, slots),
            _ => Served::default(),
        }
    }

    /// Looks up the lanes that are not `served` yet, and returns those of them that have a rule.
    #[inline]
    fn search_software(
        &self,
        table: TableId,
        lanes: Lanes,
        served: Lanes,
        scratch: &mut Scratch,
    ) -> Lanes {
        let Scratch { keys, hits, memo, .. } = scratch;
        let rules = (table, &self.state.tables[table.index()]);
        if served.is_empty() {
            return memo.lookup(rules, keys, lanes, hits);
        } else if served == lanes {
            return Lanes::default();
        }
        // A lookup overwrites the hits of every lane.
        let mut found = [Hit::NONE; BURST];
        let matched = memo.lookup(rules, keys, lanes.without(served), &mut found);
        for lane in matched {
            hits[lane] = found[lane];
        }
        matched
    }

    /// A piece counts in its own slot, next to those of the other cuts. The agent adds that to its rule.
    #[inline]
    fn count_rules(&self, fast: Served, software: Lanes, scratch: &Scratch, burst: &[W::Packet]) {
        let pages = &self.state.rule_pages[self.lcore.index][..];
        if pages.len() > 1 {
            for lane in fast.rules | software {
                RulePage::find(pages, scratch.hits[lane].rule()).prefetch();
            }
        }
        for lane in fast.rules | software {
            RulePage::find(pages, scratch.hits[lane].rule())
                .count(burst[lane].frame_len(), self.now);
        }
        let pages = &self.state.cut_pages[self.lcore.index][..];
        for lane in fast.pieces {
            let slot = RuleId(scratch.slots[lane].into());
            RulePage::find(pages, slot).count(burst[lane].frame_len(), self.now);
        }
    }

    /// Notes how long the modelled software table keeps each of `lanes`, and returns those for
    /// which it has no room.
    #[inline(never)]
    fn queue_for_software(&mut self, lanes: Lanes, scratch: &mut Scratch) -> Lanes {
        let mut refused = Lanes::default();
        for lane in lanes {
            let flight = &mut scratch.flights[lane];
            match self.lcore.shared.server.as_ref().and_then(|server| server.serve(self.now)) {
                Some(due) => {
                    let micros = (due - self.received).as_nanos().div_ceil(1000);
                    flight.held_us = micros.try_into().unwrap_or(u32::MAX);
                }
                None => {
                    self.lose(flight, DropReason::SoftwareQueueFull);
                    refused.add_if(true, lane);
                }
            }
        }
        refused
    }
}

/// Sets the tier of each `matched` lane, and maybe of others.
#[inline]
fn note_tiers(software: Lanes, matched: Lanes, tiers: &mut [Path; BURST]) {
    if software == matched {
        tiers.fill(Path::Software);
    } else {
        tiers.fill(Path::Tcam);
        software.into_iter().for_each(|lane| tiers[lane] = Path::Software);
    }
}
