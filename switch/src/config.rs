//! What a switch is started with.

use datapath::{Control, Idle, PortConfig, QUEUE_LEN, SoftwareModel};
use dpdk::{Device, Mempool, Port, PortOptions};
use flow::{BURST, PortNo, Pps, Time};
use ofagent::tables::{Pin, Tables};
use offload::{Mirror, Nic};
use tcam_model::{Profile, SoftwareLimits};

use crate::pools::FOR_LATER_PORTS;
use crate::{Error, RuleFiles};

/// What a port that is not a [`Device`], such as an end of a pair, may keep.
const RING_MBUFS: usize = 2048;
/// Room for copies and for the segments of long frames.
const SPARE_MBUFS: usize = 2048;
const LATER_NICS: usize = 8;

/// Everything about a switch but its ports.
#[derive(Clone, Debug)]
pub struct Config {
    /// The CPU of each polling thread. By default, the last that the process may use.
    pub lcores: Vec<usize>,
    /// What those threads do while no packet comes.
    pub idle: Idle,
    /// The longest payload on every port, if not each device's default.
    pub mtu: Option<u16>,
    /// The sizes of the tiers, and when rules move.
    pub placement: placement::Config,
    /// What NICs are asked to do, if they are the fast tier in place of the TCAM model.
    pub offload: Option<offload::Mode>,
    /// The rules that are bound to a tier. The first pin that fits a rule counts.
    pub pins: Vec<Pin>,
    /// The limits that the software tier is held to, if any.
    pub software: Option<SoftwareModel>,
    /// The most rules that Insert Flow actions add in a second.
    pub insert_rate: Pps,
    /// The OpenFlow connections.
    pub agent: ofagent::Config,
    /// What is in force before the first packet is read.
    pub files: RuleFiles,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            lcores: vec![dpdk::cpu::allowed().pop().unwrap_or(0)],
            idle: Idle::default(),
            mtu: None,
            placement: placement::Config::default(),
            offload: None,
            pins: Vec::new(),
            software: None,
            insert_rate: Tables::INSERT_RATE,
            agent: ofagent::Config::default(),
            files: RuleFiles::default(),
        }
    }
}

impl Config {
    /// Gives the switch the limits of a device.
    pub fn emulate(&mut self, profile: &Profile) {
        let SoftwareLimits { rules, rate, queue, time_per_rule, delay } = profile.software;
        self.placement.tcam = profile.tcam.clone();
        self.placement.software_rules = rules.unwrap_or(self.placement.software_rules);
        let is_slow = rate.is_some() || !time_per_rule.is_zero() || !delay.is_zero();
        let model = SoftwareModel { rate: rate.map(Pps), queue, time_per_rule, delay };
        self.software = is_slow.then_some(model);
    }

    /// The tables of a datapath, with the files loaded.
    pub fn tables(&self, control: Control, now: Time) -> Result<Tables, Error> {
        self.tables_over(control, Vec::new(), now)
    }

    pub(crate) fn tables_over(
        &self,
        control: Control,
        nics: Vec<Nic>,
        now: Time,
    ) -> Result<Tables, Error> {
        let mut tables = Tables::new(control, self.placement.clone());
        if let Some(mode) = self.offload {
            let mut mirror = Mirror::new(mode).map_err(Error::Thread)?;
            nics.into_iter().for_each(|nic| mirror.attach(nic, tables.control(), now));
            tables.set_fast_tier(Box::new(mirror));
        }
        tables.set_pins(self.pins.clone());
        tables.set_insert_rate(self.insert_rate);
        self.files.load(&mut tables, now)?;
        Ok(tables)
    }

    /// Fails where a start would, as far as that can be told without opening a device or a socket.
    /// Returns how many rules the files have.
    pub fn check(&self, ports: &[PortConfig]) -> Result<u64, Error> {
        let own_cpus = dpdk::cpu::allowed();
        let pinned = self.lcores.iter().try_for_each(|&cpu| dpdk::cpu::pin(cpu));
        dpdk::cpu::confine(&own_cpus).and(pinned)?;
        check_numbers(ports.iter().map(|port| port.number))?;
        ofagent::Agent::check(&self.agent)?;
        let (control, _datapath) = datapath::Manual::modelled(ports.into(), self.software);
        let counts = self.tables(control, Time(0))?.placement().counts();
        Ok(counts.tcam_rules + counts.software_rules)
    }

