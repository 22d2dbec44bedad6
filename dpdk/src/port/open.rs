//! Opening a device, and bringing it back after a reset or the loss of its interface.

use std::ffi::CStr;
use std::sync::Arc;

use dpdk_sys as sys;

use super::backing::{Backing, NEEDS_ROOT};
use super::{Ethdev, Port, PortOptions, Queues, files, vdev};
use crate::device::{Driver, name_of};
use crate::{Device, Eal, Error, Mempool, Result, pcap};

impl Port {
    /// Opens `device`. No frame passes until [`start`](Self::start).
    pub fn open(device: &Device) -> Result<Self> {
        let name = device.interface().unwrap_or(name_of(&device.to_string())).to_owned();
        let mut port = Self::new(None, name, device.driver());
        port.device = Some(device.clone());
        port.attach(device)?;
        Ok(port)
    }

    /// Whether it has stopped working in a way that [`restart`](Self::restart) mends: its NIC has
    /// been reset, as a virtual function is by its physical one, or its interface has been replaced.
    pub fn needs_restart(&self) -> bool {
        self.is_broken
            || self.ethdev.as_ref().is_some_and(|ethdev| ethdev.wants_reset())
            || self.backing.as_ref().is_some_and(Backing::is_replaced)
    }

    /// Starts the port anew, with the pool that it had. Its queues must have been dropped, and its
    /// flows are lost. After a failure it stays down, and may be restarted again.
    pub fn restart(&mut self, options: PortOptions, pool: &Mempool) -> Result<Queues> {
        let action = format!("restart port {}", self.name);
        if self.ethdev.as_ref().is_some_and(|ethdev| ethdev.has_queues()) {
            return Err(Error::new(action, "its queues are still in use"));
        }
        self.earlier_losses = self.stats();
        self.is_broken = true;
        match (self.ethdev.clone(), self.device.clone()) {
            (Some(ethdev), _) if self.backing.is_none() => ethdev.reset(&action)?,
            (ethdev, Some(device)) => {
                // The old device must close before one of its name can be probed.
                drop(ethdev);
                self.backing = None;
                self.ethdev = None;
                self.attach(&device)?;
            }
            (_, None) => return Err(Error::new(action, "it has no device")),
        }
        self.is_started = false;
        let queues = self.start(options, pool)?;
        // Some drivers count on through a reset, and others start from zero.
        self.uncounted = self.driver_losses();
        self.is_broken = false;
        Ok(queues)
    }

    /// Gives the port its driver, its kernel interface, or both.
    fn attach(&mut self, device: &Device) -> Result<()> {
        let action = format!("open device {device}");
        if let Some(obstacle) = obstacle(device, Eal::require(&action)?) {
            return Err(Error::new(action, obstacle));
        }
        let backing = match (device.driver(), device.used_interface()) {
            (Driver::Interface, name) => {
                self.backing = Some(Backing::sockets(&action, name.unwrap_or_default())?);
                return Ok(());
            }
            (_, Some(name)) => Some(Backing::bound(&action, name)?),
            (_, None) => None,
        };
        let ethdev = probe(&action, device)?;
        self.backing = if device.is_tap() { tap_of(&ethdev) } else { backing };
        self.ethdev = Some(Arc::new(ethdev));
        Ok(())
    }
}

fn probe(action: &str, device: &Device) -> Result<Ethdev> {
    let refuse = |cause| Error::new(action, cause);
    let (devargs, socket_file) = match vdev::take_socket(name_of(&device.to_string())) {
        Some(file) => (None, Some(file)),
        None => files::claim_socket(device).map_err(refuse)?.unzip(),
    };
    let devargs = devargs.unwrap_or_else(|| device.devargs());
    let protect = || files::protect(device).map_err(refuse);
    let mut ethdev = Ethdev::probe(action, &devargs, protect, advice(device))?;
    socket_file.iter().for_each(|file| file.note_bound());
    ethdev.socket_file = socket_file;
    Ok(ethdev)
}

/// The driver chooses the tap's name if the device gives none, or gives a pattern.
fn tap_of(ethdev: &Ethdev) -> Option<Backing> {
    let index = ethdev.read(sys::rte_eth_dev_info_get).if_index;
    let mut name = [0_u8; libc::IFNAMSIZ];
    // SAFETY: the buffer holds any interface's name.
    unsafe { libc::if_indextoname(index, name.as_mut_ptr().cast()).as_ref() }?;
    Backing::tap(CStr::from_bytes_until_nul(&name).ok()?.to_str().ok()?)
}

/// Why `device` cannot work, where its driver would not say or would not notice.
fn obstacle(device: &Device, eal: &Eal) -> Option<String> {
    if device.is_pci() && !eal.has_pci() {
        return Some(
            "DPDK runs without PCI; start with a NIC as a port, and without --no-pci".into(),
        );
    }
    if device.shares_memory() && !eal.shares_memory() {
        return Some(
            "its peer must map the packet buffers; name it with --port at the start".into(),
        );
    }
    device.looped_files().find_map(|path| match pcap::count(path) {
        Ok(0) => Some(format!("{path} has no packet to repeat")),
        Ok(_) => None,
        Err(error) => Some(format!("{path}: {error}")),
    })
}

/// What to try if the driver refuses the device.
fn advice(device: &Device) -> Option<&'static str> {
    // SAFETY: geteuid has no preconditions.
    let is_root = unsafe { libc::geteuid() } == 0;
    match device.driver() {
        Driver::Tap | Driver::AfXdp if !is_root => Some(NEEDS_ROOT),
        _ if device.is_pci() => Some("`flowtier doctor` checks its address and driver"),
        Driver::Other => Some("check the name, and that its driver (librte-net-*) is installed"),
        _ => None,
    }
}
