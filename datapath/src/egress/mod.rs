//! The way from the pipeline to the ports.
//!
//! An lcore gathers a burst for each port and transmits it itself. Two kinds of port are served by
//! one lcore only, to which the others hand their packets through bounded queues: those with too
//! few transmit queues, and those with output queues. Before all that, a packet waits for as long as
//! a modelled software table would have kept it.

mod outbox;
mod scheduler;

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam::queue::ArrayQueue;
use flow::packet::Buffer;
use flow::{BURST, Time};

use self::outbox::Outbox;
use self::scheduler::Scheduler;
use crate::counters::LcoreCounters;
use crate::program::PortIndex;
use crate::{Burst, Config, DropReason, Path, PortConfig, Wire};

/// How many packets a queue holds.
pub const QUEUE_LEN: usize = 1024;

/// A packet that waits for another lcore or a later time.
struct Parcel<P> {
    packet: P,
    path: Path,
    received: Time,
}

/// A port's output queues, or the one queue to its sole sender.
type Queues<P> = Arc<[ArrayQueue<Parcel<P>>]>;

/// The queues of a port that has any, and the lcore that serves them.
pub(crate) struct Handover<P>(Option<(usize, Queues<P>)>);

/// One lcore's end of a [`Handover`].
pub(crate) struct Way<P> {
    /// The queues that its packets must go through.
    detour: Option<Queues<P>>,
    scheduler: Option<Scheduler<P>>,
}

impl<P> Way<P> {
    /// The way to a port on which the lcore transmits itself, or to none.
    pub const DIRECT: Self = Self { detour: None, scheduler: None };
}

impl<P: Buffer> Handover<P> {
    pub fn new(position: usize, port: &PortConfig, lcores: usize) -> Self {
        let server = port.server(position, lcores);
        let queues = (0..port.queues.len().max(1)).map(|_| ArrayQueue::new(QUEUE_LEN));
        Self(server.map(|server| (server, queues.collect())))
    }

    /// Those of the ports that a datapath is made with.
    pub fn all(config: &Config) -> Vec<Self> {
        config
            .ports
            .iter()
            .enumerate()
            .map(|(at, port)| Self::new(at, port, config.lcores))
            .collect()
    }

    pub fn way(&self, lcore: usize, position: usize, port: &PortConfig) -> Way<P> {
        let Some((server, queues)) = &self.0 else { return Way::DIRECT };
        Way {
            detour: (*server != lcore || port.is_shaped()).then(|| queues.clone()),
            scheduler: (*server == lcore).then(|| Scheduler::new(position, port, queues.clone())),
        }
    }
}

/// One lcore's end of the way to every port.
pub(crate) struct Egress<P> {
    outboxes: Box<[Outbox<P>]>,
    /// For each port, the queues that this lcore's packets must go through.
    detours: Box<[Option<Queues<P>>]>,
    /// The ports whose outboxes hold packets.
    filled: Vec<PortIndex>,
    schedulers: Vec<Scheduler<P>>,
    /// The packets that wait for a time, with their exits. It never grows past its first capacity.
    held: VecDeque<(Time, (PortIndex, u16), Parcel<P>)>,
    counters: Arc<LcoreCounters>,
}

impl<P: Buffer> Egress<P> {
    pub fn new(
        lcore: usize,
        config: &Config,
        handovers: &[Handover<P>],
        counters: Arc<LcoreCounters>,
    ) -> Self {
        let positions = config.positions();
        let mut egress = Self {
            outboxes: (0..positions).map(|_| Outbox::default()).collect(),
            detours: vec![None; positions].into(),
            filled: Vec::with_capacity(positions),
            schedulers: Vec::with_capacity(positions),
            held: VecDeque::with_capacity(config.software.map_or(0, |model| model.held())),
            counters,
        };
        for (at, (port, handover)) in config.ports.iter().zip(handovers).enumerate() {
            egress.exchange(at, &mut handover.way(lcore, at, port));
        }
        egress
    }

