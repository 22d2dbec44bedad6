//! The ports and their queues, as controllers see and set them.

use std::time::Duration;

use datapath::{BitRate, Monitor};
use flow::{PortNo, QueueId, Time};
use openflow::error::{BadRequest, PortModFailed, QueueOpFailed};
use openflow::{
    Error, PortConfig, PortDesc, PortFeatures, PortMod, PortReason, PortState, PortStats,
    PortStatus, QueueConfig, QueueDesc, QueueStats,
};
use tracing::{info, warn};

use crate::tables::Tables;
use crate::{Link, Ports};

const LINK_POLL: Duration = Duration::from_millis(100);
/// The value of a counter that is not kept.
const UNKNOWN: u64 = u64::MAX;

pub(super) struct PortTable {
    devices: Box<dyn Ports>,
    monitor: Monitor,
    ports: Vec<Port>,
    /// What is yet to be announced.
    changes: Vec<PortStatus>,
    polled: Time,
    dpid: u64,
}

struct Port {
    shape: datapath::PortConfig,
    name: String,
    mac: [u8; 6],
    config: PortConfig,
    link: Link,
    added: Time,
    /// Only `LOCAL` can be without one.
    has_device: bool,
}

impl PortTable {
    /// Without a `dpid`, the first port's Ethernet address is the datapath id.
    pub fn new(devices: Box<dyn Ports>, dpid: Option<u64>, tables: &mut Tables, now: Time) -> Self {
        let monitor = tables.control().monitor().clone();
        let open = |shape| Port::open(shape, &*devices, tables, now);
        let mut ports: Vec<Port> = monitor.ports().into_iter().map(open).collect();
        let as_number =
            |mac: [u8; 6]| mac.into_iter().fold(0, |high, low| high << 8 | u64::from(low));
        let dpid = dpid.or(ports.first().map(|port| as_number(port.mac))).unwrap_or(1);
        if monitor.position(PortNo::LOCAL).is_none() {
            ports.push(Port::local_without_device(dpid, now));
        }
        Self { devices, monitor, ports, changes: Vec::new(), polled: now, dpid }
    }

    /// Takes in a port that the datapath has got.
    pub fn add(&mut self, number: PortNo, tables: &mut Tables, now: Time) {
        let shape = self.monitor.ports().into_iter().find(|port| port.number == number);
        let shape = shape.unwrap_or(datapath::PortConfig::new(number));
        self.put(Port::open(shape, &*self.devices, tables, now));
    }

    pub fn remove(&mut self, number: PortNo) {
        match self.position(number) {
            Some(at) if !self.ports[at].has_device => {}
            Some(_) if number == PortNo::LOCAL => {
                self.put(Port::local_without_device(self.dpid, self.polled));
            }
            Some(at) => {
                let desc = self.ports.remove(at).describe();
                self.changes.push(PortStatus { reason: PortReason::Delete, desc });
            }
            None => {}
        }
    }

    /// Lists a port, in place of any that has its number.
    fn put(&mut self, port: Port) {
        let old = self.position(port.shape.number).map(|at| self.ports.remove(at));
        let reason = if old.is_some() { PortReason::Modify } else { PortReason::Add };
        self.changes.push(PortStatus { reason, desc: port.describe() });
        self.ports.push(port);
    }

    pub fn numbers(&self) -> impl Iterator<Item = PortNo> {
        self.ports.iter().map(|port| port.shape.number)
    }

    pub fn dpid(&self) -> u64 {
        self.dpid
    }

    pub fn poll_links(&mut self, tables: &mut Tables, now: Time) {
        if now - self.polled >= LINK_POLL {
            self.polled = now;
            (0..self.ports.len()).for_each(|at| self.update(at, self.ports[at].config, tables));
        }
    }

    /// What has happened to the ports since the last call.
    pub fn take_changes(&mut self) -> Vec<PortStatus> {
        std::mem::take(&mut self.changes)
    }

