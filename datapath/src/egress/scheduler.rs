//! Which of a port's queued packets goes next, and when.
//!
//! Queues below their minimum rate go first. What is left of the port's rate is shared equally, by
//! bytes, among the queues below their maximum. When the driver is full, packets wait.

use std::time::Duration;

use arrayvec::ArrayVec;
use flow::packet::Buffer;
use flow::{BURST, Time};

use super::{Parcel, Queues};
use crate::counters::LcoreCounters;
use crate::pace::Pace;
use crate::{BitRate, Burst, DropReason, Path, PortConfig, Wire};

/// How much lost time a queue may make up for: enough for an lcore that sleeps or is preempted.
const SLACK: Duration = Duration::from_millis(10);

pub(super) struct Scheduler<P> {
    port: usize,
    queues: Queues<P>,
    classes: Box<[Class]>,
    ceiling: Option<Pace>,
    /// The `served` of the class that last got spare rate. An idle class saves up no credit.
    round: u64,
    /// Chosen, and not yet taken by the driver.
    packets: Burst<P>,
    /// What must be counted of each of those once it is sent.
    details: ArrayVec<Details, BURST>,
}

struct Details {
    queue: usize,
    path: Path,
    received: Time,
    bytes: usize,
}

/// The rates of one queue.
#[derive(Default)]
struct Class {
    floor: Option<Pace>,
    ceiling: Option<Pace>,
    /// Bytes sent beyond its floor.
    served: u64,
}

fn pace(rate: Option<BitRate>) -> Option<Pace> {
    rate.map(|BitRate(bits)| Pace::over(bits as f64 / 8.0, SLACK))
}

fn allows(ceiling: &Option<Pace>, now: Time) -> bool {
    ceiling.as_ref().is_none_or(|pace| pace.is_open(now))
}

impl<P: Buffer> Scheduler<P> {
    pub fn new(port: usize, config: &PortConfig, queues: Queues<P>) -> Self {
        let classes = (0..queues.len()).map(|queue| match config.queues.get(queue) {
            Some(queue) => {
                Class { floor: pace(queue.min_rate), ceiling: pace(queue.max_rate), served: 0 }
            }
            None => Class::default(),
        });
        Self {
            port,
            classes: classes.collect(),
            queues,
            ceiling: pace(config.rate),
            round: 0,
            packets: Burst::new(),
            details: ArrayVec::new(),
        }
    }

    pub fn port(&self) -> usize {
        self.port
    }

    /// Transmits up to a burst. Returns whether any packet was waiting.
    pub fn serve(&mut self, counters: &LcoreCounters, wire: &mut impl Wire<Packet = P>) -> bool {
        if self.packets.is_empty() && self.queues.iter().all(|queue| queue.is_empty()) {
            return false;
        }
        if self.packets.is_empty() {
            self.choose(counters, wire);
            if self.packets.is_empty() {
                return true;
            }
            wire.transmit(self.port, &mut self.packets);
        } else {
            wire.transmit_rest(self.port, &mut self.packets);
        }
        self.count_sent(counters, wire.now());
        // A packet that the port will never take must not hold up the others.
        if let Some(reason) = self.packets.first().and_then(|first| wire.refusal(self.port, first))
        {
            self.packets.remove(0);
            self.details.remove(0);
            self.count_drop(counters, reason);
        }
        true
    }

    /// Takes the packets that are due from their queues.
    fn choose(&mut self, counters: &LcoreCounters, wire: &impl Wire<Packet = P>) {
        let now = wire.now();
        // Counting steps, not packets, ends the call even if every packet is too long.
        for _ in 0..BURST {
            let Some((queue, Parcel { packet, path, received })) = self.next(now) else { break };
            if wire.carries(self.port, &packet) {
                self.details.push(Details { queue, path, received, bytes: packet.frame_len() });
                self.packets.push(packet);
            } else {
                self.count_drop(counters, DropReason::TooLong);
            }
        }
    }

    fn count_sent(&mut self, counters: &LcoreCounters, now: Time) {
        let port = &counters.ports[self.port];
        let sent = self.details.len() - self.packets.len();
        for Details { queue, path, received, bytes } in self.details.drain(..sent) {
            port.tx.add(1, bytes);
            if let Some(queue) = port.queues().get(queue) {
                queue.tx.add(1, bytes);
            }
            counters.latency[path as usize].record(now - received, 1);
        }
    }

    fn count_drop(&self, counters: &LcoreCounters, reason: DropReason) {
        counters.count_drops(reason, 1);
        counters.ports[self.port].tx_dropped.add(1);
    }

    /// Drops every waiting packet, and returns how many there were.
    pub fn discard(&mut self) -> usize {
        self.details.clear();
        let queued = self.queues.iter().flat_map(|queue| std::iter::from_fn(|| queue.pop()));
        queued.count() + self.packets.drain(..).count()
    }

    fn next(&mut self, now: Time) -> Option<(usize, Parcel<P>)> {
        if !allows(&self.ceiling, now) {
            return None;
        }
        let is_owed = |class: &Class| class.floor.as_ref().is_some_and(|pace| pace.is_open(now));
        let (queue, class) = (self.classes.iter_mut().enumerate())
            .filter(|(queue, class)| !self.queues[*queue].is_empty() && allows(&class.ceiling, now))
            .min_by_key(|(_, class)| (!is_owed(class), class.served))?;
        let parcel = self.queues[queue].pop()?;
        let (bytes, owed) = (parcel.packet.frame_len(), is_owed(class));
        let paces = [&self.ceiling, &class.ceiling, if owed { &class.floor } else { &None }];
        paces.into_iter().flatten().for_each(|pace| pace.charge(bytes, now));
        if !owed {
            self.round = self.round.max(class.served);
            class.served = self.round + bytes as u64;
        }
        Some((queue, parcel))
    }
}
