//! Where a packet goes, and the bookkeeping that accounts for every one.

use std::ops::RangeInclusive;
use std::time::Duration;

use flow::packet::{self, Buffer};
use flow::{BandKind, Field, MeterId, QueueId};

use super::flight::{Context, Exit, Flight, Resubmitted, Subject};
use super::{Pass, Scratch};
use crate::learning::Station;
use crate::program::{PortIndex, Target};
use crate::{Cause, DropReason, Path, Upcall, Wire};

/// The bit of an Ethernet address that marks a multicast.
const GROUP_ADDRESS: u64 = 1 << 40;
/// The addresses that IEEE 802.1D keeps to one link, such as those of pause frames, LACP and LLDP.
/// Spanning tree's is left out: this switch runs none, so its neighbours must hear each other.
const LINK_LOCAL: RangeInclusive<u64> = 0x0180_c200_0001..=0x0180_c200_000f;

impl<W: Wire> Pass<'_, W> {
    #[inline]
    pub(super) fn output(&mut self, subject: &mut Subject<W::Packet>, target: Target) {
        let (packet, flight) = (&*subject.packet, &mut *subject.flight);
        match (target, self.in_index) {
            (Target::Port(port), _) => self.output_to_port(packet, flight, port),
            (Target::InPort, Some(port)) => self.forward(packet, flight, port),
            (Target::Table, _) if self.injecting => self.resubmit(subject),
            (Target::Normal, _) => self.output_normally(packet, flight),
            (Target::Flood, _) => self.flood(packet, flight),
            (Target::Controller { max_len }, _) => {
                self.tell_controller(subject, Cause::Output { max_len });
            }
            (Target::Missing | Target::InPort | Target::Table, _) => {
                self.lose(flight, DropReason::NoSuchPort);
            }
        }
    }

    #[inline(always)]
    pub(super) fn output_to_port(
        &mut self,
        packet: &W::Packet,
        flight: &mut Flight,
        port: PortIndex,
    ) {
        if Some(port) == self.in_index {
            self.lose(flight, DropReason::SamePort);
        } else {
            self.forward(packet, flight, port);
        }
    }

    #[inline(always)]
    fn forward(&mut self, packet: &W::Packet, flight: &mut Flight, port: PortIndex) {
        if !self.state.ports[usize::from(port)].forwards() {
            self.lcore.counters.ports[usize::from(port)].tx_dropped.add(1);
            return self.lose(flight, DropReason::NoForward);
        }
        let queue = if flight.queue.0 == 0 { 0 } else { self.find_queue(port, flight.queue) };
        self.note_exit(packet, flight, (port, queue));
    }

    /// The position of a queue, or of the default queue if the port has no such one.
    #[inline(never)]
    fn find_queue(&self, port: PortIndex, id: QueueId) -> u16 {
        self.lcore.counters.ports[usize::from(port)].find_queue(id).unwrap_or(0) as u16
    }

    #[inline(never)]
    fn flood(&mut self, packet: &W::Packet, flight: &mut Flight) {
        for (port, state) in (0..).zip(&self.state.ports) {
            if Some(port) != self.in_index && state.forwards() {
                self.forward(packet, flight, port);
            }
        }
    }

    /// Handles a burst as an Ethernet switch without tables would.
    #[cold]
    pub(super) fn switch_normally(&mut self, scratch: &mut Scratch, burst: &[W::Packet]) {
        for (packet, flight) in burst.iter().zip(&mut scratch.flights) {
            flight.path = flight.path.max(Path::Software);
            self.output_normally(packet, flight);
        }
    }

    /// Learns the source, and sends the packet towards its destination. Every port is a trunk.
    #[inline(never)]
    fn output_normally(&mut self, packet: &W::Packet, flight: &mut Flight) {
        let key = packet::key(packet.head(), self.in_port);
        let vlan = key.get(Field::VlanVid) as u16 & !flow::VLAN_PRESENT;
        let [source, destination] = [Field::EthSrc, Field::EthDst]
            .map(|field| Station { address: key.get(field) as u64, vlan });
        if let Some(port) =
            self.in_index.filter(|_| !W::TRACES && source.address & GROUP_ADDRESS == 0)
        {
            self.lcore.shared.stations.learn(source, port, self.now);
        }
        if LINK_LOCAL.contains(&destination.address) {
            return;
        }
        let known = self.lcore.shared.stations.find(destination, self.now);
        match known.filter(|&port| self.state.ports[usize::from(port)].is_live()) {
            Some(port) => self.output_to_port(packet, flight, port),
            None => self.flood(packet, flight),
        }
    }

    #[inline(never)]
    pub(super) fn tell_controller(&mut self, subject: &mut Subject<W::Packet>, cause: Cause) {
        let flight = &mut *subject.flight;
        // Spanning tree silences a blocked port, and still needs the BPDUs that its own rule sends.
        let is_miss = |(_, rule)| self.state.miss_rules.contains(&rule);
        if self.in_index.is_some_and(|port| self.state.ports[usize::from(port)].no_packet_in)
            && subject.context.rule.is_some_and(is_miss)
        {
            return self.lose(flight, DropReason::NoPacketIn);
        }
        if self.measure(MeterId::CONTROLLER, subject.packet) == Some(BandKind::Drop) {
            return self.lose(flight, DropReason::Meter);
        }
        flight.path = flight.path.max(Path::Speculated);
        self.tell_agent(subject, cause);
    }

    #[inline(never)]
    pub(super) fn tell_agent(&mut self, subject: &mut Subject<W::Packet>, cause: Cause) {
        let Context { rule, applying, metadata, tunnel_id, .. } = subject.context;
        let flight = &mut *subject.flight;
        if self.measure(MeterId::SLOWPATH, subject.packet) == Some(BandKind::Drop) {
            return self.lose(flight, DropReason::Meter);
        }
        let upcall = Upcall {
            cause,
            rule,
            applied: applying,
            in_port: self.in_port,
            metadata,
            tunnel_id,
            received: self.received,
            frame: Vec::new(),
        };
        if self.lcore.upcalls.send(upcall, subject.packet) {
            self.account(flight);
            self.lcore.counters.to_controller.add(1);
        } else {
            self.lose(flight, DropReason::ControllerQueueFull);
        }
    }

    #[inline(always)]
    fn note_exit(&mut self, packet: &W::Packet, flight: &mut Flight, exit: Exit) {
        if flight.accounted {
            self.send_copy(packet, flight);
        }
        self.account(flight);
        flight.exit = Some(exit);
    }

    /// Sends a copy to the exit that is noted, if any, and so frees the packet for other use.
    #[inline(always)]
    pub(super) fn send_copy(&mut self, packet: &W::Packet, flight: &mut Flight) {
        if let Some(exit) = flight.exit.take() {
            self.send_duplicate(packet, exit, flight);
        }
    }

    #[inline(never)]
    fn send_duplicate(&mut self, packet: &W::Packet, exit: Exit, flight: &Flight) {
        match packet.duplicate() {
            Some(copy) => self.send(copy, exit, flight),
            None => self.lcore.counters.count_drops(DropReason::NoBuffer, 1),
        }
    }

    /// Gives a packet whose actions have all run to its exit.
    #[inline(always)]
    pub(super) fn land(&mut self, packet: W::Packet, flight: &Flight) {
        match flight.exit {
            Some(exit) => self.send(packet, exit, flight),
            None if flight.accounted => {}
            None => self.lcore.counters.count_drops(DropReason::NoOutput, 1),
        }
    }

    #[inline(always)]
    pub(super) fn send(&mut self, packet: W::Packet, exit: Exit, flight: &Flight) {
        let (egress, received) = (&mut self.lcore.egress, self.received);
        if flight.held_us == 0 {
            egress.send(exit, packet, flight.path, received, self.wire);
        } else {
            let due = received + Duration::from_micros(flight.held_us.into());
            egress.hold(due, exit, packet, flight.path, received);
        }
    }

    #[cold]
    fn resubmit(&mut self, subject: &mut Subject<W::Packet>) {
        let Some(packet) = subject.packet.duplicate() else {
            return self.lose(subject.flight, DropReason::NoBuffer);
        };
        let (tunnel_id, queue) = (subject.context.tunnel_id, subject.flight.queue);
        match self.lcore.resubmitted.try_push(Resubmitted { packet, tunnel_id, queue }) {
            Ok(()) => self.account(subject.flight),
            Err(_) => self.lose(subject.flight, DropReason::QueueFull),
        }
    }

    /// Counts a drop as one of the packet's outcomes.
    #[inline]
    pub(super) fn lose(&mut self, flight: &mut Flight, reason: DropReason) {
        self.account(flight);
        self.lcore.counters.count_drops(reason, 1);
    }

    /// Notes an outcome. Each after the first is that of a copy.
    #[inline(always)]
    pub(super) fn account(&mut self, flight: &mut Flight) {
        if std::mem::replace(&mut flight.accounted, true) {
            self.lcore.counters.copied.add(1);
            flight.copies = flight.copies.saturating_add(1);
        }
    }
}
