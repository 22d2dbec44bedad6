//! A port that any thread can ask about without waiting, even while it restarts.

use std::sync::{Mutex, PoisonError, RwLock};

use dpdk::{Link, Mempool, Port, PortOptions, PortStats, Queues};

/// A driver may take seconds to reset its NIC. Meanwhile the port reads as down, and otherwise as
/// it was.
#[derive(Debug)]
pub(crate) struct SharedPort {
    /// Only a restart writes.
    port: RwLock<Port>,
    name: String,
    last_mac: Mutex<[u8; 6]>,
    last_stats: Mutex<PortStats>,
}

impl SharedPort {
    pub fn new(port: Port) -> Self {
        Self {
            name: port.name().to_owned(),
            last_mac: port.mac().into(),
            last_stats: port.stats().into(),
            port: port.into(),
        }
    }

    /// What `getter` says of the port, unless that is restarting.
    pub fn read<T>(&self, getter: impl FnOnce(&Port) -> T) -> Option<T> {
        self.port.try_read().ok().map(|port| getter(&port))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn link(&self) -> Link {
        self.read(Port::link).unwrap_or_default()
    }

    /// A port whose interface is gone keeps the address that controllers know it by.
    pub fn mac(&self) -> [u8; 6] {
        let is_known = |mac: &[u8; 6]| *mac != [0; 6];
        latest(&self.last_mac, self.read(Port::mac).filter(is_known))
    }

    pub fn stats(&self) -> PortStats {
        latest(&self.last_stats, self.read(Port::stats))
    }

    pub fn extended_stats(&self) -> Vec<(String, u64)> {
        self.read(Port::extended_stats).unwrap_or_default()
    }

    pub fn restart(&self, options: PortOptions, pool: &Mempool) -> dpdk::Result<Queues> {
        self.port.write().unwrap_or_else(PoisonError::into_inner).restart(options, pool)
    }
}

/// The `fresh` value, which is remembered, or else the last one.
fn latest<T: Copy>(last: &Mutex<T>, fresh: Option<T>) -> T {
    let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
    *last = fresh.unwrap_or(*last);
    *last
}