    /// The keys of the report that those limits touch.
    pub(crate) fn modelled(&self) -> Vec<String> {
        const BY_SOFTWARE: [&str; 6] = [
            "timeline",
            "latency.software",
            "latency.speculated",
            "latency.controller",
            "packets.tx",
            "packets.dropped.software_queue_full",
        ];
        let software = self.software.map(|_| BY_SOFTWARE).into_iter().flatten();
        let tcam = self.placement.tcam.is_slow().then_some("placement");
        software.chain(tcam).map(String::from).collect()
    }

    /// How many mbufs a switch with these ports can have in use at once.
    pub fn mbufs(&self, ports: &[PortSpec]) -> usize {
        let segments = self.segments(ports);
        let of_ports: usize = ports.iter().map(|spec| self.mbufs_of_port(spec, segments)).sum();
        of_ports + self.mbufs_of_pool(segments) + FOR_LATER_PORTS
    }

    /// The mbufs that the longest frame of these ports takes.
    pub(crate) fn segments(&self, ports: &[PortSpec]) -> usize {
        ports.iter().map(|spec| spec.port.segments(self.mtu)).max().unwrap_or(1)
    }

    /// The mbufs that one port adds, where frames have up to so many `segments`.
    pub(crate) fn mbufs_of_port(&self, spec: &PortSpec, segments: usize) -> usize {
        let lcores = self.lcores.len();
        let in_driver = spec.device.as_ref().map_or(RING_MBUFS, Device::mbufs_held);
        // A NIC's ring holds segments, and these hold whole frames.
        let is_ring = spec.device.as_ref().is_none_or(Device::is_ring);
        let queues = match spec.config.is_shaped() {
            true => spec.config.queues.len() + 1,
            false => usize::from(lcores > 1),
        };
        let frames = (queues + usize::from(is_ring)) * QUEUE_LEN + lcores * BURST;
        in_driver + (lcores - 1) * RING_MBUFS + frames * segments
    }

    /// The mbufs that a pool needs whatever ports it serves.
    pub(crate) fn mbufs_of_pool(&self, segments: usize) -> usize {
        let lcores = self.lcores.len();
        let of_lcore = Mempool::CACHED_PER_LCORE
            + datapath::HOLD_LEN * segments
            + self.software.map_or(0, |model| model.held());
        // A NIC that is added later keeps other ports' packets in its transmit queues.
        let has_nics = dpdk::Eal::get().is_some_and(dpdk::Eal::has_pci);
        let spare = SPARE_MBUFS + if has_nics { LATER_NICS * lcores * RING_MBUFS / 2 } else { 0 };
        lcores * of_lcore + spare
    }

    /// What every port is asked for: a queue each way for each lcore.
    pub(crate) fn port_options(&self) -> PortOptions {
        PortOptions { rx_queues: self.lcores.len(), tx_queues: self.lcores.len(), mtu: self.mtu }
    }

    /// The CPUs that no lcore has, or all if there is none such. Other threads belong there.
    pub fn spare_cpus(&self) -> Vec<usize> {
        let allowed = dpdk::cpu::allowed();
        let spare: Vec<_> =
            allowed.iter().copied().filter(|cpu| !self.lcores.contains(cpu)).collect();
        if spare.is_empty() { allowed } else { spare }
    }
}

pub(crate) fn check_numbers(mut numbers: impl Iterator<Item = PortNo>) -> Result<(), Error> {
    let mut seen = std::collections::BTreeSet::new();
    numbers.find(|&number| !seen.insert(number)).map(Error::DuplicatePort).map_or(Ok(()), Err)
}

/// A port that is open and not yet started.
#[derive(Debug)]
pub struct PortSpec {
    /// Its number, rate and output queues.
    pub config: PortConfig,
    pub(crate) port: Port,
    pub(crate) device: Option<Device>,
}

impl PortSpec {
    /// Gives `port` this OpenFlow number.
    pub fn new(number: PortNo, port: Port) -> Self {
        Self { config: PortConfig::new(number), port, device: None }
    }

    /// The NUMA node of its NIC, if the system knows it.
    pub fn numa_node(&self) -> Option<u32> {
        self.port.numa_node()
    }

    /// Opens `device`.
    pub fn open(config: PortConfig, device: &Device) -> dpdk::Result<Self> {
        Ok(Self { config, port: Port::open(device)?, device: Some(device.clone()) })
    }
}
