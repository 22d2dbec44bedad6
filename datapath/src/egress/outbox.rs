//! The packets that one lcore is about to transmit on one port.

use flow::packet::Buffer;
use flow::{BURST, Time};

use crate::counters::LcoreCounters;
use crate::{Burst, DropReason, Path, Wire};

pub(super) struct Outbox<P> {
    packets: Burst<P>,
    paths: [Path; BURST],
    /// The packets' total length, which cannot be asked once the driver has them.
    bytes: usize,
}

impl<P> Default for Outbox<P> {
    fn default() -> Self {
        Self { packets: Burst::new(), paths: [Path::Tcam; BURST], bytes: 0 }
    }
}

impl<P: Buffer> Outbox<P> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.packets.is_full()
    }

    #[inline]
    pub fn push(&mut self, packet: P, path: Path) {
        self.paths[self.packets.len()] = path;
        self.bytes += packet.frame_len();
        self.packets.push(packet);
    }

    /// Takes all of `burst` into an empty outbox.
    #[inline]
    pub fn fill(&mut self, burst: &mut Burst<P>, paths: &[Path; BURST]) {
        self.bytes = burst.iter().map(P::frame_len).sum();
        self.paths = *paths;
        std::mem::swap(&mut self.packets, burst);
    }

    /// Empties the outbox. What the driver does not take is dropped, since an lcore never waits.
    #[inline(never)]
    pub fn transmit(
        &mut self,
        port: usize,
        received: Time,
        counters: &LcoreCounters,
        wire: &mut impl Wire<Packet = P>,
    ) {
        let mut sent = self.packets.len();
        wire.transmit(port, &mut self.packets);
        if !self.packets.is_empty() {
            sent = self.drop_refused(port, sent, counters, wire);
        }
        let latency = wire.now() - received;
        let bytes = std::mem::take(&mut self.bytes);
        let sent = &self.paths[..sent];
        counters.ports[port].tx.add(sent.len(), bytes);
        for path in Path::ALL {
            match sent.iter().map(|&taken| u8::from(taken == path)).sum::<u8>() {
                0 => {}
                packets => counters.latency[path as usize].record(latency, packets.into()),
            }
        }
    }

    /// Drops each packet that the port refuses, and offers it those behind. Returns how many of the
    /// `offered` packets were sent, whose paths are then the first.
    #[cold]
    fn drop_refused(
        &mut self,
        port: usize,
        offered: usize,
        counters: &LcoreCounters,
        wire: &mut impl Wire<Packet = P>,
    ) -> usize {
        let mut kept = offered;
        while let Some(first) = self.packets.first() {
            let refusal = wire.refusal(port, first);
            // A full port has no room for the others either.
            let count = if refusal.is_some() { 1 } else { self.packets.len() };
            let position = kept - self.packets.len();
            self.paths.copy_within(position + count..kept, position);
            kept -= count;
            for packet in self.packets.drain(..count) {
                self.bytes -= packet.frame_len();
                let fits = wire.carries(port, &packet);
                let if_full = if fits { DropReason::TransmitFull } else { DropReason::TooLong };
                counters.count_drops(refusal.unwrap_or(if_full), 1);
            }
            if !self.packets.is_empty() {
                wire.transmit_rest(port, &mut self.packets);
            }
        }
        counters.ports[port].tx_dropped.add((offered - kept) as u64);
        kept
    }
}