    pub fn check(&self, request: &PortMod) -> Result<(), Error> {
        let port = &self.ports[self.position(request.port).ok_or(PortModFailed::BadPort)?];
        // What to advertise is not checked: controllers copy a list of all modes from examples, and
        // Open vSwitch takes it. Only the device decides what its link does.
        if request.hw_addr == port.mac { Ok(()) } else { Err(PortModFailed::BadHwAddr.into()) }
    }

    /// Carries out a port-mod that has passed [`PortTable::check`].
    pub fn modify(&mut self, request: &PortMod, tables: &mut Tables) {
        let Some(at) = self.position(request.port) else { return };
        let old = self.ports[at].config;
        let new = old.difference(request.mask) | (request.config & request.mask);
        if (old ^ new).contains(PortConfig::PORT_DOWN)
            && self.ports[at].has_device
            && let Err(error) =
                self.devices.set_up(request.port, old.contains(PortConfig::PORT_DOWN))
        {
            warn!(
                "port {}: its link cannot be switched, so only forwarding is: {error}",
                request.port
            );
        }
        self.update(at, new, tables);
    }

    pub fn descriptions(&self) -> Vec<PortDesc> {
        self.ports.iter().map(Port::describe).collect()
    }

    pub fn stats(&self, port: PortNo, now: Time) -> Result<Vec<PortStats>, Error> {
        let stats = |port: &Port| {
            let Port { added, has_device, .. } = *port;
            let port = port.shape.number;
            let counts = self.monitor.port(port).unwrap_or_default();
            let errors = if has_device { self.devices.errors(port) } else { Default::default() };
            PortStats {
                port,
                rx: counts.rx,
                tx: counts.tx,
                rx_dropped: counts.rx_dropped.wrapping_add(errors.rx_missed),
                tx_dropped: counts.tx_dropped,
                rx_errors: errors.rx_errors,
                tx_errors: errors.tx_errors,
                rx_frame_errors: UNKNOWN,
                rx_overruns: UNKNOWN,
                rx_crc_errors: UNKNOWN,
                collisions: UNKNOWN,
                duration: now - added,
            }
        };
        Ok(self.select(port).ok_or(BadRequest::BadPort)?.iter().map(stats).collect())
    }

    pub fn queue_config(&self, port: PortNo) -> Result<QueueConfig, Error> {
        let ports = self.select(port).ok_or(QueueOpFailed::BadPort)?;
        Ok(QueueConfig { port, queues: ports.iter().flat_map(Port::queues).collect() })
    }

    pub fn queue_stats(
        &self,
        port: PortNo,
        id: QueueId,
        now: Time,
    ) -> Result<Vec<QueueStats>, Error> {
        let mut queues = self.queue_config(port)?.queues;
        queues.retain(|queue| id == QueueId::ALL || id == queue.queue);
        if queues.is_empty() && id != QueueId::ALL {
            return Err(QueueOpFailed::BadQueue.into());
        }
        let stats = |QueueDesc { port, queue, .. }| {
            let duration = now - self.position(port).map_or(now, |at| self.ports[at].added);
            let counts = self.monitor.queue(port, queue).unwrap_or_default();
            QueueStats { port, queue, tx: counts.tx, tx_errors: counts.dropped, duration }
        };
        Ok(queues.into_iter().map(stats).collect())
    }

    /// Gives a port these settings, and its device's present link and address.
    fn update(&mut self, at: usize, config: PortConfig, tables: &mut Tables) {
        let port = &mut self.ports[at];
        let link = if port.has_device { self.devices.link(port.shape.number) } else { port.link };
        let mac = if port.has_device { self.devices.mac(port.shape.number) } else { port.mac };
        if link.up != port.link.up {
            info!(
                "port {}: the link is {}",
                port.shape.number,
                if link.up { "up" } else { "down" }
            );
        }
        if (config, link, mac) != (port.config, port.link, port.mac) {
            port.config = config;
            port.link = link;
            port.mac = mac;
            port.enforce(tables);
            let desc = port.describe();
            self.changes
                .retain(|old| old.reason != PortReason::Modify || old.desc.port != desc.port);
            self.changes.push(PortStatus { reason: PortReason::Modify, desc });
        }
    }

