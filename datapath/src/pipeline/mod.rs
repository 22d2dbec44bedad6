//! A burst's way through the switch: parse, look up, run instructions, send.

mod actions;
mod flight;
mod groups;
mod hold;
mod lookup;
mod output;
mod paths;
mod tables;

use std::sync::Arc;

use classifier::{Hit, Memo};
use flow::packet::{self, Buffer, ETHERNET_LEN};
use flow::{BURST, Field, Keys, PortNo, Time};

pub use self::flight::MAX_COPIES;
use self::flight::{ActionSet, Flight, Resubmitted};
pub use self::hold::HOLD_LEN;
use self::hold::Holding;
use crate::bypass::Bypass;
use crate::counters::LcoreCounters;
use crate::egress::Egress;
use crate::injection::Job;
use crate::learning::Stations;
use crate::program::PortIndex;
use crate::sampler::Sampler;
use crate::server::Server;
use crate::state::State;
use crate::tcam::CutSlot;
use crate::upcall::UpcallSender;
use crate::{Burst, Config, DropReason, Path, PortConfig, Wire};

const METADATA: usize = Field::Metadata.spec().word;
const TUNNEL_ID: usize = Field::TunnelId.spec().word;

/// What an lcore keeps from one burst to the next.
pub(crate) struct Pipeline<P> {
    lcore: Lcore<P>,
    scratch: Box<Scratch>,
}

/// What all lcores have in common, beside the [`State`].
#[derive(Clone)]
pub(crate) struct Shared {
    pub config: Arc<Config>,
    pub stations: Arc<Stations>,
    pub server: Option<Arc<Server>>,
}

/// The lcore's ends of the ways out of the pipeline.
struct Lcore<P> {
    index: usize,
    shared: Shared,
    counters: Arc<LcoreCounters>,
    upcalls: UpcallSender,
    sampler: Sampler,
    egress: Egress<P>,
    resubmitted: Burst<Resubmitted<P>>,
    holding: Holding<P>,
}

/// The working state of each lane.
struct Scratch {
    keys: Keys,
    memo: Memo,
    /// For each table.
    bypasses: Box<[Bypass]>,
    hits: [Hit; BURST],
    /// The cut of each lane that one serves.
    slots: [CutSlot; BURST],
    /// The tier that found each hit.
    tiers: [Path; BURST],
    flights: [Flight; BURST],
    action_sets: [ActionSet; BURST],
    /// The table that the packet visits next, or [`flow::TableId::ALL`].
    next_tables: [u8; BURST],
}

/// One burst's passage, and what its packets have in common.
struct Pass<'a, W: Wire> {
    lcore: &'a mut Lcore<W::Packet>,
    state: &'a State,
    wire: &'a mut W,
    in_port: PortNo,
    /// The position of `in_port`, if it is a device.
    in_index: Option<PortIndex>,
    received: Time,
    now: Time,
    /// Whether the actions of a packet-out are running, which alone may output to the tables.
    injecting: bool,
}

impl<P: Buffer> Pipeline<P> {
    pub fn new(
        index: usize,
        shared: Shared,
        counters: Arc<LcoreCounters>,
        (upcalls, sampler): (UpcallSender, Sampler),
        egress: Egress<P>,
    ) -> Self {
        let (resubmitted, holding) = (Burst::new(), Holding::new());
        let lcore =
            Lcore { index, shared, counters, upcalls, sampler, egress, resubmitted, holding };
        let scratch = Box::new(Scratch {
            keys: Keys::default(),
            memo: Memo::default(),
            bypasses: vec![Bypass::default(); flow::TableId::COUNT].into(),
            hits: [Hit::NONE; BURST],
            slots: [0; BURST],
            tiers: [Path::Tcam; BURST],
            flights: [Flight::new(Path::Tcam); BURST],
            action_sets: [ActionSet::EMPTY; BURST],
            next_tables: [flow::TableId::ALL.0; BURST],
        });
        Self { lcore, scratch }
    }

    pub fn egress(&mut self) -> &mut Egress<P> {
        &mut self.lcore.egress
    }

    pub fn counters(&self) -> &LcoreCounters {
        &self.lcore.counters
    }

