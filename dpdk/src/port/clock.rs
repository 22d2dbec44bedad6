//! The clock with which a NIC stamps the frames that it receives.

use std::sync::Arc;

use dpdk_sys as sys;

use super::{Ethdev, Port};
use crate::Mbuf;

/// A NIC's clock. It counts ticks of its own, from no particular moment.
#[derive(Debug)]
pub struct NicClock {
    ethdev: Arc<Ethdev>,
    /// Where in an mbuf the stamp is, and the flag that says that there is one.
    offset: usize,
    flag: u64,
}

impl Port {
    /// Whether its driver has a call to tell the time, which need not work before the port starts.
    pub(super) fn has_clock(&self) -> bool {
        // SAFETY: the device is open, and the call writes one number.
        let read = |id| unsafe { sys::rte_eth_read_clock(id, &mut 0) };
        self.id().is_some_and(|id| read(id) != -libc::ENOTSUP)
    }

    /// Its clock, if it was started with timestamps and its driver both gives them and tells the time.
    pub fn clock(&self) -> Option<NicClock> {
        let ethdev = self.ethdev.clone().filter(|_| self.has_timestamps)?;
        let (mut offset, mut flag) = (0, 0);
        // SAFETY: the EAL has started. The driver has registered the field, so this only finds it.
        let found = unsafe { sys::rte_mbuf_dyn_rx_timestamp_register(&mut offset, &mut flag) };
        let offset = usize::try_from(offset).ok().filter(|_| found == 0)?;
        Some(NicClock { ethdev, offset, flag }).filter(|clock| clock.now().is_some())
    }
}

impl NicClock {
    /// The ticks now, unless the driver cannot tell.
    pub fn now(&self) -> Option<u64> {
        let mut ticks = 0;
        // SAFETY: the device is open, and the call writes one number.
        let read = |id| unsafe { sys::rte_eth_read_clock(id, &mut ticks) };
        self.ethdev.control("read a port's clock", read).ok().map(|()| ticks)
    }

    /// The ticks at which the NIC received `frame`, if it stamped that one.
    #[inline]
    pub fn stamp(&self, frame: &Mbuf) -> Option<u64> {
        // SAFETY: DPDK gave the offset for this field.
        unsafe { frame.dynamic_field(self.offset, self.flag) }
    }
}
