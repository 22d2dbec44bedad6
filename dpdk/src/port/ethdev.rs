//! The life of a DPDK Ethernet device, from probe to removal.

use std::collections::BTreeSet;
use std::ffi::{CStr, c_int, c_void};
use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use dpdk_sys as sys;

use super::pair::Ring;
use super::socket_file::SocketFile;
use crate::device::name_of;
use crate::error::{c_string, check};
use crate::{Error, Mempool, Result};

/// The ids of the open devices. Its lock also keeps probing and removal to one thread at a time.
static OPEN: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

/// For each id, whether the device has asked to be reset. DPDK's interrupt thread sets it.
static WANTS_RESET: [AtomicBool; PORTS] = [const { AtomicBool::new(false) }; PORTS];
const PORTS: usize = sys::RTE_MAX_ETHPORTS as usize;

/// An open device. Its port and its queues share it, and the last of them to go closes it.
#[derive(Debug)]
pub(crate) struct Ethdev {
    pub id: u16,
    /// DPDK's control calls are not thread-safe.
    control: Mutex<()>,
    /// The pool that the queues were set up with.
    pub pool: OnceLock<Mempool>,
    /// The rings that a paired port is made of.
    pub(super) rings: Vec<Arc<Ring>>,
    /// The Unix socket whose path the driver would unlink.
    pub(super) socket_file: Option<Arc<SocketFile>>,
    /// Each queue holds a clone.
    queue_token: Arc<()>,
    was_link_down: AtomicBool,
}

impl Ethdev {
    /// Opens the device that `devargs` names, probing it unless the EAL's arguments already have.
    /// `prepare` runs right before a probe, and `advice` follows the error of one that fails.
    pub fn probe(
        action: &str,
        devargs: &str,
        prepare: impl FnOnce() -> Result<()>,
        advice: Option<&str>,
    ) -> Result<Self> {
        let (name, devargs) = (c_string(name_of(devargs))?, c_string(devargs)?);
        // A representor is one of several ports of its device, which a second probe adds.
        let is_representor = devargs.to_string_lossy().contains(",representor=");
        let find = |name| if is_representor { find_matching(&devargs) } else { find(name) };
        Self::create(action, || {
            if let Some(id) = find(&name) {
                return Ok(id);
            }
            prepare()?;
            // SAFETY: the EAL has started, and `create` holds the lock on probing.
            let probed = check(action, || unsafe { sys::rte_dev_probe(devargs.as_ptr()) });
            probed.map_err(|error| advice.into_iter().fold(error, Error::advise))?;
            find(&name).ok_or_else(|| Error::new(action, "it is not an Ethernet device"))
        })
    }

    /// Owns the device whose id `make` returns.
    pub fn create(action: &str, make: impl FnOnce() -> Result<u16>) -> Result<Self> {
        let mut open = lock(&OPEN);
        let id = make()?;
        if !open.insert(id) {
            let error = Error::new(action, "a device of that name is already open");
            return Err(error.advise("give each port its own, as in net_null0 and net_null1"));
        }
        WANTS_RESET[usize::from(id)].store(false, Relaxed);
        // SAFETY: the callback uses no argument. DPDK keeps one copy, however often it is registered.
        unsafe {
            let event = sys::RTE_ETH_EVENT_INTR_RESET;
            sys::rte_eth_dev_callback_register(id, event, Some(note_reset), std::ptr::null_mut());
        }
        Ok(Self {
            id,
            control: Mutex::new(()),
            pool: OnceLock::new(),
            rings: Vec::new(),
            socket_file: None,
            queue_token: Arc::default(),
            was_link_down: false.into(),
        })
    }

    /// Whether the device is dead until it is [reset](Self::reset).
    pub fn wants_reset(&self) -> bool {
        WANTS_RESET[usize::from(self.id)].load(Relaxed)
    }

    /// Stops the device and has its driver set it up afresh. It must then be configured again.
    pub(super) fn reset(&self, action: &str) -> Result<()> {
        // A request that comes during this reset calls for another.
        WANTS_RESET[usize::from(self.id)].store(false, Relaxed);
        // SAFETY: the device is open, and the caller has seen that no queue is left.
        self.control(action, |id| unsafe { sys::rte_eth_dev_reset(id) })
    }

