//! Making, reading and destroying flows.
//!
//! DPDK serialises these calls for each device. They do not take the lock of the port's other
//! controls, so a slow one holds up nobody who asks for its link or its counters.

use std::ffi::{CStr, c_int};
use std::sync::Arc;
use std::{io, ptr};

use dpdk_sys as sys;
use flow::Counts;

use super::actions::{Delivery, action, with_actions};
use super::jump::{FAST_GROUP, Jump};
use super::quirks::Quirks;
use super::{Fate, Pattern, Refusal, RefusalKind, Spec};
use crate::error::last_error;
use crate::port::Ethdev;

/// How a started port spreads what it receives.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reception {
    pub queues: u16,
    pub rss_types: u64,
}

/// The flow engine of a started port. It keeps the device open.
#[derive(Clone, Debug)]
pub struct Engine {
    pub(super) ethdev: Arc<Ethdev>,
    /// The port through which this one's embedded switch is programmed.
    pub(super) proxy: Option<Arc<Ethdev>>,
    pub(super) reception: Reception,
    pub(super) delivery: Delivery,
    pub(super) quirks: Quirks,
    /// With this, marking flows go in the fast group.
    pub(super) jump: Option<Arc<Jump>>,
}

impl Engine {
    pub(crate) fn new(ethdev: Arc<Ethdev>, reception: Reception) -> Self {
        let quirks = Quirks::of(&ethdev);
        Self { ethdev, proxy: None, reception, delivery: Delivery::Implied, quirks, jump: None }
    }

    /// DPDK's number for the port.
    pub fn id(&self) -> u16 {
        self.ethdev.id
    }

    /// The patterns of the flows that this device needs to mark the packets of `pattern`. They
    /// leave out IP other than TCP, UDP and SCTP where a flow for that would bar all flows for
    /// those three, so there may be none.
    pub fn marking_patterns(&self, pattern: &Pattern) -> Vec<Pattern> {
        if !self.quirks.separates_packet_types {
            return vec![pattern.clone()];
        }
        let mut patterns = pattern.by_packet_type();
        if self.quirks.other_ip_excludes_transports {
            patterns.retain(|pattern| !pattern.is_for_other_ip());
        }
        patterns
    }

    /// Puts a flow in the device.
    pub fn create(&self, spec: &Spec) -> Result<Flow, Refusal> {
        let (mut flow, mut raw) = (self.prepare(spec)?, ptr::null_mut());
        self.submit(spec, &flow, |id, attributes, items, actions, error| {
            // SAFETY: the device is open, and the lists are whole and last for the call.
            raw = unsafe { sys::rte_flow_create(id, attributes, items, actions, error) };
            if raw.is_null() { last_error() } else { 0 }
        })?;
        flow.raw = raw;
        Ok(flow)
    }

    /// Puts in a flow that takes every packet that the port receives. `actions` must end with `END`.
    pub(super) fn create_for_all(
        &self,
        group: u32,
        level: u16,
        actions: &[sys::rte_flow_action],
    ) -> Result<Flow, Refusal> {
        let mut attributes =
            sys::rte_flow_attr { group, priority: level.into(), ..Default::default() };
        attributes.set_ingress(1);
        let items = [sys::RTE_FLOW_ITEM_TYPE_ETH, sys::RTE_FLOW_ITEM_TYPE_END]
            .map(|type_| sys::rte_flow_item { type_, ..Default::default() });
        let mut raw = ptr::null_mut();
        ask(|error| {
            // SAFETY: as in `create`.
            raw = unsafe {
                sys::rte_flow_create(
                    self.id(),
                    &attributes,
                    items.as_ptr(),
                    actions.as_ptr(),
                    error,
                )
            };
            if raw.is_null() { last_error() } else { 0 }
        })?;
        Ok(Flow { host: self.ethdev.clone(), raw, counter: ptr::null_mut() })
    }

    /// Asks whether the device would take a flow.
    pub(super) fn validate(&self, spec: &Spec) -> Result<(), Refusal> {
        // SAFETY: as in `create`.
        self.submit(spec, &self.prepare(spec)?, |id, attributes, items, actions, error| unsafe {
            sys::rte_flow_validate(id, attributes, items, actions, error)
        })
    }

    /// A flow that is not in the device yet, with its counter if it needs one.
    fn prepare(&self, spec: &Spec) -> Result<Flow, Refusal> {
        let flow = |host: &Arc<Ethdev>, counter| Flow {
            host: host.clone(),
            raw: ptr::null_mut(),
            counter,
        };
        if let Fate::Mark(_) = spec.fate {
            return Ok(flow(&self.ethdev, ptr::null_mut()));
        }
        let message = "the port is part of no embedded switch".into();
        let proxy =
            self.proxy.as_ref().ok_or(Refusal { kind: RefusalKind::Unsupported, message })?;
        let (mut domain, count) =
            (sys::rte_flow_indir_action_conf::default(), sys::rte_flow_action_count::default());
        domain.set_transfer(1);
        let (count, mut counter) =
            (action(sys::RTE_FLOW_ACTION_TYPE_COUNT, &count), ptr::null_mut());
        ask(|error| {
            // SAFETY: the device is open, and the arguments last for the call.
            counter =
                unsafe { sys::rte_flow_action_handle_create(proxy.id, &domain, &count, error) };
            if counter.is_null() { last_error() } else { 0 }
        })?;
        Ok(flow(proxy, counter))
    }