    fn position(&self, number: PortNo) -> Option<usize> {
        self.ports.iter().position(|port| port.shape.number == number)
    }

    /// The port with this number, or all for [`PortNo::ANY`].
    fn select(&self, number: PortNo) -> Option<&[Port]> {
        match number {
            PortNo::ANY => Some(&self.ports),
            _ => self.position(number).map(|at| &self.ports[at..=at]),
        }
    }
}

impl Port {
    fn open(
        shape: datapath::PortConfig,
        devices: &dyn Ports,
        tables: &mut Tables,
        now: Time,
    ) -> Self {
        let port = Port {
            name: devices.name(shape.number),
            mac: devices.mac(shape.number),
            link: devices.link(shape.number),
            config: PortConfig::empty(),
            shape,
            added: now,
            has_device: true,
        };
        port.enforce(tables);
        port
    }

    /// Controllers take the switch's own Ethernet address from `LOCAL`, as Ryu's LACP and IGMP
    /// applications do. So it is always listed, like an Open vSwitch bridge's that nobody has set up.
    fn local_without_device(dpid: u64, now: Time) -> Self {
        // The dpid itself would not do: it is a port's address, or in Mininet a host's.
        let [a, b, c, d] = ((dpid ^ dpid >> 32) as u32).to_be_bytes();
        Port {
            shape: datapath::PortConfig::new(PortNo::LOCAL),
            name: "flowtier".into(),
            mac: [0x02, 0x46, a, b, c, d],
            config: PortConfig::empty(),
            link: Link { up: false, speed: None },
            added: now,
            has_device: false,
        }
    }

    fn state(&self) -> datapath::PortState {
        datapath::PortState {
            admin_down: self.config.contains(PortConfig::PORT_DOWN),
            link_down: !self.link.up,
            no_receive: self.config.contains(PortConfig::NO_RECV),
            no_forward: self.config.contains(PortConfig::NO_FWD),
            no_packet_in: self.config.contains(PortConfig::NO_PACKET_IN),
        }
    }

    fn enforce(&self, tables: &mut Tables) {
        tables.set_port(self.shape.number, self.state());
    }

    fn describe(&self) -> PortDesc {
        let kbps =
            self.link.speed.map_or(0, |speed| (speed.0 / 1000).try_into().unwrap_or(u32::MAX));
        PortDesc {
            port: self.shape.number,
            hw_addr: self.mac,
            name: self.name.clone(),
            config: self.config,
            state: if self.state().is_live() { PortState::LIVE } else { PortState::LINK_DOWN },
            current: self.mode(),
            current_kbps: kbps,
            max_kbps: kbps,
            ..PortDesc::default()
        }
    }

    fn mode(&self) -> PortFeatures {
        match self.link.speed.map(|speed| speed.0 / 1_000_000) {
            None => PortFeatures::empty(),
            Some(10) => PortFeatures::RATE_10MB_FD,
            Some(100) => PortFeatures::RATE_100MB_FD,
            Some(1_000) => PortFeatures::RATE_1GB_FD,
            Some(10_000) => PortFeatures::RATE_10GB_FD,
            Some(40_000) => PortFeatures::RATE_40GB_FD,
            Some(100_000) => PortFeatures::RATE_100GB_FD,
            Some(1_000_000) => PortFeatures::RATE_1TB_FD,
            Some(_) => PortFeatures::OTHER,
        }
    }

    fn queues(&self) -> impl Iterator<Item = QueueDesc> {
        self.shape.queues.iter().map(|queue| QueueDesc {
            port: self.shape.number,
            queue: queue.id,
            min_rate: queue.min_rate.and_then(|rate| self.share(rate)),
            max_rate: queue.max_rate.and_then(|rate| self.share(rate)),
        })
    }

    /// A rate in thousandths of the port's own, or else of its link's, rounded up.
    fn share(&self, rate: BitRate) -> Option<u16> {
        let whole = self.shape.rate.or(self.link.speed).filter(|whole| whole.0 > 0)?;
        Some(rate.0.saturating_mul(1000).div_ceil(whole.0).min(1000) as u16)
    }
}
