//! The lcores' counters, summed for whoever asks.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use flow::{Counts, PortNo, QueueId, TableId};
use hdrhistogram::Histogram;

use crate::counters::{Counter, LcoreCounters, PortCounters};
use crate::latency::Recorder;
use crate::{Config, DropReason, Path, PortConfig};

/// Reads a datapath's counters from any thread, while it runs or after it has stopped.
#[derive(Clone, Debug)]
pub struct Monitor {
    /// By position, with vacant ones.
    ports: Arc<Mutex<Vec<PortConfig>>>,
    /// Those of each lcore. The whole datapath's monitor has those of the NICs last.
    lcores: Arc<[Arc<LcoreCounters>]>,
    has_nics: bool,
}

/// What became of the packets. Once the datapath is at rest,
/// `rx + injected + copied` equals `tx + to_controller` plus all of `dropped`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// Received from ports.
    pub rx: u64,
    /// Sent in by the agent.
    pub injected: u64,
    /// Outputs beyond the first of each packet.
    pub copied: u64,
    /// Taken by a driver.
    pub tx: u64,
    /// Handed to the agent.
    pub to_controller: u64,
    /// Drops by reason, without the reasons that never occurred.
    pub dropped: Vec<(DropReason, u64)>,
}

/// The traffic of one port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortCounts {
    /// Received.
    pub rx: Counts,
    /// Taken by the driver.
    pub tx: Counts,
    /// Received, and dropped before any table.
    pub rx_dropped: u64,
    /// Meant for the port, and dropped.
    pub tx_dropped: u64,
}

/// The traffic of one output queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueCounts {
    /// Passed on to the port.
    pub tx: Counts,
    /// Dropped because the queue was full.
    pub dropped: u64,
}

/// The lookups in one table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TableCounts {
    /// All of them.
    pub lookups: u64,
    /// Those that found a rule.
    pub matched: u64,
    /// Those whose rule the software table found.
    pub software: u64,
}

impl Monitor {
    pub(crate) fn new(config: &Config, lcores: &[Arc<LcoreCounters>]) -> Self {
        let nics = Arc::new(LcoreCounters::untimed(config));
        let lcores = lcores.iter().cloned().chain([nics]).collect();
        Self { ports: Arc::new(Mutex::new(config.ports.clone())), lcores, has_nics: true }
    }

    /// The ports as they are now. One that has output queues lists queue 0 first.
    pub fn ports(&self) -> Vec<PortConfig> {
        lock(&self.ports).iter().filter(|port| port.number != PortConfig::VACANT).cloned().collect()
    }

    /// A monitor for each lcore alone.
    pub fn per_lcore(&self) -> impl Iterator<Item = Monitor> {
        let lcores = &self.lcores[..self.lcores.len() - usize::from(self.has_nics)];
        lcores.iter().map(|lcore| self.part(lcore))
    }

    /// A monitor of the packets that NICs have dropped or forwarded by themselves.
    pub fn of_nics(&self) -> Option<Monitor> {
        self.lcores.last().filter(|_| self.has_nics).map(|nics| self.part(nics))
    }

    /// How long the lcores have had work.
    pub fn busy(&self) -> Duration {
        Duration::from_nanos(self.sum(|lcore| &lcore.busy_ns))
    }

    /// What became of the packets.
    pub fn totals(&self) -> Totals {
        let ports = || self.lcores.iter().flat_map(|lcore| &lcore.ports);
        let dropped = DropReason::ALL.map(|why| (why, self.sum(|l| &l.dropped[why as usize])));
        Totals {
            rx: ports().map(|port| port.rx.get().packets).sum(),
            injected: self.sum(|lcore| &lcore.injected),
            copied: self.sum(|lcore| &lcore.copied),
            tx: ports().map(|port| port.tx.get().packets).sum(),
            to_controller: self.sum(|lcore| &lcore.to_controller),
            dropped: dropped.into_iter().filter(|&(_, count)| count > 0).collect(),
        }
    }

