//! A worker on DPDK's queues: the poll loop.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use dpdk::{Burst, Mbuf, Mempool, Queues, Refusal, RxQueue, Tsc, TxQueue};
use flow::Time;

use crate::capture::{Direction, Tap};
use crate::patchbay::{Jack, Patch};
use crate::{Config, Control, DropReason, PortConfig, SoftwareModel, Wire, Worker};

/// How long an lcore that may sleep goes on polling after a packet, and its first sleep.
const LINGER: Duration = Duration::from_micros(20);

/// The most polls with work between two looks at the clock and the patchbay.
const POLLS_PER_ROUND: usize = 256;

/// What an lcore does while no packet comes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Idle {
    /// It keeps polling, for the lowest latency.
    #[default]
    Poll,
    /// It sleeps between polls, longer as the silence lasts, but never for more than this.
    Sleep(Duration),
}

/// A worker and the queues that it polls. It belongs to one thread.
pub struct Lcore {
    worker: Worker<Mbuf>,
    /// Each receive queue, with the position of its port.
    pub(crate) inputs: Vec<(usize, RxQueue)>,
    wire: Dpdk,
    pub(crate) jack: Option<Jack>,
}

struct Dpdk {
    clock: Tsc,
    pool: Mempool,
    /// By port. There is none where another lcore is the sole sender.
    outputs: Vec<Option<TxQueue>>,
    tap: Option<Tap>,
    /// Why the last transmission that left packets did so.
    refusal: Refusal,
}

impl Lcore {
    /// Makes a datapath of `count` lcores over started ports, whose receive queues are dealt out
    /// in turn. Packet-outs take their buffers from `pool`.
    pub fn deal(
        count: usize,
        ports: Vec<(PortConfig, Queues)>,
        software: Option<SoftwareModel>,
        pool: &Mempool,
    ) -> (Control, Vec<Lcore>) {
        let mut inputs: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
        let mut outputs: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
        let (mut configs, mut turns) = (Vec::new(), (0..count).cycle());
        for (port, (config, Queues { rx, tx })) in ports.into_iter().enumerate() {
            for (queue, lcore) in rx.into_iter().zip(&mut turns) {
                inputs[lcore].push((port, queue));
            }
            let (sole_sender, tx) = share(port, tx, count);
            outputs.iter_mut().zip(tx).for_each(|(outputs, queue)| outputs.push(queue));
            configs.push(PortConfig { sole_sender, ..config });
        }
        let config = Config { lcores: count, ports: configs, software };
        outputs.iter_mut().for_each(|outputs| outputs.resize_with(config.positions(), || None));
        let (control, workers) = crate::new(config);
        let lcores =
            workers.into_iter().zip(inputs).zip(outputs).map(|((worker, inputs), outputs)| Lcore {
                worker,
                inputs,
                wire: Dpdk {
                    clock: Tsc::get(),
                    pool: pool.clone(),
                    outputs,
                    tap: None,
                    refusal: Refusal::Full,
                },
                jack: None,
            });
        (control, lcores.collect())
    }

    /// Forwards packets until `stop` is set.
    pub fn run(&mut self, idle: Idle, stop: &AtomicBool) {
        let mut burst = Burst::new();
        let (mut round_start, mut last_work) = (self.wire.now(), self.wire.now());
        while !stop.load(Relaxed) {
            let polls = (0..POLLS_PER_ROUND).take_while(|_| self.poll(&mut burst)).count();
            let now = self.wire.now();
            let spent = now - std::mem::replace(&mut round_start, now);
            if polls > 0 {
                self.worker.pipeline().counters().busy_ns.add(spent.as_nanos() as u64);
                last_work = now;
            }
            if self.jack.as_ref().is_some_and(Jack::has_patch) {
                self.take_patch();
            } else if let Idle::Sleep(longest) = idle
                && now - last_work > LINGER
            {
                std::thread::sleep(((now - last_work) / 4).max(LINGER).min(longest));
                round_start = self.wire.now();
            }
        }
    }

    /// Sends or drops what waits in this lcore's queues. Call it once every lcore has stopped.
    pub fn shut_down(&mut self) {
        self.worker.tend(&mut self.wire);
        self.worker.shut_down();
    }

    /// Takes a burst from each queue. Returns whether there was any work.
    #[inline]
    fn poll(&mut self, burst: &mut Burst) -> bool {
        let mut busy = false;
        for (port, queue) in &mut self.inputs {
            if queue.receive(burst) > 0 {
                self.wire.show(*port, Direction::In, burst);
                self.worker.receive(*port, burst, &mut self.wire);
                busy = true;
            }
        }
        self.worker.tend(&mut self.wire) || busy
    }

    /// Takes the parts in a patch, and sends it back with those that they replace.
    #[cold]
    fn take_patch(&mut self) {
        let Some(jack) = &mut self.jack else { return };
        jack.serve(|patch| match patch {
            Patch::Tap(tap) => std::mem::swap(&mut self.wire.tap, tap),
            Patch::Port { position, inputs, output, way } => {
                inputs.extend(self.inputs.extract_if(.., |(port, _)| port != position));
                std::mem::swap(&mut self.inputs, inputs);
                std::mem::swap(&mut self.wire.outputs[*position], output);
                if let Some(way) = way {
                    self.worker.pipeline().egress().exchange(*position, way);
                }
            }
        });
    }
}

/// A port's transmit queue for each lcore. If it has too few, one lcore is its sole sender.
pub(crate) fn share(
    position: usize,
    queues: Vec<TxQueue>,
    lcores: usize,
) -> (Option<usize>, Vec<Option<TxQueue>>) {
    let sole_sender = (queues.len() < lcores).then_some(position % lcores);
    let sends = |lcore| sole_sender.is_none_or(|sender| sender == lcore);
    let mut queues = queues.into_iter();
    (sole_sender, (0..lcores).map(|lcore| sends(lcore).then(|| queues.next())?).collect())
}

impl Dpdk {
    #[inline]
    fn show(&mut self, port: usize, direction: Direction, burst: &Burst) {
        if let Some(tap) = &mut self.tap {
            tap.copy(port, direction, burst, self.clock.now());
        }
    }
}

impl Wire for Dpdk {
    type Packet = Mbuf;

    #[inline]
    fn now(&self) -> Time {
        self.clock.now()
    }

    fn allocate(&mut self, frame: &[u8]) -> Option<Mbuf> {
        self.pool.alloc_from(frame)
    }

    #[inline]
    fn carries(&self, port: usize, packet: &Mbuf) -> bool {
        self.outputs[port].as_ref().is_none_or(|queue| queue.carries(packet))
    }

    #[inline]
    fn transmit(&mut self, port: usize, burst: &mut Burst) {
        self.show(port, Direction::Out, burst);
        self.transmit_rest(port, burst);
    }

    #[inline]
    fn transmit_rest(&mut self, port: usize, burst: &mut Burst) {
        // A port has no queue while it restarts.
        let queue = self.outputs[port].as_mut().ok_or(Refusal::LinkDown);
        if let Err(refusal) = queue.and_then(|queue| queue.send(burst)) {
            self.refusal = refusal;
        }
    }

    fn refusal(&self, _: usize, _: &Mbuf) -> Option<DropReason> {
        match self.refusal {
            Refusal::Full => None,
            Refusal::LinkDown => Some(DropReason::NoForward),
            Refusal::TooLong => Some(DropReason::TooLong),
            _ => Some(DropReason::TransmitFull),
        }
    }
}