    pub(super) fn queue_token(&self) -> Arc<()> {
        self.queue_token.clone()
    }

    pub(super) fn has_queues(&self) -> bool {
        Arc::strong_count(&self.queue_token) > 1
    }

    pub(super) fn note_link(&self, is_up: bool) {
        self.was_link_down.store(!is_up, Relaxed);
    }

    #[inline]
    pub(super) fn was_link_down(&self) -> bool {
        self.was_link_down.load(Relaxed)
    }

    /// Makes a control call with the device's id, while no other thread does.
    pub fn control(&self, action: impl Display, call: impl FnOnce(u16) -> c_int) -> Result<()> {
        let _control = lock(&self.control);
        check(action, || call(self.id)).map(drop)
    }

    /// The value that `getter` fills in, or zeros if the driver cannot tell.
    pub fn read<T: Default>(&self, getter: unsafe extern "C" fn(u16, *mut T) -> c_int) -> T {
        let mut value = T::default();
        // SAFETY: the device is open, and DPDK's getters write one `T`.
        self.control("query a port", |id| unsafe { getter(id, &mut value) }).ok();
        value
    }
}

impl Drop for Ethdev {
    fn drop(&mut self) {
        let mut open = lock(&OPEN);
        // Only the last port on a socket makes the driver unlink it.
        let socket_file = self.socket_file.take().and_then(Arc::into_inner);
        socket_file.iter().for_each(SocketFile::release);
        let device = self.read(sys::rte_eth_dev_info_get).device;
        // SAFETY: no queue is left to use the device, and removal is under the lock on probing.
        let closed = self.control("close a port", |id| unsafe {
            sys::rte_eth_dev_stop(id);
            let status = sys::rte_eth_dev_close(id);
            // Removing a device takes all its ports, and a NIC may have another in use.
            let is_shared = sys::rte_eth_find_next_of(0, device) < sys::RTE_MAX_ETHPORTS as u16;
            if device.is_null() || is_shared { status } else { sys::rte_dev_remove(device) }
        });
        if let Err(error) = closed {
            tracing::warn!("{error}");
        }
        open.remove(&self.id);
    }
}

/// The name of a device's driver, such as `net_ice`.
pub(crate) fn driver_name(info: &sys::rte_eth_dev_info) -> &CStr {
    // SAFETY: a driver's name is a static C string.
    if info.driver_name.is_null() { c"" } else { unsafe { CStr::from_ptr(info.driver_name) } }
}

/// DPDK forbids a reset from within this callback.
unsafe extern "C" fn note_reset(
    id: u16,
    _: sys::rte_eth_event_type,
    _: *mut c_void,
    _: *mut c_void,
) -> c_int {
    WANTS_RESET.get(usize::from(id)).inspect(|wanted| wanted.store(true, Relaxed));
    0
}

/// The first port of the device called `name`.
fn find(name: &CStr) -> Option<u16> {
    (0..sys::RTE_MAX_ETHPORTS as u16).find(|&id| {
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: a valid port has a device with a name, and the caller's lock keeps it there.
        unsafe {
            sys::rte_eth_dev_is_valid_port(id) != 0
                && sys::rte_eth_dev_info_get(id, &mut info) == 0
                && CStr::from_ptr(sys::rte_dev_name(info.device)) == name
        }
    })
}

/// The first port that all of `devargs` describes.
fn find_matching(devargs: &CStr) -> Option<u16> {
    let mut ports = sys::rte_dev_iterator::default();
    // SAFETY: the iterator is used only if it was made, and is cleaned up unless it has run out,
    // which does that.
    unsafe {
        (sys::rte_eth_iterator_init(&mut ports, devargs.as_ptr()) == 0).then_some(())?;
        let id = sys::rte_eth_iterator_next(&mut ports);
        (id < sys::RTE_MAX_ETHPORTS as u16).then_some(())?;
        sys::rte_eth_iterator_cleanup(&mut ports);
        Some(id)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
