//! Ethernet ports, and what the control plane asks of them.

mod backing;
mod clock;
mod ethdev;
mod files;
mod open;
mod pair;
mod queue;
mod socket_file;
mod start;
mod transmit;
pub(crate) mod vdev;

use std::ffi::{CStr, c_int};
use std::sync::Arc;

use dpdk_sys as sys;

use self::backing::Backing;
pub use self::clock::NicClock;
pub(crate) use self::ethdev::{Ethdev, driver_name};
pub use self::queue::RxQueue;
pub use self::start::{PortOptions, Queues};
pub use self::transmit::{Refusal, TxQueue};
use crate::device::Driver;
use crate::kernel::Interface;
use crate::rte_flow::{Engine, Reception};
use crate::{Device, Error, Result};

/// The state of a port's link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Link {
    /// Whether it carries frames.
    pub up: bool,
    /// Its speed in Mb/s, or zero if unknown.
    pub speed_mbps: u32,
    /// Whether it is full duplex.
    pub full_duplex: bool,
}

/// The frames that a device lost, which its queues' users never saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStats {
    /// Frames that found the receive queue full.
    pub missed: u64,
    /// Frames that arrived damaged.
    pub rx_errors: u64,
    /// Frames that the device took, and could not send.
    pub tx_errors: u64,
    /// Frames that were read, and lost as the pool had no mbuf. A NIC counts those as missed.
    pub no_mbuf: u64,
}

impl PortStats {
    fn combine(self, other: Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            missed: operation(self.missed, other.missed),
            rx_errors: operation(self.rx_errors, other.rx_errors),
            tx_errors: operation(self.tx_errors, other.tx_errors),
            no_mbuf: operation(self.no_mbuf, other.no_mbuf),
        }
    }
}

/// An open Ethernet port. The device stops and closes when the port and all its queues are gone.
#[derive(Debug)]
pub struct Port {
    /// `None` for a kernel interface, which its sockets serve alone.
    ethdev: Option<Arc<Ethdev>>,
    backing: Option<Backing>,
    /// What it was opened from.
    device: Option<Device>,
    name: String,
    driver: Driver,
    /// The longest payload that it was started for. An interface's own MTU may be lower.
    mtu: u16,
    memif_rings: u16,
    has_timestamps: bool,
    is_started: bool,
    /// Whether its last restart has failed.
    is_broken: bool,
    /// `None` until it has started.
    reception: Option<Reception>,
    /// What it had lost before its last restart.
    earlier_losses: PortStats,
    /// What the driver's counters showed right after that restart.
    uncounted: PortStats,
}

impl Port {
    fn new(ethdev: Option<Ethdev>, name: String, driver: Driver) -> Self {
        Self {
            ethdev: ethdev.map(Arc::new),
            backing: None,
            device: None,
            name,
            driver,
            mtu: start::STANDARD_MTU,
            memif_rings: 1,
            has_timestamps: false,
            is_started: false,
            is_broken: false,
            reception: None,
            earlier_losses: PortStats::default(),
            uncounted: PortStats::default(),
        }
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        self.backing.as_ref()?.interface()
    }

    /// The value that the driver's `getter` fills in, or zeros.
    fn read<T: Default>(&self, getter: unsafe extern "C" fn(u16, *mut T) -> c_int) -> T {
        self.ethdev.as_ref().map(|ethdev| ethdev.read(getter)).unwrap_or_default()
    }

    /// The name of its kernel interface if it has one, or else of its device.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Fails if both ports have one kernel interface, which may have several names. Each would
    /// receive all its frames.
    pub fn check_beside(&self, other: &Port) -> Result<()> {
        let index = |port: &Port| port.interface()?.index();
        if index(self).is_some() && index(self) == index(other) {
            let cause = format!("it is the same interface as {}, which is a port", other.name);
            return Err(Error::new(format!("use {} as a port", self.name), cause));
        }
        Ok(())
    }

    /// Its Ethernet address. That of an interface which is gone is all zeros.
    pub fn mac(&self) -> [u8; 6] {
        match self.interface().filter(|_| self.driver != Driver::Pcap) {
            Some(interface) => interface.mac().unwrap_or_default(),
            None => self.read(sys::rte_eth_macaddr_get).addr_bytes,
        }
    }

    /// The longest payload that it carries now.
    pub fn mtu(&self) -> u16 {
        self.within_interface(self.mtu)
    }

    fn within_interface(&self, mtu: u16) -> u16 {
        self.interface().map_or(mtu, |interface| interface.mtu().min(mtu.into()) as u16)
    }

    /// The state of its link, which is up only while the port can forward. This does not wait for
    /// negotiation.
    pub fn link(&self) -> Link {
        let link = match &self.backing {
            _ if self.needs_restart() => Link::default(),
            Some(Backing::Sockets { socket, .. }) => socket.interface.link(),
            Some(Backing::Bound { interface, .. }) => interface.link(),
            Some(Backing::Tap { tap, .. }) => Link { up: tap.is_up(), ..self.driver_link() },
            None => self.driver_link(),
        };
        self.ethdev.iter().for_each(|ethdev| ethdev.note_link(link.up));
        link
    }

