//! What migration is worth: the rate of a large table under skewed traffic, without it and with it.
//!
//! The switch's output is wired to its own input, and the packets go round and round. So the lcore
//! always has work, and no generator sets the pace or needs a CPU.

use std::thread;
use std::time::{Duration, Instant};

use datapath::PortState;
use dpdk::{Burst, Mempool, Port, PortOptions, TxQueue};
use flow::{BURST, PortNo, TableId, Tier};
use ofagent::tables::Pin;
use openflow::FlowFilter;
use serde_json::{Value, json};
use switch::{PortSpec, Switch};
use workloads::{IN_PORT, Kind, OUT_PORT, RuleSet, Skew};

use super::Announce;
use crate::Error;

/// Of each kind of rule set.
const FILTERS_PER_KIND: usize = 10_000;
pub const FILTERS: usize = FILTERS_PER_KIND * Kind::ALL.len();
pub const SKEW: Skew = Skew { filters: 500, share: 0.95 };
/// So many different packets circulate, which is more than an lcore's flow cache holds.
const PACKETS: usize = 65_536;
const SEED: u64 = 1;
/// The port through which new packets enter the loop.
const FEED_PORT: PortNo = PortNo(3);

const PHASE: Duration = Duration::from_millis(2500);
const INTERVAL: Duration = Duration::from_millis(100);
/// A phase's figures are from its last intervals, when placement has settled.
const SETTLED_INTERVALS: usize = 10;
pub const LENGTH: Duration = PHASE.saturating_mul(3);
/// How long the switch gets to take in or drop the packets of a phase.
const TIMEOUT: Duration = Duration::from_secs(60);

/// What the switch did in each phase.
pub struct Speed {
    /// Every rule is pinned to the software table.
    pub pinned: Phase,
    pub migrating: Phase,
    /// Other filters have become the busy ones.
    pub shifted: Phase,
}

pub struct Phase(pub Vec<Interval>);

#[derive(Clone, Copy, Default)]
pub struct Interval {
    pub length: Duration,
    pub packets: u64,
    pub by_tcam: u64,
}

impl Interval {
    pub fn pps(self) -> f64 {
        self.packets as f64 / self.length.as_secs_f64()
    }

    /// From 0 to 1.
    pub fn tcam_share(self) -> f64 {
        self.by_tcam as f64 / self.packets.max(1) as f64
    }
}

impl Phase {
    /// Its last intervals as one.
    pub fn settled(&self) -> Interval {
        let last = self.0.iter().rev().take(SETTLED_INTERVALS);
        last.fold(Interval::default(), |sum, next| Interval {
            length: sum.length + next.length,
            packets: sum.packets + next.packets,
            by_tcam: sum.by_tcam + next.by_tcam,
        })
    }
}

pub fn settings() -> Value {
    json!({
        "filters": FILTERS,
        "busy_filters": SKEW.filters,
        "busy_share": SKEW.share,
        "flows": PACKETS,
        "tcam_entries": placement::Config::default().tcam.slots,
    })
}

/// Runs the three phases on a switch of its own, which has these settings.
pub fn measure(config: switch::Config, announce: Announce) -> Result<Speed, Error> {
    announce("loading a large table".into(), Duration::ZERO)?;
    let sets = Kind::ALL.map(|kind| RuleSet::generate(kind, FILTERS_PER_KIND, SEED));
    let set = RuleSet::merged(&sets.into_iter().collect::<Result<Vec<_>, _>>()?)?;
    let mut ring = Loop::start(config, &set)?;

    announce("skewed traffic on a large table, without migration".into(), PHASE)?;
    ring.replace_packets(&set, SEED)?;
    let pinned = ring.watch()?;

    announce("the same traffic, with migration".into(), PHASE)?;
    ring.switch.observer().agent().with_tables(|tables, now| tables.repin(Vec::new(), now))?;
    let migrating = ring.watch()?;

    announce("other rules become the busy ones".into(), PHASE)?;
    ring.replace_packets(&set, SEED + 1)?;
    let shifted = ring.watch()?;
    Ok(Speed { pinned, migrating, shifted })
}

/// A switch that receives what it sends.
struct Loop {
    switch: Switch,
    feed: TxQueue,
    pool: Mempool,
    /// How many packets were fed in so far.
    fed: u64,
}

impl Loop {
    fn start(mut config: switch::Config, set: &RuleSet) -> Result<Self, Error> {
        let (output, input) = Port::pair_with(1, 2 * PACKETS)?;
        let (mut feeder, fed_port) = Port::pair()?;
        let ports = vec![
            PortSpec::new(IN_PORT, input),
            PortSpec::new(OUT_PORT, output),
            PortSpec::new(FEED_PORT, fed_port),
        ];
        let pool = Mempool::new(config.mbufs(&ports) + PACKETS)?;
        let feed = feeder.start(PortOptions::default(), &pool)?.tx.swap_remove(0);
        config.pins = vec![Pin { tier: Tier::Software, filter: FlowFilter::all() }];
        let switch = Switch::start(config, ports, &pool)?;
        let rules = set.rules();
        switch.observer().agent().with_tables(move |tables, now| {
            let added = rules.iter().try_for_each(|rule| tables.flow_mod(rule, now));
            added.map(|()| tables.settle())
        })??;
        Ok(Self { switch, feed, pool, fed: 0 })
    }

    /// Drops the packets that circulate, and feeds in those that `seed` gives.
    fn replace_packets(&mut self, set: &RuleSet, seed: u64) -> Result<(), Error> {
        let headers = SKEW.headers(set, PACKETS, seed);
        let frames: Vec<Vec<u8>> = headers.iter().map(|header| header.frame().build()).collect();
        let start = Instant::now();
        let pause = || {
            thread::yield_now();
            (start.elapsed() < TIMEOUT).then_some(()).ok_or(Error::Stalled("the switch's packets"))
        };

        self.set_output(PortState { no_forward: true, ..PortState::default() })?;
        let monitor = self.switch.observer().monitor();
        while monitor.totals().dropped.iter().map(|(_, packets)| packets).sum::<u64>() < self.fed {
            pause()?;
        }
        self.set_output(PortState::default())?;

        for frames in frames.chunks(BURST) {
            let mut burst =
                Burst::from_iter(frames.iter().filter_map(|frame| self.pool.alloc_from(frame)));
            self.fed += burst.len() as u64;
            while !burst.is_empty() {
                self.feed.transmit(&mut burst);
                pause()?;
            }
        }
        Ok(())
    }

    fn set_output(&self, state: PortState) -> Result<(), Error> {
        let agent = self.switch.observer().agent();
        Ok(agent.with_tables(move |tables, _| tables.set_port(OUT_PORT, state))?)
    }

    fn watch(&self) -> Result<Phase, Error> {
        let monitor = self.switch.observer().monitor();
        let start = Instant::now();
        let mut last_time = start;
        let mut last_counts = monitor.table(TableId(0));
        let mut intervals = Vec::new();
        while start.elapsed() < PHASE {
            thread::sleep(INTERVAL);
            let now = Instant::now();
            let counts = monitor.table(TableId(0));
            let packets = counts.matched - last_counts.matched;
            // The lcore may add to one counter between the readings of the two.
            let by_tcam = packets.saturating_sub(counts.software - last_counts.software);
            intervals.push(Interval { length: now - last_time, packets, by_tcam });
            last_time = now;
            last_counts = counts;
        }
        self.switch.check()?;
        Ok(Phase(intervals))
    }
}
