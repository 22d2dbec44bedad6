//! The packets that a path of the TCAM serves: several tables' rules for one lookup.
//!
//! A packet counts once, in its path's slot, and the agent adds that to each rule of the path.

use classifier::{Lanes, prefetch};
use flow::RuleId;
use flow::packet::Buffer;

use super::tables::NO_TABLE;
use super::{Pass, Scratch};
use crate::counters::RulePage;
use crate::tcam::Visited;
use crate::{Burst, Wire};

impl<W: Wire> Pass<'_, W> {
    /// Runs the rules of each lane's path, and counts the packet in its later tables. If all the
    /// packets take one exit, it sends the burst and leaves it empty.
    #[inline(never)]
    pub(super) fn follow_paths(
        &mut self,
        lanes: Lanes,
        scratch: &mut Scratch,
        burst: &mut Burst<W::Packet>,
    ) {
        let paths = &self.state.tcam.paths;
        let hopped = self.make_hops(lanes, scratch, burst);
        let exit = |lane: usize| paths[usize::from(scratch.slots[lane])].exit;
        if hopped == Lanes::first(burst.len())
            && let Some(port) = exit(0)
            && (1..burst.len()).all(|lane| exit(lane) == Some(port))
            && self.takes_whole_burst(port, scratch)
        {
            return self.lcore.egress.send_whole(port, burst, &scratch.tiers);
        }
        for lane in lanes {
            match paths[usize::from(scratch.slots[lane])].exit.filter(|_| hopped.contains(lane)) {
                Some(port) => self.output_to_port(&burst[lane], &mut scratch.flights[lane], port),
                None => self.follow_steps(lane, &mut burst[lane], scratch),
            }
        }
    }

    /// Edits and counts the packets whose path is a hop and an output, and returns their lanes.
    #[inline]
    fn make_hops(&self, lanes: Lanes, scratch: &Scratch, burst: &mut [W::Packet]) -> Lanes {
        let paths = &self.state.tcam.paths[..];
        let pages = &self.state.cut_pages[self.lcore.index][..];
        let counters = |lane: usize| RulePage::find(pages, RuleId(scratch.slots[lane].into()));
        for lane in lanes {
            prefetch(&paths[usize::from(scratch.slots[lane])]);
            counters(lane).prefetch();
        }
        let mut hopped = Lanes::default();
        // Neighbours mostly visit the same tables, so those are counted for a run of packets.
        let mut run_tables = Visited::default();
        let mut run_len = 0;
        for lane in lanes {
            let path = &paths[usize::from(scratch.slots[lane])];
            let packet = &mut burst[lane];
            if path.exit.is_none() || !path.hop.apply(packet.head_mut()) {
                continue;
            }
            hopped.add_if(true, lane);
            counters(lane).count(packet.frame_len(), self.now);
            if path.tables != run_tables {
                self.count_later_tables(run_tables, run_len);
                run_tables = path.tables;
                run_len = 0;
            }
            run_len += 1;
        }
        self.count_later_tables(run_tables, run_len);
        hopped
    }

    /// Runs a path's rules one by one, since they do more than a hop or the packet is unusual.
    #[inline(never)]
    fn follow_steps(&mut self, lane: usize, packet: &mut W::Packet, scratch: &mut Scratch) {
        let state = self.state;
        let slot = scratch.slots[lane];
        let steps = &state.tcam.steps[usize::from(slot)];
        let rule_pages = &state.rule_pages[self.lcore.index][..];
        let mut is_stale = false;
        let mut reached = 0;
        for &(table, hit) in steps {
            // A tag changes the length that later rules count, so bytes go to each rule directly.
            RulePage::find(rule_pages, hit.rule()).add_bytes(packet.frame_len());
            reached += 1;
            scratch.next_tables[lane] = NO_TABLE;
            is_stale |= self.act_on(table, hit, lane, packet, scratch);
            if scratch.next_tables[lane] == NO_TABLE {
                break;
            }
        }
        if reached == steps.len() {
            let cut_pages = &state.cut_pages[self.lcore.index];
            RulePage::find(cut_pages, RuleId(slot.into())).count(0, self.now);
        } else {
            // A meter or its TTL has stopped the packet, and the later rules must not count it.
            for (_, hit) in &steps[..reached] {
                RulePage::find(rule_pages, hit.rule()).count(0, self.now);
            }
        }
        self.count_later_tables(Visited::new(&steps[..reached]), 1);
        if is_stale && scratch.next_tables[lane] != NO_TABLE {
            state.parser.parse(packet.head(), self.in_port, &mut scratch.keys, lane);
        }
    }

    #[inline(never)]
    fn count_later_tables(&self, tables: Visited, packets: u64) {
        for table in tables.later() {
            let counters = &self.lcore.counters.tables[table.index()];
            counters.lookups.add(packets);
            counters.matched.add(packets);
        }
    }
}
