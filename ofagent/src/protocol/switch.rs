//! What all connections share.

use std::time::Duration;

use datapath::Settings;
use flow::{TableId, Time};
use openflow::{Capabilities, Desc, Features, Fragments, PacketInReason};
use tracing::{info, warn};

use super::buffers::Buffers;
use super::connection::Connection;
use super::pending::Pending;
use super::port_table::PortTable;
use super::table_features::TableNames;
use crate::limits::BUFFERS;
use crate::tables::Tables;
use crate::{Config, FailMode, PacketInCounts, Ports, Snapshot};

pub(super) struct Switch {
    pub tables: Tables,
    pub ports: PortTable,
    pub buffers: Buffers,
    pub pending: Option<Pending>,
    pub features: Features,
    pub desc: Desc,
    pub table_names: TableNames,
    pub fragments: Fragments,
    /// The latest election of a master.
    pub generation: Option<u64>,
    pub counts: Counts,
    /// What the datapath was last told.
    settings: Settings,
    fallback: Option<Fallback>,
}

#[derive(Default)]
pub(super) struct Counts {
    pub packet_ins: PacketInCounts,
    pub packet_outs: u64,
    pub flow_mods: u64,
    pub errors: u64,
}

/// When a switch in [`FailMode::Standalone`] stops waiting for its controllers.
struct Fallback {
    grace: Duration,
    last_controlled: Time,
}

impl Switch {
    pub fn new(config: &Config, mut tables: Tables, devices: Box<dyn Ports>, now: Time) -> Self {
        let ports = PortTable::new(devices, config.dpid, &mut tables, now);
        let dpid = ports.dpid();
        let has_controllers = !config.controllers.is_empty();
        let grace = if has_controllers { config.timing.standalone_after } else { Duration::ZERO };
        Self {
            tables,
            ports,
            buffers: Buffers::default(),
            pending: config.packet_in_once.map(Pending::new),
            features: features(dpid),
            desc: describe(config, dpid),
            table_names: TableNames::default(),
            fragments: Fragments::Normal,
            generation: None,
            counts: Counts::default(),
            settings: Settings::default(),
            fallback: (config.fail_mode == FailMode::Standalone)
                .then_some(Fallback { grace, last_controlled: now }),
        }
    }

    /// Does what is driven by time alone.
    pub fn tick(&mut self, connections: &mut [Connection], now: Time) {
        self.ports.poll_links(&mut self.tables, now);
        self.tables.tick(now);
        self.buffers.expire(now);
        for connection in connections {
            connection.expire_bundles(now);
        }
    }

    /// Makes every change so far true in the datapath, and tells the peers what has happened.
    pub fn publish(&mut self, connections: &mut [Connection], now: Time) {
        self.update_settings(connections, now);
        self.tables.commit();
        self.send_packet_ins(connections, now);
        self.send_events(connections, now);
    }

    /// A snapshot without the connections.
    pub fn snapshot(&self) -> Snapshot {
        let Counts { packet_ins, packet_outs, flow_mods, errors } = self.counts;
        Snapshot {
            placement: self.tables.placement().counts(),
            cache: self.tables.cache_counts(),
            offload: self.tables.fast_tier().counts(),
            insertions: self.tables.insertion_counts(),
            packet_ins,
            packet_outs,
            flow_mods,
            errors,
            standalone: self.settings.standalone,
            connections: Vec::new(),
        }
    }

    fn update_settings(&mut self, connections: &[Connection], now: Time) {
        let controlled = connections.iter().any(Connection::is_controller);
        let settings = Settings {
            drop_fragments: self.fragments == Fragments::Drop,
            report_invalid_ttl: connections
                .iter()
                .any(|peer| peer.wants(|masks| masks.wants_packet_in(PacketInReason::InvalidTtl))),
            standalone: self.fallback.as_mut().is_some_and(|mode| mode.applies(controlled, now)),
        };
        match (self.settings.standalone, settings.standalone) {
            (false, true) => warn!("no controller is connected: acting as a learning switch"),
            (true, false) => info!("a controller is connected: the flow tables apply again"),
            _ => {}
        }
        if std::mem::replace(&mut self.settings, settings) != settings {
            self.tables.set_settings(settings);
        }
    }
}

impl Fallback {
    fn applies(&mut self, controlled: bool, now: Time) -> bool {
        if controlled {
            self.last_controlled = now;
        }
        !controlled && now - self.last_controlled >= self.grace
    }
}

fn features(dpid: u64) -> Features {
    Features {
        dpid,
        buffers: BUFFERS as u32,
        tables: TableId::COUNT as u8,
        auxiliary_id: 0,
        capabilities: Capabilities::FLOW_STATS
            | Capabilities::TABLE_STATS
            | Capabilities::PORT_STATS
            | Capabilities::GROUP_STATS
            | Capabilities::QUEUE_STATS,
    }
}

fn describe(config: &Config, dpid: u64) -> Desc {
    let software = concat!("flowtier ", env!("CARGO_PKG_VERSION"));
    Desc {
        manufacturer: "flowtier".into(),
        hardware: "Two-tier software switch on DPDK".into(),
        software: config.software.clone().unwrap_or_else(|| software.into()),
        serial: format!("{dpid:016x}"),
        datapath: config.description.clone().unwrap_or_else(|| "None".into()),
    }
}
