//! Counters that one lcore writes and any thread reads.

use std::iter::Sum;
use std::ops::Add;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use crossbeam::utils::CachePadded;
use flow::{Counts, QueueId, RuleId, TableId, Time};

use crate::latency::{Path, Recorder};
use crate::{Config, DropReason, PortCounts, QueueConfig};

/// A number with a single writer, which therefore needs no locked instruction to add to it.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }
}

/// Packets and bytes, with a single writer.
#[derive(Debug, Default)]
pub(crate) struct Traffic {
    packets: Counter,
    bytes: Counter,
}

impl Traffic {
    pub fn get(&self) -> Counts {
        Counts { packets: self.packets.get(), bytes: self.bytes.get() }
    }

    #[inline]
    pub fn add(&self, packets: usize, bytes: usize) {
        self.packets.add(packets as u64);
        self.bytes.add(bytes as u64);
    }
}

/// Packets and bytes that every lcore adds to, each in a cache line of its own.
#[derive(Clone, Debug)]
pub(crate) struct SharedTraffic(Arc<[CachePadded<Traffic>]>);

impl SharedTraffic {
    pub fn new(lcores: usize) -> Self {
        Self(defaults(lcores).into())
    }

    pub fn get(&self) -> Counts {
        self.0.iter().map(|traffic| traffic.get()).sum()
    }

    #[inline]
    pub fn count(&self, lcore: usize, bytes: usize) {
        self.0[lcore].add(1, bytes);
    }
}

/// Some of a rule's packets.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub counts: Counts,
    /// When the last of them came.
    pub last_hit: Option<Time>,
}

impl Add for Usage {
    type Output = Usage;

    fn add(self, other: Usage) -> Usage {
        Usage { counts: self.counts + other.counts, last_hit: self.last_hit.max(other.last_hit) }
    }
}

impl Sum for Usage {
    fn sum<I: Iterator<Item = Usage>>(parts: I) -> Usage {
        parts.fold(Usage::default(), Add::add)
    }
}

/// What one lcore has seen of one rule or cut.
#[derive(Debug, Default)]
pub(crate) struct RuleCounters {
    traffic: Traffic,
    last_hit: Counter,
}

impl RuleCounters {
    #[inline]
    pub fn count(&self, bytes: usize, now: Time) {
        self.traffic.add(1, bytes);
        self.last_hit.set(now.0);
    }

    /// Starts to fetch the counters, which may straddle two cache lines.
    #[inline]
    pub fn prefetch(&self) {
        classifier::prefetch(&self.traffic);
        classifier::prefetch(&self.last_hit);
    }

    /// Counts the bytes of a packet that is counted elsewhere.
    #[inline]
    pub fn add_bytes(&self, bytes: usize) {
        self.traffic.bytes.add(bytes as u64);
    }

    pub fn usage(&self) -> Usage {
        let counts = self.traffic.get();
        Usage { counts, last_hit: (counts.packets > 0).then(|| Time(self.last_hit.get())) }
    }

    /// Only for a rule that no lcore can see.
    pub fn reset(&self) {
        self.traffic.packets.set(0);
        self.traffic.bytes.set(0);
    }
}

/// One lcore's counters for a run of rule ids or cut slots. Pages let the set grow while lcores count.
#[derive(Clone, Debug)]
pub(crate) struct RulePage(Arc<[RuleCounters; RulePage::RULES]>);

impl RulePage {
    pub const RULES: usize = 1 << 12;

    /// Gives each lcore one more page, and returns the new ones.
    pub fn add_to_each(lcores: &mut [Vec<RulePage>]) -> Vec<RulePage> {
        let add = |pages: &mut Vec<RulePage>| {
            let page = Self(Arc::new(std::array::from_fn(|_| RuleCounters::default())));
            pages.push(page.clone());
            page
        };
        lcores.iter_mut().map(add).collect()
    }

