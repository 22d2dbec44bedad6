//! The started ports, as the agent and the reports see them.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use datapath::{BitRate, PortConfig};
use dpdk::rte_flow::Engine;
use dpdk::{Device, Mempool, Port, PortStats, Queues};
use flow::PortNo;
use ofagent::{DriverErrors, Link};
use offload::Nic;
use tracing::{info, warn};

use crate::pools::{Claim, FOR_LATER_PORTS, Pools};
use crate::shared_port::SharedPort;
use crate::{Config, Error, PortSpec};

/// The most that a new pool keeps beyond the needs of the port that it is made for.
const LARGEST_RESERVE: usize = 4 * FOR_LATER_PORTS;

/// A port, with the text that named its device.
#[derive(Debug)]
pub(crate) struct Started {
    pub port: SharedPort,
    pub device: String,
    opened_from: Option<Device>,
    pub mbufs: Claim,
}

/// Each port by number. One that does not exist reads as down and idle.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ports(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    by_number: RwLock<BTreeMap<PortNo, Arc<Started>>>,
    pools: Mutex<Pools>,
    /// The rates and output queues that the ports of the start were given.
    configured: BTreeMap<PortNo, PortConfig>,
    /// What the drivers of removed ports have lost.
    retired: Mutex<PortStats>,
}

impl Ports {
    /// Starts the ports. A NIC receives into a pool on its own NUMA node, and the others into `pool`.
    pub fn start(
        specs: Vec<PortSpec>,
        config: &Config,
        pool: &Mempool,
    ) -> Result<(Self, Vec<(PortConfig, Queues)>), Error> {
        crate::config::check_numbers(specs.iter().map(|spec| spec.config.number))?;
        let segments = config.segments(&specs);
        let overhead = config.mbufs_of_pool(segments);
        let mut pools = Pools::default();
        pools.add(pool.clone(), overhead);
        for node in specs.iter().map(PortSpec::numa_node) {
            if !pools.serves(node) {
                pools.add(Mempool::on_node(config.mbufs(&specs), node)?, overhead);
            }
        }
        let claim =
            |spec| pools.claim_up_to(config.mbufs_of_port(spec, segments), spec.numa_node());
        let claims: Vec<Claim> = specs.iter().filter_map(claim).collect();
        let configured =
            specs.iter().map(|spec| (spec.config.number, spec.config.clone())).collect();
        let ports = Self(Arc::new(Shared { pools: pools.into(), configured, ..Shared::default() }));
        let start = |(spec, claim): (PortSpec, _)| {
            Ok((spec.config.clone(), ports.start_port(spec, config, claim)?))
        };
        let queues = specs.into_iter().zip(claims).map(start).collect::<Result<_, Error>>()?;
        Ok((ports, queues))
    }

    /// Starts one more port, in a pool that has room for it or else in a new one.
    pub fn add(&self, spec: PortSpec, config: &Config) -> Result<Queues, Error> {
        let segments = spec.port.segments(config.mtu);
        let mbufs = config.mbufs_of_port(&spec, segments);
        let mut pools = lock(&self.0.pools);
        loop {
            if let Some(claim) = pools.claim(mbufs, spec.numa_node()) {
                return self.start_port(spec, config, claim);
            }
            // Room for several ports keeps the pools few, and so their overhead.
            let room = mbufs + (3 * mbufs).clamp(FOR_LATER_PORTS, LARGEST_RESERVE);
            let overhead = config.mbufs_of_pool(segments);
            let pool = Mempool::on_node(overhead + room, spec.numa_node())
                .or_else(|_| Mempool::on_node(overhead + mbufs, spec.numa_node()))?;
            pools.add(pool, overhead);
        }
    }

    fn start_port(&self, spec: PortSpec, config: &Config, mbufs: Claim) -> Result<Queues, Error> {
        let PortSpec { config: PortConfig { number, .. }, mut port, device: opened_from } = spec;
        for other in self.all().values() {
            other.port.read(|other| port.check_beside(other)).transpose()?;
        }
        let queues = port.start(config.port_options(), mbufs.pool())?;
        let device = opened_from.as_ref().map_or(port.name().to_owned(), Device::to_string);
        info!(
            device,
            rx_queues = queues.rx.len(),
            tx_queues = queues.tx.len(),
            mtu = port.mtu(),
            numa_node = mbufs.pool().node(),
            "port {number} has started"
        );
        let started = Started { port: SharedPort::new(port), device, opened_from, mbufs };
        let mut by_number = self.0.by_number.write().unwrap_or_else(PoisonError::into_inner);
        by_number.insert(number, Arc::new(started));
        Ok(queues)
    }