    fn submit(
        &self,
        spec: &Spec,
        flow: &Flow,
        call: impl FnOnce(
            u16,
            &sys::rte_flow_attr,
            *const sys::rte_flow_item,
            *const sys::rte_flow_action,
            &mut sys::rte_flow_error,
        ) -> c_int,
    ) -> Result<(), Refusal> {
        let transfers = !matches!(spec.fate, Fate::Mark(_));
        // mlx5 moves transfer flows out of its slow table by itself.
        let group = if self.jump.is_some() && !transfers { FAST_GROUP } else { 0 };
        let mut attributes =
            sys::rte_flow_attr { group, priority: spec.level.into(), ..Default::default() };
        attributes.set_transfer(transfers.into());
        attributes.set_ingress((!transfers).into());

        let ports = [self.id(), u16::MAX].map(|port_id| sys::rte_flow_item_ethdev { port_id });
        let from_wire = transfers.then(|| sys::rte_flow_item {
            type_: sys::RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT,
            spec: ptr::from_ref(&ports[0]).cast(),
            last: ptr::null(),
            mask: ptr::from_ref(&ports[1]).cast(),
        });
        let end = sys::rte_flow_item { type_: sys::RTE_FLOW_ITEM_TYPE_END, ..Default::default() };
        let items: Vec<_> =
            from_wire.into_iter().chain(spec.pattern.items()).chain([end]).collect();
        with_actions(&spec.fate, (&self.reception, self.delivery), flow.counter, |actions| {
            ask(|error| call(flow.host.id, &attributes, items.as_ptr(), actions.as_ptr(), error))
        })
    }
}

/// A flow in a device, which it leaves when dropped.
///
/// Its counter is an indirect action and outlives it, so that its last packets are counted too.
#[derive(Debug)]
pub struct Flow {
    host: Arc<Ethdev>,
    raw: *mut sys::rte_flow,
    counter: *mut sys::rte_flow_action_handle,
}

// SAFETY: the handles are owned, and any thread may pass them to the driver.
unsafe impl Send for Flow {}

impl Flow {
    /// Takes it out of the device. It is still there if this fails.
    pub fn destroy(&mut self) -> Result<(), Refusal> {
        if !self.raw.is_null() {
            // SAFETY: the device is open and made this flow, which is not used again once it is gone.
            ask(|error| unsafe { sys::rte_flow_destroy(self.host.id, self.raw, error) })?;
            self.raw = ptr::null_mut();
        }
        Ok(())
    }

    /// Lets it stay in the device when it is dropped.
    pub(super) fn leave_in_device(&mut self) {
        self.raw = ptr::null_mut();
    }

    /// Whether the device counts its packets, which then reach no lcore.
    pub fn is_counted(&self) -> bool {
        !self.counter.is_null()
    }

    /// What the device has counted for it, as far as the driver has heard.
    pub fn counts(&self) -> Result<Counts, Refusal> {
        let mut read = sys::rte_flow_query_count::default();
        if self.is_counted() {
            let data = ptr::from_mut(&mut read).cast();
            // SAFETY: the device is open and made this counter, whose query fills in this type.
            ask(|error| unsafe {
                sys::rte_flow_action_handle_query(self.host.id, self.counter, data, error)
            })?;
        }
        let valid = |is_set: u32, count: u64| if is_set == 0 { 0 } else { count };
        let (packets, bytes) =
            (valid(read.hits_set(), read.hits), valid(read.bytes_set(), read.bytes));
        Ok(Counts { packets, bytes })
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        // What a driver will not give up goes when the device stops.
        if self.destroy().is_ok() && self.is_counted() {
            // SAFETY: the device is open and made this counter, which no flow uses any more.
            ask(|error| unsafe {
                sys::rte_flow_action_handle_destroy(self.host.id, self.counter, error)
            })
            .ok();
        }
    }
}

/// Makes a call that returns a negative error number on failure, and may explain it.
pub(super) fn ask(call: impl FnOnce(&mut sys::rte_flow_error) -> c_int) -> Result<(), Refusal> {
    let mut error = sys::rte_flow_error::default();
    // A refusal is an answer here, and no reason to fill the log.
    let (status, log) = crate::log::capture(|| call(&mut error));
    if status >= 0 {
        return Ok(());
    }
    if -status == libc::ENOSYS {
        let message = "the driver has no flow engine".into();
        return Err(Refusal { kind: RefusalKind::Unsupported, message });
    }
    let kind = match -status {
        libc::ENOTSUP | libc::EINVAL | libc::ERANGE => RefusalKind::Unsupported,
        libc::ENOSPC | libc::ENOMEM => RefusalKind::Full,
        _ => RefusalKind::Failed,
    };
    // SAFETY: a message is a C string that lasts while the device is open.
    let message = (!error.message.is_null()).then(|| unsafe { CStr::from_ptr(error.message) });
    let message = message.map(|message| message.to_string_lossy().trim_end_matches('.').to_owned());
    let cause = || io::Error::from_raw_os_error(-status).to_string();
    let words: Vec<_> = [message.unwrap_or_else(cause)].into_iter().chain(log).collect();
    Err(Refusal { kind, message: words.join("; ") })
}