    /// Takes `way` to a port and leaves the old one in its place, whose waiting packets are dropped.
    pub fn exchange(&mut self, port: usize, way: &mut Way<P>) {
        std::mem::swap(&mut self.detours[port], &mut way.detour);
        let old = self.schedulers.iter().position(|scheduler| scheduler.port() == port);
        let mut old = old.map(|at| self.schedulers.swap_remove(at));
        self.counters
            .count_drops(DropReason::NoForward, old.as_mut().map_or(0, Scheduler::discard));
        self.schedulers.extend(std::mem::replace(&mut way.scheduler, old));
    }

    /// Puts a packet on its way. All that is sent between two flushes has the same `received`.
    #[inline(always)]
    pub fn send(
        &mut self,
        (port, queue): (PortIndex, u16),
        packet: P,
        path: Path,
        received: Time,
        wire: &mut impl Wire<Packet = P>,
    ) {
        let index = usize::from(port);
        if self.detours[index].is_some() {
            return self.hand_over(index, queue.into(), Parcel { packet, path, received });
        }
        let outbox = &mut self.outboxes[index];
        if outbox.is_empty() {
            self.filled.push(port);
        } else if outbox.is_full() {
            outbox.transmit(index, received, &self.counters, wire);
        }
        outbox.push(packet, path);
    }

    /// Puts a packet on its way once it is `due`.
    #[inline(never)]
    pub fn hold(
        &mut self,
        due: Time,
        exit: (PortIndex, u16),
        packet: P,
        path: Path,
        received: Time,
    ) {
        if self.held.len() < self.held.capacity() {
            // Only packets of the same burst can be due later.
            let later = self.held.iter().rev().take_while(|(other, ..)| *other > due).count();
            self.held
                .insert(self.held.len() - later, (due, exit, Parcel { packet, path, received }));
        } else {
            self.counters.count_drops(DropReason::SoftwareQueueFull, 1);
        }
    }

    pub fn next_release(&self) -> Option<Time> {
        self.held.front().map(|(due, ..)| *due)
    }

    /// Whether this lcore transmits on `port` itself, with no queue in between.
    #[inline]
    pub fn is_direct(&self, port: PortIndex) -> bool {
        self.detours[usize::from(port)].is_none()
    }

    /// Puts a whole burst on its way to a direct port, before anything else is sent to that.
    #[inline]
    pub fn send_whole(&mut self, port: PortIndex, burst: &mut Burst<P>, paths: &[Path; BURST]) {
        self.filled.push(port);
        self.outboxes[usize::from(port)].fill(burst, paths);
    }

    /// Transmits all that was sent.
    #[inline]
    pub fn flush(&mut self, received: Time, wire: &mut impl Wire<Packet = P>) {
        for port in self.filled.drain(..).map(usize::from) {
            self.outboxes[port].transmit(port, received, &self.counters, wire);
        }
    }

    /// Transmits what is due from the queues that this lcore serves. Returns whether they held anything.
    #[inline]
    pub fn drain_queues(&mut self, wire: &mut impl Wire<Packet = P>) -> bool {
        let mut busy = !self.held.is_empty();
        if busy {
            self.release(wire);
        }
        for scheduler in &mut self.schedulers {
            busy |= scheduler.serve(&self.counters, wire);
        }
        busy
    }

    pub fn discard_queued(&mut self) {
        self.counters.count_drops(DropReason::Shutdown, self.held.drain(..).count());
        for scheduler in &mut self.schedulers {
            self.counters.count_drops(DropReason::Shutdown, scheduler.discard());
        }
    }

    /// Sends up to a burst of the held packets that are due.
    #[inline(never)]
    fn release(&mut self, wire: &mut impl Wire<Packet = P>) {
        let now = wire.now();
        for _ in 0..BURST {
            let due = self.next_release().filter(|&due| due <= now);
            let Some((_, exit, parcel)) = due.and_then(|_| self.held.pop_front()) else { break };
            self.send(exit, parcel.packet, parcel.path, parcel.received, wire);
            self.flush(parcel.received, wire);
        }
    }

    #[inline(never)]
    fn hand_over(&self, port: usize, queue: usize, parcel: Parcel<P>) {
        if self.detours[port].as_ref().is_some_and(|queues| queues[queue].push(parcel).is_err()) {
            let counters = &self.counters.ports[port];
            self.counters.count_drops(DropReason::QueueFull, 1);
            counters.tx_dropped.add(1);
            if let Some(queue) = counters.queues().get(queue) {
                queue.dropped.add(1);
            }
        }
    }
}