    /// The traffic of a port, if it exists.
    pub fn port(&self, number: PortNo) -> Option<PortCounts> {
        let port = self.position(number)?;
        let add = |sum: PortCounts, lcore: &Arc<LcoreCounters>| {
            let (before, all) = (*lock(&lcore.ports[port].inherited), read(&lcore.ports[port]));
            PortCounts {
                rx: sum.rx + (all.rx - before.rx),
                tx: sum.tx + (all.tx - before.tx),
                rx_dropped: sum.rx_dropped + all.rx_dropped - before.rx_dropped,
                tx_dropped: sum.tx_dropped + all.tx_dropped - before.tx_dropped,
            }
        };
        Some(self.lcores.iter().fold(PortCounts::default(), add))
    }

    /// The traffic of an output queue, if it exists.
    pub fn queue(&self, number: PortNo, id: QueueId) -> Option<QueueCounts> {
        let port = self.position(number)?;
        let queue = lock(&self.ports)[port].queues.iter().position(|queue| queue.id == id)?;
        Some(QueueCounts {
            tx: self.lcores.iter().map(|lcore| lcore.ports[port].queues()[queue].tx.get()).sum(),
            dropped: self.sum(|lcore| &lcore.ports[port].queues()[queue].dropped),
        })
    }

    /// The lookups in a table.
    pub fn table(&self, table: TableId) -> TableCounts {
        let tables = self.lcores.iter().filter_map(|lcore| lcore.tables.get(table.index()));
        tables.fold(TableCounts::default(), |sum, table| TableCounts {
            lookups: sum.lookups + table.lookups.get(),
            matched: sum.matched + table.matched.get(),
            software: sum.software + table.software.get(),
        })
    }

    /// The lookups in a table for which a busy lcore skipped the TCAM, since it did not pay.
    pub fn bypassed(&self, table: TableId) -> u64 {
        let tables = self.lcores.iter().filter_map(|lcore| lcore.tables.get(table.index()));
        tables.map(|table| table.bypassed.get()).sum()
    }

    /// The latency of every packet that was sent by way of `path`, in nanoseconds.
    pub fn latency(&self, path: Path) -> Histogram<u64> {
        Recorder::merge(self.lcores.iter().map(|lcore| &lcore.latency[path as usize]))
    }

    /// The position by which workers and wires name a port.
    pub fn position(&self, number: PortNo) -> Option<usize> {
        let is_it = |port: &PortConfig| port.number == number && number != PortConfig::VACANT;
        lock(&self.ports).iter().position(is_it)
    }

    pub(crate) fn number(&self, position: usize) -> PortNo {
        lock(&self.ports)[position].number
    }

    /// Whether a port with so many output queues can have this position.
    pub(crate) fn has_room_for(&self, position: usize, queues: usize) -> bool {
        self.lcores.iter().all(|lcore| lcore.ports[position].has_room_for(queues))
    }

    /// Notes the ports at all positions, of which `changed` counts from zero.
    pub(crate) fn reseat(&self, ports: &[PortConfig], changed: usize) {
        for counters in self.lcores.iter().map(|lcore| &lcore.ports[changed]) {
            *lock(&counters.inherited) = read(counters);
            // The queues of a port that goes are served until the lcores have let go of it.
            if ports[changed].number != PortConfig::VACANT {
                counters.assign_queues(&ports[changed].queues);
            }
        }
        *lock(&self.ports) = ports.into();
    }

    pub(crate) fn nic_counters(&self) -> &LcoreCounters {
        &self.lcores[self.lcores.len() - 1]
    }

    fn part(&self, counters: &Arc<LcoreCounters>) -> Monitor {
        Self { ports: self.ports.clone(), lcores: [counters.clone()].into(), has_nics: false }
    }

    fn sum(&self, counter: impl Fn(&LcoreCounters) -> &Counter) -> u64 {
        self.lcores.iter().map(|lcore| counter(lcore).get()).sum()
    }
}

fn read(port: &PortCounters) -> PortCounts {
    let (rx_dropped, tx_dropped) = (port.rx_dropped.get(), port.tx_dropped.get());
    PortCounts { rx: port.rx.get(), tx: port.tx.get(), rx_dropped, tx_dropped }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
