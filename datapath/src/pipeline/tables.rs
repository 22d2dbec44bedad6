//! The walk through the flow tables. All packets that wait for a table are looked up together.

use classifier::{Hit, Lanes};
use flow::packet::Buffer;
use flow::{BandKind, MeterId, TableId};

use super::actions::{Outcome, Stopped};
use super::flight::{ActionSet, Context, Subject};
use super::{METADATA, Pass, Scratch, TUNNEL_ID};
use crate::program::{PortIndex, Program, Shortcut};
use crate::{Burst, DropReason, Path, Visit, Wire};

pub(super) const NO_TABLE: u8 = TableId::ALL.0;

impl<W: Wire> Pass<'_, W> {
    /// Leaves the fate of each packet that stays in the burst in its flight, and every action set
    /// empty.
    #[inline]
    pub(super) fn walk_tables(&mut self, scratch: &mut Scratch, burst: &mut Burst<W::Packet>) {
        self.state.parser.parse_burst(burst, self.in_port, &mut scratch.keys);
        scratch.keys.0[METADATA][..burst.len()].fill(0);

        let mut table = TableId(0);
        let lanes = Lanes::first(burst.len());
        let mut found = self.look_up(table, lanes, scratch, burst);
        if found.rules == lanes
            && self.lcore.shared.server.is_none()
            && let Some(port) = self.common_exit(scratch, burst.len())
        {
            return self.lcore.egress.send_whole(port, burst, &scratch.tiers);
        }
        self.lcore.sampler.start_paths(found.rules, &scratch.keys, self.now);
        if !found.paths.is_empty() {
            self.follow_paths(found.paths, scratch, burst);
        }
        loop {
            self.lcore.sampler.extend_paths(found.rules, &scratch.hits);
            self.miss(found.missed, scratch);
            self.act(table, found.rules, scratch, burst);
            table = TableId(scratch.next_tables.iter().copied().min().unwrap_or(NO_TABLE));
            if table.0 == NO_TABLE {
                return self.lcore.sampler.finish_paths();
            }
            let lanes = Lanes::select(|lane| scratch.next_tables[lane] == table.0);
            for next in &mut scratch.next_tables {
                *next = if *next == table.0 { NO_TABLE } else { *next };
            }
            found = self.look_up(table, lanes, scratch, burst);
        }
    }

    /// The port to which the rules just found send all of a received burst, if they do no more
    /// than that and nothing stands in the way. The burst can then leave as it came.
    #[inline]
    fn common_exit(&self, scratch: &Scratch, len: usize) -> Option<PortIndex> {
        let program = scratch.hits[..len].first()?.payload();
        let Program { shortcut: Shortcut::Output(port), hop: None, .. } =
            self.state.programs[program as usize]
        else {
            return None;
        };
        let others =
            scratch.hits[..len].iter().fold(0, |others, hit| others | hit.payload() ^ program);
        (others == 0 && self.takes_whole_burst(port, scratch)).then_some(port)
    }

    /// Whether nothing stands in the way of a received burst that is all for `port`.
    #[inline]
    pub(super) fn takes_whole_burst(&self, port: PortIndex, scratch: &Scratch) -> bool {
        scratch.flights[0].path != Path::Controller
            && Some(port) != self.in_index
            && self.state.ports[usize::from(port)].forwards()
            && self.lcore.egress.is_direct(port)
    }

    #[inline]
    fn miss(&mut self, lanes: Lanes, scratch: &mut Scratch) {
        for lane in lanes {
            scratch.action_sets[lane].clear();
            let flight = &mut scratch.flights[lane];
            // A packet that an earlier table has sent somewhere is not lost by the miss.
            if !flight.accounted {
                self.lose(flight, DropReason::TableMiss);
            }
        }
    }

    #[inline]
    fn act(
        &mut self,
        table: TableId,
        lanes: Lanes,
        scratch: &mut Scratch,
        burst: &mut [W::Packet],
    ) {
        let mut stale = Lanes::default();
        for lane in lanes {
            let flight = &mut scratch.flights[lane];
            flight.path = flight.path.max(scratch.tiers[lane]);
            let hit = scratch.hits[lane];
            stale.add_if(self.act_on(table, hit, lane, &mut burst[lane], scratch), lane);
        }
        // Any sooner, the parser's wide loads would wait for the editor's narrow stores.
        for lane in stale {
            self.state.parser.parse(burst[lane].head(), self.in_port, &mut scratch.keys, lane);
        }
    }

    /// Does what [`Self::run_rule`] does, by a shortcut if the rule has one.
    #[inline(always)]
    pub(super) fn act_on(
        &mut self,
        table: TableId,
        hit: Hit,
        lane: usize,
        packet: &mut W::Packet,
        scratch: &mut Scratch,
    ) -> bool {
        let program = &self.state.programs[hit.payload() as usize];
        let flight = &mut scratch.flights[lane];
        // An output that is noted must get the packet as it was, which takes the long way.
        let mut make_hop = || {
            let hop = program.hop.as_ref();
            hop.is_none_or(|hop| flight.exit.is_none() && hop.apply(packet.head_mut()))
        };
        match program.shortcut {
            Shortcut::Output(port)
                if (table.0 == 0 || scratch.action_sets[lane].is_empty()) && make_hop() =>
            {
                self.output_to_port(packet, flight, port);
                false
            }
            Shortcut::Goto(next) if make_hop() => {
                let metadata = &mut scratch.keys.0[METADATA][lane];
                *metadata = program.metadata.over(*metadata);
                scratch.next_tables[lane] = next.0;
                program.hop.is_some()
            }
            _ => self.run_rule(table, hit, lane, packet, scratch),
        }
    }

    /// Runs a rule's instructions, and prepares the lane for the next table if there is one.
    /// Returns whether that table needs the key read anew.
    #[inline(never)]
    fn run_rule(
        &mut self,
        table: TableId,
        hit: Hit,
        lane: usize,
        packet: &mut W::Packet,
        scratch: &mut Scratch,
    ) -> bool {
        let Scratch { keys, flights, action_sets, next_tables, .. } = scratch;
        let context = Context {
            rule: Some((table, hit.rule())),
            metadata: keys.0[METADATA][lane],
            tunnel_id: keys.0[TUNNEL_ID][lane],
            ..Context::default()
        };
        let mut subject = Subject::new(packet, &mut flights[lane], context);
        match self.run_instructions(hit, &mut subject, &mut action_sets[lane]) {
            Ok(Some(next)) => {
                next_tables[lane] = next.0;
                keys.0[METADATA][lane] = subject.context.metadata;
                keys.0[TUNNEL_ID][lane] = subject.context.tunnel_id;
                subject.edited
            }
            Ok(None) | Err(Stopped) => {
                action_sets[lane].clear();
                false
            }
        }
    }

    /// Returns the next table.
    #[inline]
    fn run_instructions(
        &mut self,
        hit: Hit,
        subject: &mut Subject<W::Packet>,
        set: &mut ActionSet,
    ) -> Outcome<Option<TableId>> {
        let program = &self.state.programs[hit.payload() as usize];
        if let Some(meter) = program.meter {
            self.pass_meter(meter, subject)?;
        }
        if program.notifies {
            subject.flight.path = subject.flight.path.max(Path::Speculated);
        }
        if program.clear {
            set.clear();
        }
        set.merge(hit.payload(), &program.write);

        subject.context.applying = true;
        self.run_list(&program.apply, subject, program.goto.is_none() && set.is_empty())?;
        subject.context.applying = false;
        subject.context.metadata = program.metadata.over(subject.context.metadata);
        if program.goto.is_none() {
            // Only the set's last op can be a group, so each op may treat the packet as its own.
            for slot in Lanes(set.slots.effective().0) {
                let op = self.state.programs[set.writers[slot] as usize].write.get(slot);
                self.run_op(op, subject, true)?;
            }
        }
        Ok(program.goto)
    }

    fn pass_meter(&mut self, meter: MeterId, subject: &mut Subject<W::Packet>) -> Outcome {
        // An earlier output goes now, or the meter's verdicts would reorder its flow.
        self.send_copy(subject.packet, subject.flight);
        match self.measure(meter, subject.packet) {
            None => Ok(()),
            Some(BandKind::Drop) => self.stop(subject.flight, DropReason::Meter),
            Some(BandKind::DscpRemark(levels)) => {
                self.prepare_edit(subject);
                subject.editor.remark_dscp(subject.packet, levels);
                Ok(())
            }
        }
    }

    pub(super) fn measure(&mut self, id: MeterId, packet: &W::Packet) -> Option<BandKind> {
        let meter = self.state.meters.get(&id)?;
        if W::TRACES {
            self.wire.note(Visit::Meter(id));
            return None;
        }
        meter.measure(self.lcore.index, packet.frame_len(), self.now)
    }
}
