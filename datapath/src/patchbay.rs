//! Changing the queues of running lcores, without a pause for any other port.
//!
//! The new parts are made here. An lcore swaps them for its own between two bursts and sends the
//! old ones back, so it allocates and frees nothing.

use std::time::Duration;

use dpdk::{Mbuf, Queues, RxQueue, TxQueue};
use rtrb::{Consumer, Producer, RingBuffer};

use crate::capture::Tap;
use crate::egress::{Handover, Way};
use crate::lcore::share;
use crate::{Capture, Lcore, PortConfig};

const POLL: Duration = Duration::from_micros(200);

/// An lcore has stopped, and takes no more changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the switch is stopping")]
pub struct Unanswered;

pub(crate) enum Patch {
    Port {
        position: usize,
        /// The port's receive queues, in a list with room for the lcore's others.
        inputs: Vec<(usize, RxQueue)>,
        output: Option<TxQueue>,
        /// `None` leaves the port's output queues as they are.
        way: Option<Box<Way<Mbuf>>>,
    },
    Tap(Option<Tap>),
}

/// Either end of the line to an lcore.
pub(crate) struct Jack {
    sent: Producer<Box<Patch>>,
    received: Consumer<Box<Patch>>,
}

impl Jack {
    #[inline]
    pub fn has_patch(&self) -> bool {
        !self.received.is_empty()
    }

    pub fn serve(&mut self, apply: impl FnOnce(&mut Patch)) {
        if let Ok(mut patch) = self.received.pop() {
            apply(&mut patch);
            self.sent.push(patch).ok();
        }
    }

    /// Returns once the lcore has applied `patch`, and drops what it has given back.
    fn call(&mut self, patch: Patch) -> Result<(), Unanswered> {
        self.sent.push(Box::new(patch)).map_err(|_| Unanswered)?;
        while self.received.pop().is_err() {
            if self.received.is_abandoned() {
                return Err(Unanswered);
            }
            std::thread::sleep(POLL);
        }
        Ok(())
    }
}

/// Gives running lcores ports and taps, and takes them away. Each call waits for the lcores.
pub struct Patchbay {
    /// For each lcore, its line and the position of each of its receive queues.
    lcores: Vec<(Jack, Vec<usize>)>,
    /// The lcore that serves the queues of each port that has any, by position.
    servers: Vec<Option<usize>>,
}

impl Patchbay {
    /// Connects to the lcores of one datapath, before they run. `ports` are those that it was made with.
    pub fn new(lcores: &mut [Lcore], ports: &[PortConfig]) -> Self {
        let server = |(at, port): (_, &PortConfig)| port.server(at, lcores.len());
        let servers = ports.iter().enumerate().map(server).collect();
        let connect = |lcore: &mut Lcore| {
            let (forth, back) = (RingBuffer::new(1), RingBuffer::new(1));
            lcore.jack = Some(Jack { sent: back.0, received: forth.1 });
            let positions = lcore.inputs.iter().map(|&(position, _)| position).collect();
            (Jack { sent: forth.0, received: back.1 }, positions)
        };
        Self { lcores: lcores.iter_mut().map(connect).collect(), servers }
    }

    /// Does what [`Patchbay::plug_with`] does, for a port without output queues.
    pub fn plug(&mut self, position: usize, queues: Queues) -> Result<(), Unanswered> {
        self.plug_with(position, PortConfig::new(PortConfig::VACANT), queues)
    }

    /// Gives the lcores the queues of a port that
    /// [`Control::add_port_with`](crate::Control::add_port_with) has committed.
    pub fn plug_with(
        &mut self,
        position: usize,
        port: PortConfig,
        Queues { rx, tx }: Queues,
    ) -> Result<(), Unanswered> {
        let count = self.lcores.len();
        let (sole_sender, outputs) = share(position, tx, count);
        let port = PortConfig { sole_sender, ..port }.with_default_queue();
        self.servers.resize(self.servers.len().max(position + 1), None);
        self.servers[position] = port.server(position, count);
        let handover = Handover::new(position, &port, count);
        let inputs = self.deal(position, rx);
        for (lcore, (inputs, output)) in inputs.into_iter().zip(outputs).enumerate() {
            let way = handover.way(lcore, position, &port);
            self.exchange(lcore, position, inputs, output, Some(way))?;
        }
        Ok(())
    }

    /// Takes away the queues of a port that has been removed, and lets them go.
    pub fn unplug(&mut self, position: usize) -> Result<(), Unanswered> {
        // The lcore to which others hand the port's packets goes last, and accounts for them all.
        let mut lcores: Vec<_> = (0..self.lcores.len()).collect();
        lcores.sort_by_key(|&lcore| self.servers.get(position) == Some(&Some(lcore)));
        lcores
            .into_iter()
            .try_for_each(|at| self.exchange(at, position, Vec::new(), None, Some(Way::DIRECT)))
    }

    /// Gives a port other device queues, or none while it restarts, and lets the old ones go. Its
    /// counters and output queues stay.
    pub fn replace_queues(&mut self, position: usize, queues: Queues) -> Result<(), Unanswered> {
        let (_, outputs) = share(position, queues.tx, self.lcores.len());
        let inputs = self.deal(position, queues.rx);
        for (lcore, (inputs, output)) in inputs.into_iter().zip(outputs).enumerate() {
            self.exchange(lcore, position, inputs, output, None)?;
        }
        Ok(())
    }

    /// Has the lcores copy the frames of the ports at these positions, in place of any earlier capture.
    pub fn tap(&mut self, ports: &[usize], snap_len: usize) -> Result<Capture, Unanswered> {
        let (capture, taps) = Capture::new(self.lcores.len(), ports, snap_len);
        for ((jack, _), tap) in self.lcores.iter_mut().zip(taps) {
            jack.call(Patch::Tap(Some(tap)))?;
        }
        Ok(capture)
    }

    /// Ends the capture.
    pub fn untap(&mut self) -> Result<(), Unanswered> {
        self.lcores.iter_mut().try_for_each(|(jack, _)| jack.call(Patch::Tap(None)))
    }

    /// Gives each receive queue to the lcore that has the fewest.
    fn deal(&self, position: usize, queues: Vec<RxQueue>) -> Vec<Vec<(usize, RxQueue)>> {
        let mut inputs: Vec<Vec<_>> = self.lcores.iter().map(|_| Vec::new()).collect();
        for queue in queues {
            let load = |&lcore: &usize| (inputs[lcore].len(), self.lcores[lcore].1.len());
            let least = (0..inputs.len()).min_by_key(load).unwrap_or(0);
            inputs[least].push((position, queue));
        }
        inputs
    }

    fn exchange(
        &mut self,
        lcore: usize,
        position: usize,
        mut inputs: Vec<(usize, RxQueue)>,
        output: Option<TxQueue>,
        way: Option<Way<Mbuf>>,
    ) -> Result<(), Unanswered> {
        let (jack, polled) = &mut self.lcores[lcore];
        polled.retain(|&other| other != position);
        inputs.reserve(polled.len());
        polled.extend(inputs.iter().map(|_| position));
        jack.call(Patch::Port { position, inputs, output, way: way.map(Box::new) })
    }
}