    fn driver_link(&self) -> Link {
        let link = self.read(sys::shim_link_get_nowait);
        Link {
            up: link.is_up != 0,
            speed_mbps: if link.speed == u32::MAX { 0 } else { link.speed },
            full_duplex: link.is_full_duplex != 0,
        }
    }

    /// DPDK's number for it, unless it is a kernel interface that needs no driver.
    pub fn id(&self) -> Option<u16> {
        self.ethdev.as_ref().map(|ethdev| ethdev.id)
    }

    /// The NUMA node of a NIC, if the system knows it.
    pub fn numa_node(&self) -> Option<u32> {
        let id = self.id().filter(|_| self.driver == Driver::Other)?;
        // SAFETY: the device is open.
        unsafe { sys::rte_eth_dev_socket_id(id) }.try_into().ok()
    }

    /// Its flow engine, once it has started. Only a probe tells whether that takes any flow.
    pub fn flow_engine(&self) -> Option<Engine> {
        // The tap driver answers a probe by changing the kernel's traffic control.
        let ethdev = self.ethdev.clone().filter(|_| self.driver != Driver::Tap)?;
        Some(Engine::new(ethdev, self.reception?))
    }

    /// The driver cannot find a tap that is in another network namespace.
    fn is_moved_tap(&self) -> bool {
        let is_here = || {
            let (index, mut name) =
                (self.read(sys::rte_eth_dev_info_get).if_index, [0; libc::IFNAMSIZ]);
            // SAFETY: the buffer holds any interface's name.
            !unsafe { libc::if_indextoname(index, name.as_mut_ptr()) }.is_null()
        };
        self.driver == Driver::Tap && !is_here()
    }

    /// Brings its link up or down. Returns false if the device has no such control.
    pub fn set_link_up(&self, up: bool) -> Result<bool> {
        let Some(ethdev) = self.ethdev.as_ref().filter(|_| !self.is_moved_tap()) else {
            return Ok(false);
        };
        let set = if up { sys::rte_eth_dev_set_link_up } else { sys::rte_eth_dev_set_link_down };
        let mut supported = true;
        ethdev.control(format_args!("change the link of port {}", self.name), |id| {
            // SAFETY: the device is open.
            let status = unsafe { set(id) };
            supported = status != -libc::ENOTSUP;
            if supported { status } else { 0 }
        })?;
        Ok(supported)
    }

    /// What it has lost since it was opened. Frames that [`TxQueue::send`] leaves are not among them.
    pub fn stats(&self) -> PortStats {
        if self.is_broken {
            return self.earlier_losses;
        }
        let since_restart = self.driver_losses().combine(self.uncounted, u64::saturating_sub);
        self.earlier_losses.combine(since_restart, u64::saturating_add)
    }

    fn driver_losses(&self) -> PortStats {
        if let Some(Backing::Sockets { socket, .. }) = &self.backing {
            return socket.stats();
        }
        let stats = self.read(sys::rte_eth_stats_get);
        // These call it an error when they leave a frame to their caller, who still has the frame.
        let counts_refusals = matches!(self.driver, Driver::AfXdp | Driver::Tap);
        // These read a frame before they ask for an mbuf. The others count attempts, not frames.
        let reads_first = matches!(self.driver, Driver::Pcap | Driver::Tap);
        PortStats {
            missed: stats.imissed,
            rx_errors: stats.ierrors,
            tx_errors: if counts_refusals { 0 } else { stats.oerrors },
            no_mbuf: if reads_first { stats.rx_nombuf } else { 0 },
        }
    }

    /// The driver's extended statistics, by the names that it gives them.
    pub fn extended_stats(&self) -> Vec<(String, u64)> {
        let Some(ethdev) = &self.ethdev else { return Vec::new() };
        let (mut names, mut values) = (Vec::new(), Vec::new());
        // SAFETY: the device is open, and each call fills in at most the entries that it is given.
        let read = ethdev.control("read a port's statistics", |id| unsafe {
            let len = sys::rte_eth_xstats_get_names(id, std::ptr::null_mut(), 0).max(0);
            names.resize_with(len as usize, sys::rte_eth_xstat_name::default);
            values.resize_with(len as usize, sys::rte_eth_xstat::default);
            let named = sys::rte_eth_xstats_get_names(id, names.as_mut_ptr(), len as u32);
            let read = sys::rte_eth_xstats_get(id, values.as_mut_ptr(), len as u32);
            // Neither writes anything if the number has grown meanwhile.
            values.truncate(if named.max(read) > len {
                0
            } else {
                named.min(read).max(0) as usize
            });
            0
        });
        let pair = |stat: &sys::rte_eth_xstat| {
            let name = names.get(stat.id as usize)?.name.map(|letter| letter as u8);
            Some((CStr::from_bytes_until_nul(&name).ok()?.to_string_lossy().into(), stat.value))
        };
        read.map(|()| values.iter().filter_map(pair).collect()).unwrap_or_default()
    }
}
