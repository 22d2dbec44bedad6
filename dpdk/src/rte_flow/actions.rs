//! What a flow does with its packets.

use std::ffi::c_void;
use std::ptr;

use dpdk_sys as sys;
use flow::{Edit, Field};

use super::{Pattern, Reception};

/// What becomes of a flow's packets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fate {
    /// They reach an lcore as they would have, with this number.
    Mark(u32),
    /// The device counts and drops them.
    Drop,
    /// It counts them, rewrites them, and sends them out of the port with this [id](super::Engine::id).
    Forward(Vec<Rewrite>, u16),
}

/// A change that a device can make just as an lcore would.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Rewrite {
    /// The action's configuration: the new value, as it is on the wire.
    value: [u8; 8],
    action: sys::rte_flow_action_type,
}

impl Rewrite {
    /// The rewrite that makes `edit` to the packets of `pattern`. There is none that lowers a TTL,
    /// since a device would send on the packets whose TTL runs out.
    pub fn new(edit: Edit, pattern: &Pattern) -> Option<Self> {
        let (field, value) = match edit {
            Edit::SetField(field, value) => (field, value as u64),
            Edit::PopVlan if pattern.is_tagged() => {
                return Some(Self { action: sys::RTE_FLOW_ACTION_TYPE_OF_POP_VLAN, value: [0; 8] });
            }
            _ => return None,
        };
        let action = match field {
            Field::EthSrc => sys::RTE_FLOW_ACTION_TYPE_SET_MAC_SRC,
            Field::EthDst => sys::RTE_FLOW_ACTION_TYPE_SET_MAC_DST,
            _ if !pattern.has_in_ipv4(field) => return None,
            Field::Ipv4Src => sys::RTE_FLOW_ACTION_TYPE_SET_IPV4_SRC,
            Field::Ipv4Dst => sys::RTE_FLOW_ACTION_TYPE_SET_IPV4_DST,
            Field::TcpSrc | Field::UdpSrc => sys::RTE_FLOW_ACTION_TYPE_SET_TP_SRC,
            Field::TcpDst | Field::UdpDst => sys::RTE_FLOW_ACTION_TYPE_SET_TP_DST,
            _ => return None,
        };
        Some(Self { action, value: (value << (64 - field.spec().bits)).to_be_bytes() })
    }
}

/// How a marked packet gets to its queue. mlx5 must be told, and Intel's drivers need not be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    Implied,
    Stated,
}

/// Ends a list of actions.
pub(super) const END: sys::rte_flow_action =
    sys::rte_flow_action { type_: sys::RTE_FLOW_ACTION_TYPE_END, conf: ptr::null() };

/// Calls `call` with the actions of `fate`, which last only that long.
pub(super) fn with_actions<T>(
    fate: &Fate,
    (reception, delivery): (&Reception, Delivery),
    counter: *mut sys::rte_flow_action_handle,
    call: impl FnOnce(&[sys::rte_flow_action]) -> T,
) -> T {
    let count = action(sys::RTE_FLOW_ACTION_TYPE_INDIRECT, counter.cast_const());
    match fate {
        Fate::Mark(id) => {
            let id = sys::rte_flow_action_mark { id: *id };
            let mark = action(sys::RTE_FLOW_ACTION_TYPE_MARK, &id);
            match delivery {
                Delivery::Implied => call(&[mark, END]),
                Delivery::Stated => with_queue_action(reception, |queue| call(&[mark, queue, END])),
            }
        }
        Fate::Drop => {
            call(&[count, action::<c_void>(sys::RTE_FLOW_ACTION_TYPE_DROP, ptr::null()), END])
        }
        Fate::Forward(rewrites, to) => {
            let port = sys::rte_flow_action_ethdev { port_id: *to };
            let rewrites = rewrites.iter().map(|rewrite| action(rewrite.action, rewrite));
            let output = action(sys::RTE_FLOW_ACTION_TYPE_REPRESENTED_PORT, &port);
            call(&[count].into_iter().chain(rewrites).chain([output, END]).collect::<Vec<_>>())
        }
    }
}

/// Calls `call` with the action that gives a packet to the queue that it would reach without a flow.
pub(super) fn with_queue_action<T>(
    reception: &Reception,
    call: impl FnOnce(sys::rte_flow_action) -> T,
) -> T {
    if reception.queues == 1 {
        let only_queue = sys::rte_flow_action_queue { index: 0 };
        return call(action(sys::RTE_FLOW_ACTION_TYPE_QUEUE, &only_queue));
    }
    let queues: Vec<u16> = (0..reception.queues).collect();
    let spread = sys::rte_flow_action_rss {
        types: reception.rss_types,
        queue_num: queues.len() as u32,
        queue: queues.as_ptr(),
        ..Default::default()
    };
    call(action(sys::RTE_FLOW_ACTION_TYPE_RSS, &spread))
}

pub(super) fn action<T>(kind: sys::rte_flow_action_type, conf: *const T) -> sys::rte_flow_action {
    sys::rte_flow_action { type_: kind, conf: conf.cast() }
}
