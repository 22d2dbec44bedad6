//! One lcore's share of the datapath.

use std::sync::Arc;

use arrayvec::ArrayVec;
use flow::packet::Buffer;
use flow::{BURST, Time};
use left_right::ReadHandle;

use crate::counters::LcoreCounters;
use crate::egress::{Egress, Handover};
use crate::injection::{self, Jobs};
use crate::learning::Stations;
use crate::pipeline::{Pipeline, Shared};
use crate::server::Server;
use crate::state::State;
use crate::{Config, Control, DropReason, Monitor, PortConfig, Visit, sampler, upcall};

/// Packets that are handled together.
pub type Burst<P> = ArrayVec<P, BURST>;

/// A worker's way to the world: its clock, its buffers and its ports.
pub trait Wire {
    /// What holds a frame.
    type Packet: Buffer;

    /// Whether packets are only traced: they then leave no mark on rules, groups, meters or the
    /// learnt stations, and [`Wire::note`] hears of each.
    const TRACES: bool = false;

    /// The time.
    fn now(&self) -> Time;

    /// A packet that holds `frame`, unless memory has run out.
    fn allocate(&mut self, frame: &[u8]) -> Option<Self::Packet>;

    /// Whether the port at this position can ever send `packet`, which may be too long for it.
    fn carries(&self, _port: usize, _packet: &Self::Packet) -> bool {
        true
    }

    /// Sends packets from the front of `burst` on the port at this position, and leaves the rest.
    fn transmit(&mut self, port: usize, burst: &mut Burst<Self::Packet>);

    /// Why the last transmission on this port stopped at `packet`, if that is to be dropped. `None`
    /// says that the port is only full.
    fn refusal(&self, port: usize, packet: &Self::Packet) -> Option<DropReason> {
        (!self.carries(port, packet)).then_some(DropReason::TooLong)
    }

    /// Like [`Wire::transmit`], for packets that an earlier call has left.
    fn transmit_rest(&mut self, port: usize, burst: &mut Burst<Self::Packet>) {
        self.transmit(port, burst);
    }

    /// Hears what a traced packet meets.
    fn note(&mut self, _visit: Visit) {}
}

/// Runs bursts to completion. It belongs to one thread.
pub struct Worker<P> {
    state: ReadHandle<State>,
    pipeline: Pipeline<P>,
    /// The first worker carries out the packet-outs, so that they keep their order.
    jobs: Option<Jobs>,
}

/// Makes a datapath with empty tables.
pub fn new<P: Buffer>(config: Config) -> (Control, Vec<Worker<P>>) {
    let ports = config.ports.into_iter().map(PortConfig::with_default_queue).collect();
    let config = Arc::new(Config { ports, ..config });
    let (writer, reader) = left_right::new_from_empty(State::new(&config));
    let counters: Arc<[_]> =
        (0..config.lcores).map(|_| Arc::new(LcoreCounters::new(&config))).collect();
    let server = config.software.map(|model| Arc::new(Server::new(model)));
    let shared = Shared { config: config.clone(), stations: Arc::new(Stations::new()), server };
    let (handovers, (injector, jobs)) = (Handover::all(&config), injection::channel());

    let (mut jobs, mut workers, mut inlets) = (Some(jobs), Vec::new(), Vec::new());
    for (lcore, counters) in counters.iter().enumerate() {
        let egress = Egress::new(lcore, &config, &handovers, counters.clone());
        let (upcalls, sampler) = (upcall::channel(), sampler::channel());
        let outlets = (upcalls.0, sampler.0);
        let pipeline = Pipeline::new(lcore, shared.clone(), counters.clone(), outlets, egress);
        workers.push(Worker { state: reader.clone(), pipeline, jobs: jobs.take() });
        inlets.push((upcalls.1, sampler.1));
    }
    (Control::new(writer, shared, inlets, injector, Monitor::new(&config, &counters)), workers)
}

impl<P: Buffer> Worker<P> {
    /// Handles a burst that has just come from the port at this position, and leaves it empty.
    #[inline]
    pub fn receive(&mut self, port: usize, burst: &mut Burst<P>, wire: &mut impl Wire<Packet = P>) {
        let now = wire.now();
        self.pipeline.receive(self.state.enter().as_deref(), port, burst, now, wire);
    }

    /// Does the work that no received packet brings: packet-outs, and packets that wait in queues.
    /// Call it between bursts. Returns whether any packet was handled or is still waiting.
    #[inline]
    pub fn tend(&mut self, wire: &mut impl Wire<Packet = P>) -> bool {
        let injected = self.has_jobs();
        if injected {
            self.inject(wire);
        }
        let is_holding = self.pipeline.next_try().is_some();
        if is_holding && let Some(state) = self.state.enter() {
            self.pipeline.retry(&state, wire.now(), wire);
        }
        self.pipeline.egress().drain_queues(wire) || injected || is_holding
    }

    /// Drops the packets that wait in this worker's queues. Call it once every worker has stopped.
    pub fn shut_down(&mut self) {
        self.pipeline.egress().discard_queued();
        self.pipeline.discard_held();
    }

    /// When the next packet that a hold action or the modelled software table keeps is due.
    pub(crate) fn next_release(&mut self) -> Option<Time> {
        self.pipeline.egress().next_release().into_iter().chain(self.pipeline.next_try()).min()
    }

    pub(crate) fn pipeline(&mut self) -> &mut Pipeline<P> {
        &mut self.pipeline
    }

    pub(crate) fn has_jobs(&self) -> bool {
        self.jobs.as_ref().is_some_and(|jobs| !jobs.is_empty())
    }

    #[cold]
    fn inject(&mut self, wire: &mut impl Wire<Packet = P>) {
        let Some(jobs) = &mut self.jobs else { return };
        for _ in 0..BURST {
            // The state is entered after the job is seen, so it holds all that came before the job.
            let Ok(job) = jobs.peek() else { break };
            if let Some(state) = self.state.enter() {
                self.pipeline.inject(&state, job, wire);
            }
            let _ = jobs.pop();
        }
    }
}