    /// The counters of `rule` among one lcore's `pages`.
    #[inline]
    pub fn find(pages: &[RulePage], rule: RuleId) -> &RuleCounters {
        &pages[rule.index() / Self::RULES].0[rule.index() % Self::RULES]
    }
}

#[derive(Debug, Default)]
pub(crate) struct TableCounters {
    pub lookups: Counter,
    pub matched: Counter,
    pub software: Counter,
    pub bypassed: Counter,
}

#[derive(Debug, Default)]
pub(crate) struct QueueCounters {
    /// The id of the queue. It is above every id while no queue uses these counters.
    id: Counter,
    pub tx: Traffic,
    pub dropped: Counter,
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct PortCounters {
    pub rx: Traffic,
    pub tx: Traffic,
    pub rx_dropped: Counter,
    pub tx_dropped: Counter,
    /// By rising id. They are made for the first port with output queues at this position.
    queues: OnceLock<Box<[QueueCounters]>>,
    /// What the ports that had this position before have counted. No lcore touches it.
    pub inherited: Mutex<PortCounts>,
}

impl PortCounters {
    /// A position has room for at least so many queues, for the ports that will have it later.
    const LEAST_QUEUES: usize = 16;

    #[inline]
    pub fn queues(&self) -> &[QueueCounters] {
        self.queues.get().map_or(&[], |queues| queues)
    }

    /// The position of a queue among the port's.
    pub fn find_queue(&self, id: QueueId) -> Option<usize> {
        self.queues().binary_search_by_key(&id.0.into(), |queue| queue.id.get()).ok()
    }

    /// Whether a port with so many output queues can have this position.
    pub fn has_room_for(&self, queues: usize) -> bool {
        self.queues.get().is_none_or(|own| queues <= own.len())
    }

    /// Starts counting for the output queues of a port that no lcore can see yet.
    pub fn assign_queues(&self, queues: &[QueueConfig]) {
        if !queues.is_empty() {
            self.queues.get_or_init(|| defaults(queues.len().max(Self::LEAST_QUEUES)));
        }
        for (position, counters) in self.queues().iter().enumerate() {
            counters.id.set(queues.get(position).map_or(u64::MAX, |queue| queue.id.0.into()));
            counters.tx.packets.set(0);
            counters.tx.bytes.set(0);
            counters.dropped.set(0);
        }
    }
}

/// Everything that one lcore counts, apart from rules, groups and meters.
#[derive(Debug)]
#[repr(align(64))]
pub(crate) struct LcoreCounters {
    pub injected: Counter,
    pub copied: Counter,
    pub to_controller: Counter,
    pub busy_ns: Counter,
    pub dropped: [Counter; DropReason::ALL.len()],
    pub tables: Box<[TableCounters]>,
    pub ports: Box<[PortCounters]>,
    pub latency: [Recorder; Path::ALL.len()],
}

impl LcoreCounters {
    pub fn new(config: &Config) -> Self {
        Self { latency: Default::default(), ..Self::untimed(config) }
    }

    /// Counters for packets that no lcore sees.
    pub fn untimed(config: &Config) -> Self {
        let ports: Box<[PortCounters]> = defaults(config.positions());
        for (counters, port) in ports.iter().zip(&config.ports) {
            counters.assign_queues(&port.queues);
        }
        Self {
            injected: Counter::default(),
            copied: Counter::default(),
            to_controller: Counter::default(),
            busy_ns: Counter::default(),
            dropped: Default::default(),
            tables: defaults(TableId::COUNT),
            ports,
            latency: Path::ALL.map(|_| Recorder::unused()),
        }
    }

    #[inline]
    pub fn count_drops(&self, reason: DropReason, packets: usize) {
        self.dropped[reason as usize].add(packets as u64);
    }
}

pub(crate) fn defaults<T: Default>(len: usize) -> Box<[T]> {
    std::iter::repeat_with(T::default).take(len).collect()
}