    /// Handles a burst from a port. There is no `state` once the agent has gone.
    #[inline]
    pub fn receive(
        &mut self,
        state: Option<&State>,
        port: usize,
        burst: &mut Burst<P>,
        now: Time,
        wire: &mut impl Wire<Packet = P>,
    ) {
        let Some(state) = self.admit(state, port, burst) else { return };
        if self.next_try().is_some() {
            self.retry(state, now, wire);
        }
        let mut pass = Pass {
            in_port: state.numbers[port],
            in_index: Some(port as PortIndex),
            lcore: &mut self.lcore,
            state,
            wire,
            received: now,
            now,
            injecting: false,
        };
        self.scratch.flights[..burst.len()].fill(Flight::new(Path::Tcam));
        self.scratch.keys.0[TUNNEL_ID][..burst.len()].fill(0);
        pass.run(&mut self.scratch, burst);
    }

    /// Carries out a packet-out.
    pub fn inject(&mut self, state: &State, job: &Job, wire: &mut impl Wire<Packet = P>) {
        if self.next_try().is_some() {
            self.retry(state, wire.now(), wire);
        }
        let counters = &self.lcore.counters;
        counters.injected.add(1);
        if job.frame.len() < ETHERNET_LEN {
            return counters.count_drops(DropReason::Runt, 1);
        }
        let Some(packet) = wire.allocate(&job.frame) else {
            return counters.count_drops(DropReason::NoBuffer, 1);
        };
        // A vacant position has the number 0, which a packet-out may name.
        let is_in_port = |&number: &PortNo| number == job.in_port && number != PortConfig::VACANT;
        let in_index = state.numbers.iter().position(is_in_port);
        let mut pass = Pass {
            lcore: &mut self.lcore,
            state,
            now: wire.now(),
            wire,
            in_port: job.in_port,
            in_index: in_index.map(|index| index as PortIndex),
            received: job.received,
            injecting: true,
        };
        pass.run_packet_out(packet, &job.ops);
        pass.injecting = false;
        let mut burst = Burst::new();
        for Resubmitted { packet, tunnel_id, queue } in pass.lcore.resubmitted.drain(..) {
            self.scratch.flights[burst.len()] = Flight { queue, ..Flight::new(Path::Controller) };
            self.scratch.keys.0[TUNNEL_ID][burst.len()] = tunnel_id;
            burst.push(packet);
        }
        pass.run(&mut self.scratch, &mut burst);
    }

    /// Counts a burst as received, and drops the packets that may not see a table.
    #[inline]
    fn admit<'s>(
        &self,
        state: Option<&'s State>,
        port: usize,
        burst: &mut Burst<P>,
    ) -> Option<&'s State> {
        let counters = &self.lcore.counters;
        let (mut bytes, mut shortest) = (0, usize::MAX);
        for packet in burst.iter() {
            bytes += packet.frame_len();
            shortest = shortest.min(packet.frame_len());
        }
        counters.ports[port].rx.add(burst.len(), bytes);

        let mut refuse = |reason, refused: &dyn Fn(&P) -> bool| {
            let before = burst.len();
            burst.retain(|packet| !refused(packet));
            counters.count_drops(reason, before - burst.len());
            counters.ports[port].rx_dropped.add((before - burst.len()) as u64);
        };
        match state {
            None => refuse(DropReason::Shutdown, &|_| true),
            Some(state) if !state.ports[port].receives() => {
                refuse(DropReason::NoReceive, &|_| true)
            }
            Some(state) if state.settings.drop_fragments => {
                refuse(DropReason::Fragment, &|packet| packet::is_fragment(packet.head()));
            }
            Some(_) => {}
        }
        if shortest < ETHERNET_LEN {
            refuse(DropReason::Runt, &|packet| packet.frame_len() < ETHERNET_LEN);
        }
        state
    }
}

impl<W: Wire> Pass<'_, W> {
    /// Takes a burst through the tables and out of the ports. Its flights and tunnel ids are set.
    #[inline]
    fn run(&mut self, scratch: &mut Scratch, burst: &mut Burst<W::Packet>) {
        if self.state.settings.standalone {
            self.switch_normally(scratch, burst);
        } else {
            self.walk_tables(scratch, burst);
        }
        for (packet, flight) in burst.drain(..).zip(&scratch.flights) {
            self.land(packet, flight);
        }
        self.lcore.egress.flush(self.received, self.wire);
    }
}