    /// Lets go of a port. Its device closes when its queues and flows have gone too.
    pub fn remove(&self, number: PortNo) {
        let mut retired = lock(&self.0.retired);
        let removed =
            self.0.by_number.write().unwrap_or_else(PoisonError::into_inner).remove(&number);
        removed.iter().for_each(|started| add_to(&mut retired, started.port.stats()));
        // A driver may take long to close, so the locks go first.
        drop(retired);
    }

    pub fn get(&self, number: PortNo) -> Option<Arc<Started>> {
        self.0.by_number.read().unwrap_or_else(PoisonError::into_inner).get(&number).cloned()
    }

    pub fn all(&self) -> BTreeMap<PortNo, Arc<Started>> {
        self.0.by_number.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The settings that a port of this number had at the start, or else the defaults.
    pub fn configured(&self, number: PortNo) -> PortConfig {
        self.0.configured.get(&number).cloned().unwrap_or(PortConfig::new(number))
    }

    /// Fails if opening `device` would take an interface or a file from one of the ports.
    pub fn check_beside(&self, device: &Device) -> dpdk::Result<()> {
        let ports = self.all();
        let mut others = ports.values().filter_map(|started| started.opened_from.as_ref());
        others.try_for_each(|other| device.check_beside(other))
    }

    /// What the drivers of all ports have lost, those of removed ports included.
    pub fn losses(&self) -> PortStats {
        let retired = lock(&self.0.retired);
        let mut losses = *retired;
        self.all().values().for_each(|started| add_to(&mut losses, started.port.stats()));
        losses
    }

    /// Probes a port's flow engine, and says in the log what it accepts.
    pub fn probe(&self, number: PortNo) -> Option<Nic> {
        let ports = self.all();
        let engine_of = |started: &Arc<Started>| started.port.read(Port::flow_engine).flatten();
        let peers: Vec<Engine> = ports.values().filter_map(engine_of).collect();
        let engine = engine_of(ports.get(&number)?).ok_or("it has no flow engine".to_owned());
        let nic = engine.and_then(|own| Nic::probe(number, own, &peers).map_err(|e| e.to_string()));
        let nic = nic.inspect_err(|reason| warn!(reason, "port {number} takes no flows")).ok()?;
        let abilities = nic.abilities();
        let list = |fields: &std::collections::BTreeSet<flow::Field>| {
            fields.iter().map(|field| field.spec().name).collect::<Vec<_>>().join(",")
        };
        let (fields, masked) = (list(&abilities.fields), list(&abilities.masked));
        let (levels, switches) = (abilities.levels, abilities.switching.is_some());
        info!(fields, masked, levels, switches, "port {number} takes flows");
        Some(nic)
    }

    fn read<T: Default>(&self, number: PortNo, getter: impl FnOnce(&SharedPort) -> T) -> T {
        self.get(number).map(|started| getter(&started.port)).unwrap_or_default()
    }
}

impl ofagent::Ports for Ports {
    fn name(&self, port: PortNo) -> String {
        self.read(port, |port| port.name().to_owned())
    }

    fn mac(&self, port: PortNo) -> [u8; 6] {
        self.read(port, SharedPort::mac)
    }

    fn link(&self, port: PortNo) -> Link {
        let dpdk::Link { up, speed_mbps, .. } = self.read(port, SharedPort::link);
        Link { up, speed: (speed_mbps > 0).then(|| BitRate(u64::from(speed_mbps) * 1_000_000)) }
    }

    fn set_up(&mut self, port: PortNo, up: bool) -> io::Result<()> {
        let outcome = self.read(port, |port| port.read(|port| port.set_link_up(up)));
        outcome.transpose().map(drop).map_err(io::Error::other)
    }

    fn errors(&self, port: PortNo) -> DriverErrors {
        let PortStats { missed, rx_errors, tx_errors, no_mbuf } =
            self.read(port, SharedPort::stats);
        DriverErrors { rx_missed: missed + no_mbuf, rx_errors, tx_errors }
    }
}

fn add_to(sum: &mut PortStats, more: PortStats) {
    sum.missed += more.missed;
    sum.rx_errors += more.rx_errors;
    sum.tx_errors += more.tx_errors;
    sum.no_mbuf += more.no_mbuf;
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
