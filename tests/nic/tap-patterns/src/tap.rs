//! A net_tap port with drop flows, and a way to have frames arrive at it.

#![allow(unsafe_code)]

use std::ptr;
use std::time::{Duration, Instant};

use dpdk::rte_flow::Pattern;
use dpdk::{Burst, Eal, EalOptions, Mempool, Port, PortOptions, Queues};
use dpdk_sys as sys;
use flow::packet::build::Frame;

/// The port under test, and a second tap as its `remote`. The kernel receives what the remote sends
/// as it would from a wire, and mirrors it to the port under test.
pub struct Tap {
    port: Port,
    port_queues: Queues,
    remote_queues: Queues,
    pool: Mempool,
}

/// A flow that drops, for as long as this lasts.
pub struct DropFlow {
    port: u16,
    raw: *mut sys::rte_flow,
}

impl Tap {
    pub fn open() -> dpdk::Result<Self> {
        Eal::init(&EalOptions::default())?;
        let pool = Mempool::new(4095)?;
        let mut remote = Port::open(&"net_tap0,iface=wire".parse()?)?;
        let remote_queues = remote.start(PortOptions::default(), &pool)?;
        let mut port = Port::open(&"net_tap1,iface=tested,remote=wire".parse()?)?;
        let port_queues = port.start(PortOptions::default(), &pool)?;
        Ok(Self { port, port_queues, remote_queues, pool })
    }

    /// `None` if the driver refuses the pattern.
    pub fn drop_flow(&self, pattern: &Pattern) -> Option<DropFlow> {
        let port = self.port.id().expect("a tap has a driver");
        let mut attributes = sys::rte_flow_attr::default();
        attributes.set_ingress(1);
        let end = sys::rte_flow_item { type_: sys::RTE_FLOW_ITEM_TYPE_END, ..Default::default() };
        let items: Vec<_> = pattern.items().chain([end]).collect();
        let actions = [sys::RTE_FLOW_ACTION_TYPE_DROP, sys::RTE_FLOW_ACTION_TYPE_END]
            .map(|type_| sys::rte_flow_action { type_, conf: ptr::null() });
        let mut error = sys::rte_flow_error::default();
        // SAFETY: the port is open, and the lists are whole and last for the call.
        let raw = unsafe {
            sys::rte_flow_create(port, &attributes, items.as_ptr(), actions.as_ptr(), &mut error)
        };
        (!raw.is_null()).then(|| DropFlow { port, raw })
    }

    /// Whether a frame gets through. A last frame that no case matches shows when it would have.
    pub fn passes(&mut self, frame: &[u8]) -> bool {
        let last =
            Frame::new().ethernet([0xfe; 6], [0xfe; 6]).ether_type(0x88b6).pad_to(60).build();
        let mut burst: Burst = [frame, &last]
            .map(|frame| self.pool.alloc_from(frame).expect("an mbuf"))
            .into_iter()
            .collect();
        assert_eq!(self.remote_queues.tx[0].transmit(&mut burst), 2);

        let start = Instant::now();
        let mut arrived = Vec::new();
        while !arrived.contains(&last) {
            assert!(start.elapsed() < Duration::from_secs(30), "the flow drops every frame");
            self.port_queues.rx[0].receive(&mut burst);
            arrived.extend(burst.drain(..).map(|mbuf| mbuf.to_vec()));
        }
        arrived.iter().any(|own| own == frame)
    }
}

impl Drop for DropFlow {
    fn drop(&mut self) {
        let mut error = sys::rte_flow_error::default();
        // SAFETY: the port outlasts the cases, and made this flow.
        assert_eq!(unsafe { sys::rte_flow_destroy(self.port, self.raw, &mut error) }, 0);
    }
}
